"""Questions with known answers, for `solve` and `fits`. The models are quick on purpose."""

import math
from typing import Any

import numpy as np
from scipy import optimize, signal, special, stats

Rng = np.random.Generator


def t_test(rng: Rng, n: int, size: int, effect: float = 0.5) -> dict[str, Any]:
    """Whether a t test rejects, with `size` patients in each of two arms.

    For speed, the statistic is drawn as a normal over the root of a chi-square, without any data.
    """
    freedom = 2 * size - 2
    t = rng.normal(effect * (size / 2) ** 0.5, 1, n) / np.sqrt(rng.chisquare(freedom, n) / freedom)
    return {"reject": np.abs(t) > special.stdtrit(freedom, 0.975)}


def size_for_power(power: float, effect: float = 0.5) -> float:
    def missing(size: float) -> float:
        freedom, shift = 2 * size - 2, effect * (size / 2) ** 0.5
        critical = stats.t.ppf(0.975, freedom)
        return (
            stats.nct.sf(critical, freedom, shift) + stats.nct.sf(critical, freedom, -shift) - power
        )

    return optimize.brentq(missing, 3, 30 / effect**2)


def absorber(rng: Rng, n: int, thickness: float) -> dict[str, Any]:
    return {"through": rng.exponential(2, n) > thickness}


def call(rng: Rng, n: int, volatility: float) -> dict[str, Any]:
    """A one-year call option with spot and strike 100, at an interest rate of 0.05.

    It is worth 10.450584 at a volatility of 0.2.
    """
    end = 100 * np.exp(0.05 - volatility**2 / 2 + volatility * rng.normal(size=n))
    return {"price": math.exp(-0.05) * np.maximum(end - 100, 0)}


def memory(rng: Rng, n: int, phi: float) -> dict[str, Any]:
    """An autoregressive chain, whose variance is 1 / (1 - phi^2)."""
    return {"square": signal.lfilter([1], [1, -phi], rng.normal(size=n)) ** 2}


def step_like(rng: Rng, n: int, x: float) -> dict[str, Any]:
    return {"y": np.tanh(8 * (x - 2.27)) + rng.normal(size=n)}


def cumulant(rng: Rng, n: int, side: int, temperature: float) -> dict[str, Any]:
    return {"u": special.expit(side * (2.269 - temperature)) + rng.normal(0, 0.5, n)}


def walk(rng: Rng, n: int, steps: int) -> dict[str, Any]:
    return {"square": (2.0 * rng.binomial(steps, 0.5, n) - steps) ** 2}


def trend(rng: Rng, n: int, x: float) -> dict[str, Any]:
    """A straight line, whose points are strongly correlated under common random numbers."""
    shared, tilt, own = rng.normal(size=(3, n))
    return {"y": 1 + 2 * x + shared + 0.3 * x * tilt + 0.1 * np.sin(7 * x) * own}


def decays(rng: Rng, n: int) -> dict[str, Any]:
    """A histogram of lifetimes, whose last bins are nearly empty."""
    return {"counts": np.floor(rng.exponential(4, n))[:, None] == np.arange(40)}


def euler_level(rng: Rng, n: int, level: int) -> dict[str, Any]:
    """A call's price with 2^level steps, less its price with half as many on the same path."""

    def price(kicks: np.ndarray) -> np.ndarray:
        end = 100 * np.prod(1 + 0.05 / len(kicks) + 0.2 * kicks, axis=0)
        return math.exp(-0.05) * np.maximum(end - 100, 0)

    kicks = rng.normal(0, 2 ** (-level / 2), (2**level, n))
    return {"step": price(kicks) - (price(kicks[0::2] + kicks[1::2]) if level else 0)}


def stratum(rng: Rng, n: int, sigma: float, price: float = 1) -> dict[str, Any]:
    return {"y": rng.normal(1, sigma, n)}


def search(
    model: Any, size: int, truth: float, more: dict[str, Any] | None = None, **solve: Any
) -> dict[str, Any]:
    study = {"model": model, "histories_per_batch": size, "solve": {"root": solve}}
    return study | {"reference": {"root": truth}} | (more or {})


def sample_size(**precision: Any) -> dict[str, Any]:
    question = {"vary": "size", "between": [10, 300], "tally": "reject", "equals": 0.8}
    return search(t_test, 100, size_for_power(0.8), **question, **precision)


def fit(
    model: Any, size: int, truth: dict[str, float], more: dict[str, Any], **given: Any
) -> dict[str, Any]:
    study = {"model": model, "histories_per_batch": size, "fits": {"fit": given}}
    return study | {"reference": {f"fit_{name}": value for name, value in truth.items()}} | more


_CHAIN = {"correlated": True, "burn_in": 200}
SOLUTIONS = {
    "a t test's sample size": sample_size(absolute_error=0.8),
    "an absorber, through 9 decades": search(
        absorber,
        20_000,
        2 * math.log(1000),
        vary="thickness",
        between=[1, 40],
        tally="through",
        equals=1e-3,
        absolute_error=0.07,
    ),
    "implied volatility": search(
        call,
        1000,
        0.2,
        vary="volatility",
        between=[0.01, 2],
        tally="price",
        equals=10.450584,
        relative_error=0.01,
    ),
    "a chain's memory": search(
        memory,
        2000,
        0.75**0.5,
        _CHAIN,
        vary="phi",
        between=[0, 0.97],
        tally="square",
        equals=4,
        absolute_error=1.5e-3,
    ),
    "the shoulder of a steep step": search(
        step_like,
        100,
        2.27 + math.atanh(0.7) / 8,
        vary="x",
        between=[0, 10],
        tally="y",
        equals=0.7,
        absolute_error=4e-3,
    ),
    "where two swept curves cross": search(
        cumulant,
        1000,
        2.269,
        {
            "sweep": {"side": [8, 16], "temperature": {"from": 2.1, "to": 2.45, "count": 8}},
            "contrasts": {"gap": "u(side=16) - u(side=8)"},
        },
        vary="temperature",
        tally="gap",
        equals=0,
    ),
    "a coarse sweep of sample sizes": search(
        t_test,
        500,
        size_for_power(0.8),
        {"sweep": {"size": [10, 20, 40, 80, 160]}},
        vary="size",
        tally="reject",
        equals=0.8,
    ),
}
FITS = {
    "a power law": fit(
        walk,
        500,
        {"a": 1, "nu": 1},
        {"sweep": {"steps": [4, 16, 64, 256, 1024]}},
        tally="square",
        curve="a * steps^nu",
        start={"a": 2, "nu": 0.7},
    ),
    "a line, on common random numbers": fit(
        trend,
        200,
        {"a": 1, "b": 2},
        {"sweep": {"x": {"from": 0, "to": 3, "count": 7}}, "common_random_numbers": True},
        tally="y",
        curve="a + b * x",
        start={"a": 0, "b": 0},
    ),
    "a lifetime, along a histogram": fit(
        decays,
        200,
        {"tau": 4},
        {},
        tally="counts",
        curve="a * exp(-counts_bin / tau)",
        start={"a": 1, "tau": 2},
    ),
    "chains, with 10 batches each": fit(
        memory,
        2000,
        {"a": 1, "b": 1},
        _CHAIN | {"sweep": {"phi": {"from": 0.1, "to": 0.8, "count": 8}}, "batches": 10},
        tally="square",
        curve="a / (1 - b * phi^2)",
        start={"a": 2, "b": 0.5},
    ),
}
