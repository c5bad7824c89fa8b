"""Neutrons in made-up nuclides, for which the answers are exact.

The kernel of neutrons takes long to compile, so the quick tests all use its plainest form.
"""

import numpy as np
import pytest
from scipy import special, stats

from mcpipe import SimulationError
from mcpipe.transport.neutrons import unions
from tests.helpers import simulate
from tests.transport.neutrons import made_up_library as made
from tests.transport.neutrons.made_up_library import Reaction, elastic, line, product

COLD = (1e-12,)  # kT, so that targets are at rest
GRID = np.geomspace(made.LOWEST, made.HIGHEST, 3000)
SPEED = 1.38316e6  # cm/s, of a neutron of 1 eV


def above(threshold, barns, below=0.0):
    return lambda energies: np.where(energies > threshold, barns, below)


def steps_at(*energies):
    return sorted([made.LOWEST, made.HIGHEST, *energies, *(e * (1 + 1e-9) for e in energies)])


def broadened(mass):
    """A constant 1 barn, as a neutron sees it in a gas at room temperature."""

    def barns(energies):
        y = np.sqrt(mass * energies / made.ROOM)
        return (1 + 0.5 / y**2) * special.erf(y) + np.exp(-(y**2)) / (y * np.sqrt(np.pi))

    return barns


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    found = made.Library(tmp_path_factory.mktemp("library"))
    found.nuclide("H1", 1, {2: elastic(0.8), 102: 0.2}, kTs=COLD)
    for name, mass in (("H2", 0.999), ("C12", 12)):
        gas = {2: elastic(broadened(mass)), 102: lambda e: 0.1 * np.sqrt(made.ROOM / e)}
        found.nuclide(name, mass, gas, GRID)
    level = made.uncorrelated("level", slope=0.6, threshold=1.25e6, mass_ratio=0.64)
    excited = {51: Reaction(above(1.9e6, 1), [product(level)], True), 102: above(1.9e6, 0, 1)}
    found.nuclide("He4", 4, excited, steps_at(1.9e6))
    # Prompt neutrons are fast, and delayed ones slow. Fast ones may also double.
    fission = product(line(2e6), count=2), product(line(1e5), count=0.5, decay_rate=0.1)
    doubling = Reaction(above(1e6, 0.25), [product(line(1e5), count=2)])
    fuel = {18: Reaction(above(1e6, 0.25, 0.2), fission), 16: doubling, 102: above(1e6, 0.5, 0.8)}
    found.nuclide("U235", 233, fuel, steps_at(1e6))
    for name, multiplies in (("U238", False), ("U236", True)):
        bands = np.array([0.2, 4.0]) / (1.15 if multiplies else 1)
        table = made.probability_table(1e3, 1e5, [0.75, 0.25], multiplies, capture=bands)
        found.nuclide(name, 236, {102: 1.15}, urr=table)
    gammas = [product(line(e), particle="photon", count=k) for e, k in ((6e6, 0.5), (1e6, 2))]
    heating = Reaction(3e5, redundant=True)
    found.nuclide("B10", 10, {102: Reaction(0.25, gammas), 800: 0.5, 801: 0.25, 301: heating})
    found.nuclide("Be9", 9, {2: elastic(1), 102: above(1e-3, 0.5, 2)}, steps_at(1e-3))
    inelastic = made.discrete_inelastic(2, 4, [1e-4], [-0.5, 0.5])
    found.thermal("c_Be", ["Be9"], 4, inelastic=inelastic, elastic=made.bragg([0.01], [0.3]))
    return found


@pytest.fixture
def in_medium(library):
    def simulate_medium(
        nuclides, energy, tallies, histories=10_000, radius=None, more=None, **params
    ):
        """Neutrons in a sphere of these nuclides, which is infinite without a `radius`."""
        ball = {"name": "ball", "shape": "sphere", "radius": radius or 1e9, "material": "m"}
        material = nuclides if "nuclides" in nuclides else {"nuclides": nuclides}
        given = {"physics": "neutron", "library": str(library.index), "materials": {"m": material}}
        given |= {"geometry": [ball], "source": {"energy": energy}, "tallies": tallies}
        keys = {"batches": 20, "histories_per_batch": histories} | (more or {})
        return simulate("transport", given | params, **keys)

    return simulate_medium


