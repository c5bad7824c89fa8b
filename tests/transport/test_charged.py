"""Coupled transport in plain bodies, against published values and exact ones."""

import math

import numpy as np
import pytest

from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics import stopping
from validation.charged import problems, references
from validation.charged.problems import WATER, atoms_of, beam_on_slab, run

pytestmark = pytest.mark.slow  # they compile kernels of their own

BALANCE = {"kept": {"score": "energy_deposit"}, "out": {"score": "energy_escape"}}


def assert_near(found, expected, share=0.0):
    """Agreement within four standard errors, plus that share of the largest value."""
    values, errors = found
    assert (abs(values - expected) < 4 * errors + share * np.max(expected)).all(), found


@pytest.mark.parametrize(("name", "energy", "grams", "radiated"), references.ESTAR)
def test_ranges_and_yields_agree_with_estar(name, energy, grams, radiated):
    path, share = stopping.range_and_yield(atoms_of(name), r.ELECTRON, energy)
    assert (path * atoms_of(name).density, share) == pytest.approx((grams, radiated), rel=0.005)


@pytest.mark.parametrize(("name", "energy", "grams"), references.PSTAR)
def test_protons_go_as_far_as_pstar_says(name, energy, grams):
    found = problems.path_length(200, name, "proton", energy)
    assert_near(found, grams / atoms_of(name).density, 0.01)


def test_a_muons_least_loss_is_the_published_one():
    for name, least in (("Si", 1.664), ("Fe", 1.451), ("Pb", 1.122), (WATER, 1.992)):
        found = stopping.collision_stopping(atoms_of(name), r.MUON, np.geomspace(100, 1000))
        assert found.min() / atoms_of(name).density == pytest.approx(least, rel=0.005)


@pytest.mark.parametrize(
    ("particle", "energy", "depth", "histories"),
    [("photon", 0.1, 0.02, 2000), ("photon", 1e4, 2, 20), ("electron", 0.012, 1e-5, 2000),
     ("electron", 30, 0.5, 200), ("positron", 5, 0.1, 1000), ("muon", 30, 0.35, 100),
     ("proton", 50, 0.43, 100), ("electron", 0.005, 1, 20)],
)  # fmt: skip
def test_energy_balances_in_every_history(particle, energy, depth, histories):
    found = run(histories, tallies=BALANCE, **beam_on_slab("Pb", particle, energy, depth, 3))
    whole = energy + 2 * 0.51099895 * (particle == "positron")
    np.testing.assert_allclose(found.kept_batch_mean + found.out_batch_mean, whole, rtol=1e-9)
    assert found.kept > 0


@pytest.mark.parametrize("plate", [("Al", 1.033, 0.569), ("U", 1.0, 0.809)])
def test_lockwoods_depth_doses(plate):
    points = references.LOCKWOOD[plate]
    assert_near(problems.lockwood(1e4, *plate, list(points)), list(points.values()), 0.04)


def test_backscatter():
    assert_near(problems.backscatter(2e4, beam_on_slab("Al", "electron", 1.033, 0.3)), 0.092)


def test_hansons_foil():
    assert_near(problems.hansons_foil(2e5, np.array([0.289, 2.943])), [0.0439, 0.0108], 0.01)


def test_cobalts_dose_builds_up_to_its_kerma():
    tallies = {k: {"score": k, "mesh": {"z": [0, 0.05, 0.5, 1]}} for k in ("dose", "kerma")}
    found = run(2e5, tallies=tallies, **beam_on_slab(WATER, "photon", [1.173, 1.332], 1.5))
    ratios, errors = problems.result(found, "dose", found.kerma.values)
    assert ratios[0] < 0.25
    assert_near((ratios[2], errors[2]), 1, 0.01)


def test_a_showers_maximum():
    found = problems.shower_maximum(300, "Fe", 1000, 1.757)
    assert found == pytest.approx(math.log(1000 / 21.68) - 0.5, abs=0.5)


