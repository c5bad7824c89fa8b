"""Two searches for failing points: subset simulation, and scattering points widely."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Takes points of normal space as columns. The margin is negative within the event.
Margin = Callable[[np.ndarray], np.ndarray]

RAREST = 1e-20  # the probability at which subset simulation gives up
_CHAIN = 8  # the length of each Markov chain, so an eighth of the points seed the next level
_MOST_STALLS = 3
_FAILING = -5e-324  # the highest margin within the event
_ACCEPTANCE = 0.35  # the rate of acceptance that the step size is adapted to
NARROW, WIDE = (0.05, 1.0), (1.5, 4.5)  # ranges of the standard deviation for `scatter`
_SETTLING_STEPS = 60


@dataclass(frozen=True)
class Descent:
    """The result of subset simulation."""

    points: np.ndarray  # a sample of the event, if it was reached
    probability: float  # a rough estimate of the last level's probability
    least: float  # the lowest margin that was seen


def descend(margin: Margin, dimensions: int, size: int, rng: np.random.Generator) -> Descent:
    """Subset simulation (Au and Beck, 2001). It may lose one of several failure modes."""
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


def scatter(
    margin: Margin,
    dimensions: int,
    size: int,
    spreads: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """The failing points among normal draws of ever wider spread. This needs no gradient."""
    z = rng.standard_normal((dimensions, size)) * np.geomspace(*spreads, size)
    return z[:, margin(z) < 0]


def settle(margin: Margin, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move failing points by MCMC towards the likeliest part of the region that each is in."""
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
    """One step of MCMC within `level`, by the preconditioned Crank-Nicolson proposal.

    That proposal leaves the standard normal invariant in any number of dimensions.
    """
    proposed = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
    there = margin(proposed)
    accepted = there <= level
    return np.where(accepted, proposed, z), np.where(accepted, there, g), accepted
