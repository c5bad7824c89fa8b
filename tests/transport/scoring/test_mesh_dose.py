"""The mass of a mesh's cells, values on edges, and what a phantom's file says."""

import numpy as np
import pytest
import xarray as xr

from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.models.transport.fixed_source import TransportParams
from mcpipe.transport.scoring.tally import TransportTally
from tests.helpers import simulate

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("project")]  # they compile kernels

GRAY = 1.602176634e-10
MATERIALS = {"water": {"formula": "H2O", "density": 1}, "bone": {"formula": "CaO", "density": 2}}


def problem(geometry, tallies, **source):
    source = {"position": [0.1, 0.1, 0.1], "energy": 0.05} | source
    bodies = [{"name": f"b{i}"} | body for i, body in enumerate(geometry)]
    given = {"physics": "photon", "materials": MATERIALS, "geometry": bodies}
    return given | {"tallies": tallies, "source": source}


def simulate_problem(*parts, histories=500, **source):
    return simulate("transport", problem(*parts, **source), histories_per_batch=histories)


def box(material, x=(-1, 1), y=(-1, 1), z=(-1, 1), **more):
    return {"shape": "box", "material": material, "x": x, "y": y, "z": z} | more


def ball(material, radius, **more):
    return {"shape": "sphere", "material": material, "radius": radius} | more


def slab(material, z):
    return {"shape": "slab", "material": material, "z": z}


def rod(material, radius):
    return {"shape": "cylinder", "material": material, "radius": radius, "z": [-1, 1]}


HALVES, OCTANTS = {"x": 2, "y": 1, "z": 1}, dict.fromkeys("xyz", [-1, 0, 1])
INSERT = [box("water"), box("bone", x=[0.3, 1], y=[0, 0.7])]
TURNED = box("bone", *[[-0.5, 0.5]] * 3, rotate={"axis": [1, 2, 3], "angle": 40})
PINS = {"shape": "lattice", "x": [-1, 1], "y": [-1, 1], "z": [-1, 1], "material": "water"}
PINS |= {"map": "PP\nPP", "cells": {"P": [{"name": "pin"} | rod("bone", 0.3)]}}


@pytest.mark.parametrize(
    ("geometry", "tally", "grams", "tolerance"),
    [
        (INSERT, {"mesh": HALVES}, [4, 4.98], 1e-12),
        (INSERT, {"mesh": HALVES, "material": "water"}, [4, 3.02], 1e-12),
        (INSERT, {"mesh": dict.fromkeys("xyz", [-1, 1]), "body": "b1"}, [1.96], 1e-12),
        ([slab("water", [0, 2]), slab("bone", [0.5, 1.2])], {"mesh": {"z": [0, 1, 3]}},
         [1.5, 1.2], 1e-12),
        ([rod("water", 1), slab("bone", [0.5, 1])], {"mesh": {"z": 2}}, [1, 1.5], 1e-12),
        ([ball("water", 2), ball("bone", 0.5)], {"mesh": {"radius": [0, 1, 3]}},
         4 / 3 * np.pi * np.array([1.125, 7]), 1e-9),
        ([rod("water", 1), ball("bone", 0.5)], {"mesh": {"r": 1, "z": 2}},
         [np.pi * (1 + 1 / 12)] * 2, 1e-5),
        ([box("void"), ball("bone", 1)], {"mesh": OCTANTS}, [np.pi / 3] * 8, 1e-4),
        ([box("water"), TURNED], {"mesh": HALVES}, [4.5, 4.5], 1e-4),
        ([PINS], {"mesh": HALVES, "body": "b0"}, [4 + 0.36 * np.pi] * 2, 1e-3),
    ],
)  # fmt: skip
def test_the_mass_of_each_cell(geometry, tally, grams, tolerance):
    params = validate(TransportParams, problem(geometry, {"t": {"score": "dose"} | tally}))
    tally = TransportTally("t", params.tallies["t"], params.laid_out(), None, 1.0)
    np.testing.assert_allclose(GRAY / tally.factor, grams, rtol=tolerance)
    assert tally.masses.errors.max() < 10 * tolerance


