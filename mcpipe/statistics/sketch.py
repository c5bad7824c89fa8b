"""A quantile sketch: the empirical distribution of any number of scores, in bounded memory.

A sketch keeps some of the sorted scores, called knots, with their exact ranks. Between two knots
the scores are taken to be uniformly spread. At the quantile p of n scores, the sampling error of a
rank is sqrt(m), with m = n p (1 - p). A batch's knots lie at most m / 600 ranks apart, so the
interpolation adds about a fiftieth of the sampling error, and the far tails are kept exactly. A sum
of sketches, which is not stored, has more knots and adds little further error. A sketch is exact if
the scores have no more distinct values than it has knots.

Each bin of an array has its own sketch. In a large array they are up to 16 times as coarse, which
changes a probability p by about p / 10,000.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mcpipe.statistics.tally import SMALL, Counts, Hits

_CHUNK = 2**20  # scores sorted at a time
_FINEST_CENTRE = 4e5  # past this many scores, the centre gets no more knots
_FINER_IN_SUMS, _FINER_IN_COARSE_SUMS = 8, 3
_COARSEST = 16
_CHUNK_OF_AN_ARRAY = 2**24  # scores, over all its bins


def fineness_for(bins: int) -> float:
    """Return the relative density of knots for an array with this many bins: 1 down to 1/16."""
    return 1 / float(np.clip(bins / SMALL, 1, _COARSEST))


@lru_cache(maxsize=256)
def knot_ranks(n: int, finer: float = 1) -> np.ndarray:
    """Return the ranks, from 1 to n, whose scores are kept."""
    widening = max(n / _FINEST_CENTRE, 1) ** 0.5
    rank, lower = 1, []
    while 2 * rank <= n + 1:
        lower.append(rank)
        m = rank * (1 - rank / n)
        rank += max(int(min(m / 600, 0.3 * widening * m**0.5) / finer), 1)
    half = np.array(lower)
    return np.union1d(np.append(half, (n + 1) // 2), n + 1 - half)


@dataclass(frozen=True)
class Sketch:
    values: np.ndarray  # the knots, in rising order
    below: np.ndarray  # the number of scores below each knot
    upto: np.ndarray  # the number of scores at or below each knot
    whole: bool  # whether all scores are whole numbers
    fineness: float = 1

    @classmethod
    def of(cls, scores: np.ndarray, fineness: float = 1) -> "Sketch":
        values, counts = np.unique(scores, return_counts=True)
        upto = np.cumsum(counts, dtype=float)
        return cls(values, upto - counts, upto, _are_whole(values), fineness).thinned()

    @classmethod
    def of_equal(cls, value: float, count: int) -> "Sketch":
        values = np.array([float(value)])
        return cls(values, np.zeros(1), np.array([float(count)]), _are_whole(values))

    @property
    def n(self) -> int:
        return round(self.upto[-1])

    def thinned(self, most: int | None = None) -> "Sketch":
        """Drop knots: to the density for a sum, or, given `most`, to that of a stored batch."""
        in_sums = _FINER_IN_SUMS if self.fineness == 1 else _FINER_IN_COARSE_SUMS
        ranks = knot_ranks(self.n, self.fineness * (in_sums if most is None else 1))
        if most is not None and len(ranks) > most:
            ranks = ranks[np.linspace(0, len(ranks) - 1, most).round().astype(int)]
        if len(self.values) <= len(ranks):
            return self
        kept = np.searchsorted(self.upto, ranks - 1e-6).clip(max=len(self.values) - 1)
        kept = np.union1d(kept[:-1], [len(self.values) - 1])
        return Sketch(
            self.values[kept], self.below[kept], self.upto[kept], self.whole, self.fineness
        )

    def __add__(self, other: "Sketch") -> "Sketch":
        values = np.union1d(self.values, other.values)
        below = self.count_below(values) + other.count_below(values)
        upto = self.count_upto(values) + other.count_upto(values)
        fineness = min(self.fineness, other.fineness)
        return Sketch(values, below, upto, self.whole and other.whole, fineness).thinned()

    def count_upto(self, x: np.ndarray) -> np.ndarray:
        """Return how many scores are at most x."""
        i = np.searchsorted(self.values, x, side="right") - 1
        left, right = i.clip(min=0), (i + 1).clip(0, len(self.values) - 1)
        low, width = self.values[left], self.values[right] - self.values[left]
        if self.whole:  # only the whole numbers inside a gap hold scores
            x, width = np.floor(x), width - 1
        share = np.divide(x - low, width, out=np.zeros(np.shape(x)), where=width > 0).clip(0, 1)
        inside = (self.below[right] - self.upto[left]) * share
        return np.where(i < 0, 0.0, self.upto[left] + inside)

    def count_below(self, x: np.ndarray) -> np.ndarray:
        if self.whole:
            return self.count_upto(np.ceil(x) - 1)
        i = np.searchsorted(self.values, x).clip(max=len(self.values) - 1)
        return np.where(self.values[i] == x, self.below[i], self.count_upto(x))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Return the smallest x that has each level's share of the scores at or below it."""
        rank = np.clip(levels, 0, 1) * self.n * (1 - 1e-15)
        right = np.searchsorted(self.upto, rank).clip(max=len(self.values) - 1)
        left = (right - 1).clip(min=0)
        inside = self.below[right] - self.upto[left]
        in_gap = (inside > 0) & (rank <= self.below[right])
        share = np.divide(rank - self.upto[left], inside, out=np.ones(len(rank)), where=in_gap)
        low, width = self.values[left], self.values[right] - self.values[left]
        between = low + (np.ceil(share * (width - 1)) if self.whole else share * width)
        return np.where(in_gap, between, self.values[right])

    def excess_over(self, thresholds: np.ndarray) -> np.ndarray:
        """Return the sum of max(score - threshold, 0), for each threshold."""
        low, high = self.values[:-1], self.values[1:]
        sums = []
        for threshold in thresholds:
            at_knots = (self.upto - self.below) @ np.maximum(self.values - threshold, 0)
            start = np.clip(threshold, low, high)
            inside = self.below[1:] - np.where(start > low, self.count_upto(start), self.upto[:-1])
            step = self.whole & (start > low)  # 1 where the scores begin at the next whole number
            first = start + step
            middle = (first + high - step) / 2
            sums.append(at_knots + np.maximum(inside, 0) @ np.maximum(middle - threshold, 0))
        return np.array(sums)

    def packed(self, histories: int, fineness: float = 1) -> np.ndarray:
        """Return an array whose shape depends only on the batch's size.

        Its last column is `whole`.
        """
        size = len(knot_ranks(histories, fineness))
        thin = self.thinned(size)
        out = np.full((3, size + 1), np.nan)
        out[:, : len(thin.values)] = thin.values, thin.below, thin.upto
        out[:, -1] = self.whole
        return out

    @classmethod
    def unpacked(cls, array: np.ndarray, fineness: float = 1) -> "Sketch":
        values, below, upto = array[:, :-1][:, ~np.isnan(array[0, :-1])]
        return cls(values, below, upto, bool(array[0, -1]), fineness)


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.abs(values).max() < 2**52 and not (values % 1).any())


