"""Linear congruential generators: x -> (a x + c) mod m."""

import math
from functools import cache
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Count, Whole
from mcpipe.generators.base import Seed
from mcpipe.generators.classic import Classic, ClassicStream, keep_inside
from mcpipe.generators.number_theory import cycle_length, jump
from mcpipe.kernels.compiled import kernel


class LcgStream(ClassicStream):
    def __init__(self, a: int, c: int, m: int, x: int) -> None:
        super().__init__()
        self._m, self._half = m, 0.5 if c else 0.0  # with c = 0, x is never 0
        power_of_two = m & (m - 1) == 0
        quotient = 0 if power_of_two else (a << 64) // m
        self._state = np.array([x, a, c, m - 1, quotient], np.uint64)

    def integers(self, n: int) -> np.ndarray:
        self.draws += n
        return _steps(self._state, np.empty(n, np.uint64))

    def fill(self, out: np.ndarray) -> np.ndarray:
        np.add(self.integers(out.size).reshape(out.shape), self._half, out=out)
        out /= float(self._m)
        return keep_inside(out)


@kernel
def _steps(state: np.ndarray, out: np.ndarray) -> np.ndarray:
    x, a, c, largest, quotient = state[0], state[1], state[2], state[3], state[4]
    m = largest + np.uint64(1)
    for i in range(out.size):
        if quotient == 0:
            x = (a * x + c) & largest
        # Shoup's modular product. With quotient = a 2^64 / m, x stays below 2 m without a division.
        else:
            x = a * x - _high_word(quotient, x) * m
            x = (x - m if x >= m else x) + c
            x = x - m if x >= m else x
        out[i] = x
    state[0] = x
    return out


@kernel
def _high_word(a: Any, b: Any) -> Any:
    """The upper half of a 128-bit product."""
    half, mask = np.uint64(32), np.uint64(0xFFFFFFFF)
    a1, a0, b1, b0 = a >> half, a & mask, b >> half, b & mask
    middle = a1 * b0 + (a0 * b0 >> half)
    return a1 * b1 + (middle >> half) + ((middle & mask) + a0 * b1 >> half)


@cache
def _start(a: int, c: int, m: int, seed: Seed) -> tuple[int, int]:
    """The length of the longest cycle among some seeded starts, and a point on it."""
    words = seed.sequence().generate_state(12, np.uint64).tolist()
    starts = [word % m for word in words if c or math.gcd(word, m) == 1] + [1]
    length, x = max(((cycle_length(a, c, m, x), x) for x in starts), key=lambda found: found[0])
    return length, jump(a, c, m, x, m.bit_length())


class Congruential(Classic):
    start: Whole | None = Field(
        None,
        description="the value of x before the first draw; by default it follows from the "
        "study's seed",
    )

    def _check_start(self) -> None:
        if self.start is None:
            return
        if self.start >= (m := self.recurrence[2]):
            raise StudyError(f"must be below the modulus, {m}", "start")
        if self.period == 1:
            raise StudyError(
                "from this value the sequence sticks at one value; choose another `start`", "start"
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_start()
        return self

    @property
    def recurrence(self) -> tuple[int, int, int]:
        """The multiplier a, the increment c and the modulus m."""
        raise NotImplementedError

    @property
    def period(self) -> int:
        if self.start is None:
            return _start(*self.recurrence, Seed(0))[0]
        return cycle_length(*self.recurrence, self.start)

    @property
    def pinned(self) -> bool:
        return self.start is not None

    def stretch(self, seed: Seed, skip: int) -> LcgStream:
        a, c, m = self.recurrence
        return LcgStream(a, c, m, jump(a, c, m, self._origin(seed), skip))

    def sequence(self, count: int, seed: Seed | None = None) -> list[int]:
        """The starting value, and the integers that follow it in a case's first batch."""
        origin = self._origin(seed or Seed(0))
        return [jump(*self.recurrence, origin, steps) for steps in range(count)]

    def _origin(self, seed: Seed) -> int:
        return _start(*self.recurrence, seed)[1] if self.start is None else self.start


class Lcg(Congruential):
    """Any linear congruential generator, x -> (a x + c) mod m."""

    kind: str = "lcg"
    a: Count = Field(description="the multiplier")
    c: Whole = Field(0, description="the increment")
    m: Count = Field(description="the modulus: at most 2^63, or 2^64")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.m > 2**63 and self.m != 2**64:
            raise StudyError("must be at most 2^63, or 2^64", "m")
        if not 1 < self.a < self.m:
            raise StudyError("must be above 1 and below m", "a")
        if self.c >= self.m:
            raise StudyError("must be below m", "c")
        self._check_start()
        if self.period == 1:
            raise StudyError("with this a, c and m the sequence sticks at one value")
        return self

    @property
    def recurrence(self) -> tuple[int, int, int]:
        return self.a, self.c, self.m


class Randu(Congruential):
    """IBM's RANDU, a = 65539 and m = 2^31, whose triples lie on 15 planes. For teaching only."""

    kind: str = "randu"

    @property
    def recurrence(self) -> tuple[int, int, int]:
        return 65539, 0, 2**31


class Minstd(Congruential):
    """Park and Miller's minimal standard LCG, with m = 2^31 - 1."""

    kind: str = "minstd"
    a: Count = Field(
        16807, gt=1, lt=2**31 - 1, description="the multiplier; they later recommended 48271"
    )

    @property
    def recurrence(self) -> tuple[int, int, int]:
        return self.a, 0, 2**31 - 1
