"""Empirical tests of uniform numbers. Each reads a batch in blocks and gives one p-value.

The p-values are later tested for uniformity, so they must be uniform for a good generator even
where a statistic is discrete. Every block but the last has the length `BLOCK`, which is a multiple
of the length of every test's tuples.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy

from mcpipe.statistics.binning import chi_square

WALK_STEPS = 100
LAGS = 10
BIRTHDAYS = 4096
BLOCK = 3 * 25 * 2 * BIRTHDAYS
MOST_SORTED = 2**22  # the two tests that sort read at most this many numbers of a batch


class Test(ABC):
    fewest: float  # the fewest numbers for which its p-value is meaningful

    @abstractmethod
    def add(self, u: np.ndarray) -> None: ...

    @abstractmethod
    def p_value(self) -> float: ...


class _Counted(Test):
    """A chi-square test of how often each outcome occurs."""

    def __init__(self, probabilities: np.ndarray) -> None:
        self._probabilities = probabilities
        self._counts = np.zeros(len(probabilities), np.int64)

    @abstractmethod
    def outcomes(self, u: np.ndarray) -> np.ndarray: ...

    def add(self, u: np.ndarray) -> None:
        self._counts += np.bincount(self.outcomes(u), minlength=len(self._counts))

    def p_value(self) -> float:
        p = chi_square(self._counts, self._counts.sum() * self._probabilities)
        # a generator that gives so few outcomes has failed already
        return 0.0 if math.isnan(p) else p


class Serial(_Counted):
    """The serial test: non-overlapping tuples should fill a grid evenly.

    In one dimension it is the chi-square test of uniformity.
    """

    def __init__(self, n: int, dimensions: int, side: int | None = None) -> None:
        cells = min(n / dimensions / 12, 1000 if dimensions == 1 else 2**18)
        self._side, self._dimensions = side or max(int(cells ** (1 / dimensions)), 2), dimensions
        self.fewest = 12 * dimensions * 2**dimensions
        super().__init__(np.full(self._side**dimensions, 1 / self._side**dimensions))

    def outcomes(self, u: np.ndarray) -> np.ndarray:
        digits = (_rows(u, self._dimensions) * self._side).astype(np.int64)
        return np.ravel_multi_index(tuple(digits.T), (self._side,) * self._dimensions)


class Gap(_Counted):
    """The gap test: r misses come before a hit in [low, high) with probability p (1 - p)^r."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high, p = low, high, high - low
        self._longest, self._misses = math.ceil(math.log(1e-6) / math.log1p(-p)), 0
        self.fewest = 100 / p
        super().__init__(-np.diff((1 - p) ** np.arange(self._longest + 1), append=0))

    def outcomes(self, u: np.ndarray) -> np.ndarray:
        hits = np.append(-1 - self._misses, np.flatnonzero((self._low <= u) & (u < self._high)))
        self._misses = len(u) - 1 - hits[-1]
        return np.minimum(np.diff(hits) - 1, self._longest)


class Walk(_Counted):
    """The random walk test: the number of a walk's steps that fall in a tail is binomial."""

    fewest = 100 * WALK_STEPS

    def __init__(self, tail: float, upper: bool) -> None:
        self._tail, self._upper = tail, upper
        below = scipy.special.bdtr(np.arange(WALK_STEPS + 1), WALK_STEPS, tail)
        super().__init__(np.diff(below, prepend=0))

    def outcomes(self, u: np.ndarray) -> np.ndarray:
        steps = _rows(u, WALK_STEPS)
        return (steps > 1 - self._tail if self._upper else steps < self._tail).sum(axis=1)


class KolmogorovSmirnov(Test):
    fewest = 10

    def __init__(self) -> None:
        self._blocks: list[np.ndarray] = []

    def add(self, u: np.ndarray) -> None:
        if len(self._blocks) * BLOCK < MOST_SORTED:
            self._blocks.append(u.copy())

    def p_value(self) -> float:
        u = np.sort(np.concatenate(self._blocks)[:MOST_SORTED])
        n = len(u)
        distance = np.abs(u - (np.arange(n) + 0.5) / n).max() + 0.5 / n
        return scipy.special.kolmogorov(distance * n**0.5 + 1 / (6 * n**0.5))


class LagCorrelation(Test):
    """Tests the serial correlations at lags 1 to 10, which are normal with variance 1 / n."""

    fewest = 50 * LAGS

    def __init__(self) -> None:
        self._sums, self._pairs = np.zeros(LAGS), np.zeros(LAGS)

    def add(self, u: np.ndarray) -> None:
        centred = u - 0.5
        for lag in range(1, min(LAGS + 1, len(u))):
            self._sums[lag - 1] += 12 * np.einsum("i,i", centred[lag:], centred[:-lag])
            self._pairs[lag - 1] += len(u) - lag

    def p_value(self) -> float:
        return scipy.special.chdtrc(LAGS, (self._sums**2 / self._pairs).sum())


class BirthdaySpacings(Test):
    """Marsaglia's birthday spacings test: the number of repeated spacings is Poisson.

    Each pair of numbers makes a birthday in a year of 2^34 days. `tie_breaker` is a uniform that
    randomises the p-value of this discrete count, so that it is exactly uniform.
    """

    fewest = 2 * BIRTHDAYS
    _SIDE = 2**17

    def __init__(self, tie_breaker: float) -> None:
        self._tie_breaker, self._years, self._repeats = tie_breaker, 0, 0

    def add(self, u: np.ndarray) -> None:
        years = _rows(u, 2 * BIRTHDAYS)[: MOST_SORTED // (2 * BIRTHDAYS) - self._years]
        digits = (years * self._SIDE).astype(np.int64)
        days = np.sort(digits[:, ::2] * self._SIDE + digits[:, 1::2])
        spacings = np.sort(np.diff(days, append=days[:, :1] + self._SIDE**2))
        self._repeats += int((np.diff(spacings) == 0).sum())
        self._years += len(years)

    def p_value(self) -> float:
        mean, k = self._years * BIRTHDAYS**3 / (4 * self._SIDE**2), self._repeats
        more, at_least = (
            scipy.special.pdtrc(k, mean),
            scipy.special.pdtrc(k - 1, mean) if k else 1.0,
        )
        return more + self._tie_breaker * (at_least - more)


def _rows(u: np.ndarray, length: int) -> np.ndarray:
    return u[: len(u) // length * length].reshape(-1, length)
