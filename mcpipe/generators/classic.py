"""The base of the classic generators, whose period is short enough for a study to exhaust."""

import math
from dataclasses import replace

import numpy as np

from mcpipe.generators.base import EPSILON, Generator, Purpose, Seed, Stream
from mcpipe.kernels.blocks import Scratch


class ClassicStream(Stream):
    def __init__(self) -> None:
        self._rows = Scratch()

    def points(self, out: np.ndarray) -> np.ndarray:
        """A point's coordinates are consecutive draws, so that a generator's lattice shows."""
        out[...] = self.fill(self._rows(*out.shape[::-1])).T
        return out


def keep_inside(u: np.ndarray) -> np.ndarray:
    return np.clip(u, EPSILON, 1 - EPSILON, out=u)


class Classic(Generator):
    """A generator with one cycle, from which each batch of a case takes a stretch.

    Each stretch starts 0.618 of the period (the golden ratio) after the last. That spreads any
    number of batches evenly without knowing their lengths. It also avoids the power-of-two
    distances at which an LCG nearly repeats itself.
    """

    def stretch(self, seed: Seed, skip: int) -> Stream:
        """A stream on the cycle that `seed` picks, beginning `skip` numbers after its start."""
        raise NotImplementedError

    def stream(self, seed: Seed) -> Stream:
        if (period := self.period) is None:  # a modern component makes the batches independent
            return self.stretch(seed, 0)
        number = seed.batch if seed.purpose == Purpose.BATCH else -1
        start = replace(seed, batch=0, purpose=Purpose.BATCH)
        return self.stretch(start, number * _stride(period) % period)

    def reuses_numbers(self, draws: np.ndarray) -> bool:
        if (period := self.period) is None:
            return False
        stride = _stride(period)
        starts = sorted((i * stride % period, int(count)) for i, count in enumerate(draws))
        following = [start for start, _ in starts[1:]] + [period]
        ends = zip(starts, following, strict=True)
        return any(start + count > end for (start, count), end in ends)


def _stride(period: int) -> int:
    stride = (math.isqrt(5 * period**2) - period) // 2
    while math.gcd(stride, period) != 1:
        stride += 1
    return stride
