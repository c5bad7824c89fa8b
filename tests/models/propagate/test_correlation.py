"""Rank correlations, against scipy's measure of them."""

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError, rows
from tests.models.propagate.helpers import propagate

INPUTS = {
    "a": {"kind": "lognormal", "mean": 10, "sd": 8},
    "b": {"kind": "gumbel", "mean": 3, "sd": 1},
    "count": {"kind": "poisson", "mean": 1.5},
    "coin": {"kind": "binomial", "n": 1, "p": 0.3},
    "x": {"kind": "formula", "pdf": "x^2", "bounds": [0, 1]},
}


def correlated_draws(pairs, method="plain"):
    outputs = {f"{name}_out": name for name in INPUTS if name != "x"} | {"x1_out": "x[1]"}
    params = {"inputs": INPUTS, "sizes": {"x": 2}, "outputs": outputs, "rank_correlation": pairs}
    return propagate(params | {"method": method}, batches=2, histories_per_batch=2**15, keep=2**16)


@pytest.mark.parametrize("method", ["plain", "latin_hypercube", "sobol"])
def test_draws_have_the_coefficients_and_keep_their_distributions(method):
    pairs = [["a", "b", -0.7], ["count", "coin", 0.5], ["x[1]", "a", 0.3], ["b", "coin", 0.2]]
    drawn = rows(correlated_draws(pairs, method))
    assert len(drawn) == 2**16
    for first, second, wanted in [*pairs, ["a", "count", 0]]:
        columns = [drawn[name.replace("[1]", "1") + "_out"] for name in (first, second)]
        assert stats.spearmanr(*columns).statistic == pytest.approx(wanted, abs=4 / 2**8)
    assert stats.kstest(drawn.x1_out, lambda x: x**3).pvalue > 1e-4
    assert drawn.a_out.mean() == pytest.approx(10, abs=4 * 8 / 2**8)
    assert drawn.coin_out.mean() == pytest.approx(0.3, abs=4 * 0.46 / 2**8)


def test_a_coefficient_of_one_ties_two_inputs():
    drawn = rows(correlated_draws([["a", "b", 1]]))
    assert (np.diff(drawn.sort_values("a_out").b_out) >= 0).all()


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (
            [["count", "coin", 0.1], ["a", "b", 0.9], ["b", "x[0]", 0.9], ["a", "x[0]", -0.5]],
            r"together: a and b at 0.9; b and x\[0\] at 0.9; a and x\[0\] at -0.5\. ",
        ),
        ([["a", "b", 0.9], ["b", "x[0]", 0.9]], r"a and x\[0\] at 0, since they are not listed"),
        ([["a", "coin", 0.9]], "a and coin have tied values.*between -0.79 and 0.79"),
        ([["a", "b", 0.1], ["b", "a", 0.2]], "paired twice"),
        ([["a", "a", 0.1]], "with itself"),
        ([["a", "x", 0.1]], r'name one of "x\[0\]" to "x\[1\]"'),
        ([["a", "cont", 0.1]], "did you mean 'count'"),
        ([["a", "b"]], r"expected \[input, input, coefficient\]"),
        ([["a", "b", 1.2]], "rank_correlation"),
    ],
)
def test_an_impossible_correlation_names_its_pairs(pairs, message):
    with pytest.raises(StudyError, match=message):
        correlated_draws(pairs)
