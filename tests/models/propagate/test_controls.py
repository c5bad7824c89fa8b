"""Control variates, on the price of a call option."""

import math

import numpy as np
import pytest
from scipy import stats

from mcpipe import StudyError
from tests.models.propagate.helpers import propagate

PRICE = 100 * (2 * stats.norm.cdf(0.1) - 1)  # Black and Scholes, at the money
STOCK = {"output": "stock", "mean": 100}


def controlled_call_option(controls, method="plain", params=None, **more):
    outputs = {"stock": "100 * exp(0.1 * sum(x) - 0.02)", "call": "max(stock - 100, 0)"}
    params = {
        "inputs": {"x": "normal"},
        "sizes": {"x": 4},
        "outputs": outputs | {"square": "sum(x)^2"},
        "controls": controls,
        "method": method,
    } | (params or {})
    return propagate(params, **{"histories_per_batch": 1024} | more)


@pytest.mark.parametrize(
    "method", ["plain", "antithetic", "stratified", "latin_hypercube", "sobol"]
)
def test_controls_cut_the_error_under_every_design(method, agrees):
    found = controlled_call_option({"call": [STOCK, {"output": "square", "mean": 4}]}, method)
    agrees(found, "call", PRICE)
    agrees(found, "call_uncontrolled", PRICE)
    if method != "sobol":  # which leaves smooth controls nothing to remove
        assert found.call_std_error < 0.6 * found.call_uncontrolled_std_error
    assert found.call_verdict == "trusted"
    assert found.call_sd == pytest.approx(13.15, rel=0.03)  # of the output, not of its scores


def test_tiny_batches_and_a_tiny_pilot_leave_no_bias(agrees):
    """A coefficient from each batch's own two points would be off by many errors."""
    params = {"outputs": {"y": "exp(x[0])", "z": "x[0]"}, "pilot": 64}
    found = controlled_call_option(
        {"y": {"output": "z", "mean": 0}}, params=params, batches=1000, histories_per_batch=2
    )
    agrees(found, "y", math.exp(0.5))


def test_a_stated_mean_that_the_run_contradicts_is_doubted():
    found = controlled_call_option({"call": STOCK | {"mean": 101.5}})
    assert (found.call_quality, found.call_uncontrolled_verdict) == ("doubtful", "trusted")
    assert "'stock' is stated as 101.5" in found.call_verdict.item()


@pytest.mark.parametrize(("mean", "trusted"), [(0.333, False), (0.33333, True)])
def test_a_rounded_mean_that_the_run_cannot_check_is_probed(mean, trusted):
    params = {"inputs": {"x": "uniform"}, "sizes": {}, "outputs": {"y": "exp(x)", "z": "x^2"}}
    found = controlled_call_option(
        {"y": {"output": "z", "mean": mean}}, params=params, histories_per_batch=8192
    )
    assert ("a probe gives 0.33333" not in found.y_verdict.item()) == trusted


def test_a_control_that_a_design_makes_exact_is_still_checked(agrees):
    params = {"outputs": {"y": "exp(x[0])", "z": "x[0]"}}
    right, wrong = (
        controlled_call_option({"y": {"output": "z", "mean": m}}, "antithetic", params)
        for m in (0, 0.01)
    )
    agrees(right, "y", math.exp(0.5))
    assert (right.y_verdict, wrong.y_quality) == ("trusted", "doubtful")


def test_failed_histories_void_a_stated_mean():
    params = {"outputs": {"y": lambda x: np.where(x[0] > -2, x[0], np.nan), "z": "x[0]"}}
    found = controlled_call_option(
        {"y": {"output": "z", "mean": 0}}, params=params, on_failure="skip"
    )
    assert "quote 'y_uncontrolled'" in found.y_verdict.item()


@pytest.mark.parametrize(
    ("controls", "more", "message"),
    [
        ({"cal": STOCK}, {}, "did you mean 'call'"),
        ({"stock": STOCK}, {}, "cannot control itself"),
        ({"call": [STOCK, STOCK]}, {}, "is there twice"),
        ({"call": {"output": "stock"}}, {}, "mean: is missing"),
        ({"call": STOCK}, {"summaries": {"call": {"quantiles": [0.5]}}}, "'call_uncontrolled'"),
    ],
)
def test_mistakes(controls, more, message):
    with pytest.raises(StudyError, match=message):
        controlled_call_option(controls, **more)
