"""Sources of nuclides, rates, units, and the pulses of a decay."""

import math

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.decays import with_cascades
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics.nuclides import decay_scheme
from tests.helpers import simulate


def ball(name, radius, material="void", **more):
    return {"name": name, "shape": "sphere", "radius": radius, "material": material} | more


AT_ONE_METRE = [ball("shell", 100.1), ball("inside", 99.9)]
WELL = [ball("well", 100, "lead")]  # which absorbs everything
DOSE_RATE = {"score": "fluence", "body": "shell", "response": "ambient_dose", "units": "uSv/h"}
PULSES = {"score": "pulse_height", "body": "well"}
PEAKS = {"score": "full_energy", "body": "well"}


def tally_source(source, tally, geometry=AT_ONE_METRE, histories=2000, params=(), **more):
    given = {"physics": "photon", "materials": {"lead": {"element": "Pb"}}, "geometry": geometry}
    given |= {"source": source, "tallies": {"y": tally}, **dict(params)}
    return simulate("transport", given, **{"histories_per_batch": histories} | more)


def decays(name, count):
    particles = np.zeros((r.SOURCE_ROWS, count))
    return with_cascades(particles, {0: decay_scheme(name)}, Sfc64().stream(Seed(1)))


@pytest.mark.parametrize("name", ["Eu-152", "Ra-226", "I-124", "Cr-51"])
def test_sampled_decays_have_the_yields_of_their_scheme(name):
    count = 50_000
    particles, (energies, yields) = decays(name, count), decay_scheme(name).lines()
    assert (particles[r.FOLLOWS] == r.NEW_HISTORY).sum() == count
    emitted = particles[r.ENERGY, particles[r.WEIGHT] > 0]
    seen = np.bincount(np.searchsorted(energies, emitted), minlength=len(energies))
    # A line that comes in pairs has up to twice Poisson's variance.
    z = ((seen - count * yields) / np.sqrt(2 * count * yields))[yields > 1e-3]
    assert abs(z).max() < stats.norm.isf(1e-4 / len(z))


def test_annihilation_photons_leave_back_to_back():
    particles = decays("F-18", 500)
    pairs = particles[r.DIRECTION : r.DIRECTION + 3, particles[r.ENERGY] > 0.5]
    assert pairs.shape[1] > 900
    np.testing.assert_array_equal(pairs[:, ::2], -pairs[:, 1::2])


@pytest.mark.parametrize(
    ("nuclide", "activity", "expected"),
    [("Co-60", "1 GBq", 348.3), ("137Cs", "1e3MBq", 92.6), ("co60", "100 mCi", 3.7 * 348.3)],
)
def test_dose_rates_agree_with_icrp(nuclide, activity, expected):
    """The lines of ICRP 107, weighed by the ambient dose equivalent of ICRP 74."""
    found = tally_source({"nuclide": nuclide, "activity": activity}, DOSE_RATE)
    assert found.y.item() == pytest.approx(expected, rel=0.008)
    assert found.y.units == "uSv/h"


def test_activities_add_and_a_collimator_takes_its_share():
    cone = {"direction": [0, 0, 1], "half_angle": 60}
    sources = [
        {"nuclide": "Co-60", "activity": 1000} | cone,
        {"nuclide": "Mn-54", "activity": "0.2 kBq"},
        {"energy": 1, "activity": 400} | cone,
        {"energy": 1, "rate": 50} | cone,
    ]
    hard = {"score": "escape", "energy_bins": [0.5, 2], "units": "counts/min"}
    assert tally_source(sources, hard).y.item() == pytest.approx(
        60 * (1998 / 4 + 200 + 400 / 4 + 50), 1e-3
    )


def test_a_source_fills_a_material(agrees):
    bodies = [ball("room", 9), ball("a", 1, "lead", center=[0, 0, 4]), ball("b", 2, "lead")]
    soft = {"material": "lead", "energy": 0.002}  # absorbed where it is born
    agrees(tally_source(soft, {"score": "absorption", "body": "a"}, bodies), "y", 1 / 9)


def test_a_cascade_makes_one_pulse():
    found = tally_source({"nuclide": "Co-60"}, PULSES | {"threshold": 2.5}, WELL)
    assert found.y.item() == pytest.approx(0.9987, abs=8e-4)
    assert "never score" not in found.case_warnings.item()


