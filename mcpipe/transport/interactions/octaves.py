"""Grids with equal steps in each octave, in which a float's bits give its interval directly."""

from typing import Any

import numpy as np

from mcpipe.kernels.compiled import inline_kernel

# A grid has 2^bits steps to an octave, and begins at 2^lowest.
Octaves = tuple[int, int]
FINE: Octaves = (5, -10)  # energies, for rates
COARSE: Octaves = (1, -10)  # energies, for distributions


def points(grid: Octaves, top: float) -> np.ndarray:
    """The grid's points, up to the first that lies above `top`."""
    bits, lowest = grid
    intervals = np.arange(max(place(grid, top)[0], 0) + 2) + ((1023 + lowest) << bits)
    return (intervals << (52 - bits)).view(float)


@inline_kernel
def place(grid: Octaves, x: float) -> tuple[Any, float]:
    """The interval that holds x, which is negative below the grid, and x's fraction of it."""
    bits, lowest = grid
    word, width = np.float64(x).view(np.int64), 1 << (52 - bits)
    return (word >> (52 - bits)) - ((1023 + lowest) << bits), (word & (width - 1)) / width
