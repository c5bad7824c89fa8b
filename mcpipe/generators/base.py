"""The interfaces of seeds, streams and generators."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Spec, tagged
from mcpipe.generators.reservoir import Reservoir
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.provenance.digests import digest

EPSILON = 2.0**-53  # the smallest uniform; 1 - EPSILON is the largest


@inline_kernel
def to_uniform(bits: Any) -> float:
    """The top 53 of 64 bits, as a fraction that is never 0.

    They are masked, not shifted: without AVX-512, LLVM converts only unsigned numbers in vectors.
    """
    return max(float(bits & np.uint64(0xFFFFFFFFFFFFF800)) * 2.0**-64, EPSILON)


class Purpose(IntEnum):
    """What a stream is used for. A case's streams for different purposes are independent."""

    BATCH = 0
    TRAINING = 1
    INPUTS = 2  # the values that a batch draws for `uncertain`


@dataclass(frozen=True)
class Seed:
    """Everything that determines a stream. Changing `sequence` would change every result."""

    entropy: int  # the study's seed
    key: str = "0" * 32  # hexadecimal hash of the experiment's name and the case's parameters
    batch: int = 0
    purpose: Purpose = Purpose.BATCH

    def part(self, number: int | str) -> "Seed":
        """Derive an independent seed, for example for one component of a combined generator."""
        return replace(self, key=digest([self.key, number])[:32])

    def sequence(self) -> np.random.SeedSequence:
        words = [int(self.key[i : i + 8], 16) for i in range(0, 32, 8)]
        return np.random.SeedSequence(
            self.entropy, spawn_key=(*words, int(self.purpose), self.batch)
        )


class Stream(ABC):
    """One batch's uniform numbers, strictly between 0 and 1."""

    seed = Seed(0)  # the batch's seed, for models that leave the drawing to another program
    draws = 0  # the count of numbers made so far; kept only by generators with a short period

    @abstractmethod
    def fill(self, out: np.ndarray) -> np.ndarray:
        """Overwrite a contiguous array of doubles with the next numbers, and return it."""

    def numpy(self) -> np.random.Generator:
        """A `numpy.random.Generator` that draws from this stream."""
        return self.reservoir.numpy()

    @cached_property
    def reservoir(self) -> Reservoir:
        """A buffer of this stream's uniforms, for compiled code that draws one at a time."""
        return self.buffered(self.fill)

    def buffered(self, fill: Callable[[np.ndarray], object]) -> Reservoir:
        """A reservoir of numbers that `fill` makes from this stream."""

        def counted(out: np.ndarray) -> None:
            before = self.draws
            fill(out)
            self._fillings[reservoir] = self.draws - before

        reservoir = Reservoir(counted)
        return reservoir

    @cached_property
    def _fillings(self) -> dict[Reservoir, int]:
        """How many of the stream's numbers each reservoir took when it was last filled."""
        return {}

    @property
    def used(self) -> int:
        """The count of numbers that were really used: `draws`, less those left in reservoirs."""
        return self.draws - sum(int(r.unused * count) for r, count in self._fillings.items())

    def check(self) -> None:
        """Raise any exception that occurred while compiled code was drawing from this stream."""
        if "reservoir" in vars(self):
            self.reservoir.check()

    def points(self, out: np.ndarray) -> np.ndarray:
        """Fill a (dimensions, n) array with n points of the unit cube."""
        return self.fill(out)

    def of_histories(self, columns: np.ndarray) -> "Stream":
        """The stream for some of a block's histories. It is this one, unless each has its own."""
        return self

    def uniforms(self, *shape: int) -> np.ndarray:
        """A new array of this shape, filled with the next uniform numbers."""
        return self.fill(np.empty(shape))


class Generator(Spec):
    """A kind of generator with its settings."""

    kind: str

    # Whether a checkpoint can save its state, which needs `numpy()` to be one of NumPy's own.
    can_be_saved: ClassVar[bool] = False

    def stream(self, seed: Seed) -> Stream:
        raise NotImplementedError

    @property
    def period(self) -> int | None:
        """The count of numbers after which it repeats; None if no study could draw so many."""
        return None

    @property
    def pinned(self) -> bool:
        """Whether it starts from a given value, whatever the seed."""
        return False

    def reuses_numbers(self, draws: np.ndarray) -> bool:
        """Whether batches that drew these counts of numbers overlap on the generator's cycle."""
        return False


GENERATORS: dict[str, type[Generator]] = {}  # filled by the registry; generators can nest


def _lookup(kind: str) -> type[Generator]:
    if kind not in GENERATORS:
        raise StudyError(f"unknown generator {shown(kind)}; {suggest(kind, GENERATORS)}")
    return GENERATORS[kind]


AnyGenerator = Annotated[Generator, *tagged("kind", _lookup)]
