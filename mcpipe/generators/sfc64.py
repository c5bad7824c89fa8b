"""Chris Doty-Humphrey's SFC64, in many independent lanes so that it compiles to vector code."""

from functools import cached_property

import numpy as np

from mcpipe.generators.base import Generator, Seed, Stream, to_uniform
from mcpipe.kernels.compiled import kernel, leaf_kernel, widest_vectors

LANES = 64
ROUNDS = 4  # steps per visit to a lane, which keeps its state in registers
_CHUNK = LANES * ROUNDS
_WARM_UP_STEPS = 12  # as NumPy discards after seeding


class Sfc64(Generator):
    """The default and fastest generator: 64 interleaved streams of NumPy's SFC64."""

    kind: str = "sfc64"

    can_be_saved = True

    def stream(self, seed: Seed) -> Stream:
        return Sfc64Stream(seed.sequence())


class Sfc64Stream(Stream):
    """Number i of a fill comes from lane i % LANES. Each fill begins a fresh chunk."""

    def __init__(self, sequence: np.random.SeedSequence) -> None:
        self._sequence = sequence

    @cached_property
    def state(self) -> np.ndarray:
        """Words a, b and c of every lane, then the counter that they share."""
        words = self._sequence.generate_state(3 * (LANES + 1), np.uint64).reshape(-1, 3)
        state = np.append(words[1:].T, np.uint64(1))  # words[0] seeds `numpy`
        fill_lanes(state, np.empty(_WARM_UP_STEPS * LANES))
        return state

    @cached_property
    def _numpy(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._sequence))

    def fill(self, out: np.ndarray) -> np.ndarray:
        fill_lanes(self.state, out.reshape(-1, copy=False))
        return out

    def numpy(self) -> np.random.Generator:
        return self._numpy


@kernel
def fill_lanes(state: np.ndarray, out: np.ndarray) -> None:
    whole = out.size - out.size % _CHUNK
    _fill_chunks(state, out[:whole])
    if whole < out.size:
        last = np.empty(_CHUNK)
        _fill_chunks(state, last)
        for i in range(out.size - whole):
            out[whole + i] = last[i]


@leaf_kernel
def _fill_chunks(state: np.ndarray, out: np.ndarray) -> None:
    widest_vectors()
    counter = state[3 * LANES]
    for start in range(0, out.size, _CHUNK):
        chunk = out[start : start + _CHUNK]
        for lane in range(LANES):
            a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
            for step in range(ROUNDS):
                bits = a + b + counter + np.uint64(step)
                a = b ^ (b >> np.uint64(11))
                b = c + (c << np.uint64(3))
                c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
                chunk[step * LANES + lane] = to_uniform(bits)
            state[lane], state[LANES + lane], state[2 * LANES + lane] = a, b, c
        counter += np.uint64(ROUNDS)
    state[3 * LANES] = counter