@pytest.mark.parametrize("implicit", [False, True])
def test_slowing_down_in_hydrogen(in_medium, agrees, implicit):
    edges = np.geomspace(1e-4, 0.99, 6)
    tallies = {"density": {"score": "collisions", "energy_bins": edges}}
    found = in_medium({"H1": 0.1}, 1, tallies, biasing={"implicit_capture": implicit})
    agrees(found, "density", 0.8 / 0.2 * np.diff(edges**0.2))
    with pytest.raises(AssertionError):
        agrees(found, "density", 0.8 / 0.2 * np.diff(edges**0.2) * 1.02)


@pytest.mark.parametrize("nuclide", ["H2", "C12"])
def test_a_maxwellian_stays_in_equilibrium_with_a_gas(in_medium, agrees, nuclide):
    """A 1/v absorber takes neutrons of all speeds alike, and so leaves their spectrum alone."""
    edges = np.array([0, 0.2, 0.5, 1, 2, 4, 8])
    tallies = {"spectrum": {"score": "absorption", "energy_bins": edges * 2.53e-8}}
    found = in_medium({nuclide: 0.1}, {"kind": "maxwellian", "theta": 2.53e-8}, tallies)
    agrees(found, "spectrum", np.diff(stats.gamma(1.5).cdf(edges)))
    with pytest.raises(AssertionError):
        agrees(found, "spectrum", np.diff(stats.gamma(1.5).cdf(edges * 1.02)))


def test_a_level_is_seen_from_the_centre_of_mass(in_medium, agrees):
    mu = np.linspace(-1, 1, 5)
    frame, own = 2 / 25, 0.64 * 0.75  # energies
    edges = frame + own + 2 * mu * np.sqrt(frame * own)
    found = in_medium({"He4": 0.1}, 2, {"after": {"score": "absorption", "energy_bins": edges}})
    agrees(found, "after", np.diff(mu / 2 + 0.6 * mu**2 / 4))


def multiplication():
    """The fissions that follow from a fast and from a slow neutron in the made-up U235."""
    slow = 0.2
    return 0.25 + 0.25 * 2 * slow, slow


def test_k_of_an_infinite_medium_with_delayed_neutrons_and_doubling(library, agrees):
    fast, slow = multiplication()
    cube = {"name": "cube", "shape": "box", "material": "m"} | dict.fromkeys("xyz", (-5, 5))
    params = {"physics": "neutron", "library": str(library.folder), "boundary": "reflecting"}
    params |= {"materials": {"m": {"nuclides": {"U235": 0.05}}}, "geometry": [cube]}
    sizes = {"histories_per_batch": 40_000, "batches": 20}
    found = simulate("criticality", params, **sizes)
    agrees(found, "k_eff", 2 * fast + 0.5 * slow)
    with pytest.raises(AssertionError):
        agrees(found, "k_eff", 2.5 * fast)
    agrees(found, "fissioned", (2 * fast + 0.5 * slow) / 2.5)


def test_the_fates_of_a_criticality_run_are_those_of_its_neutrons(library):
    ball = {"name": "ball", "shape": "sphere", "radius": 10, "material": "m"}
    params = {"physics": "neutron", "library": str(library.folder), "photons": True}
    params |= {"materials": {"m": {"nuclides": {"U235": 0.05, "B10": 0.05}}}, "geometry": [ball]}
    params |= {"tallies": {"doubled": {"score": "reaction_rate", "reaction": "(n,2n)"}}}
    sizes = {"histories_per_batch": 20_000, "batches": 5}
    found = simulate("criticality", params, **sizes)
    fates = found.captured + found.fissioned + found.escaped
    assert fates.item() == pytest.approx(1 + found.doubled.item(), abs=0.005)


