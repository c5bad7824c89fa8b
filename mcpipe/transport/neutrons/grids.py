"""Finding an energy in a nuclide's grid, which may have a hundred thousand points.

Each octave of energy is cut into even slots, a few for each of its points, and a guide gives the
interval in which each slot begins. An energy's own bits tell its octave and its slot.
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.neutrons.pool import integer, integers, number
from mcpipe.transport.neutrons.records import COLUMNS, ENERGY, HIGHEST_ENERGY, LOWEST_ENERGY

_MANTISSA = 52  # bits
_FIRST, _LAST = (np.array([LOWEST_ENERGY, HIGHEST_ENERGY]).view(np.int64) >> _MANTISSA).tolist()
_SLOTS_PER_POINT = 4


def make_guide(energies: np.ndarray) -> np.ndarray:
    """For each octave a shift and an offset, which give a slot's place; and then the slots."""
    octaves, header, starts = np.arange(_FIRST, _LAST + 1), [], []
    used = 2 * len(octaves)
    for octave in octaves.tolist():
        points = np.count_nonzero(energies.view(np.int64) >> _MANTISSA == octave)
        bits = (_SLOTS_PER_POINT * int(points)).bit_length()
        header += [_MANTISSA - bits, used - (octave << bits)]
        starts.append(((octave << bits) + np.arange(1 << bits)) << (_MANTISSA - bits))
        used += 1 << bits
    below = np.searchsorted(energies, np.concatenate(starts).view(float), side="right") - 1
    return integers(np.append(header, below.clip(0, len(energies) - 2)))


@inline_kernel
def find(pool: np.ndarray, guide: int, rows: int, energy: float) -> tuple[int, float]:
    """The interval, and how far along it the energy lies. The grid must end above the energy."""
    bits = np.float64(energy).view(np.int64)
    header = guide + 2 * ((bits >> _MANTISSA) - _FIRST)
    i = integer(pool, guide + integer(pool, header + 1) + (bits >> integer(pool, header)))
    while number(pool, rows + (i + 1) * COLUMNS + ENERGY) <= energy:
        i += 1
    low = number(pool, rows + i * COLUMNS + ENERGY)
    return i, (energy - low) / (number(pool, rows + (i + 1) * COLUMNS + ENERGY) - low)
