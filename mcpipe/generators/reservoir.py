"""Reservoirs let compiled code, such as kernels and NumPy's samplers, draw from any stream.

A reservoir is a buffer of uniforms, stored with a small header in one array of 64-bit words. When
`draw` finds it empty, it calls back into Python to refill it.
"""

import ctypes
from collections.abc import Callable

import numpy as np

from mcpipe.kernels.compiled import Callback, call_address, inline_kernel

POSITION, CALLBACK, FAILED, ADDRESS, PER_HISTORY = range(5)  # the indices of the header's fields
FIRST = 8  # the index of the first number, after the header
_SIZE = 3 * 4096
END = FIRST + _SIZE
ROW = _SIZE // 3  # the length of each row, in a reservoir of triples


def new_words() -> np.ndarray:
    """The words of an empty reservoir. The caller must still store the callback in them."""
    words = np.zeros(END, np.int64)
    words[POSITION], words[ADDRESS] = END, words.ctypes.data
    return words


class Reservoir:
    def __init__(self, fill: Callable[[np.ndarray], object]) -> None:
        self.words = new_words()
        self._fill = fill
        self._error: BaseException | None = None
        self._callback = Callback(self._refill)
        self.words[CALLBACK] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def check(self) -> None:
        """Raise the exception of a failed refill.

        An exception cannot pass through compiled code, which has carried on with stale numbers.
        """
        if self.words[FAILED]:
            raise self._error or KeyboardInterrupt()

    @property
    def unused(self) -> float:
        """The share of its last filling that is left."""
        return (END - int(self.words[POSITION])) / _SIZE

    def numpy(self) -> np.random.Generator:
        from mcpipe.generators.bit_generator import BitGenerator

        return np.random.Generator(BitGenerator(self))  # type: ignore[arg-type]

    def _refill(self, _address: int) -> None:
        try:
            self._fill(self.words[FIRST:].view(float))
            self.words[POSITION] = FIRST
        except BaseException as error:
            self._error = error


@inline_kernel
def draw(words: np.ndarray) -> float:
    """The next number from a reservoir's words."""
    return _number(words, _take(words, END))


@inline_kernel
def draw_triple(words: np.ndarray) -> tuple[float, float, float]:
    """The next column of a reservoir that is filled as three rows."""
    position = _take(words, FIRST + ROW)
    return (
        _number(words, position),
        _number(words, position + ROW),
        _number(words, position + 2 * ROW),
    )


@inline_kernel
def _take(words: np.ndarray, end: int) -> int:
    position = words[POSITION]
    if position >= end:
        call_address(words[CALLBACK], words[ADDRESS])
        position = words[POSITION]
        words[FAILED] |= position >= end
        position = position if position < end else FIRST
    words[POSITION] = position + 1
    return position


@inline_kernel
def _number(words: np.ndarray, position: int) -> float:
    return np.int64(words[np.uint64(position)]).view(np.float64)
