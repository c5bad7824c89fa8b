"""Sets of reactions, among which a collision chooses by their cross sections."""

from collections.abc import Sequence

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.neutrons.grids import between_rows
from mcpipe.transport.neutrons.pool import flat, integer, integers

# For each reaction, a set has the first and the last interval of the nuclide's grid in which it
# occurs, and the offsets of its cross section at index 0 and of its products.
_FIRST, _LAST, _VALUES, _PRODUCTS, _WIDTH = range(5)
NONE = -1


def pack(cross_sections: Sequence[np.ndarray], products: Sequence[np.ndarray]) -> np.ndarray:
    """Pack a set of reactions. Low thresholds come first, since most neutrons reach no others."""
    kept = [
        (max(found[0] - 1, 0), found[-1], values, own)
        for values, own in zip(cross_sections, products, strict=True)
        if len(found := np.flatnonzero(values > 0))
    ]
    header, pieces, used = [], [], 1 + _WIDTH * len(kept)
    for first, last, values, own in sorted(kept, key=lambda each: each[0]):
        stretch = values[first : last + 2]
        header += [first, last, used - first, used + len(stretch)]
        pieces += [stretch, own]
        used += len(stretch) + len(own)
    return flat(integers([len(kept), *header]), *pieces)


@inline_kernel
def pick(pool: np.ndarray, at: int, index: int, fraction: float, barns: float) -> int:
    """The products of the reaction at which the sum of the cross sections passes `barns`.

    If rounding keeps the sum below that, it is the last reaction that can occur, or else NONE.
    """
    found = NONE
    for header in range(at + 1, at + 1 + _WIDTH * integer(pool, at), _WIDTH):
        if index < integer(pool, header + _FIRST):
            break
        if index <= integer(pool, header + _LAST):
            own = between_rows(pool, at + integer(pool, header + _VALUES), 1, index, fraction)
            if own > 0:
                found, barns = at + integer(pool, header + _PRODUCTS), barns - own
                if barns < 0:
                    break
    return found
