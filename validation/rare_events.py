"""Rare events whose probabilities are known exactly, or from a quadrature."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special, stats

Experiment = dict[str, Any]
NORMAL = {"kind": "normal"}
tail = stats.norm.sf


def event(
    margin: Any, exact: float, size: int, inputs: Any = NORMAL, histories: int = 1000, **params: Any
) -> Experiment:
    """An experiment for the probability that `margin` is negative.

    `margin` is a function of the vector x, unless `inputs` names other inputs.
    """
    if "kind" in inputs:
        inputs, params = {"x": inputs}, params | {"sizes": {"x": size}}
    params |= {"inputs": inputs, "outputs": {"g": margin}, "event": {"output": "g", "below": 0}}
    return {
        "model": "propagate",
        "params": params | {"method": "rare_event"},
        "histories_per_batch": histories,
        "reference": {"probability": float(exact)},
    }


def plane(size: int, probability: float) -> Experiment:
    return event(f"{stats.norm.isf(probability)} - sum(x) / sqrt({size})", probability, size)


def _mean_over(
    density: Callable[[float], float], f: Callable[[float], float], *ends: float
) -> float:
    return integrate.quad(lambda t: density(t) * f(t), *ends, epsabs=0, epsrel=1e-10, limit=500)[0]


def _parabola(curvature: float, size: int) -> Experiment:
    """A paraboloid about the first axis. A negative `curvature` bends it towards the origin."""
    exact = _mean_over(stats.chi2(size - 1).pdf, lambda q: tail(5 + curvature * q), 0, 400)
    return event(f"5 - x[0] + {curvature} * (sum(x^2) - x[0]^2)", exact, size)


def _four_branches() -> Experiment:
    along, across = "abs(x[0] + x[1]) / sqrt(2)", "abs(x[0] - x[1])"
    margin = f"min(5 + 0.1 * ({across})^2 - {along}, 7.5 - {across})"
    edge = 7.5 / math.sqrt(2)
    middle = _mean_over(stats.norm.pdf, lambda v: 2 * tail(5 + 0.2 * v * v), -edge, edge)
    return event(margin, middle + 2 * tail(edge), 2)


def _member() -> Experiment:
    """A lognormal strength under a Gumbel load."""
    variance, scale = math.log1p(0.01), 0.6 * math.sqrt(6) / math.pi
    strength = stats.lognorm(math.sqrt(variance), scale=12 * math.exp(-variance / 2))
    load = stats.gumbel_r(3 - np.euler_gamma * scale, scale)
    inputs = {
        "r": {"kind": "lognormal", "mean": 12, "sd": 1.2},
        "s": {"kind": "gumbel", "mean": 3, "sd": 0.6},
    }
    return event("r - s", _mean_over(strength.pdf, load.sf, 2, 30), 2, inputs)


def _correlated() -> Experiment:
    """The logarithms of correlated lognormals are jointly normal."""
    inputs = {"r": {"kind": "lognorm", "s": 0.1, "scale": 10}, "s": {"kind": "lognorm", "s": 0.3}}
    rho = 2 * math.sin(-0.5 * math.pi / 6)
    exact = tail(math.log(10) / math.sqrt(0.01 + 0.09 - 2 * rho * 0.03))
    return event("r - s", exact, 2, inputs, rank_correlation=[["r", "s", -0.5]])


def _either(*probabilities: float) -> float:
    return -math.expm1(sum(math.log1p(-p) for p in probabilities))


def _sum_of(size: int, kind: dict[str, Any], total: Any, probability: float) -> Experiment:
    limit = float(total.isf(probability))
    return event(f"{limit} - sum(x)", total.sf(limit), size, kind)


_STEEP = "min(5 - x[0], 100 * (5.1 + x[1]))"
_PAIRS = f"3.5 - max({', '.join(f'min(x[{i}], x[{i + 1}])' for i in range(0, 30, 2))})"
_POISSON = {"kind": "poisson", "mean": 3}
_STATES = {"kind": "discrete", "values": [0, 1, 2], "weights": [0.7, 1e-5, 0.3 - 1e-5]}

EVENTS: dict[str, Callable[[], Experiment]] = {
    "a plane at 1e-3, 2 dimensions": lambda: plane(2, 1e-3),
    "a plane at 1e-7, 2 dimensions": lambda: plane(2, 1e-7),
    "a plane at 1e-7, 50 dimensions": lambda: plane(50, 1e-7),
    "a plane at 1e-12, 50 dimensions": lambda: plane(50, 1e-12),
    "two opposite planes, 20 dimensions": lambda: event(
        "5 - abs(sum(x)) / sqrt(20)", 2 * tail(5), 20
    ),
    "four branches": _four_branches,
    "a second failure mode with a steep margin, 50 dimensions": lambda: event(
        _STEEP, _either(tail(5), tail(5.1)), 50
    ),
    "any of 50 inputs": lambda: event("6 - max(x)", _either(*[tail(6)] * 50), 50),
    "all of 6 inputs": lambda: event("1.5 - min(x)", tail(1.5) ** 6, 6),
    "both of any of 15 pairs": lambda: event(_PAIRS, _either(*[tail(3.5) ** 2] * 15), 30),
    "outside a sphere, 2 dimensions": lambda: event("40 - sum(x^2)", math.exp(-20), 2),
    "outside a sphere, 50 dimensions": lambda: event("120 - sum(x^2)", stats.chi2.sf(120, 50), 50),
    "a convex paraboloid, 10 dimensions": lambda: _parabola(0.2, 10),
    "a concave paraboloid, 10 dimensions": lambda: _parabola(-0.1, 10),
    "a narrow band": lambda: event("abs(x[0] - 4) - 0.001", tail(3.999) - tail(4.001), 3),
    "lognormal against Gumbel": _member,
    "correlated lognormals": _correlated,
    "a sum of 50 exponentials": lambda: _sum_of(50, {"kind": "exponential"}, stats.gamma(50), 1e-9),
    "a sum of 10 uniforms": lambda: event(
        "sum(x) - 1", 1 / special.factorial(10), 10, {"kind": "uniform"}
    ),
    "a sum of 5 Poisson counts": lambda: _sum_of(5, _POISSON, stats.poisson(15), 1e-8),
    "any of 40 Poisson counts": lambda: event(
        "16.5 - max(x)", _either(*[stats.poisson.sf(16, 3)] * 40), 40, _POISSON
    ),
    "a rare state between two common ones": lambda: event(
        "5 - x - 5 * (m == 1)", 0.5e-5 + (1 - 1e-5) * tail(5), 2, {"m": _STATES, "x": NORMAL}
    ),
    "a plane, or a ball round the medians": lambda: event(
        "min(5 - x[0], 10 * (sum(x^2) - x[0]^2 - 0.6))",
        _either(tail(5), stats.chi2.cdf(0.6, 10)),
        11,
    ),
    "true or false, two failure modes, 4 dimensions": lambda: event(
        "0.5 - (x[0] > 4.5 or x[1] + x[2] < -6.5)", _either(tail(4.5), tail(6.5 / 2**0.5)), 4
    ),
}
