"""The outputs' means, spreads, quantiles and correlations, against closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError
from tests import helpers

simulate = partial(helpers.simulate, "propagate", histories_per_batch=20_000)


BUDGET = {
    "inputs": {
        "a": {"kind": "normal", "mean": 1e6, "sigma": 3},
        "b": {"kind": "normal", "sigma": 4},
    },
    "outputs": {"total": "a + b", "first": "total - b", "high": "total > 1e6 + 5"},
    "quantiles": [0.01, 0.5, 0.975],
}


@pytest.mark.parametrize(
    "method", ["plain", "antithetic", "stratified", "latin_hypercube", "sobol"]
)
def test_propagate_against_the_normal_closed_forms(method, agrees):
    found = simulate(BUDGET | {"method": method})
    agrees(found, "total", 1e6, uncertainty=1e-9)
    agrees(found, "total_sd", 5)
    agrees(found, "high", stats.norm.sf(1))
    agrees(found, "total_quantile", stats.norm.ppf([0.01, 0.5, 0.975], 1e6, 5), uncertainty=1e-5)
    agrees(found.sel(output_1="total", output_2="first"), "correlation", 0.6)
    bounds = found.total_value_bounds.values
    density = np.diff(stats.norm.cdf(bounds, 1e6, 5))[:, 0] / np.diff(bounds)[:, 0]
    np.testing.assert_allclose(found.total_histogram, density, atol=0.002)
    assert found.total_nominal == 1e6


@pytest.mark.slow
def test_errors_of_quantiles_deviations_and_correlations_cover():
    params = {"inputs": dict.fromkeys("ab", "exponential"), "outputs": {"t": "a", "u": "a + b"}}
    found = simulate(
        params, histories_per_batch=1000, sweep={"constants.replica": list(range(200))}
    )
    truths = {
        "t_quantile": stats.expon.ppf([0.025, 0.5, 0.975]),
        "t_sd": 1,
        "correlation": 0.5**0.5,
    }
    low, high = stats.binom.interval(0.999, 200, 0.95)
    found = found.sel(output_1="t", output_2="u")
    for tally, truth in truths.items():
        covered = (abs(found[tally] - truth) < 2.093 * found[f"{tally}_std_error"]).sum("replica")
        assert ((low <= covered) & (covered <= high)).all()


def test_vector_inputs_and_discrete_outputs(agrees):
    params = {
        "inputs": {
            "r": {"kind": "normal", "mean": 0.05, "sigma": 0.1},
            "k": {"kind": "poisson", "mean": 4},
        },
        "sizes": {"r": 10},
        "outputs": {"wealth": "prod(1 + r)", "count": "k"},
    }
    found = simulate(params, sweep={"generator": ["sfc64", "lecuyer"]})
    agrees(found, "wealth", 1.05**10)
    agrees(found, "wealth_sd", ((1.05**2 + 0.01) ** 10 - 1.05**20) ** 0.5)
    assert (
        found.count_quantile[0].values.tolist()
        == stats.poisson.ppf([0.025, 0.5, 0.975], 4).tolist()
    )


def test_outputs_cannot_depend_on_each_other_in_a_cycle():
    with pytest.raises(StudyError, match="depends on itself"):
        simulate({"inputs": {"x": "normal"}, "outputs": {"a": "b + x", "b": "a"}})


def test_quantiles_stay_true_to_the_small_errors_of_strata(agrees):
    inputs = {"a": "exponential", "k": {"kind": "poisson", "mean": 1e4}}
    params = {"inputs": inputs, "outputs": {"y": "a", "n": "k"}, "quantiles": [0.3, 0.5]}
    found = simulate(
        params | {"method": "latin_hypercube", "bins": {"y": {"scale": "log"}}},
        histories_per_batch=100_000,
    )
    agrees(found, "y_quantile", stats.expon.ppf([0.3, 0.5]))
    assert found.n_quantile.values.tolist() == stats.poisson.ppf([0.3, 0.5], 1e4).tolist()
