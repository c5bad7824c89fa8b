"""Nested lists of numbers, packed into one flat array that a kernel can walk.

Nuclear data are ragged: each nuclide has its own reactions, and each of those its own tables. A
list begins with the number of its parts and the offset of each, so it can be moved as a whole. An
integer is stored by its bits, which spares the kernel a conversion at each step.
"""

from collections.abc import Sequence

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import bits_of, unsigned


def integers(values: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.asarray(values, np.int64).view(float)


def flat(*pieces: Sequence[float] | np.ndarray) -> np.ndarray:
    """Concatenate the pieces, without a header of offsets."""
    return np.concatenate([np.ravel(piece) for piece in pieces], dtype=float)


def join(*parts: Sequence[float] | np.ndarray) -> np.ndarray:
    sizes = [len(parts) + 1, *map(np.size, parts)]
    return flat(integers([len(parts), *np.cumsum(sizes)[:-1]]), *parts)


@inline_kernel
def number(pool: np.ndarray, at: int) -> float:
    return pool[unsigned(at)]


@inline_kernel
def integer(pool: np.ndarray, at: int) -> int:
    return bits_of(pool[unsigned(at)])


@inline_kernel
def part(pool: np.ndarray, at: int, k: int) -> int:
    """The offset of the k-th part of the list that begins at `at`."""
    return at + integer(pool, at + 1 + k)


@inline_kernel
def search(pool: np.ndarray, at: int, count: int, x: float) -> int:
    """The index of the last of `count` increasing numbers that is not above x, or else 0."""
    i = 0
    while count > 1:
        half = count >> 1
        i += half * (pool[unsigned(at + i + half)] <= x)
        count -= half
    return i
