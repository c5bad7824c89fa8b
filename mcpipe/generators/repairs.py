"""Generators that improve a poor one, by combining it with another or by shuffling it."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from mcpipe.fields import Count, fold
from mcpipe.generators.base import AnyGenerator, Generator, Seed, Stream
from mcpipe.generators.classic import Classic, ClassicStream, keep_inside
from mcpipe.generators.lcg import Lcg, LcgStream, Minstd
from mcpipe.kernels.compiled import kernel

LECUYER = ((40014, 2147483563), (40692, 2147483399))


def _open(component: Generator, seed: Seed, skip: int) -> Stream:
    return (
        component.stretch(seed, skip) if isinstance(component, Classic) else component.stream(seed)
    )


class LecuyerStream(ClassicStream):
    def __init__(self, first: LcgStream, second: LcgStream) -> None:
        super().__init__()
        self._first, self._second = first, second

    def integers(self, n: int) -> np.ndarray:
        self.draws += n
        difference = (self._first.integers(n) - self._second.integers(n)).view(np.int64)
        return difference + (LECUYER[0][1] - 1) * (difference < 1)

    def fill(self, out: np.ndarray) -> np.ndarray:
        return np.divide(self.integers(out.size).reshape(out.shape), LECUYER[0][1], out=out)


class Lecuyer(Classic):
    """L'Ecuyer's 1988 difference of two LCGs, with a period of 2.3e18."""

    kind: str = "lecuyer"

    @property
    def period(self) -> int:
        return math.lcm(*(m - 1 for _, m in LECUYER))

    def stretch(self, seed: Seed, skip: int) -> Stream:
        parts = (Lcg(a=a, m=m).stretch(seed.part(i), skip) for i, (a, m) in enumerate(LECUYER))
        return LecuyerStream(*parts)


class CombinedStream(ClassicStream):
    def __init__(self, first: Stream, second: Stream, operation: str) -> None:
        super().__init__()
        self._first, self._second, self._operation = first, second, operation

    def fill(self, out: np.ndarray) -> np.ndarray:
        self.draws += out.size
        a, b = self._first.fill(out), self._second.uniforms(*out.shape)
        if self._operation == "xor":
            out[...] = ((a * 2**53).astype(np.int64) ^ (b * 2**53).astype(np.int64)) / 2**53
        else:
            out += b if self._operation == "add" else -b
            out -= np.floor(out)
        return keep_inside(out)


def _to_operation(word: Any) -> Any:
    return {"+": "add", "-": "subtract", "−": "subtract", "^": "xor"}.get(str(word), fold(word))


class Combined(Classic):
    """Two generators, added or subtracted modulo 1, or joined by exclusive or."""

    kind: str = "combined"
    generators: tuple[AnyGenerator, AnyGenerator] = Field(
        description="the two generators, as in `[randu, minstd]`"
    )
    operation: Annotated[Literal["add", "subtract", "xor"], BeforeValidator(_to_operation)] = Field(
        "add", description='how their numbers are joined; `"+"` and `"-"` are accepted too'
    )

    @property
    def period(self) -> int | None:
        first, second = (generator.period for generator in self.generators)
        return math.lcm(first, second) if first and second else None

    @property
    def pinned(self) -> bool:
        return any(generator.pinned for generator in self.generators)

    def stretch(self, seed: Seed, skip: int) -> Stream:
        first, second = (_open(g, seed.part(i), skip) for i, g in enumerate(self.generators))
        return CombinedStream(first, second, self.operation)


class ShuffledStream(ClassicStream):
    """The Bays-Durham shuffle: the last output picks the next from a table, which is refilled.

    The pick is computed from the integers, `low` to `modulus` - 1, that the uniforms stand for.
    """

    def __init__(self, source: Stream, size: int, low: int = 0, modulus: int = 2**32) -> None:
        super().__init__()
        self._source, self._low, self._modulus = source, low, modulus
        self._table = source.uniforms(size + 1)  # the last entry is the last output
        self.draws = size + 1

    def fill(self, out: np.ndarray) -> np.ndarray:
        self.draws += out.size
        _shuffle(self._source.fill(out).reshape(-1), self._table, self._low, self._modulus)
        return out


@kernel
def _shuffle(numbers: np.ndarray, table: np.ndarray, low: int, modulus: int) -> None:
    size, last = table.size - 1, table[-1]
    for i in range(numbers.size):
        pick = min((int(last * modulus + 0.5) - low) * size // (modulus - low), size - 1)
        last, table[pick] = table[pick], numbers[i]
        numbers[i] = last
    table[-1] = last


class AddressedStream(ClassicStream):
    """The MacLaren-Marsaglia shuffle: a second stream picks each output from a table."""

    def __init__(self, source: Stream, addresses: Stream, size: int) -> None:
        super().__init__()
        self._source, self._addresses = source, addresses
        self._table = source.uniforms(size)
        self.draws = size

    def fill(self, out: np.ndarray) -> np.ndarray:
        self.draws += out.size
        _exchange(
            self._source.fill(out).reshape(-1), self._addresses.uniforms(out.size), self._table
        )
        return out


@kernel
def _exchange(numbers: np.ndarray, addresses: np.ndarray, table: np.ndarray) -> None:
    for i in range(numbers.size):
        pick = min(int(addresses[i] * table.size), table.size - 1)
        numbers[i], table[pick] = table[pick], numbers[i]


class Shuffled(Classic):
    """Any generator, with its numbers reordered through a table. This is the Bays-Durham shuffle,
    or with `address` the MacLaren-Marsaglia shuffle.
    """

    kind: str = "shuffled"
    generator: AnyGenerator = Field(description="the generator to shuffle")
    table: Count = Field(256, le=2**20, description="the table's size")
    address: AnyGenerator | None = Field(
        None,
        description="a second generator that picks the entry of the table; by default the last "
        "output picks it",
    )

    @property
    def period(self) -> int | None:
        """The source's period. After it, the same numbers come again in another order."""
        return self.generator.period

    @property
    def pinned(self) -> bool:
        return self.generator.pinned

    def stretch(self, seed: Seed, skip: int) -> Stream:
        source = _open(self.generator, seed, skip)
        if self.address is None:
            return ShuffledStream(source, self.table)
        own = seed.part(1)
        if self.address.period is None:  # it cannot skip, so each stretch needs another seed
            own = replace(own, batch=own.batch + skip)
        return AddressedStream(source, _open(self.address, own, skip), self.table)


class KnuthB(Classic):
    """C++'s `knuth_b`: `minstd` shuffled through a table of 256."""

    kind: str = "knuth_b"

    @property
    def period(self) -> int:
        return Minstd().period

    def stretch(self, seed: Seed, skip: int) -> Stream:
        return ShuffledStream(Minstd().stretch(seed, skip), 256, 1, 2**31 - 1)
