"""Two ways to find failing points: following the margin down, and throwing points wide."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Margin = Callable[[np.ndarray], np.ndarray]  # at columns of normals: negative within the event

RAREST = 1e-20  # probability, at which the descent ends
_CHAIN = 8  # so an eighth of the points begins the next level
_MOST_STALLS = 3
_FAILING = -5e-324  # the highest margin within the event
_ACCEPTANCE = 0.35
NARROW, WIDE = (0.05, 1.0), (1.5, 4.5)  # the scouts' spreads
_SETTLING_STEPS = 60


@dataclass(frozen=True)
class Descent:
    points: np.ndarray  # a sample of the event, if it was reached
    probability: float  # roughly, of the last level
    least: float  # margin that was seen


def descend(margin: Margin, dimensions: int, size: int, rng: np.random.Generator) -> Descent:
    """Subset simulation (Au and Beck, 2001). It may lose one of several ways to fail."""
    z = rng.standard_normal((dimensions, size))
    g, probability, step, stalls = margin(z), 1.0, np.full(size // _CHAIN, 0.6), 0
    least = g.min()
    while probability > RAREST and stalls < _MOST_STALLS:
        level = max(np.sort(g)[len(step) - 1], _FAILING)
        if level >= 0 and (g <= level).mean() > 0.5 and g.min() < level:  # a plateau
            level = max(g[g < level].max(), _FAILING)
        inside = np.flatnonzero(g <= level)
        stalls = stalls + 1 if len(inside) == len(g) else 0
        probability *= len(inside) / len(g)
        seeds = np.resize(rng.permutation(inside), len(step))
        states = [(z[:, seeds], g[seeds])]
        for _ in range(_CHAIN):
            *state, accepted = _move(margin, *states[-1], level, step, rng)
            step = np.minimum(step * np.exp(accepted.mean() - _ACCEPTANCE), 1)
            states.append((state[0], state[1]))
        z, g = (np.concatenate(parts, axis=-1) for parts in zip(*states[1:], strict=True))
        least = min(least, g.min())
        if level < 0:
            return Descent(z, probability, least)
    return Descent(z[:, :0], probability, least)


def scout(
    margin: Margin,
    dimensions: int,
    size: int,
    spreads: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """The failing ones among points of ever wider spread. They need no slope to find a region."""
    z = rng.standard_normal((dimensions, size)) * np.geomspace(*spreads, size)
    return z[:, margin(z) < 0]


def settle(margin: Margin, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move failing points towards the likeliest part of the region that each is in."""
    step = np.full(z.shape[1], 0.5)
    g = np.full(z.shape[1], _FAILING)
    for _ in range(_SETTLING_STEPS if z.size else 0):
        z, g, accepted = _move(margin, z, g, _FAILING, step, rng)
        step = np.minimum(step * np.exp(0.4 * (accepted - _ACCEPTANCE)), 1)
    return z


def _move(
    margin: Margin,
    z: np.ndarray,
    g: np.ndarray,
    level: float,
    step: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Crank and Nicolson's proposal keeps the standard normal, in any number of dimensions."""
    proposed = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
    there = margin(proposed)
    accepted = there <= level
    return np.where(accepted, proposed, z), np.where(accepted, there, g), accepted
