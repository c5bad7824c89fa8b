"""Chains, weights, observables and the tracker, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

from mcpipe import SimulationError, StudyError, rows
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.events.model import Events, EventsParams
from mcpipe.models.events.tracker import Tracker
from tests.helpers import simulate
from tests.models.events.helpers import invariant_mass

MUON = {
    "parent": {"mass": 2},
    "daughters": [
        {"name": "electron", "mass": 0},
        {"name": "nu_e", "mass": 0, "visible": False},
        {"name": "nu_mu", "mass": 0, "visible": False},
    ],
    "observables": {"x": "electron_e", "lost": "nu_e_e"},
}
PAIR = [{"name": "a", "mass": 105.658, "charge": 1}, {"name": "b", "mass": 105.658, "charge": -1}]


def simulate_events(params, histories=1000, **more):
    return simulate("events", params, **{"histories_per_batch": histories} | more)


def test_the_weight_gives_michels_spectrum(agrees):
    found = simulate_events(MUON | {"weight": "nu_e_e * (1 - nu_e_e)"}, keep="all")
    x = rows(found).x
    assert stats.kstest(x, lambda x: 2 * x**3 - x**4).pvalue > 1e-3
    assert stats.kstest(x, lambda x: x**2).pvalue < 1e-9  # phase space alone
    agrees(found, "lost", 0.6)
    agrees(found, "mean_weight", 1 / 6)
    assert "reconstructed_x" in found
    assert not {"reconstructed_lost", "reconstructed_mass"} & set(found)


def test_a_bound_that_is_too_low_voids_the_error_bars():
    found = simulate_events(MUON | {"weight": "nu_e_e * (1 - nu_e_e)", "max_weight": 0.2})
    assert found.x_quality == "doubtful"
    assert "reached 0.25, over its bound of 0.2" in found.case_warnings.item()


@pytest.mark.parametrize(
    ("weight", "message"),
    [("electron_cos_theta", "negative"), ("0", "is 0 in each"), ("log(-nu_e_e)", "not a finite")],
)
def test_a_weight_that_is_no_density(weight, message):
    with pytest.raises(SimulationError, match=message):
        simulate_events(MUON | {"weight": weight})


def test_a_cascade_has_a_flat_squared_mass_up_to_its_edge():
    light = {"mass": 300, "daughters": [{"name": "far", "mass": 0}, {"mass": 100}]}
    params = {
        "parent": {"mass": 500, "momentum": 700, "direction": "isotropic"},
        "daughters": [{"name": "near", "mass": 0}, light],
        "observables": {"squared": "mass(near, far)^2", "mass": "mass(parent)"},
    }
    found = simulate_events(params, keep="all")
    edge = (500**2 - 300**2) * (300**2 - 100**2) / 300**2
    assert stats.kstest(rows(found).squared, stats.uniform(0, edge).cdf).pvalue > 1e-3
    assert (found["mass"], found.mass_resolution) == (500, 0)


def test_wide_daughters_share_what_their_mother_weighs():
    wide = {"mass": 91, "width": 10, "mass_range": [10, 120], "daughters": [0, 0]}
    params = {"parent": {"mass": 150, "momentum": 80}, "daughters": [wide, wide, 5]}
    found = Events(validate(EventsParams, params), Sfc64()).generate(Sfc64().stream(Seed(1)), 5000)
    finals = found.momenta[[2, 3, 5, 6, 7]]
    np.testing.assert_allclose(finals.sum(axis=0), found.parent, atol=1e-9)
    line, m = stats.cauchy(91, 5), np.linspace(10, 120, 2000)
    density = line.pdf(m) * (line.cdf(np.minimum(145 - m, 120)) - line.cdf(10))
    cdf = integrate.cumulative_trapezoid(density, m, initial=0)
    first = invariant_mass(finals[0] + finals[1])
    assert stats.kstest(first, lambda x: np.interp(x, m, cdf / cdf[-1])).pvalue > 1e-3


def test_an_observable_as_it_is_reconstructed(agrees):
    params = {
        "parent": {"mass": 200},
        "daughters": [{"name": "a", "mass": 0}, 0],
        "observables": {"energy": "a_e", "along": "abs(a_cos_theta)", "eta": "a_eta"},
        "detector": {"noise": 3, "max_cos_theta": 0.5},
    }
    found = simulate_events(params, keep=500)
    for tally, exact in [("energy_resolution", 3), ("along", 0.5), ("reconstructed_along", 0.25)]:
        agrees(found, tally, exact)
    kept = rows(found)
    np.testing.assert_allclose(np.tanh(np.abs(kept.eta)), kept.along)
    assert (kept.reconstructed_energy.isna() == (kept.along > 0.5)).all()
    assert found.energy.units == "MeV"


def test_an_azimuths_error_goes_the_short_way_round(agrees):
    detector = {"max_cos_theta": 0.1, "angle_resolution": 0.05}
    params = {"parent": {"mass": 3097}, "daughters": PAIR, "detector": detector}
    found = simulate_events(params | {"observables": {"phi": "a_phi"}}, 3000)
    agrees(found, "phi_resolution", 0.05, uncertainty=2e-4)


def test_what_kinematics_fixes_agrees_with_its_formula():
    daughters = [{"name": "mu", "mass": 105.658}, {"name": "nu", "mass": 0}]
    params = {"parent": {"mass": 139.57}, "daughters": daughters}
    exact = {"p": "(139.57^2 - 105.658^2) / (2 * 139.57)", "m": 0}
    found = simulate_events(
        params | {"observables": {"p": "mu_p", "m": "mass(nu)"}}, reference=exact
    )
    assert abs(found.p_z) < 4
    assert found.m == found.reconstructed_m == 0


@pytest.mark.parametrize("layers", [3, 11])
def test_glucksterns_formula(agrees, layers):
    tracker = {"field": 2, "radii": np.linspace(10, 110, layers), "hit_resolution": 0.01}
    detector = {"tracker": tracker, "max_cos_theta": 0.5}
    found = simulate_events({"parent": {"mass": 9e4}, "daughters": PAIR, "detector": detector})
    n = layers - 1
    per_gev = 1e-4 / (0.2998 * 2) * (720 * n**3 / ((n - 1) * (n + 1) * (n + 2) * (n + 3))) ** 0.5
    agrees(found, "curvature_resolution", per_gev / 1000)
    agrees(found, "pull_width", 1)
    agrees(found, "pull_mean", 0, ceiling=0.012)
    assert found.pull_width_std_error < 0.008


def measured(pt, slope, n=20_000, **tracker):
    p = np.repeat([[pt * np.hypot(1, slope)], [pt * 0.6], [pt * -0.8], [pt * slope]], n, axis=1)
    stream = Sfc64().stream(Seed(1))
    return p, validate(Tracker, tracker).measure(p, np.zeros(n), -1, np.ones(n, bool), stream)


def test_a_perfect_tracker_finds_the_helix_unless_it_curls_up():
    tracker = {"field": 1, "radii": [5, 20, 50], "hit_resolution": 0}
    p, tracks = measured(80, 2, 2, **tracker)
    np.testing.assert_allclose(tracks.momentum, p[1:], rtol=1e-9)
    assert tracks.found.all()
    assert not measured(74, 2, 2, **tracker)[1].found.any()  # its circle is 49.4 cm across


def test_one_scatterer_between_two_points_by_highlands_formula():
    tracker = {"field": 1, "radii": [10, 30, 50], "hit_resolution": 1e-6}
    tracks = measured(1e4, 0, **tracker, radiation_lengths=[0, 0.01, 0])[1]
    kink = 13.6 / 1e4 * 0.1 * (1 + 0.038 * np.log(0.01))
    expected = 2 * kink / 40 / 2.99792458  # a kink looks like the turn over half the length
    assert tracks.shift.std() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("pt", "slope"), [(200, 0), (200, 2.5), (3000, -1)])
def test_pulls_have_unit_width_with_scattering(pt, slope):
    tracker = {"field": 2, "radii": [3, 6, 12, 25, 40, 50], "hit_resolution": 0.001}
    tracks = measured(pt, slope, **tracker, radiation_lengths=0.01)[1]
    pulls = (tracks.shift / tracks.error)[tracks.found]
    assert pulls.std() == pytest.approx(1, abs=0.02)  # four standard errors
    assert abs(pulls.mean()) < 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observables": {"y": "electrn_e"}}, "observables.y: .*did you mean 'electron_e'"),
        ({"weight": "mass(electron, nu)"}, "weight: no particle is named 'nu'"),
        ({"weight": "mass(parent, nu_e)"}, "counts 'nu_e' twice"),
        (
            {"observables": {"efficiency": "electron_e"}},
            "'efficiency', which is the name of another",
        ),
        ({"daughters": [PAIR[0] | {"mass": 0}] * 2}, "two particles are named 'a'"),
        (
            {"daughters": [0, {"mass": 1, "daughters": [1, 1]}]},
            r"daughters\[1\].mass: is too light",
        ),
        (
            {"detector": {"tracker": {"field": 1, "radii": [1, 2, 3], "hit_resolution": 0}}},
            "give a visible daughter a `charge`",
        ),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises((StudyError, SimulationError), match=message):
        simulate_events(MUON | change)


@pytest.mark.parametrize("direction", ["z", "isotropic"])
def test_masses_keep_their_digits_in_a_very_fast_chain(direction):
    pion = {"name": "pion", "mass": 135, "daughters": [{"name": n, "mass": 0} for n in "ab"]}
    params = {"parent": {"mass": 775, "momentum": 1e11, "direction": direction}}
    params["daughters"] = [pion, {"name": "c", "mass": 139.6}]
    observables = {"pair": "mass(a, b)", "all": "mass(a, b, c)", "nested": "mass(pion, c)"}
    found = simulate_events(params | {"observables": observables}, 100)
    assert [found.pair, found["all"], found.nested] == pytest.approx([135, 775, 775], rel=1e-6)
    assert found.reconstructed_pair == pytest.approx(135, rel=1e-6)
    scaled = simulate_events(params | {"detector": {"calibration": 0.01}, "daughters": [0, 0]}, 100)
    assert scaled.mass_bias == pytest.approx(7.75, rel=1e-5)


def test_an_energy_of_exactly_the_threshold_is_seen():
    params = {"parent": {"mass": 1.022}, "daughters": [0, 0]}
    seen = [
        simulate_events(params | {"detector": {"threshold": t}}, 100).efficiency
        for t in (0.511, 0.5111)
    ]
    assert seen == [1, 0]


def test_the_mass_follows_a_relativistic_breit_wigner():
    parent = {"mass": 770, "width": 150, "shape": "relativistic", "mass_range": [300, 1500]}
    model = Events(validate(EventsParams, {"parent": parent, "daughters": [0, 0]}), Sfc64())
    masses = invariant_mass(model.generate(Sfc64().stream(Seed(1)), 20_000).parent)
    m = np.linspace(300, 1500, 2000)
    cdf = integrate.cumulative_trapezoid(stats.cauchy(770**2, 770 * 150).pdf(m**2), m, initial=0)
    assert stats.kstest(masses, lambda x: np.interp(x, m, cdf / cdf[-1])).pvalue > 1e-3
