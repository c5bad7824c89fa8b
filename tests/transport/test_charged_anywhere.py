"""Coupled transport with each kind of geometry, tally and biasing. Each compiles its own kernel."""

import numpy as np
import pytest

from mcpipe.transport.interactions.kinematics import speed
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.particles import LIGHT_SPEED
from validation.charged import problems
from validation.charged.problems import WATER, beam_on_slab, run

pytestmark = pytest.mark.slow

MATERIALS = {"water": {"nist": WATER}, "copper": {"element": "Cu"}}
MAP = {"score": "energy_deposit", "mesh": {"x": 2, "z": 4}}
CUBE = {"name": "cube", "shape": "box", "material": "water"} | dict.fromkeys("xyz", [-1, 1])
BEAM = {"particle": "electron", "energy": 4, "position": [0, 0, -3], "direction": [0, 0, 1]}


def assert_alike(a, b, *names):
    for name in names:
        z = (a[name] - b[name]) / np.hypot(a[f"{name}_std_error"], b[f"{name}_std_error"])
        assert (abs(z) < 4).all(), (name, z.values)


def in_cube(geometry, seed, particle="electron"):
    tallies = {"map": MAP, "out": {"score": "energy_escape"}}
    tallies |= {"metal": {"score": "energy_deposit", "material": "copper"}}
    source, histories = (
        BEAM | {"radius": 0.8, "particle": particle},
        4e5 if particle == "photon" else 4e4,
    )
    found = run(
        histories, seed, materials=MATERIALS, geometry=geometry, source=source, tallies=tallies
    )
    total = found.map_batch_mean.sum(["x", "z"]) + found.out_batch_mean
    np.testing.assert_allclose(total, 4, rtol=1e-9)
    return found


@pytest.mark.parametrize("particle", ["electron", "photon"])
def test_voxels_equal_the_boxes_that_they_make(particle, tmp_path):
    indices = np.zeros((16, 16, 16), np.uint8)
    indices[8:, :, 4:6] = 1
    np.save(tmp_path / "v.npy", indices)
    np.save(tmp_path / "d.npy", np.where(indices, 8.96, 1.0))
    voxels = CUBE | {"shape": "voxels", "file": tmp_path / "v.npy", "materials": list(MATERIALS)}
    plate = CUBE | {"name": "plate", "x": [0, 1], "z": [-0.5, -0.25], "material": "copper"}
    plain = in_cube([CUBE, plate], 1, particle)
    for seed, more in ((2, {}), (3, {"densities": tmp_path / "d.npy"})):
        assert_alike(plain, in_cube([voxels | more], seed, particle), "map", "metal")


def test_half_the_density_takes_twice_the_depth(tmp_path):
    np.save(tmp_path / "v.npy", np.zeros((1, 1, 5), np.uint8))
    np.save(tmp_path / "d.npy", np.full((1, 1, 5), 0.5))
    dense, tallies = beam_on_slab(WATER, "electron", 0.4, 0.1), {"t": MAP | {"mesh": {"z": 5}}}
    voxels = CUBE | {"shape": "voxels", "z": [0, 0.2], "material": "m", "materials": ["m"]}
    voxels |= {"file": tmp_path / "v.npy", "densities": tmp_path / "d.npy"}
    light = run(4e4, 2, tallies=tallies, **dense | {"geometry": [voxels]})
    dense = run(4e4, tallies=tallies, **dense)
    assert_alike(light.assign_coords(z=dense.z), dense, "t")


def test_a_lattice_equals_its_bodies_written_out():
    rod = {
        "name": "rod",
        "shape": "cone",
        "radius": [0.1, 0.4],
        "z": [-0.6, 0],
        "material": "copper",
    }
    rod |= {"rotate": {"axis": [1, 1, 0], "angle": 10}}
    lattice = CUBE | {"shape": "lattice", "map": "R.\n.R", "cells": {"R": [rod], ".": []}}
    rods = [rod | {"name": f"rod {x}", "center": [x, -x, 0]} for x in (-0.5, 0.5)]
    assert_alike(in_cube([lattice], 1), in_cube([CUBE, *rods], 2), "map", "metal")


@pytest.mark.parametrize(
    ("particle", "biasing", "importance"),
    [("photon", {"implicit_capture": True}, 1), ("electron", {}, 4), ("positron", {}, 0.3),
     ("photon", {"implicit_capture": True, "layers": {"direction": [0, 0, 1]}}, 1),
     ("electron", {"layers": {"direction": [0, 0, 1]}}, 1)],
)  # fmt: skip
def test_biasing_keeps_the_means(particle, biasing, importance):
    problem = beam_on_slab("Sn", particle, 3, 4, layers=2, cutoffs={"electron": 0.05})
    problem["geometry"][1]["z"] = [0.05, 4]
    tallies = {"dose": {"score": "energy_deposit", "mesh": {"z": [0, 0.05, 0.1, 2, 4]}}}
    tallies |= {"out": {"score": "energy_escape"}, "path": {"score": "track_length"}}
    tallies |= {"back": {"score": "crossings", "from": 0, "into": "slab", "particle": "electron"}}
    analog = run(4e4, tallies=tallies, **problem)
    problem["geometry"][1]["importance"] = importance
    assert_alike(analog, run(4e4, 2, tallies=tallies, biasing=biasing, **problem), *tallies)


@pytest.mark.parametrize("particle", ["electron", "positron"])
def test_a_point_detector_sees_the_photons_that_charged_particles_make(particle):
    """On the axis's ring at 30 degrees, far from a small target. Annihilation in flight is alone
    above the positron's own energy."""
    bins = [0.02, 0.3, 0.52, 2, 2.8] if particle == "positron" else [0.02, 0.3, 0.52, 2]
    ring = {"r": [48, 52], "z": [84.6, 88.6]}
    tallies = {"point": {"score": "point_flux", "at": [50, 0, 86.6], "energy_bins": bins}}
    tallies |= {
        "ring": {"score": "fluence", "particle": "photon", "energy_bins": bins, "mesh": ring}
    }
    ball = {"name": "room", "shape": "sphere", "radius": 110, "material": "void"}
    geometry = [ball, ball | {"name": "target", "radius": 0.15, "material": "copper"}]
    source = BEAM | {"particle": particle, "energy": 2}
    problem = {"materials": MATERIALS, "geometry": geometry, "source": source}
    found = run(3e5, tallies=tallies, cutoffs={"electron": 0.1}, **problem)
    (point, error), (ring, more) = (map(np.ravel, problems.result(found, k)) for k in tallies)
    assert (abs(point - ring) < 4 * np.hypot(error, more)).all()
    assert (more < 0.3 * ring).all()


@pytest.mark.parametrize(("kind", "energy"), [(r.ELECTRON, 0.1), (r.MUON, 50), (r.PROTON, 10)])
def test_time_of_flight(kind, energy):
    problem = beam_on_slab("He", r.KINDS[kind], energy, 1e-3)
    problem["source"]["position"] = [0, 0, -100]
    time = 100 / (LIGHT_SPEED * speed(kind, energy))
    tally = {"score": "escape", "uncollided": True, "time_bins": [0, 0.999 * time, 1.001 * time]}
    np.testing.assert_allclose(run(200, tallies={"t": tally}, **problem).t, [0, 1])


def test_bremsstrahlung_doubles_the_buildup_in_lead():
    (coupled,), _ = problems.lead_buildup(2e4, [5.0])
    assert coupled == pytest.approx(4.51, abs=4 * 0.22)
