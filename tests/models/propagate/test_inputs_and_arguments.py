"""Less common inputs, the ways a function takes its arguments, and what `propagate` refuses."""

import math

import numpy as np
import pytest
from scipy import stats

from mcpipe import SimulationError, StudyError
from tests.models.propagate.helpers import propagate

MIXTURE = {"kind": "mixture", "components": [{"kind": "normal"}, {"kind": "normal", "mean": 1}]}
PLAIN = {"inputs": {"a": "normal", "b": "uniform"}, "outputs": {"y": "a + b"}}


@pytest.mark.parametrize(
    ("given", "margin", "truth"),
    [
        (MIXTURE, "5.5 - x", (stats.norm.sf(5.5) + stats.norm.sf(4.5)) / 2),
        ({"kind": "normal", "truncate": [0, 5]}, "4.5 - x", stats.truncnorm(0, 5).sf(4.5)),
        (
            {"kind": "formula", "pdf": "exp(-x)", "bounds": [0, 30], "truncate": [1, 20]},
            "10 - x",
            stats.truncexpon(19, 1).sf(10),
        ),
        ({"kind": "table", "x": [0, 1], "pdf": [1, 0]}, "0.998 - x", 0.002**2),
        (
            {"kind": "multivariate_normal", "mean": [0, 0], "correlation": 0.5},
            "8 - sum(x)",
            stats.norm.sf(8 / 3**0.5),
        ),
        ({"kind": "isotropic"}, "0.99999 - x[2]", 0.5e-5),
    ],
)
def test_a_rare_event_in_the_tail_of_any_kind_of_input(given, margin, truth, agrees):
    params = {"inputs": {"x": given}, "outputs": {"g": margin}, "method": "rare_event"}
    params["event"] = {"output": "g", "below": 0}
    agrees(propagate(params, histories_per_batch=500), "probability", truth)


def by_keywords(**given):
    return given["gain"] * given["k"]


def by_position(gain, k, /, *unused):
    return gain * k


def as_an_index(k: int, gain):
    return gain * np.arange(5)[k]


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("function", [by_keywords, by_position, as_an_index])
def test_the_ways_in_which_a_function_takes_its_arguments(function, vectorized, agrees):
    params = {"inputs": {"k": {"kind": "binomial", "n": 4, "p": 0.25}}, "constants": {"gain": 3}}
    params["outputs"] = {"y": function}
    agrees(propagate(params, histories_per_batch=100, vectorized=vectorized), "y", 3)


def test_a_complex_root_in_plain_python_is_a_failed_history(agrees):
    params = {"inputs": {"x": {"kind": "uniform", "bounds": [-1, 1]}}}
    params["outputs"] = {"y": lambda x: x**0.5}
    found = propagate(params, histories_per_batch=100, vectorized=False, on_failure="skip")
    agrees(found, "y", 2 / 3)


@pytest.mark.parametrize("vectorized", [True, False])
def test_running_out_of_memory_is_never_skipped_as_a_failed_history(vectorized):
    def hungry(a):
        if np.any(a > 1):
            raise MemoryError
        return a

    keys = {"histories_per_batch": 100, "vectorized": vectorized, "on_failure": "skip"}
    with pytest.raises((MemoryError, SimulationError), match="(?i)memory|^$"):
        propagate(PLAIN | {"outputs": {"y": hungry}}, **keys)


def test_a_function_of_scalars_is_told_how_to_get_them():
    with pytest.raises(SimulationError, match="vectorized: false"):
        propagate(PLAIN | {"outputs": {"y": lambda a: math.exp(a)}}, histories_per_batch=100)


@pytest.mark.parametrize("method", ["plain", "sobol"])
def test_common_random_numbers_per_history_make_a_shift_exact(method):
    keys = {"sweep": {"inputs.a.mean": [0, 2]}, "common_random_numbers": "per_history"}
    inputs = {"a": {"kind": "normal"}, "b": "exponential"}
    found = propagate(PLAIN | {"inputs": inputs, "method": method}, histories_per_batch=64, **keys)
    assert np.diff(found.y) == pytest.approx([2], abs=1e-12)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"constants": {"a": 1}}, {}, "also the name of an input"),
        ({"sizes": {"c": 2}}, {}, "unknown name"),
        (
            {"inputs": {"a": "isotropic", "b": "uniform"}, "sizes": {"a": 2}},
            {},
            "is a vector already",
        ),
        (
            {"outputs": {"probability": "a"}, "event": {"output": "probability", "above": 1}},
            {},
            "the tally that `event` adds",
        ),
        (
            {"inputs": {"a": MIXTURE, "b": "uniform"}},
            {"common_random_numbers": "per_history"},
            "`mixture` takes a varying count",
        ),
        (
            {"sensitivity": "y"},
            {"uncertain": {"inputs.a.mean": "normal"}},
            "cannot be used with `sensitivity`",
        ),
    ],
)
def test_refusals(change, keys, message):
    with pytest.raises(StudyError, match=message):
        propagate(PLAIN | change, histories_per_batch=64, **keys)