def test_a_cells_dose_and_kerma_are_those_of_a_body_that_fills_it():
    np.save("organs.npy", np.array([0, 1]).reshape(2, 1, 1))
    np.save("densities.npy", np.array([0.5, 3]).reshape(2, 1, 1))
    phantom = box(None, shape="voxels", file="organs.npy", densities="densities.npy")
    tallies = {}
    for score in ("dose", "kerma"):
        tallies[score] = {"score": score, "body": "b0"}
        tallies[f"{score}_cell"] = {"score": score, "mesh": dict.fromkeys("xyz", 1)}
    tallies["by_energy"] = tallies["dose_cell"] | {"energy_bins": [0, 0.03, 1]}
    tallies["energy"] = {"score": "energy_deposit"}
    found = simulate_problem([phantom | {"materials": ["water", "bone"]}], tallies)
    assert found.dose_cell.item() == pytest.approx(found.energy.item() * GRAY / 14, rel=1e-6, abs=0)
    for cells, whole in (("dose_cell", "dose"), ("kerma_cell", "kerma"), ("by_energy", "dose")):
        assert found[cells].sum().item() == pytest.approx(found[whole].item(), rel=1e-6, abs=0)


def test_a_mesh_that_lacks_an_axis_still_gives_the_integral_along_it():
    full = {"x": [-1, 0.3, 1], "y": [-1, 0, 0.7, 1], "z": 2}
    tallies = {"depth": {"score": "dose", "mesh": {"z": 2}}, "map": {"score": "dose", "mesh": full}}
    found = simulate_problem(INSERT, tallies)
    areas = np.outer(np.diff(full["x"]), np.diff(full["y"]))
    np.testing.assert_allclose(found.depth, np.tensordot(areas, found["map"].values, 2))
    assert "an axis that the mesh of 'depth' does not divide" in found.case_notes.item()


def test_values_on_decimal_edges_and_thresholds():
    tenths = {"from": 0, "to": 0.5, "count": 5}
    tallies = {
        "line": {"score": "escape", "uncollided": True, "energy_bins": tenths},
        "place": {"score": "track_length", "uncollided": True, "mesh": {"x": tenths}},
        "at": {"score": "pulse_height", "body": "b0", "threshold": 0.3},
        "below": {"score": "pulse_height", "body": "b0", "threshold": 0.2999999},
    }
    found = simulate_problem(
        [box("bone")], tallies, energy=0.3, position=[0.3, 0, 0], direction=[0, 0, 1]
    )
    assert np.flatnonzero(found.line).tolist() == np.flatnonzero(found.place).tolist() == [3]
    assert found["at"] == found.below > 0


def test_crossings_of_a_surface_on_an_edge_fall_in_one_bin():
    tenths = {"z": {"from": 0, "to": 0.7, "count": 7}}
    tallies = {
        "into": {"score": "crossings", "into": "b1", "mesh": tenths},
        "out": {"score": "escape", "face": "z_max", "mesh": tenths},
    }
    geometry = [slab("void", [-1, 0.7]), slab("void", [0.3, 0.7])]
    found = simulate_problem(
        geometry, tallies, position=[0, 0, -0.45], direction=[0, 0, 1], half_angle=80
    )
    assert found.into.values.tolist() == [0, 0, 0, 1, 0, 0, 0]
    assert found.out.values.tolist() == [0, 0, 0, 0, 0, 0, 1]


def phantom_with(z, indices):
    organs = xr.DataArray(np.reshape(indices, (1, 1, -1)), {"z": z}, ("x", "y", "z"))
    organs.to_dataset(name="organs").to_netcdf("scan.nc")
    body = box(None, shape="voxels", file="scan.nc", materials=["void", "water", "bone"])
    return validate(TransportParams, problem([body], {"t": {"score": "escape"}})).laid_out()


def test_slices_are_sorted_by_their_coordinates_and_must_be_evenly_spaced():
    assert phantom_with([0.333, 1, 0.667], [0, 2, 1]).grids[0].indices.tolist() == [0, 1, 2]
    for z in ([0, 1, 3], [0, 0, 1], [0, np.nan, 2]):
        with pytest.raises(StudyError, match="scan.nc: the coordinates along z are unevenly"):
            phantom_with(z, [0, 1, 2])


@pytest.mark.parametrize(
    ("energy", "tally", "warns"),
    [(2.6, {"threshold": 2.5}, True), (2.6, {}, False), (0.3, {"threshold": 0.29}, False)],
)
def test_a_full_energy_peak_without_electrons_gets_a_warning(energy, tally, warns):
    tallies = {"t": {"score": "pulse_height", "body": "b0"} | tally}
    found = simulate_problem([ball("bone", 5)], tallies, energy=energy, histories=10)
    assert ("full-energy peak" in found.case_warnings.item()) == warns
