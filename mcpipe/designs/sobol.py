"""Sobol points with a fresh scramble for each batch.

The binary digits of a coordinate are stored in reverse, with the most significant in the lowest
bit. Adding a random key, or multiplying by one, then changes each digit by a function of the digits
before it. That is the structure of Owen's nested scramble (Laine and Karras, 2011). It is used
because its errors are nearly normal, which those of a linear scramble are not.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from mcpipe.designs.basic import Design
from mcpipe.generators.base import Stream, to_uniform
from mcpipe.kernels.blocks import block_lengths
from mcpipe.kernels.compiled import inline_kernel, kernel, widest_vectors
from mcpipe.system.paths import PACKAGE

MOST_DIMENSIONS = 1111
_BITS = 53
_RUN = 256  # points that share their high index bits; every block is a multiple of it
_KEYS = 6


@cache
def directions(dimensions: int) -> np.ndarray:
    """The reversed direction numbers, (dimensions, bits), from Joe and Kuo's table."""
    out = np.zeros((dimensions, _BITS), np.uint64)
    table = np.load(PACKAGE / "data" / "sobol_directions.npy")[:dimensions].tolist()
    for axis, (polynomial, *initial) in enumerate(table):
        degree = polynomial.bit_length() - 1
        m = initial[:degree] if degree else [1] * _BITS
        for k in range(len(m), _BITS):
            m.append(m[k - degree])
            for j in range(1, degree + 1):
                m[k] ^= (polynomial >> (degree - j) & 1) * m[k - j] << j
        out[axis] = [int(f"{value:0{k + 1}b}"[::-1], 2) for k, value in enumerate(m)]
    return out


class Sobol(Design):
    independent = False

    def __init__(self, dimensions: int) -> None:
        super().__init__(dimensions)
        self._directions = directions(dimensions)
        self._first_run = np.zeros((dimensions, 1), np.uint64)
        for bit in range(_RUN.bit_length() - 1):
            flipped = self._first_run ^ self._directions[:, bit, None]
            self._first_run = np.hstack([self._first_run, flipped])

    def divisions(self, n: int) -> np.ndarray:
        return np.full(self.dimensions, 2 ** (n.bit_length() - 1))

    def points(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        pieces = (stream.uniforms(self.dimensions, _KEYS, 4) * 2**16).astype("<u2")
        keys, done = pieces.view("<u8").reshape(self.dimensions, _KEYS), 0
        for m in block_lengths(n, self.block):
            u = self._cube(self.dimensions, m)
            _fill(u, done, self._directions, self._first_run, keys)
            done += m
            yield u


@kernel
def _fill(
    u: np.ndarray, first: int, directions: np.ndarray, first_run: np.ndarray, keys: np.ndarray
) -> None:
    widest_vectors()
    one = np.uint64(1)
    for axis in range(u.shape[0]):
        low, k = first_run[axis], keys[axis]
        add1, add2, add3, odd, even1, even2 = k[0], k[1], k[2], k[3] | one, k[4] << one, k[5] << one
        for start in range(0, u.shape[1], _RUN):
            index, bit, high = first + start, 0, np.uint64(0)
            while index >> bit:
                high ^= directions[axis, bit] * np.uint64(index >> bit & 1)
                bit += 1
            run = u[axis, start : start + _RUN]
            for i in range(run.size):
                x = (high ^ low[i]) + add1
                x ^= x * even1
                x = (x + add2) * odd
                x ^= x * even2
                run[i] = to_uniform(_reversed(x + add3))


@inline_kernel
def _reversed(x: Any) -> Any:
    x = _swap(x, 1, 0x5555555555555555)
    x = _swap(x, 2, 0x3333333333333333)
    x = _swap(x, 4, 0x0F0F0F0F0F0F0F0F)
    x = _swap(x, 8, 0x00FF00FF00FF00FF)
    x = _swap(x, 16, 0x0000FFFF0000FFFF)
    return _swap(x, 32, 0x00000000FFFFFFFF)


@inline_kernel
def _swap(x: Any, width: int, mask: int) -> Any:
    return (x >> np.uint64(width) & np.uint64(mask)) | (x & np.uint64(mask)) << np.uint64(width)