def test_what_a_lumped_reaction_takes_is_absorption(library, in_medium, agrees):
    """The reaction leaves 0.25 neutrons on average, and its heating number is negative."""
    lumped = Reaction(1, [product(line(1e6), count=0.25)])
    library.nuclide("Fe56", 55, {5: lumped, 301: Reaction(-1e5, redundant=True)})
    tallies = {"events": {"score": "collisions"}, "heat": {"score": "kerma", "volume": 1}}
    tallies |= {"taken": {"score": "reaction_rate", "reaction": "capture"}}
    found = in_medium({"Fe56": 0.1}, 2, tallies | {"ended": {"score": "absorption"}})
    agrees(found, "events", 1 / 0.75)
    agrees(found, "taken", 1)
    assert found.ended == 1
    agrees(found, "heat", -0.1 / 0.75 * 1.602177e-10 / (0.1 * 55 * 1.008665 / 0.602214))


def test_fission_multiplies_a_source(in_medium, agrees):
    fast, slow = multiplication()
    tallies = {
        "fissions": {"score": "fission"},
        "born": {"score": "reaction_rate", "reaction": "nu_fission"},
    }
    found, exact = in_medium({"U235": 0.05}, 2, tallies), fast / (1 - 2 * fast - 0.5 * slow)
    agrees(found, "fissions", exact)
    agrees(found, "born", 2.5 * exact)


def test_a_supercritical_source_problem_says_so(library, in_medium):
    library.nuclide("Pu239", 237, {18: Reaction(1, [product(line(1e6), count=3)])})
    with pytest.raises(SimulationError, match="supercritical"):
        in_medium({"Pu239": 0.05}, 2, {"all": {"score": "collisions"}})


@pytest.mark.parametrize("nuclide", ["U238", "U236"])
def test_a_neutron_keeps_its_band_from_one_material_to_the_next(in_medium, agrees, nuclide):
    materials = {"m": {"nuclides": {nuclide: 0.05}}, "thin": {"nuclides": {nuclide: 0.02}}}
    shell = {"name": "shell", "shape": "sphere", "radius": 20, "material": "m"}
    geometry = [shell, shell | {"name": "core", "radius": 10, "material": "thin"}]
    tallies = {"out": {"score": "escape"}, "taken": {"score": "reaction_rate", "reaction": 102}}
    found = in_medium({}, [0.01, 1.0], tallies, materials=materials, geometry=geometry)
    exact = (0.75 * np.exp(-0.7 * 0.2) + 0.25 * np.exp(-0.7 * 4) + np.exp(-0.7 * 1.15)) / 2
    agrees(found, "out", exact)
    agrees(found, "taken", 1 - exact)


def test_two_nuclides_have_independent_bands(in_medium, agrees):
    found = in_medium({"U238": 0.05, "U236": 0.05}, 0.01, {"out": {"score": "escape"}}, radius=10)
    agrees(found, "out", (0.75 * np.exp(-0.5 * 0.2) + 0.25 * np.exp(-0.5 * 4)) ** 2)


def test_a_thermal_table_replaces_elastic_scattering_below_its_end(in_medium, agrees):
    """At 0.1 eV, Bragg scattering has 3 barn and keeps the energy. Inelastic scattering ends it."""
    material = {"nuclides": {"Be9": 0.1}, "thermal": "c_Be"}
    tallies = {
        "warm": {"score": "collisions", "energy_bins": [0.99e-7, 1.01e-7]},
        "first": {"score": "reaction_rate", "reaction": "elastic", "uncollided": True},
    }
    found = in_medium(material, 1e-7, tallies)
    agrees(found, "warm", 5.5 / 2.5)
    agrees(found, "first", 5 / 5.5)
    agrees(in_medium(material, 5e-6, tallies), "first", 1 / 1.5)


def test_photons_reaction_rates_and_heating(in_medium, agrees):
    """In an infinite medium, the photons deposit all their energy."""
    rate = {"score": "reaction_rate"}
    tallies = {
        "photons": {"score": "energy_deposit", "particle": "photon"},
        "neutrons": {"score": "energy_deposit", "particle": "neutron"},
        "alphas": rate | {"reaction": "(n,alpha)"},
        "boron": rate | {"reaction": "(n,gamma)", "nuclide": "B"},
        "all": rate | {"reaction": "absorption"},
    }
    found = in_medium({"B10": 0.1, "U238": 0.02}, 1, tallies, 2000, photons=True)
    boron = 0.1 / (0.1 + 0.02 * 1.15)
    agrees(found, "photons", boron * 0.25 * (0.5 * 6 + 2 * 1))
    agrees(found, "neutrons", boron * 0.3)
    agrees(found, "alphas", boron * 0.75)
    agrees(found, "boron", boron * 0.25)
    agrees(found, "all", 1)