def test_a_daughter_makes_a_pulse_of_its_own():
    """Tc-99m decays hours after the 740 keV line of Mo-99 that feeds it."""
    energies, yields = decay_scheme("Mo-99").lines()
    bins = {"energy_bins": [0.135, 0.145, 1, 1.2]}
    spectrum = tally_source({"nuclide": "Mo-99"}, PULSES | bins, WELL).y
    assert spectrum[0] == pytest.approx(yields[abs(energies - 0.1405) < 0.003].sum(), abs=0.07)
    assert spectrum[2] < 0.002  # where 920 keV of Mo-99 and 140 keV would sum
    # Pb-214 and Bi-214 each emit over 0.2 MeV in most decays of the chain.
    assert tally_source({"nuclide": "Ra-226"}, PULSES | {"threshold": 0.2}, WELL, 500).y > 1.3


def test_full_energy_has_a_bin_for_each_line(agrees):
    lines = {"energy": {"kind": "discrete", "values": [0.1, 0.3], "weights": [3, 1]}}
    found = tally_source(lines, PEAKS, WELL)
    assert found.line.values.tolist() == [0.1, 0.3]
    agrees(found, "y", np.array([0.75, 0.25]))
    agrees(tally_source(lines | {"rate": 8}, PEAKS | {"per_emission": True}, WELL), "y", np.ones(2))


def test_full_energy_of_one_line_is_the_chance_of_absorption(agrees):
    """At 10 keV lead absorbs 125.7 cm2/g, by NIST, and emits no K lines."""
    foil = [ball("well", 5e-4, "lead")]
    found = tally_source({"energy": 0.01}, PEAKS, foil, params={"rayleigh": False})
    agrees(found, "y", -math.expm1(-125.7 * 11.35 * 5e-4))


def test_summing_takes_pulses_out_of_their_peaks():
    """The well catches the other photon of the cascade too."""
    found = tally_source({"nuclide": "Co-60"}, PEAKS | {"per_emission": True}, WELL)
    assert found.line.values == pytest.approx([1.1732, 1.3325], abs=1e-4)
    assert found.y.max() < 0.003


def test_units_carry_into_formulas():
    derived = {"sum": "y + 2 * y - 1", "ratio": "y / sum", "square": "y^2", "weekly": "y * 3.6"}
    found = tally_source(
        {"nuclide": "Cs-137", "activity": 1}, DOSE_RATE, histories=100, derived=derived
    )
    units = {name: found[name].units for name in derived}
    assert units == {"sum": "uSv/h", "ratio": "1", "square": "uSv2/h2", "weekly": "1"}


def test_unlike_units_are_neither_added_nor_mislabelled():
    source, units = {"nuclide": "Cs-137", "activity": 1}, {"tallies.y.units": ["uSv/h", "mSv/h"]}
    assert "differ" in tally_source(source, DOSE_RATE, histories=10, sweep=units).y.attrs["units"]
    two = {"tallies": {"y": DOSE_RATE, "z": DOSE_RATE | {"units": "mSv/h"}}}
    with pytest.raises(StudyError, match="in mSv/h and in uSv/h"):
        tally_source(source, DOSE_RATE, histories=10, params=two, derived={"both": "y + z"})


def test_photons_sum_behind_a_collimator(agrees):
    """Each of the two photons passes the collimator in half of the decays."""
    half = {"nuclide": "Co-60", "direction": [0, 0, 1], "half_angle": 90}
    agrees(tally_source(half, PULSES | {"threshold": 2.5}, WELL), "y", 0.9987 / 4)


COBALT = {"nuclide": "Co-60"}


@pytest.mark.parametrize(
    ("source", "tally", "message"),
    [
        ({"nuclide": "Co-61"}, PULSES, "closest are Co-60"),
        ({"nuclide": "Sr-90"}, PULSES, "beta emitter"),
        (COBALT | {"energy": 1}, PULSES, "either a nuclide or an energy"),
        (COBALT | {"rate": 5}, PULSES, "as its `activity`"),
        (COBALT | {"activity": "3 xBq"}, PULSES, "unknown unit"),
        (COBALT | {"activity": "-3 Ci"}, PULSES, "activity"),
        (COBALT | {"direction": [0, 0, 1]}, PULSES, "in all directions"),
        ([COBALT | {"activity": 1}, COBALT], PULSES, "every source"),
        (COBALT, PULSES | {"units": "1/s"}, "give the source an `activity`"),
        (COBALT | {"activity": 1}, DOSE_RATE | {"body": "well", "units": "uGy/h"}, "in Sv/s"),
        (COBALT, PULSES | {"units": "furlongs"}, "not a known unit"),
        ({"energy": {"kind": "uniform", "low": 0.1, "high": 1}}, PEAKS, "continuous"),
    ],
)
def test_mistakes_are_named(source, tally, message):
    with pytest.raises(StudyError, match=message):
        tally_source(source, tally, WELL)
