"""Blocks: the cache-sized pieces in which a batch is simulated."""

import math
from collections.abc import Iterator

import numpy as np

# Which uniform goes to which history depends on this, so changing it would change results.
BLOCK_VALUES = 32_768  # 256 kB an array, so that a formula's few arrays stay in the L2 cache


def block_size(width: int) -> int:
    """Histories in a block, when each takes `width` numbers."""
    return max(256, BLOCK_VALUES // width // 256 * 256)


def block_lengths(n: int, size: int) -> Iterator[int]:
    for start in range(0, n, size):
        yield min(size, n - start)


class Scratch:
    """Memory that is used again for every block, aligned for vector instructions."""

    def __init__(self) -> None:
        self._memory = self._view = np.empty(0)

    def __call__(self, *shape: int) -> np.ndarray:
        if shape != self._view.shape:
            size = math.prod(shape)
            if size > self._memory.size:
                raw = np.empty(size + 8)
                first = (-raw.ctypes.data % 64) // raw.itemsize  # on a multiple of 64 bytes
                self._memory = raw[first : first + size]
            self._view = self._memory[:size].reshape(shape)
        return self._view
