"""Far tails, tables and directions against exact values, and the refusals of distributions."""

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError, rows
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.fields import validate
from tests.helpers import simulate


def make(kind, **more):
    return validate(AnyDistribution, {"kind": kind, **more})


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        ({"kind": "lognormal", "mean": 2, "sd": 2}, stats.lognorm(np.log(2) ** 0.5, 0, 2**0.5)),
        (
            {"kind": "gumbel", "mean": 3 + 2 * np.euler_gamma, "sd": 2 * np.pi / 6**0.5},
            stats.gumbel_r(3, 2),
        ),
    ],
)
def test_an_upper_tail_keeps_its_precision_where_the_cdf_rounds_to_one(given, truth):
    found, q = make(**given), np.array([0.9, 0.5, 1e-5, 1e-30])
    np.testing.assert_allclose(found.isf(q), truth.isf(q), rtol=1e-9)
    np.testing.assert_allclose(found.sf(truth.isf(q)), q, rtol=1e-9)
    tail = make(**given, truncate=[float(truth.isf(1e-30)), "inf"])
    np.testing.assert_allclose(tail.ppf(np.array([0.5, 0.9])), truth.isf([5e-31, 1e-31]))


def test_a_table_may_be_given_in_falling_order():
    x, truth = np.linspace(0.1, 3.9, 9), stats.triang(0.25, 0, 4)
    np.testing.assert_allclose(make("table", x=[4, 1, 0], pdf=[0, 7, 0]).cdf(x), truth.cdf(x))


def test_a_table_that_is_flat_per_lethargy_is_log_uniform(project):
    lines = "".join(f"{energy},1\n" for energy in np.geomspace(1, 100, 200))
    project.write("flux.csv", "energy,flux per lethargy\n" + lines)
    given = {"distribution": {"kind": "table", "file": "flux.csv"}}
    found = simulate("sample", given, histories_per_batch=5000, keep="all")
    assert stats.kstest(rows(found).value, stats.loguniform(1, 100).cdf).pvalue > 1e-3


def test_a_density_whose_formula_overflows_in_both_tails():
    found = make("formula", pdf="exp(-x^2 / 2) * cosh(x)", bounds=["-inf", "inf"])
    x = np.linspace(-4, 4, 9)
    truth = (stats.norm.cdf(x, -1) + stats.norm.cdf(x, 1)) / 2
    np.testing.assert_allclose(found.cdf(x), truth, atol=1e-5)


@pytest.mark.parametrize(
    ("dimensions", "component", "measure"),
    [(2, stats.arcsine(-1, 2), 2 * np.pi), (3, stats.uniform(-1, 2), 4 * np.pi)],
)
def test_directions_from_uniforms_are_isotropic(dimensions, component, measure):
    found = make("isotropic", dimensions=dimensions)
    directions = found.from_uniforms(np.random.default_rng(1).random((dimensions - 1, 5000)))
    np.testing.assert_allclose(np.linalg.norm(directions, axis=0), 1)
    for along in (*directions, directions.sum(axis=0) / dimensions**0.5):
        assert stats.kstest(along, component.cdf).pvalue > 1e-3
    np.testing.assert_allclose(found.pdf(directions), 1 / measure)
    u = np.array([0.1, 0.5, 0.8])
    np.testing.assert_allclose(found.marginal(1).ppf(u), component.ppf(u), atol=1e-9)


PAIR = {"kind": "multivariate_normal", "mean": [0, 0]}
BINS = {"kind": "histogram", "weights": [1, 1, 1]}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kind": "exponential", "mean": 1, "rate": 2}, "either mean or rate"),
        ({"kind": "normal", "sigma": 1, "sd": 2}, "either sigma or sd"),
        ({"kind": "binomial", "n": 10**7, "p": 0.5, "method": "direct"}, "n up to 1e6"),
        (PAIR | {"covariance": [[1, 0], [0, 1]], "sigma": [1, 2]}, "but not both"),
        (PAIR | {"sigma": [1, 2, 3]}, "expected 2 values, one for each mean"),
        (PAIR | {"covariance": [[1, 0]]}, "expected 2 rows of 2 values"),
        (PAIR | {"covariance": [[1, 0], [0, 0]]}, "diagonal must be positive"),
        (PAIR | {"correlation": [[4, 0], [0, 1]]}, "diagonal must be 1"),
        (PAIR | {"correlation": [[1, 0.5], [0, 1]]}, "must be symmetric"),
        ({"kind": "table", "x": [0, 1]}, "is missing; add it, or give a `file`"),
        ({"kind": "table", "x": [0, 1], "pdf": [0, 0]}, "are all zero"),
        ({"kind": "table", "x": [1, 1], "pdf": [1, 2]}, "no area under it"),
        (BINS | {"edges": [0, 1, 2]}, "as many edges as weights"),
        (BINS | {"edges": [0, 1, 3], "centres": True}, "evenly spaced centres"),
        ({"kind": "mixture", "components": [{"kind": "normal", "weight": 0}] * 2}, "all zero"),
        ({"kind": "inverse_cdf", "formula": "log(u - 0.5)"}, "not a finite number at u = "),
    ],
)
def test_refusals(given, message):
    with pytest.raises(StudyError, match=message):
        make(**given)
