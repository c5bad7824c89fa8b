"""Markov chains with known stationary means: some that mislead an error bar, and sound ones."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import signal, special

from validation.trust_studies import Draw, Experiment, Trial, own

_trial = partial(Trial, seeds=200)


def chain(draw: Draw, rows: int, exact: Any, burn_in: int = 0, **more: Any) -> Experiment:
    reference = exact if isinstance(exact, dict) else {"y": exact}
    return own(draw, rows, reference, correlated=True, burn_in=burn_in, **more)


def autoregression(time: float, start: float | None = None) -> Draw:
    """An AR(1) chain with mean 10, variance 1 and the autocorrelation time `time`.

    It starts `start` standard deviations from the mean, or by default in equilibrium.
    """
    phi = (time - 1) / (time + 1)

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        first = rng.normal() if start is None else start
        noise = rng.normal(0, math.sqrt(1 - phi**2), n)
        return 10 + signal.lfilter([1], [1, -phi], noise, zi=[phi * first])[0]

    return draw


def queue(load: float, index: float = math.inf) -> tuple[Draw, float]:
    """The waiting times in a single-server queue that starts empty, and their stationary mean.

    Service times have mean 1. They are Lomax with this tail `index`, or by default exponential.
    """

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        service = rng.exponential(1, n) if index == math.inf else (index - 1) * rng.pareto(index, n)
        walk = np.append(0, np.cumsum(service - rng.exponential(1 / load, n))[:-1])
        return walk - np.minimum.accumulate(walk)

    square = 2 if index == math.inf else 2 * (index - 1) / (index - 2)
    return draw, load * square / (2 * (1 - load))  # Pollaczek and Khinchine


@numba.njit
def _metropolis(
    moves: np.ndarray, logs: np.ndarray, start: float, walks: bool, log_ratio: Any
) -> np.ndarray:
    x, out = start, np.empty(len(moves))
    for i, move in enumerate(moves):
        proposed = x + move if walks else move
        if logs[i] < log_ratio(proposed) - log_ratio(x):
            x = proposed
        out[i] = x
    return out


def random_walk(log_density: Callable[[float], float], step: float, spread: float = 0) -> Draw:
    compiled = numba.njit(log_density)
    return lambda rng, n: _metropolis(
        rng.normal(0, step, n), np.log(rng.random(n)), rng.normal(10, spread), True, compiled
    )


def independence_sampler(width: float) -> Draw:
    """Sample a standard normal x, with a normal proposal of this width, and score x^2."""
    log_weight = numba.njit(lambda x: x * x / 2 * (1 / width**2 - 1))
    return lambda rng, n: np.square(
        _metropolis(rng.normal(0, width, n), np.log(rng.random(n)), 0.0, False, log_weight)
    )


def two_modes(x: float) -> float:
    """A quarter of the weight lies at 4, and the rest at 16."""
    return math.log(math.exp(-((x - 4) ** 2) / 2) + 3 * math.exp(-((x - 16) ** 2) / 2) + 1e-300)


def unsound_chains() -> Iterator[Trial]:
    for rows in (200, 750, 1500):
        study = chain(autoregression(150, start=1), rows, 10)
        yield _trial(f"tau 150, started 1 sd off, {rows:,} rows", study)
    yield _trial(
        "tau 150, started 3 sd off, burn-in 75", chain(autoregression(150, 3), 750, 10, 75)
    )
    spread = {"y_sd": 1, "y_quantile": [10 + special.ndtri(0.9)]}
    summaries = {"y": {"sd": True, "quantiles": [0.9]}}
    for batches in (20, 200):
        study = chain(autoregression(40, 0), 200, spread, summaries=summaries, batches=batches)
        yield _trial(f"tau 40, started at the mean, {batches} chains of 200 rows", study)
    yield _trial(
        "two modes, with steps too short to cross",
        chain(random_walk(two_modes, 1, spread=3), 1000, 13, 200),
    )
    slow = autoregression(3000, 1)
    hidden = chain(lambda rng, n: rng.normal(7, 1, n) + 0.3 * slow(rng, n), 1000, 10)
    yield _trial("tau 3000, hidden under independent noise", hidden)
    yield _trial(
        "an independence sampler, with a proposal 0.55 times as wide",
        chain(independence_sampler(0.55), 2000, 1, 200),
    )
    for load, index, rows, burn_in in (
        (0.96, math.inf, 3000, 600),
        (0.9, math.inf, 1000, 0),
        (0.6, 2.4, 4000, 1000),
        (0.6, 3, 20_000, 1000),
        (0.5, 2.5, 1000, 1000),
    ):
        service = "exponential" if index == math.inf else f"Lomax {index}"
        name = f"a queue at load {load}, {service}, {rows:,} rows, burn-in {burn_in:,}"
        yield _trial(name, chain(queue(load, index)[0], rows, queue(load, index)[1], burn_in))
    student = random_walk(lambda x: -2 * math.log(1 + (x - 10) ** 2 / 3), 2)
    squares = chain(lambda rng, n: (student(rng, n) - 10) ** 2, 3000, 3, 200)
    yield _trial("the variance of t with 3 degrees of freedom, by Metropolis", squares)
    fast, stuck = autoregression(3), autoregression(800, 1)
    vector = chain(lambda rng, n: np.column_stack([fast(rng, n), stuck(rng, n)]), 500, 10)
    yield _trial("a vector whose components have tau 3 and tau 800", vector)
    wide = chain(lambda rng, n: stuck(rng, n)[:, None] + np.zeros(20), 500, 10)
    yield _trial("an array of 20 bins with tau 800", wide)


def sound_chains() -> Iterator[Trial]:
    for time, rows, batches in ((20, 200, 20), (20, 120, 200), (40, 4000, 10), (3, 40, 20)):
        study = chain(autoregression(time), rows, 10, batches=batches)
        name = f"tau {time}, in equilibrium, {batches} chains of {rows:,} rows"
        yield _trial(name, study, True)
    exact = {"y": 10, "y_sd": 1, "y_quantile": [10 + special.ndtri(0.95)]}
    summaries = {"y": {"sd": True, "quantiles": [0.95]}}
    study = chain(autoregression(30, 4), 3000, exact, 300, summaries=summaries)
    yield _trial("tau 30, started 4 sd off, burn-in 300", study, True)
    normal = autoregression(20)
    skewed = chain(lambda rng, n: np.exp(normal(rng, n) - 10), 3000, "exp(0.5)")
    yield _trial("the exponential of a chain with tau 20", skewed, True)
    rare = chain(lambda rng, n: normal(rng, n) > 12, 4000, special.ndtr(-2))
    yield _trial("whether a chain with tau 20 is over 2 sd above its mean", rare, True)
    for load, rows in ((0.5, 2000), (0.8, 10_000), (0.9, 40_000)):
        study = chain(queue(load)[0], rows, queue(load)[1], rows // 10)
        yield _trial(f"a queue at load {load}, {rows:,} rows", study, True)
    yield _trial(
        "two modes, with steps long enough to cross",
        chain(random_walk(two_modes, 10), 5000, 13, 500),
        True,
    )
    yield _trial(
        "an independence sampler, with a proposal 1.5 times as wide",
        chain(independence_sampler(1.5), 1000, 1, 50),
        True,
    )
    lattice = chain(
        lambda rng, n: np.exp((rng.random() + np.arange(n) * 0.6180339887) % 1), 2584, "e - 1"
    )
    yield _trial("a randomly shifted lattice rule", lattice, True)
    many = chain(lambda rng, n: np.column_stack([normal(rng, n) for _ in range(10)]), 1000, 10)
    yield _trial("a vector of 10 chains with tau 20", many, True, seeds=100)


KINDS = {"Chains that mislead": unsound_chains, "Sound chains": sound_chains}
