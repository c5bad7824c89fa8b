"""Searches the unit cube for a function's highest values, and measures the volume that they fill.

This is Au and Beck's subset simulation. The highest points of each level start the Markov chains of
the next, so a few thousand evaluations can follow a pole or a peak down to a volume of 1e-12.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mcpipe.generators.base import EPSILON
from mcpipe.kernels.blocks import block_size

# Takes (dimensions, n) points and returns rows of n values. The search maximises the first row.
Objective = Callable[[np.ndarray], np.ndarray]

_LEVELS, _MOVES, _OFFSPRING = 12, 3, 8
_SCAN_SHARE = 0.4  # the share of the evaluations that goes to the first, uniform scan
# The search ends when a level's values span less than this share of the first level's range.
_FLAT = 0.01


def _split_budget(evaluations: int) -> tuple[int, int]:
    """The number of points in the first scan, and the number of seed points of each level."""
    scanned = int(_SCAN_SHARE * evaluations)
    return scanned, max((evaluations - scanned) // (_LEVELS * _MOVES * _OFFSPRING), 4)


def most_search_evaluations(evaluations: int) -> int:
    """The most evaluations that `search_peaks` makes when it is given this budget."""
    scanned, parents = _split_budget(evaluations)
    return scanned + parents * _LEVELS * _MOVES * _OFFSPRING


def search_peaks(
    objective: Objective, dimensions: int, evaluations: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield a sample of each shell between successive levels. Together the shells fill the cube.

    A sample is its points, the objective's rows at them, and the volume that each point stands for.
    """
    scanned, parents = _split_budget(evaluations)
    u = rng.random((dimensions, scanned))
    u[0] = (u[0] + np.arange(scanned)) / scanned  # stratified, so that one dimension has no gaps
    u = u.clip(EPSILON, 1 - EPSILON)
    cuts = range(block_size(dimensions), scanned, block_size(dimensions))
    rows = np.hstack([objective(block.copy()) for block in np.hsplit(u, cuts)])
    volume, first_range = 1 / scanned, 0.0
    for _ in range(_LEVELS):
        level = np.partition(rows[0], -parents - 1)[-parents - 1]
        above, top = rows[0] > level, rows[0].max()
        first_range = first_range or top - np.median(rows[0])
        if top - level <= _FLAT * first_range:
            break
        yield u[:, ~above], rows[:, ~above], volume
        copies = np.resize(np.flatnonzero(above), parents * _OFFSPRING)
        volume *= above.sum() / len(copies)
        u, rows = u[:, copies], rows[:, copies]
        for _ in range(_MOVES):
            tried = _moved(u, rng)
            found = objective(tried)
            kept = found[0] > level
            u, rows = np.where(kept, tried, u), np.where(kept, found, rows)
    yield u, rows, volume


def _moved(u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Propose a move of each point along the difference of two others (differential evolution).

    This scales the steps to the size of the current level.
    """
    dimensions, n = u.shape
    steps = u[:, rng.permutation(n)] - u[:, rng.permutation(n)]
    sizes = np.power(10, rng.uniform(-1.5, 0, n))
    # Two copies of one point give no scale, so such a step tries a wide range of sizes.
    alone = ~steps.any(axis=0)
    steps[:, alone] = rng.normal(size=(dimensions, alone.sum())) * sizes[alone] ** 6
    tried = u + steps * (sizes**0.5 * min(1, 2 / dimensions**0.5))
    inside = ((tried > 0) & (tried < 1)).all(axis=0)
    return np.where(inside, tried, u)
