"""Single decays and the detector's effects, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.events.model import Events, EventsParams
from tests.helpers import simulate
from tests.models.events.helpers import invariant_mass


def detected_decays(parent, daughters=(0, 0), **detector):
    params = {"parent": parent, "daughters": list(daughters), "detector": detector}
    return simulate("events", params, histories_per_batch=5000)


def decays(parent, daughters, n=20_000):
    model = Events(validate(EventsParams, {"parent": parent, "daughters": daughters}), Sfc64())
    return model.generate(Sfc64().stream(Seed(1)), n)


@pytest.mark.parametrize("daughters", [[0, 0], [140, 494], [0.5, 106, 0], [140] * 5, [0] * 8])
def test_four_momentum_is_conserved(daughters):
    parent = {"mass": 775, "width": 150, "momentum": {"kind": "exponential", "mean": 2000}}
    found = decays(parent | {"direction": "isotropic"}, daughters, 3000)
    scale = found.parent[0]
    np.testing.assert_allclose(
        found.daughters.sum(axis=0) / scale, found.parent / scale, atol=1e-11
    )
    for p, mass in zip(found.daughters, daughters, strict=True):
        np.testing.assert_allclose((invariant_mass(p) ** 2 - mass**2) / scale**2, 0, atol=1e-11)


def test_the_dalitz_plot_is_flat(agrees):
    m, masses = 1000, [50, 200, 100]
    found = detected_decays({"mass": m, "momentum": 3000}, masses)
    s12, s23 = (
        found.m12_squared_bounds.values[:, None, :, None],
        found.m23_squared_bounds.values[None, :, None, :],
    )
    e2 = (s12 - masses[0] ** 2 + masses[1] ** 2) / (2 * s12**0.5)
    e3 = (m**2 - s12 - masses[2] ** 2) / (2 * s12**0.5)
    reach = 2 * np.sqrt(abs((e2**2 - masses[1] ** 2) * (e3**2 - masses[2] ** 2)))
    inside = (abs(s23 - masses[1] ** 2 - masses[2] ** 2 - 2 * e2 * e3) < reach).all(axis=(2, 3))
    assert inside.sum() > 300
    assert stats.chisquare(np.rint(found.dalitz.values[inside] * 1e5)).pvalue > 1e-3


@pytest.mark.parametrize("count", [4, 6])
def test_massless_phase_space_has_its_exact_energy_spectrum(count):
    for p in decays({"mass": 2}, [0] * count, 10_000).daughters:
        assert stats.kstest(p[0], stats.beta(2, count - 2).cdf).pvalue > 1e-4


def test_the_mean_flight_is_beta_gamma_c_tau(agrees):
    found = detected_decays(
        {"mass": 500, "momentum": {"kind": "uniform", "bounds": [500, 1500]}, "lifetime": 1e-10}
    )
    agrees(found, "decay_length", 2 * 2.99792458)
    assert (found.efficiency, found.mass_bias, found.mass_resolution) == (1, 0, 0)


def test_the_line_shape_and_the_response(agrees):
    found = detected_decays({"mass": 100, "width": 4, "mass_range": [80, 120]}, efficiency=0.5)
    line, bounds = stats.cauchy(100, 2), found.mass_bounds.values
    agrees(
        found,
        "true_spectrum",
        np.diff(line.cdf(bounds))[:, 0] / np.diff(bounds)[:, 0] / (2 * line.cdf(120) - 1),
    )
    assert np.diag(found.response).mean() == pytest.approx(0.25, abs=0.01)
    assert found.response.sum() == pytest.approx(np.trace(found.response))


def test_each_detector_effect_against_its_closed_form(agrees):
    rest = {"mass": 200}
    agrees(detected_decays(rest, max_cos_theta=0.8, efficiency=0.9), "efficiency", 0.8 * 0.81)
    agrees(detected_decays(rest, noise=5, threshold=105), "efficiency", stats.norm.sf(1) ** 2)
    assert detected_decays(rest, calibration=0.02).mass_bias == pytest.approx(4)
    smeared = detected_decays(rest, resolution={"stochastic": 0.1, "constant": 0.01}, noise=1)
    agrees(smeared, "mass_resolution", 6**0.5)  # m = 2 sqrt(E1 E2), and each E has variance 3
    agrees(smeared, "reconstructed_mass", 200 * (1 - 3e-4 / 4))
    agrees(
        detected_decays(rest, angle_resolution=0.02),
        "mass_bias",
        -200 * 0.02**2 / 2,
        uncertainty=1e-5,
    )
    boosted = detected_decays(
        {"mass": 100, "momentum": 75}, threshold=40
    )  # energies are even from 25 to 100
    agrees(boosted, "efficiency", 45 / 75)


def test_a_parent_that_is_too_light():
    with pytest.raises(StudyError, match="parent.mass: is too light"):
        detected_decays({"mass": 100}, [60, 60])