def test_ambient_dose_takes_each_particle_with_its_own_coefficient(in_medium, agrees):
    """ICRP 74 has 10.6, 416 and 520 pSv cm2 for these neutrons, and 5.2 for photons of 1 MeV."""
    sources = [{"energy": [2.53e-8, 1, 14]}, {"energy": 1, "particle": "photon"}]
    dose = {"score": "fluence", "response": "ambient_dose", "volume": 1, "units": "pSv"}
    tallies = {"both": dose, "photons": dose | {"particle": "photon"}}
    found = in_medium({"H1": 1e-12}, 1, tallies, radius=1, source=sources, photons=True)
    agrees(found, "photons", 5.2 / 2)
    agrees(found, "both", (10.6 + 416 + 520) / 6 + 5.2 / 2)


def test_a_materials_own_table_changes_nothing(in_medium, monkeypatch):
    given = (
        {"H2": 0.05, "C12": 0.03, "U235": 0.001, "U238": 0.01},
        2,
        {"t": {"score": "track_length"}},
    )
    with_union = in_medium(*given, 200, radius=100).t.item()
    monkeypatch.setattr(unions, "MOST_POINTS", 0)
    assert in_medium(*given, 200, radius=100).t.item() == pytest.approx(with_union, rel=1e-9)


def test_solve_and_uncertain_inputs(in_medium, agrees):
    tallies = {"out": {"score": "escape"}}
    half = {"vary": "geometry.ball.radius", "between": [1, 20], "tally": "out", "equals": 0.5}
    found = in_medium({"B10": 0.1}, 1, tallies, radius=5, more={"solve": {"half": half}})
    agrees(found, "half", np.log(2) / 0.1)
    atoms = {"materials.m.nuclides.B10": {"kind": "uniform", "low": 0.05, "high": 0.35}}
    found = in_medium({"B10": 0.1}, 1, tallies, 100, 10, {"uncertain": atoms, "batches": 600})
    agrees(found, "out", (np.exp(-0.5) - np.exp(-3.5)) / 3)


