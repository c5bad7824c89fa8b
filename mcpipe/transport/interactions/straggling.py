"""The energy that a step loses in collisions that make no electron, with its fluctuation.

Each shell is an oscillator of strength f and energy w. With xi = 2 pi r_e^2 m n / beta^2, a cm has

    xi f / w [ln(2 m beta^2 gamma^2 / w) - beta^2 - delta_w]

distant collisions near w, and above w the close ones of a free electron (Fano, Annu. Rev. Nucl.
Sci. 13, 1963). `physics/spectra.py` tabulates them. The largest few of a step are drawn, and the
rest are Gaussian. With the knock-on electrons, that gives Landau's and Vavilov's distributions,
broadened by the binding.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw, draw_triple
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.tails import (
    FIRST,
    SECOND,
    SHARES,
    mean_size,
    row_for,
    size_above,
)
from mcpipe.transport.kernel.records import Numbers

_DRAWN = 2.0  # collisions in a step, on average


@inline_kernel
def sample(table: np.ndarray, mean: float, numbers: Numbers) -> float:
    collisions = mean / mean_size(table)
    row = row_for(_DRAWN / collisions)
    usual = collisions * table[row, FIRST]
    radius = math.sqrt(2 * draw(numbers.depths) * collisions * table[row, SECOND])
    loss = usual + min(max(radius * draw_triple(numbers.azimuths)[0], -usual), usual)
    left = collisions * SHARES[row] - draw(numbers.depths)
    while left > 0:
        loss += size_above(table, row, draw(numbers.uniforms))
        left -= draw(numbers.depths)
    return loss
