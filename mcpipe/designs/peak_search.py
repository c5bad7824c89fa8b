"""A search of the unit cube for where a function is highest, which also measures volumes.

It is Au and Beck's subset simulation: the best points of each level breed those of the next, so a
few thousand evaluations follow a pole, or a peak's skirts, down to volumes of 1e-12.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mcpipe.generators.base import EPSILON
from mcpipe.kernels.blocks import block_size

# Of (dimensions, n) points: rows of values, the first of which is to be climbed.
Landscape = Callable[[np.ndarray], np.ndarray]

_LEVELS, _MOVES, _OFFSPRING = 12, 3, 8
_SCAN_SHARE = 0.4  # of the evaluations
_FLAT = 0.01  # of the first level's range; a summit that is as flat ends the search


def _shared_out(evaluations: int) -> tuple[int, int]:
    """The points of the first scan, and the parents of each level."""
    scanned = int(_SCAN_SHARE * evaluations)
    return scanned, max((evaluations - scanned) // (_LEVELS * _MOVES * _OFFSPRING), 4)


def most_in_climb(evaluations: int) -> int:
    """The evaluations that `climb` may make, if it is asked for so many."""
    scanned, parents = _shared_out(evaluations)
    return scanned + parents * _LEVELS * _MOVES * _OFFSPRING


def climb(
    landscape: Landscape, dimensions: int, evaluations: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Shells that fill the cube: points, the landscape's rows at them, and each one's volume."""
    scanned, parents = _shared_out(evaluations)
    u = rng.random((dimensions, scanned))
    u[0] = (u[0] + np.arange(scanned)) / scanned  # which leaves no gaps in one dimension
    u = u.clip(EPSILON, 1 - EPSILON)
    cuts = range(block_size(dimensions), scanned, block_size(dimensions))
    rows = np.hstack([landscape(block.copy()) for block in np.hsplit(u, cuts)])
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
            found = landscape(tried)
            kept = found[0] > level
            u, rows = np.where(kept, tried, u), np.where(kept, found, rows)
    yield u, rows, volume


def _moved(u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps along the difference of two other points, which suits them to the level's size."""
    dimensions, n = u.shape
    steps = u[:, rng.permutation(n)] - u[:, rng.permutation(n)]
    sizes = np.power(10, rng.uniform(-1.5, 0, n))
    alone = ~steps.any(axis=0)  # copies of one point know no size, and try all
    steps[:, alone] = rng.normal(size=(dimensions, alone.sum())) * sizes[alone] ** 6
    tried = u + steps * (sizes**0.5 * min(1, 2 / dimensions**0.5))
    inside = ((tried > 0) & (tried < 1)).all(axis=0)
    return np.where(inside, tried, u)
