"""A reservoir that gives each history its own stream, for common random numbers in kernels.

Most histories are short, so compiled code refills only the last few slots at a time. A kernel draws
from it as from any other reservoir.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mcpipe.generators.base import Seed
from mcpipe.generators.per_history import (
    KEY_WORDS,
    STATE_WORDS,
    key_of,
    next_uniform,
    start_history,
)
from mcpipe.generators.reservoir import (
    CALLBACK,
    END,
    FIRST,
    PER_HISTORY,
    POSITION,
    ROW,
    Reservoir,
    new_words,
)
from mcpipe.kernels.compiled import inline_kernel, load_compiler

# The first slots are never filled with numbers, and hold the generator's state instead.
# histories begun; that count when last seeded; the key
_BEGUN, _SEEDED, _KEY = range(FIRST, FIRST + 3)
_STATE = _KEY + KEY_WORDS


class HistoryReservoir(Reservoir):
    """`refill` is compiled, and is called with the address of the words when they run out.

    It should draw with `history_uniform`, and store its numbers with `put` or `put_triple`.
    """

    def __init__(self, seed: Seed, refill: Callable[[Any], None]) -> None:
        self.words = words = new_words()
        words[CALLBACK], words[PER_HISTORY] = _compiled(refill).address, True
        words[_KEY:_STATE] = key_of(seed).view(np.int64)

    @property
    def begun(self) -> int:
        """How many histories have begun."""
        return int(self.words[_BEGUN])


@cache
def _compiled(refill: Callable[[Any], None]) -> Any:
    from numba import types

    return load_compiler().callback(refill, types.void(types.CPointer(types.int64)))


@inline_kernel
def next_history(words: np.ndarray) -> None:
    """Begin the next history, and discard the numbers that the last one left."""
    words[POSITION] = END
    words[_BEGUN] += 1


@inline_kernel
def history_uniform(words: np.ndarray) -> float:
    """The history's next number. Its stream is seeded only when it first needs one."""
    state = words[_STATE : _STATE + STATE_WORDS]
    if words[_SEEDED] != words[_BEGUN]:
        words[_SEEDED] = words[_BEGUN]
        start_history(state, words[_KEY:_STATE], words[_BEGUN] - 1)
    return next_uniform(state)


@inline_kernel
def put(words: np.ndarray, i: int, count: int, number: float) -> None:
    """Store `number` as entry i of a refill of `count` numbers."""
    words[POSITION] = first = END - count
    words[first + i] = np.float64(number).view(np.int64)


@inline_kernel
def put_triple(words: np.ndarray, i: int, count: int, x: float, y: float, z: float) -> None:
    words[POSITION] = first = FIRST + ROW - count
    words[first + i] = np.float64(x).view(np.int64)
    words[first + i + ROW] = np.float64(y).view(np.int64)
    words[first + i + 2 * ROW] = np.float64(z).view(np.int64)
