"""`truncate`, against scipy."""

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError, estimate
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64

NORMAL = {"kind": "normal", "mean": 10, "sigma": 2}
UNIFORMS = [{"kind": "uniform"}, {"kind": "uniform", "bounds": [1, 2]}]


@pytest.mark.parametrize(
    ("given", "bounds", "truth"),
    [
        (NORMAL, [8, 14], stats.truncnorm(-1, 2, 10, 2)),
        (NORMAL, [30, "inf"], stats.truncnorm(10, np.inf, 10, 2)),
        (NORMAL, ["-inf", -10], stats.truncnorm(-np.inf, -10, 10, 2)),
        ({"kind": "exponential", "mean": 2}, [100, 104], stats.truncexpon(2, 100, 2)),
        ({"kind": "weibull", "shape": 2}, [6, 7], stats.truncweibull_min(2, 6, 7)),
        ({"kind": "pareto", "b": 2}, [0, 5], stats.truncpareto(2, 5)),
        ({"kind": "formula", "pdf": "exp(-x)", "bounds": [0, 9]}, [1, 2], stats.truncexpon(1, 1)),
        ({"kind": "mixture", "components": UNIFORMS}, [0.5, 1.25], stats.uniform(0.5, 0.75)),
    ],
)
def test_continuous_kinds(given, bounds, truth):
    found = validate(AnyDistribution, given | {"truncate": bounds})
    u = np.linspace(0.001, 0.999, 40)
    x = truth.ppf(u)
    np.testing.assert_allclose(found.ppf(u), x, rtol=1e-7)
    np.testing.assert_allclose(found.cdf(x), u, rtol=1e-6)
    np.testing.assert_allclose(found.pdf(x), truth.pdf(x), rtol=1e-3)
    np.testing.assert_allclose(found.from_normals(stats.norm.ppf(u)[None]), x, rtol=1e-7)
    draws = found.sample(Sfc64().stream(Seed(1)), 5000)
    assert stats.kstest(draws, truth.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("given", "whole"),
    [
        ({"kind": "poisson", "mean": 3}, stats.poisson(3)),
        ({"kind": "geom", "p": 0.3}, stats.geom(0.3)),
        ({"kind": "discrete", "values": list(range(8))}, stats.randint(0, 8)),
    ],
)
@pytest.mark.parametrize("bounds", [[2, 5], [1.5, 5.5]])
def test_a_discrete_kind_keeps_both_bounds(given, whole, bounds):
    found = validate(AnyDistribution, given | {"truncate": bounds})
    values = np.arange(2.0, 6)
    shares = whole.pmf(values) / whole.pmf(values).sum()
    assert (found.support, found.atoms(10).tolist()) == ((2, 5), values.tolist())
    np.testing.assert_allclose(found.pdf(values), shares)
    u = np.append((np.arange(10_000) + 0.5) / 10_000, [1e-17, 1 - 1e-16])
    drawn, counts = np.unique(found.ppf(u), return_counts=True)
    assert drawn.tolist() == values.tolist()
    np.testing.assert_allclose(counts / len(u), shares, atol=3e-4)


def test_bounds_can_be_swept_and_serve_in_any_model(agrees):
    given = NORMAL | {"truncate": [8, 14]}
    sweep = {"distribution.truncate.1": [12, 14]}
    found = estimate({"model": "sample", "params": {"distribution": given}, "sweep": sweep}, seed=1)
    agrees(found, "value", np.array([10, stats.truncnorm.mean(-1, 2, 10, 2)]))
    assert (found.value_quality == "reliable").all()
    params = {"inputs": {"x": given, "y": given}, "outputs": {"z": "x + y"}, "method": "sobol"}
    params["rank_correlation"] = [["x", "y", 0.5]]
    found = estimate({"model": "propagate", "params": params, "histories_per_batch": 512}, seed=1)
    agrees(found, "z", 2 * stats.truncnorm.mean(-1, 2, 10, 2))


@pytest.mark.parametrize("given", [{"kind": "exponential"}, {"kind": "poisson", "mean": 1}])
def test_a_fit_allows_for_what_is_cut_off(given, agrees):
    params = {"kind": "fit", "distribution": given | {"truncate": [0.5, 4]}, "free": "mean"}
    experiment = {"model": "toys", "params": params | {"events": 2000}, "histories_per_batch": 20}
    found = estimate(experiment, seed=1)
    agrees(found, "mean_pull", 0)
    agrees(found, "mean_pull_width", 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kind": "uniform", "truncate": [2, 3]}, "truncate: leaves 0 of the distribution"),
        (NORMAL | {"truncate": [14, 8]}, r"did you mean \[8, 14\]"),
        ({"kind": "isotropic", "truncate": [0, 1]}, "not of vectors"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(StudyError, match=message):
        validate(AnyDistribution, given)


def test_truncnorm_with_bounds_in_the_variables_units_gets_a_note():
    def notes(a, b):
        given = {"kind": "truncnorm", "a": a, "b": b, "loc": 10, "scale": 2}
        experiment = {"model": "sample", "params": {"distribution": given}}
        return estimate(experiment | {"histories_per_batch": 10}, seed=1).case_notes.item()

    assert "draws from 26 to 38" in notes(8, 14)
    assert notes(-1, 2) == ""