class SketchSum:
    """Adds sketches pairwise, so that among N sketches none is thinned more than log2(N) times."""

    def __init__(self, bins: int = 1) -> None:
        """`bins` is the size of the array to which this sum's bin belongs."""
        self.fineness, self._chunk = fineness_for(bins), min(_CHUNK, _CHUNK_OF_AN_ARRAY // bins)
        self._levels: list[tuple[int, Sketch]] = []
        self._waiting: list[np.ndarray] = []
        self._count = 0

    def add(self, sketch: Sketch) -> None:
        level = 0
        while self._levels and self._levels[-1][0] == level:
            _, earlier = self._levels.pop()
            sketch = earlier + sketch
            level += 1
        self._levels.append((level, sketch))

    def add_scores(self, scores: np.ndarray) -> None:
        """Add raw scores. The result does not depend on how they are divided among calls."""
        while len(scores):
            part, scores = scores[: self._chunk - self._count], scores[self._chunk - self._count :]
            self._waiting.append(part.astype(float))
            self._count += len(part)
            if self._count == self._chunk:
                self._flush()

    def total(self) -> Sketch | None:
        self._flush()
        sketches = [sketch for _, sketch in reversed(self._levels)]
        return sum(sketches[1:], sketches[0]) if sketches else None

    def state(self) -> dict[str, Any]:
        levels = [(level, vars(sketch)) for level, sketch in self._levels]
        return {"levels": levels, "waiting": np.concatenate([np.zeros(0), *self._waiting])}

    def restore(self, state: dict[str, Any]) -> None:
        self._levels = [(level, Sketch(**sketch)) for level, sketch in state["levels"]]
        self._waiting, self._count = [state["waiting"]], len(state["waiting"])

    def _flush(self) -> None:
        if self._count:
            self.add(Sketch.of(np.concatenate(self._waiting), self.fineness))
        self._waiting, self._count = [], 0


class BinSketches:
    """One batch's sketches of a tally, with one for each bin."""

    def __init__(self, bins: int) -> None:
        self._sums = [SketchSum(bins) for _ in range(bins)]
        self._zeros = np.zeros(bins, int)

    def add(self, scores: np.ndarray | Hits | Counts, histories: int) -> None:
        if isinstance(scores, Hits):
            counts = np.bincount(scores.bins, minlength=len(self._sums))
            in_order = scores.scores[np.argsort(scores.bins, kind="stable")]
            by_bin = np.split(in_order, np.cumsum(counts)[:-1])
        elif isinstance(scores, Counts):
            counts = np.ravel(scores.counts).astype(int)
            values = np.broadcast_to(np.ravel(scores.score), counts.shape)
            by_bin = [np.full(count, value) for count, value in zip(counts, values, strict=True)]
        else:
            by_bin, histories = list(scores.reshape(len(scores), -1).T), len(scores)
        for i, (sketches, own) in enumerate(zip(self._sums, by_bin, strict=True)):
            sketches.add_scores(own)
            self._zeros[i] += histories - len(own)

    def state(self) -> dict[str, Any]:
        return {"sums": [each.state() for each in self._sums], "zeros": self._zeros}

    def restore(self, state: dict[str, Any]) -> None:
        self._zeros = state["zeros"]
        for each, own in zip(self._sums, state["sums"], strict=True):
            each.restore(own)

    def packed(self, histories: int) -> np.ndarray | None:
        """Return the packed sketch of each bin, or None if there were no scores."""
        arrays = []
        for sketches, zeros in zip(self._sums, self._zeros, strict=True):
            if zeros:
                sketches.add(Sketch.of_equal(0, zeros))
            if (sketch := sketches.total()) is None:
                return None
            arrays.append(sketch.packed(histories, sketches.fineness))
        return np.array(arrays)
