"""Wraps a reservoir as a NumPy bit generator, so that NumPy's samplers can use any stream."""

import ctypes
import threading
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from mcpipe.generators.reservoir import END, Reservoir, draw
from mcpipe.kernels.compiled import load_compiler


def _next_double(state: Any) -> float:
    return draw(numba.carray(state, END))


def _next_word(state: Any) -> Any:
    """64 bits, from the top 16 bits of four draws, since classic generators' low bits are poor."""
    words, bits = numba.carray(state, END), np.uint64(0)
    for _ in range(4):
        bits = (bits << np.uint64(16)) | np.uint64(draw(words) * 65536)
    return bits


def _next_half_word(state: Any) -> Any:
    words = numba.carray(state, END)
    return int(draw(words) * 65536) << 16 | int(draw(words) * 65536)


@cache
def _c_functions() -> list[Any]:
    """In the order of NumPy's `bitgen_t`: next_uint64, next_uint32, next_double, next_raw."""
    callback, state = load_compiler().callback, types.CPointer(types.int64)
    word = callback(_next_word, types.uint64(state))
    half_word = callback(_next_half_word, types.uint32(state))
    return [word, half_word, callback(_next_double, types.float64(state)), word]


class BitGenerator:
    """The interface that `np.random.Generator` needs. numba uses the attribute `ctypes`."""

    def __init__(self, reservoir: Reservoir) -> None:
        self._reservoir, self.lock = reservoir, threading.RLock()
        address, functions = reservoir.words.ctypes.data, _c_functions()
        self._bitgen = (ctypes.c_void_p * 5)(address, *(f.address for f in functions))
        signature = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
        new_capsule = signature(("PyCapsule_New", ctypes.pythonapi))
        self.capsule = new_capsule(self._bitgen, _CAPSULE_NAME, None)
        self.ctypes = self
        self.state_address, self.state = address, ctypes.c_void_p(address)
        self.next_uint64, self.next_uint32, self.next_double = (f.ctypes for f in functions[:3])


_CAPSULE_NAME = b"BitGenerator"  # a capsule keeps only a pointer to its name