def test_the_most_probable_loss_in_silicon():
    peak, _ = problems.silicon_loss(4e4, 1e5, 0.03)
    assert peak == pytest.approx(problems.landau_peak(1e5, 0.03), rel=0.05)


def test_a_muon_scatters_as_highland_says():
    """Highland's width is that of a Gaussian core, to 11%, so the median is compared."""
    angles = np.linspace(0.05, 0, 501)
    tally = {"score": "escape", "particle": "muon", "angle_bins": np.cos(angles).tolist()}
    found = run(4000, tallies={"out": tally}, **beam_on_slab("Fe", "muon", 900, 0.1757))
    median = np.interp(0.5, np.cumsum(found.out.values[::-1]), angles[-2::-1])
    highland = 13.6 * 1005.66 / 1000.09**2 * math.sqrt(0.1) * (1 + 0.038 * math.log(0.1))
    assert median / math.sqrt(2 * math.log(2)) == pytest.approx(highland, rel=0.11)


@pytest.mark.parametrize("changes", [{"step_size": 0.25}, {"layers": 8}])
def test_neither_steps_nor_layers_matter(changes):
    usual, errors = problems.profile_and_backscatter(2e4, "Cu", 0.05)
    other, more = problems.profile_and_backscatter(2e4, "Cu", 0.05, seed=2, **changes)
    assert_near((other, np.hypot(errors, more)), usual)


@pytest.mark.parametrize(
    ("source", "depth"),
    [
        ({"direction": [1, 0, 0.01]}, 1e-3),
        ({"direction": None, "position": [0, 0, 5e-5]}, 1e-4),
        ({"particle": "photon", "direction": [1, 0, 0], "position": [0, 0, 5e-5]}, 1e-4),
    ],
)
def test_steps_do_not_matter_along_a_foil(source, depth):
    foil = beam_on_slab("Al", "electron", 1, depth, tallies=BALANCE)
    foil["source"] |= source
    usual, fine = (run(6e4, seed, step_size=size, **foil) for seed, size in ((1, 1), (2, 0.01)))
    assert_near((usual.kept, np.hypot(usual.kept_std_error, fine.kept_std_error)), fine.kept.item())


def test_a_pencil_beam_far_from_any_surface_has_a_flat_top():
    """After 30 cm of air its width is 0.5 cm, and so it falls by under 4% within 0.15 cm."""
    room = beam_on_slab("Air, Dry (near sea level)", "electron", 10, 1)
    room["geometry"][0]["z"] = [-300, 40]
    tally = {"score": "fluence", "uncollided": True, "mesh": {"r": [0, 0.07, 0.15], "z": [30, 31]}}
    (middle, ring), errors = problems.result(run(4e4, tallies={"t": tally}, **room), "t")
    assert_near((middle, np.hypot(*errors)), ring, 0.04)


def test_the_width_of_the_loss_does_not_follow_the_cutoff():
    """Silicon's K shell lies between the two cutoffs."""
    widths = [
        problems.silicon_loss(4e4, 1e5, 0.03, cutoffs={"electron": c})[1] for c in (1e-3, 0.1)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_a_fano_cavity():
    assert_near(problems.fano_cavity(2e5, WATER, 0.3, 0.05, "slab"), 1)


def test_a_bodys_cutoffs_hold_inside_it_alone():
    problem = beam_on_slab(WATER, "electron", 1, 1, layers=2)
    problem["geometry"][1] |= {"z": [0.1, 1], "cutoffs": {"electron": 2}}
    tally = {"score": "track_length", "particle": "electron", "mesh": {"z": [0, 0.1, 0.1001, 1]}}
    before, _, inside = run(200, tallies={"path": tally}, **problem).path.values
    assert (before > 0.1, inside) == (True, 0)


def test_a_positron_that_stops_gives_two_photons():
    problem = beam_on_slab("C", "positron", 0.02, 0.004)
    problem["source"]["position"] = [0, 0, 0.002]
    tally = {"score": "escape", "particle": "photon", "energy_bins": [0.51, 0.512]}
    assert run(1000, tallies={"line": tally}, **problem).line.item() == pytest.approx(2, rel=0.02)
