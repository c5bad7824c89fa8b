"""Counting experiments and toy fits, against exact results."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from mcpipe import StudyError
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.toys.fits import FitParams, Fits
from tests.helpers import simulate


def simulate_toys(kind, histories, **params):
    return simulate("toys", {"kind": kind} | params, histories_per_batch=histories)


@pytest.mark.parametrize(
    ("b", "sigma", "s", "observed"),
    [
        (8.4, 0, 10, 15),
        (8.4, 2, 10, 15),
        (3, 0, 60, 40),
        (30, 0, 12, 6),
        (100, 10, 30, 30),
        (0.5, 0.5, 3, 1),
        (1e4, 150, 600, 10_300),
    ],
)
def test_counting_against_exact_sums(b, sigma, s, observed, agrees):
    found = simulate_toys(
        "counting", 10_000, background=b, background_uncertainty=sigma, signal=s, observed=observed
    )
    background = stats.nbinom(b * b / sigma**2, b / (b + sigma**2)) if sigma else stats.poisson(b)
    k = np.arange(int(3 * b + 200))

    def up_to(count, signal):
        return background.pmf(k) @ stats.poisson.cdf(count - k, signal)

    agrees(found, "p_value", background.sf(observed - 1), uncertainty=1e-15)
    agrees(
        found,
        "significance",
        -stats.norm.isf(background.cdf(observed - 1))
        if observed < b
        else stats.norm.isf(background.sf(observed - 1)),
    )
    median = (
        next(n for n in range(int(0.9 * b), 10**5) if up_to(n, s) >= 0.5)
        if b < 100
        else found.median_count.item()
    )
    assert up_to(median - 1, s) < 0.5 <= up_to(median, s)
    agrees(found, "expected_significance", stats.norm.isf(background.sf(median - 1)))
    agrees(found, "power", 1 - up_to(background.isf(stats.norm.sf(3)), s), uncertainty=1e-9)
    limit = optimize.brentq(
        lambda x: up_to(observed, x) / up_to(observed, 1e-12) - 0.05, 1e-9, 2000
    )
    agrees(found, "upper_limit", limit)


def test_no_events_give_the_limit_of_three_whatever_the_background(agrees):
    agrees(simulate_toys("counting", 10_000, background=5, observed=0), "upper_limit", np.log(20))


@pytest.mark.parametrize("n", [3, 50])
def test_the_exponential_mean_has_its_exact_coverage_and_pull(n, agrees):
    given = {"distribution": {"kind": "exponential", "mean": 2.2}, "free": ["mean"], "events": n}
    ratio = stats.gamma(n, scale=1 / n)  # of the estimate to the truth
    found = simulate_toys("fit", 2000, **given)
    assert found.failed == 0
    agrees(found, "mean_bias", 0, ceiling=1.5 * 2.2 / (n * 40_000) ** 0.5)
    agrees(found, "mean_pull", -(n**0.5) / (n - 1))
    agrees(found, "mean_coverage", ratio.cdf(1 / (1 - n**-0.5)) - ratio.cdf(1 / (1 + n**-0.5)))
    low, high = (
        optimize.brentq(lambda r: 2 * n * (r - 1 - np.log(r)) - 1, 1, end) for end in (1e-3, 9)
    )
    agrees(
        simulate_toys("fit", 2000, **given, interval="likelihood"),
        "mean_coverage",
        ratio.cdf(high) - ratio.cdf(low),
    )


def test_two_parameters_show_the_known_bias_of_sigma(agrees):
    normal = {"kind": "normal", "mean": 1e6, "sigma": 1e-3}
    found = simulate_toys(
        "fit", 1000, distribution=normal, free=["mean", "sigma"], events=10, interval="likelihood"
    )
    agrees(found, "sigma_bias", 1e-3 * (stats.chi(9).mean() / 10**0.5 - 1))
    agrees(found, "mean_coverage", 2 * stats.t(9).cdf((9 * np.expm1(0.1)) ** 0.5) - 1)
    agrees(found, "mean_pull_width", (10 / 7) ** 0.5)


MIXTURE = {
    "kind": "mixture",
    "components": [
        {"name": "peak", "weight": 1, "kind": "normal", "mean": 3, "sigma": 0.3},
        {"name": "rest", "weight": 3, "kind": "exponential", "mean": 2},
    ],
}


@pytest.mark.parametrize(
    ("distribution", "free", "density"),
    [
        (
            MIXTURE,
            ["peak.weight", "components.peak.mean"],
            lambda x, f, m: f * stats.norm.pdf(x, m, 0.3) + (1 - f) * stats.expon.pdf(x, 0, 2),
        ),
        (
            {"kind": "weibull", "shape": 1.5, "scale": 9},
            ["shape", "scale"],
            lambda x, k, s: stats.weibull_min.pdf(x, k, 0, s),
        ),
        (
            {
                "kind": "formula",
                "pdf": "1 + a * exp(-((x - m) / 0.01)^2 / 2)",
                "bounds": [0, 10],
                "constants": {"a": 30, "m": 5.1},
            },
            ["a", "m"],
            lambda x, a, m: (
                (1 + a * np.exp(-(((x - m) / 0.01) ** 2) / 2))
                / (10 + a * 0.01 * (2 * np.pi) ** 0.5)
            ),
        ),
        (
            {
                "kind": "formula",
                "pdf": "exp(-(x - m)^2 / 2)",
                "bounds": ["-inf", "inf"],
                "constants": {"m": 0},
            },
            ["m"],
            stats.norm.pdf,
        ),
        ({"kind": "gamma", "a": 2.5}, ["a"], stats.gamma.pdf),
        ({"kind": "poisson", "mean": 4}, ["mean"], stats.poisson.pmf),
        ({"kind": "binomial", "n": 9, "p": 0.2}, ["p"], lambda x, p: stats.binom.pmf(x, 9, p)),
        (
            {"kind": "formula", "pdf": "1 + a * x^2", "bounds": [-1, 1], "constants": {"a": 2}},
            ["a"],
            lambda x, a: (1 + a * x * x) / (2 + 2 * a / 3),
        ),
        (
            {"kind": "maxwell_juttner", "alpha": 2},
            ["alpha"],
            lambda x, a: (
                x
                * (x * x - 1) ** 0.5
                * np.exp(-a * x)
                / integrate.quad(lambda g: g * (g * g - 1) ** 0.5 * np.exp(-a * g), 1, 99)[0]
            ),
        ),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_a_fit_finds_the_minimum_that_scipy_finds(distribution, free, density):
    params = validate(
        FitParams, {"kind": "fit", "distribution": distribution, "free": free, "events": 400}
    )
    model, data = Fits(params, Sfc64()), params.distribution.sample(Sfc64().stream(Seed(1)), 400)
    (block,) = model.simulate(Sfc64().stream(Seed(1)), 1)
    shifts = [block.scores[f"{path.replace('.', '_')}_shift"][0] for path in params.paths]
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-10}}
    theirs = optimize.minimize(lambda p: -np.log(density(data, *p)).sum(), model._truth, **options)
    np.testing.assert_allclose(model._truth + shifts, theirs.x, rtol=1e-5)


def test_failed_fits_are_counted_and_shown(agrees):
    found = simulate_toys(
        "fit", 500, distribution={"kind": "poisson", "mean": 0.2}, free="mean", events=10
    )
    agrees(found, "failed", np.exp(-2))  # with no counts at all, the maximum is on the boundary
    assert "fits failed" in found.case_warnings.item()
    assert found.mean_bias_quality != "reliable"


def test_a_likelihood_with_a_kink_has_no_hessian_error():
    assert (
        simulate_toys("fit", 10, distribution={"kind": "laplace"}, free="loc", events=51).failed
        > 0.9
    )


def test_mistakes():
    with pytest.raises(StudyError, match=r"free\[0\].*did you mean 'peak.mean'"):
        simulate_toys("fit", 1, distribution=MIXTURE, free=["peak.men"], events=9)
    with pytest.raises(StudyError, match="kind: .*did you mean 'counting'"):
        simulate_toys("count", 1)
