"""Studies with exact answers for `propagate`: correlations, controls, indices and rare events."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from validation.rare_events import EVENTS, event, tail
from validation.trust_studies import E_ROOT, NORMAL, Experiment, Trial, pushed

UNIFORM = {"kind": "uniform"}
ANGLE = {"kind": "uniform", "bounds": ["-pi", "pi"]}


def correlations() -> Iterator[Trial]:
    inputs = {
        "a": {"kind": "lognormal", "mean": 10, "sd": 3},
        "b": {"kind": "lognormal", "mean": 2, "sd": 1},
    }
    covariance = 2 * math.sin(0.6 * math.pi / 6) * math.sqrt(math.log(1.09) * math.log(1.25))
    tied = {"inputs": inputs, "rank_correlation": [["a", "b", 0.6]], "quantiles": []}
    for method in ("plain", "sobol"):
        study = pushed("a * b", method, 1024, {"y": 20 * math.exp(covariance)}, **tied)
        yield Trial(f"`{method}`: a product of lognormals", study, sound=method == "plain")
    # The coin's mean ranks are 0.35 and 0.85.
    tied |= {"inputs": {"a": {"kind": "binomial", "n": 1, "p": 0.3}, "b": UNIFORM}}
    spearman = f"(a - 0.3) * (b - 0.5) / {math.sqrt(0.21 / 12)}"
    yield Trial(
        "the rank correlation of a biased coin and a uniform",
        pushed(spearman, "plain", 1024, {"y": 0.6}, **tied),
        True,
    )


def _stock(x: np.ndarray) -> np.ndarray:
    return 100 * np.exp(0.1 * x.sum(axis=0) - 0.02)


def controls() -> Iterator[Trial]:
    def controlled(
        y: str, z: str, mean: float, exact: float, method: str, size: int, **more: Any
    ) -> Experiment:
        more |= {"outputs": {"y": y, "z": z}, "controls": {"y": {"output": "z", "mean": mean}}}
        return pushed(y, method, size, {"y": exact}, quantiles=[], **more)

    call, price = "max(z - 100, 0)", 100 * (2 * stats.norm.cdf(0.1) - 1)
    stock = "100 * exp(0.2*sum(x)/2 - 0.02)"
    for method in ("plain", "antithetic", "stratified", "latin_hypercube", "sobol"):
        study = controlled(call, stock, 100, price, method, 1024, sizes={"x": 4})
        yield Trial(f"`{method}`: a call option, controlled by the stock price", study, True)
    study = controlled("exp(x)", "x", 0, E_ROOT, "plain", 5, inputs={"x": NORMAL}, pilot=64)
    yield Trial("`exp(x)` controlled by `x`, 20 batches of 5, `pilot: 64`", study)
    for errors in (1, 10):
        wrong = 100 + errors * 20.2 / math.sqrt(20 * 1024)
        study = controlled(call, stock, wrong, price, "plain", 1024, sizes={"x": 4})
        yield Trial(f"the control's stated mean is off by {errors} σ", study)
    study = controlled(call, stock, 100.14, price, "plain", 1024, sizes={"x": 4})
    study["params"]["outputs"]["z"] = _stock
    yield Trial("off by 1 σ, where the control is a Python function", study, knowable=False)
    study = event("5 - x[0] - x[1] / 20", tail(5 / math.hypot(1, 0.05)), 2)
    study["params"]["outputs"]["linear"] = "x[0] > 5"
    study["params"]["controls"] = {"probability": {"output": "linear", "mean": tail(5)}}
    yield Trial("`rare_event`: a plane, controlled by a nearby plane", study, seeds=200)


def ishigami(
    method: str, size: int, y: Any = "sin(a) * (1 + 0.1 * c^4) + 7 * sin(b)^2"
) -> Experiment:
    first, second, joint = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    parts = [first, second, 0], [first + joint, second, joint]
    return _indices(y, dict.fromkeys("abc", ANGLE), *parts, first + second + joint, method, size)


def g_function(method: str, size: int, y: Any = None) -> Experiment:
    """Sobol's g function, which has a kink along every axis."""
    a = np.array([0, 1, 4.5, 9, 99, 99])
    product = " * ".join(f"(abs(4 * x{i} - 2) + {k}) / {1 + k}" for i, k in enumerate(a))
    parts, inputs = 1 / (3 * (1 + a) ** 2), {f"x{i}": UNIFORM for i in range(len(a))}
    whole = np.prod(1 + parts)
    return _indices(
        y or product, inputs, parts, parts * whole / (1 + parts), whole - 1, method, size
    )


def _indices(
    y: Any,
    inputs: dict[str, Any],
    first: Any,
    total: Any,
    variance: float,
    method: str,
    size: int,
    **more: Any,
) -> Experiment:
    exact = {
        "y_first_order": np.divide(first, variance),
        "y_total_order": np.divide(total, variance),
    }
    return pushed(y, method, size, exact, inputs=inputs, sensitivity="y", quantiles=[], **more)


def indices() -> Iterator[Trial]:
    for method, size in (("plain", 256), ("latin_hypercube", 256), ("sobol", 32), ("sobol", 1024)):
        yield Trial(
            f"Ishigami, `{method}`, batches of {size}", ishigami(method, size), True, seeds=200
        )
    yield Trial("Sobol's g, `sobol`", g_function("sobol", 256), True, seeds=100)
    pair = {"a": NORMAL, "b": NORMAL}
    parts = np.expm1([0.25, 0.09])
    whole = np.prod(1 + parts)
    study = _indices(
        "exp(0.5*a + 0.3*sum(b)/2)",
        pair,
        parts,
        parts * whole / (1 + parts),
        whole - 1,
        "plain",
        500,
        sizes={"b": 4},
    )
    yield Trial("lognormal, with a vector input", study, seeds=200)
    # Given a, the probability that a + b > 0 is uniform on (0, 1), so its variance is 1 / 12.
    study = _indices("a + b > 0", pair, [1 / 12] * 2, [1 / 6] * 2, 1 / 4, "plain", 200)
    yield Trial("`a + b > 0`", study, True, seeds=200)
    p = tail(3)
    parts = np.array([1, 100 * p * (1 - p)])
    study = _indices("a + 10 * (b > 3)", pair, parts, parts, parts.sum(), "plain", 200)
    yield Trial("`a + 10 * (b > 3)`", study, seeds=200)
    parts = np.array([1, 1e6 * tail(4.75)])
    study = _indices("a + 1000 * (b > 4.75)", pair, parts, parts, parts.sum(), "plain", 1024)
    yield Trial("`a + 1000 * (b > 4.75)`", study, seeds=200)


def rare_events() -> Iterator[Trial]:
    slow = ("any of", "sphere, 50", "concave", "exponentials")
    for name, make in EVENTS.items():
        seeds = 100 if any(word in name for word in slow) else 200
        yield Trial(name, make(), sound=not name.startswith("all of"), seeds=seeds)
    blind = event("0.5 - (sum(x) > 5 * sqrt(50))", tail(5), 50)
    yield Trial("a plane, given only as true or false, 50 dimensions", blind, seeds=100)
    island = event(
        "where(sum((x - 2)^2) < 0.01, -1, 7 + x[0])", stats.ncx2.cdf(0.01, 4, 16) + tail(7), 4
    )
    yield Trial("a small, isolated island of failure", island, seeds=100, knowable=False)


KINDS = {
    "Correlated inputs": correlations,
    "Control variates": controls,
    "Sobol indices": indices,
    "Rare events": rare_events,
}
