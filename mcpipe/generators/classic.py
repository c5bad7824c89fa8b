"""What the classic generators share: consecutive coordinates, and a period that can run out."""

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
    """A case's batches are stretches of one cycle, each a golden fraction of it after the last.

    That spreads any number of batches evenly without knowing their lengths, and avoids the
    power-of-two distances at which an LCG nearly repeats itself.
    """

    def stretch(self, seed: Seed, skip: int) -> Stream:
        """The cycle that `seed` picks, from `skip` numbers after its start."""
        raise NotImplementedError

    def stream(self, seed: Seed) -> Stream:
        if (period := self.period) is None:  # a modern component keeps the batches apart
            return self.stretch(seed, 0)
        number = seed.batch if seed.purpose == Purpose.BATCH else -1
        start = replace(seed, batch=0, purpose=Purpose.BATCH)
        return self.stretch(start, number * _stride(period) % period)

    def overlap_warnings(self, draws: np.ndarray) -> list[str]:
        if (period := self.period) is None:
            return []
        stride = _stride(period)
        starts = sorted((i * stride % period, int(count)) for i, count in enumerate(draws))
        following = [start for start, _ in starts[1:]] + [period]
        if all(start + count <= end for (start, count), end in zip(starts, following, strict=True)):
            return []
        return [
            f"The batches outrun the generator: they took {draws.sum():.3g} numbers from a "
            f"period of {period:.3g} and used some twice; use a generator with a longer one."
        ]


def _stride(period: int) -> int:
    stride = (math.isqrt(5 * period**2) - period) // 2
    while math.gcd(stride, period) != 1:
        stride += 1
    return stride
