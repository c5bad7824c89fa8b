"""NumPy's generators."""

from typing import ClassVar

import numpy as np

from mcpipe.generators.base import EPSILON, Generator, Seed, Stream


class NumpyStream(Stream):
    def __init__(self, bits: np.random.BitGenerator) -> None:
        self._rng = np.random.Generator(bits)

    def fill(self, out: np.ndarray) -> np.ndarray:
        return np.maximum(self._rng.random(out=out), EPSILON, out=out)

    def numpy(self) -> np.random.Generator:
        return self._rng


class _FromNumpy(Generator):
    bits: ClassVar[type[np.random.BitGenerator]]
    can_be_saved = True

    def stream(self, seed: Seed) -> Stream:
        return NumpyStream(self.bits(seed.sequence()))


class Pcg64(_FromNumpy):
    """NumPy's default, a permuted 128-bit LCG."""

    kind: str = "pcg64"
    bits = np.random.PCG64


class Philox(_FromNumpy):
    """NumPy's Philox 4x64-10, a counter-based generator."""

    kind: str = "philox"
    bits = np.random.Philox


class Mt19937(_FromNumpy):
    """The Mersenne Twister."""

    kind: str = "mt19937"
    bits = np.random.MT19937
