"""Finding an energy in a grid that may have a hundred thousand points.

Each octave of energy is cut into even slots, and a guide gives the interval in which each slot
begins. An energy's own bits tell its octave and its slot. An octave with few points has a few slots
for each. One that is full of resonances has a few points in each slot instead, because stepping
through those is quicker than waiting for a guide that is too large for the CPU's cache.
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import bits_of
from mcpipe.transport.neutrons.pool import integer, integers, number
from mcpipe.transport.neutrons.records import HIGHEST_ENERGY, LOWEST_ENERGY

_MANTISSA = 52  # bits
_FIRST, _LAST = (np.array([LOWEST_ENERGY, HIGHEST_ENERGY]).view(np.int64) >> _MANTISSA).tolist()
_FEW_SLOTS = 2**9 - 1


def make_guide(energies: np.ndarray) -> np.ndarray:
    """A guide table: for each octave a shift and an offset that locate a slot, then the slots."""
    octaves, header, starts = np.arange(_FIRST, _LAST + 1), [], []
    ends = np.searchsorted(energies, (np.append(octaves, _LAST + 1) << _MANTISSA).view(float))
    used = 2 * len(octaves)
    for octave, points in zip(octaves.tolist(), np.diff(ends).tolist(), strict=True):
        bits = min(2 * points, max(_FEW_SLOTS, points // 8)).bit_length()
        header += [_MANTISSA - bits, used - (octave << bits)]
        starts.append(((octave << bits) + np.arange(1 << bits)) << (_MANTISSA - bits))
        used += 1 << bits
    below = np.searchsorted(energies, np.concatenate(starts).view(float), side="right") - 1
    return integers(np.append(header, below.clip(0, len(energies) - 2)))


@inline_kernel
def find(pool: np.ndarray, guide: int, column: int, width: int, energy: float) -> tuple[int, float]:
    """The interval that holds the energy, and the fraction of it that lies below the energy.

    The grid is one `column` of a table whose rows are `width` long. It must end above the energy.
    """
    bits = bits_of(energy)
    header = guide + 2 * ((bits >> _MANTISSA) - _FIRST)
    i = integer(pool, guide + integer(pool, header + 1) + (bits >> integer(pool, header)))
    while number(pool, column + (i + 1) * width) <= energy:
        i += 1
    low = number(pool, column + i * width)
    return i, (energy - low) / (number(pool, column + (i + 1) * width) - low)


@inline_kernel
def between_rows(pool: np.ndarray, column: int, width: int, index: int, fraction: float) -> float:
    low = number(pool, column + index * width)
    return low + fraction * (number(pool, column + (index + 1) * width) - low)
