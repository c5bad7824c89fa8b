"""A separate stream for each history, which depends only on its batch's seed and its number.

These serve `common_random_numbers: per_history`. Each is NumPy's SFC64. Word j of its state is
output number `history` of a SplitMix64 that starts from word j of a key. Any history can therefore
be seeded directly, and needs no warming up.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mcpipe.generators.base import Seed, Stream, to_uniform
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.compiled import inline_kernel, kernel

KEY_WORDS, STATE_WORDS = 3, 4


def key_of(seed: Seed) -> np.ndarray:
    return seed.sequence().generate_state(KEY_WORDS, np.uint64)


class HistoryStreams(Stream):
    """The streams of `count` histories. Each column of an array is filled by its own history."""

    def __init__(self, seed: Seed, first: int, count: int) -> None:
        self.seed, self._first, self._count = seed, first, count
        self._chosen = np.arange(count)

    @cached_property
    def _states(self) -> np.ndarray:
        return _first_states(key_of(self.seed), self._first, self._count)

    def fill(self, out: np.ndarray) -> np.ndarray:
        assert out.shape[-1] == len(self._chosen), "each history needs a column of its own"
        if out.size:
            _fill_columns(self._states, self._chosen, out.reshape(-1, out.shape[-1], copy=False))
        return out

    def of_histories(self, columns: np.ndarray) -> "HistoryStreams":
        some = copy.copy(self)
        some._states, some._chosen = self._states, self._chosen[columns]
        return some

    def part(self, name: str) -> "HistoryStreams":
        """Independent streams of the same histories, for a step that draws a varying count."""
        other = HistoryStreams(self.seed.part(name), self._first, self._count)
        other._chosen = self._chosen
        return other

    def joint(self) -> Stream:
        """One ordinary stream, for a sampler that cannot draw for each history separately."""
        # The seed includes a fresh draw, so that each call gets a different stream.
        mark = int(self.uniforms(len(self._chosen))[0] * 2**53)
        return Sfc64().stream(self.seed.part(f"joint {self._first} {mark}"))

    def in_turn(self, rng: np.random.Generator) -> Iterator[int]:
        """Put `rng`, which must be an SFC64, on each history's stream, and yield its column."""
        bits, words = rng.bit_generator, dict[str, np.ndarray]()
        state = {"bit_generator": "SFC64", "state": words, "has_uint32": 0, "uinteger": 0}
        for column, start in enumerate(self._states[self._chosen]):
            words["state"] = start
            bits.state = state
            yield column


@inline_kernel
def start_history(state: np.ndarray, key: np.ndarray, history: int) -> None:
    step = np.uint64(history + 1) * np.uint64(0x9E3779B97F4A7C15)
    for j in range(KEY_WORDS):
        z = np.uint64(key[j]) + step
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state[j] = z ^ (z >> np.uint64(31))
    state[KEY_WORDS] = 1


@inline_kernel
def next_uniform(state: np.ndarray) -> float:
    a, b, c = np.uint64(state[0]), np.uint64(state[1]), np.uint64(state[2])
    counter = np.uint64(state[3])
    bits = a + b + counter
    state[0] = b ^ (b >> np.uint64(11))
    state[1] = c + (c << np.uint64(3))
    state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    state[3] = counter + np.uint64(1)
    return to_uniform(bits)


@kernel
def _first_states(key: np.ndarray, first: int, count: int) -> np.ndarray:
    states = np.empty((count, STATE_WORDS), np.uint64)
    for i in range(count):
        start_history(states[i], key, first + i)
    return states


@kernel
def _fill_columns(states: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    for column in range(chosen.size):
        state = states[chosen[column]]
        for row in range(out.shape[0]):
            out[row, column] = next_uniform(state)