@pytest.mark.slow
def test_a_pulse_dies_away_and_delayed_neutrons_come_late(in_medium, agrees):
    edges, rate = np.linspace(0, 2e-3, 5), 0.1 * 0.1 * SPEED * np.sqrt(made.ROOM)
    source = {"kind": "maxwellian", "theta": 2.53e-8}
    found = in_medium({"C12": 0.1}, source, {"taken": {"score": "absorption", "time_bins": edges}})
    agrees(found, "taken", -np.diff(np.exp(-rate * edges)))
    # Counted in seconds, the chains are prompt bursts, and the precursors decay at 0.1 /s.
    (fast, slow), edges = multiplication(), np.array([1e-3, 5, 20, 100])
    first, later = fast / (1 - 2 * fast), slow / (1 - 2 * fast)
    left = 1 - 0.5 * later
    found = in_medium({"U235": 0.05}, 2, {"fissions": {"score": "fission", "time_bins": edges}})
    agrees(found, "fissions", -0.5 * first * later / left * np.diff(np.exp(-0.1 * left * edges)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("material", "energy", "edges"),
    [
        ({"H1": 0.1}, 1, [0, 0.1, 0.5, 1]),
        ({"H2": 0.1}, 5e-8, [0, 2e-8, 4e-8, 1e-6]),
        ({"He4": 0.1}, 2, [0, 0.4, 0.7, 2]),
        ({"U235": 0.1, "U238": 0.05, "C12": 0.1}, [0.01, 2], [0, 0.05, 1, 2]),
        ({"nuclides": {"Be9": 0.03}, "thermal": "c_Be"}, 1e-7, [0, 1e-9, 1e-6]),
        ({"B10": 0.1}, 1, [0, 0.9, 5, 7]),
    ],
)
def test_a_point_detector_agrees_with_the_fluence_in_a_shell(in_medium, material, energy, edges):
    room = {"name": "room", "shape": "sphere", "radius": 20.01, "material": "void"}
    ball = room | {"name": "ball", "radius": 10, "material": "m"}
    shell = {"score": "fluence", "energy_bins": edges, "mesh": {"radius": [19.99, 20.01]}}
    tallies = {"point": {"score": "point_flux", "at": [0, 20, 0], "energy_bins": edges}}
    found = in_medium(
        material, energy, tallies | {"shell": shell}, geometry=[room, ball], photons=True
    )
    difference = found.point.values - found.shell.values[:, 0]
    error = np.hypot(
        found.point_history_std_error.values, found.shell_history_std_error.values[:, 0]
    )
    assert (abs(difference) < 4 * error).all()
    assert (error < 0.04 * found.point.values).all()


@pytest.mark.slow
@pytest.mark.parametrize("biasing", [{"layers": "radial"}, {"windows": {"flights": 2e5}}])
def test_biasing_reaches_through_a_thick_shield(in_medium, agrees, biasing):
    """One neutron in nine million crosses the shield uncollided."""
    tallies = {"deep": {"score": "escape", "uncollided": True, "particle": "neutron"}}
    found = in_medium({"B10": 0.1}, 1, tallies, 10_000, 160, biasing=biasing)
    agrees(found, "deep", np.exp(-16))
    tallies = {
        "n": {"score": "escape", "particle": "neutron"},
        "g": {"score": "escape", "particle": "photon"},
    }
    shield = {"H2": 0.1, "B10": 0.02, "U235": 0.005}, {"kind": "watt", "a": 1, "b": 2}, tallies
    plain, biased = (in_medium(*shield, 10_000, 80, biasing=b, photons=True) for b in ({}, biasing))
    for name in tallies:
        error = np.hypot(plain[f"{name}_std_error"], biased[f"{name}_std_error"])
        assert abs(plain[name] - biased[name]) < 4 * error < 0.3 * plain[name]


@pytest.mark.slow
def test_copies_that_are_aimed_at_a_small_tally_leave_its_mean_alone(in_medium):
    room = {"name": "room", "shape": "sphere", "radius": 60, "material": "void"}
    geometry = [room, room | {"name": "ball", "radius": 8, "material": "m"}]
    geometry += [room | {"name": "probe", "radius": 1.5, "center": [0, 50, 0]}]
    bins = {"energy_bins": [0, 0.5, 0.95, 7]}
    given = {"H1": 0.05, "He4": 0.05, "B10": 0.02, "U235": 0.02}, 2
    probe, point = {"score": "fluence", "body": "probe"}, {"score": "point_flux", "at": [0, 50, 0]}
    params = {"geometry": geometry, "photons": True}
    aimed = in_medium(
        *given, {"t": probe | bins}, 5000, biasing={"windows": {"flights": 2e5}}, **params
    )
    exact = in_medium(*given, {"t": point | bins}, **params)
    error = np.hypot(aimed.t_history_std_error, exact.t_history_std_error)
    assert (abs(aimed.t - exact.t) < 4 * error).all()
    assert (error < 0.03 * exact.t).all()  # analog histories would give over 0.15


@pytest.mark.slow
def test_voxels_and_lattices(in_medium, agrees, tmp_path):
    np.save(tmp_path / "voxels.npy", np.array([0, 1, 0, 1]).reshape(1, 1, 4))
    across = dict.fromkeys("xy", (-1, 1))
    pin = {"name": "pin", "shape": "sphere", "radius": 0.5, "material": "m"}
    voxels = {"shape": "voxels", "file": str(tmp_path / "voxels.npy"), "materials": ["m", "void"]}
    lattice = {"shape": "lattice", "map": "P", "cells": {"P": pin}, "material": "void"}
    geometry = [
        {"name": "room", "shape": "box", "z": [0, 20], "material": "void"} | across,
        {"name": "phantom", "z": [1, 9]} | across | voxels,
        {"name": "core", "z": [10, 12]} | across | lattice,
    ]
    source = {"energy": 0.01, "direction": [0, 0, 1]}
    found = in_medium(
        {"U238": 0.1}, 0, {"out": {"score": "escape"}}, geometry=geometry, source=source
    )
    agrees(found, "out", 0.75 * np.exp(-0.5 * 0.2) + 0.25 * np.exp(-0.5 * 4))
