"""Equally likely cosines, interpolated between two rows of them.

A cosine is smeared evenly over the distance to its nearer neighbour, so that a thin sample does not
scatter into a few rings. The first and the last have their mirror images in -1 and 1 as neighbours.
"""

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.neutrons.pool import number


@inline_kernel
def between(pool: np.ndarray, at: int, stride: int, fraction: float) -> float:
    """Interpolate from the number at this offset towards the one in the next row."""
    low = number(pool, at)
    return low + fraction * (number(pool, at + stride) - low)


@inline_kernel
def smeared(pool: np.ndarray, row: int, count: int, fraction: float, uniforms: np.ndarray) -> float:
    k = int(draw(uniforms) * count)
    mu = between(pool, row + k, count, fraction)
    left = between(pool, row + k - 1, count, fraction) if k > 0 else -2 - mu
    right = between(pool, row + k + 1, count, fraction) if k + 1 < count else 2 - mu
    return mu + min(mu - left, right - mu) * (draw(uniforms) - 0.5)
