"""Tail tables, which separate the few largest of a step's thousands of collisions.

Each row belongs to a value of y, the share of all collisions that are larger than some size v. A
step samples the collisions above a row one by one, and needs only the first two moments of the
others. The row can therefore be chosen to suit the step's length, down to a step so short that
every collision is sampled.
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.octaves import Octaves, place, points
from mcpipe.transport.kernel.records import unsigned

_GRID: Octaves = (2, -36)
SHARES = points(_GRID, 0.99)
# The columns: y v, which is nearly constant for a Coulomb force, and the integrals of v and v^2
# from y to 1.
PRODUCT, FIRST, SECOND = range(3)


def tabulate(sizes: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Build a tail table from a density per unit of log(size), at increasing `sizes`.

    The moments are computed from the table itself, so they agree with what is sampled.
    """
    intervals = (density[1:] + density[:-1]) / 2 * np.diff(np.log(sizes))
    larger = np.append(0, np.cumsum(intervals[::-1])) / intervals.sum()
    falling, known = sizes[::-1], np.append(False, np.diff(larger) > 0)
    found = np.exp(np.interp(np.log(SHARES), np.log(larger[known]), np.log(falling[known])))
    table = np.zeros((len(SHARES), 3))
    table[:, PRODUCT] = SHARES * found
    low, high = SHARES[:-1], SHARES[1:]
    b = np.diff(table[:, PRODUCT]) / (high - low)
    a, log = table[:-1, PRODUCT] - b * low, np.log(high / low)  # v = a / y + b in each interval
    first = a * log + b * (high - low)
    second = a * a * (1 / low - 1 / high) + 2 * a * b * log + b * b * (high - low)
    table[:-1, FIRST], table[:-1, SECOND] = (np.cumsum(x[::-1])[::-1] for x in (first, second))
    return table


@inline_kernel
def mean_size(table: np.ndarray) -> float:
    return table[0, FIRST]


@inline_kernel
def row_for(share: float) -> int:
    """The row at that share of the collisions, or the next rarer."""
    return unsigned(max(place(_GRID, min(share, 1.0))[0], 0))


@inline_kernel
def size_above(table: np.ndarray, row: int, u: float) -> float:
    """Sample the size of one of the collisions above the row, from a uniform number u."""
    y = max(u * SHARES[row], SHARES[0])
    interval, between = place(_GRID, y)
    low, high = table[unsigned(interval), PRODUCT], table[unsigned(interval + 1), PRODUCT]
    return (low + between * (high - low)) / y
