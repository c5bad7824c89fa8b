"""One tally over all its batches, by the batch variance formula."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcpipe.statistics.batches import DROPPED, EXTREMES, MOMENTS, TAIL, Batches, statistics_of
from mcpipe.statistics.moments import Moments, merge, pool
from mcpipe.statistics.tails import LOOKS, Scatter
from mcpipe.statistics.tally import Derived, Tally
from mcpipe.statistics.traces import MOST_TRACES, without_repeats

_DISTINCT = 12  # largest scores, all different, that no two batches would share by chance


@dataclass
class Estimate:
    """One tally of one case, over all its batches."""

    tally: Tally
    mean: np.ndarray
    std_error: np.ndarray  # by the batch formula; NaN for a single batch
    batch_means: np.ndarray | None  # None for a tally too large to keep them
    counts: np.ndarray  # the histories behind each batch's mean, which leaves out failed ones
    over_histories: Moments | None = None  # where histories are independent
    needs: tuple[str, ...] = ()  # the tallies that it is derived from
    definition: Derived | None = None  # the function of their means that gives it, if any
    robust: bool = False  # whether it counts its argument's histories, so that no tail harms it
    uneven_batches: np.ndarray | None = None  # bins with a heavy tail, by their batches' moments
    certain: np.ndarray | None = None  # quantiles only: the bins whose error is rightly zero
    grain: np.ndarray | None = None  # quantiles only: how far a few histories can move them
    beyond: np.ndarray | None = None  # quantiles and shortfalls only: the share past each
    interval: tuple[Any, Any] | None = None  # root mean squares only: a lopsided 95% one
    tail_fit: tuple[float, int] = (0.0, 0)  # likewise: the shape of the tail, from so many scores
    leverage: np.ndarray | None = None  # its shift, per share of extreme histories added
    dropped: Moments | None = None  # the count and the mean of the scores of failed histories
    row_std: np.ndarray | None = None  # chains only: over all rows
    trace: np.ndarray | None = None  # chains only: with an axis of chains first, and of rows last
    near_ties: np.ndarray | None = None  # functions only: the bins that a kink, as of `max`, biases
    correction: np.ndarray | None = None  # functions only: what `mean` includes against their bias
    of_counts: bool = False  # functions only: whether all their arguments are counts
    binomial_error: np.ndarray | None = None  # functions of one count only
    # The rest only for scalar tallies.
    batch_moments: Moments | None = None
    batch_std: np.ndarray | None = None  # for a chain too
    nonzero: float = 0.0
    largest: np.ndarray = field(default_factory=lambda: np.zeros(0))  # magnitudes, falling
    light_tail: bool = False  # whether a probe has shown that
    copies: int = 0  # batches with continuous scores that are those of another
    nominal: np.ndarray | float | None = None  # what it should be by design, as for a coverage

    @property
    def trials(self) -> int:
        """The chances that it had to score. Histories that share a draw of the inputs are one."""
        return int(np.count_nonzero(self.counts) if self.tally.halved else self.counts.sum())

    def of_bin(self, i: int) -> "Estimate":
        """One bin of an array whose batch means were kept, as a scalar tally."""
        assert self.batch_means is not None
        moments = self.over_histories
        if moments is not None:
            moments = Moments(moments.n, *(np.ravel(x)[i] for x in moments[1:]))

        def own(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else np.ravel(values)[i]

        return Estimate(
            tally=replace(self.tally, axes=()),
            mean=np.ravel(self.mean)[i],
            std_error=np.ravel(self.std_error)[i],
            batch_means=self.batch_means.reshape(len(self.counts), -1)[:, i],
            counts=self.counts,
            over_histories=moments,
            needs=self.needs,
            robust=self.robust,
            uneven_batches=own(self.uneven_batches),
            certain=own(self.certain),
            of_counts=self.of_counts,
            interval=self.interval and (own(self.interval[0]), own(self.interval[1])),
        )

    @classmethod
    def of_bins(cls, tally: Tally, bins: Sequence["Estimate"]) -> "Estimate":
        """An array from a measure of each of its bins. Those may have further axes of their own."""
        if bins[0].tally.shape == tally.shape:
            return replace(bins[0], tally=tally)

        def stacked(values: Sequence[Any], usual: float = np.nan) -> Any:
            if all(value is None for value in values):
                return None
            return np.reshape([usual if value is None else value for value in values], tally.shape)

        first, ends = bins[0], [each.interval or (None, None) for each in bins]
        means = np.stack([np.asarray(each.batch_means) for each in bins], axis=1)
        whole = cls(
            tally,
            stacked([each.mean for each in bins]),
            stacked([each.std_error for each in bins]),
            means.reshape(len(means), *tally.shape),
            first.counts,
            robust=first.robust,
            leverage=stacked([each.leverage for each in bins], 0.0),
        )
        for name in ("certain", "grain", "beyond"):
            setattr(whole, name, stacked([getattr(each, name) for each in bins]))
        if any(each.interval for each in bins):
            whole.interval = stacked([low for low, _ in ends]), stacked([high for _, high in ends])
        return whole

    def with_histories(self) -> "Estimate":
        """Without the batches in which no history gave it a value."""
        some = self.counts > 0
        if some.all():
            return self
        assert self.batch_means is not None
        each = self.batch_moments
        if each is not None:
            each = Moments(*(x[some] for x in each))
        return replace(
            self, counts=self.counts[some], batch_means=self.batch_means[some], batch_moments=each
        )


class BatchSums:
    """The batch formula over chunks: sum n_i (x_i - mean)^2 / n / (N - 1).

    That takes a mean of more histories to vary less, which a draw of uncertain inputs does not.
    There it is a ratio estimator's, sum n_i^2 (x_i - mean)^2 / n^2 times N / (N - 1), which is the
    same if the counts are equal.
    """

    def __init__(self, tally: Tally, keep_values: int) -> None:
        self.tally, self._keep_values = tally, keep_values
        self._pooled: Moments | None = None
        self._by_squares: Moments | None = None  # weighted by the squares of the counts
        self._kept: list[np.ndarray] | None = []
        self._counts: list[np.ndarray] = []
        self._batches = 0

    def add(self, counts: np.ndarray, means: np.ndarray) -> None:
        self._pooled = _pooled_with(self._pooled, Moments.of_points(counts, means))
        if self.tally.halved:
            squares = Moments.of_points(np.square(counts, dtype=float), means)
            self._by_squares = _pooled_with(self._by_squares, squares)
        self._counts.append(counts)
        self._batches += len(counts)
        if self.tally.axes and self._batches * self.tally.size > self._keep_values:
            self._kept = None
        if self._kept is not None:
            self._kept.append(means.copy())

    @property
    def skewness(self) -> np.ndarray:
        """Of the batch means."""
        assert self._pooled is not None
        return self._pooled.skewness

    def estimate(self) -> Estimate:
        """A batch in which no history gave a value has no weight, and gets the overall mean."""
        assert self._pooled is not None
        counts, mean = np.concatenate(self._counts), self._pooled.mean
        batches = int(np.count_nonzero(counts))
        error = self._pooled.error(batches)
        if (squares := self._by_squares) and batches > 1:
            scale = np.sqrt(squares.n * batches / (batches - 1)) / counts.sum()
            error = scale * np.hypot(squares.std, squares.mean - mean)
        kept = None if self._kept is None else np.concatenate(self._kept)
        if kept is not None:
            kept[counts == 0] = mean
        return Estimate(self.tally, mean, error, kept, counts)


def from_batch_values(tally: Tally, counts: np.ndarray, values: np.ndarray) -> Estimate:
    sums = BatchSums(tally, keep_values=values.size)
    with np.errstate(all="ignore"):
        sums.add(counts, values)
        return sums.estimate()


class TallySums(BatchSums):
    """The batch formula, and beside it the statistics of single histories."""

    def __init__(self, name: str, tally: Tally, keep_values: int) -> None:
        super().__init__(tally, keep_values)
        self._name = name
        self._over_histories: Moments | None = None
        self._each: list[Moments] = []
        self._nonzero, self._largest = 0.0, np.zeros(0)
        self._floor = 0.0  # above it, no batch has left a score out of its largest
        self._scatter = Scatter(tally.shape) if tally.independent else None
        self._only_spread = False  # whether a program gave its second moment alone
        self._signatures: list[np.ndarray] = []
        self._traces: list[np.ndarray] = []
        self._least, self._most = np.full(tally.shape, np.inf), np.full(tally.shape, -np.inf)
        self._dropped: Moments | None = None
        self._kept_by_all = set(statistics_of(tally))  # older batches may lack some

    @property
    def complete(self) -> bool:
        """Whether every batch had each statistic that this release keeps."""
        return self._has(*statistics_of(self.tally))

    def _has(self, *statistics: str) -> bool:
        return self._kept_by_all.issuperset(statistics)

    def add_chunk(self, chunk: Batches) -> None:
        means, counts = chunk.values[self._name, "mean"], chunk.counts(self._name)
        self.add(counts, means)
        self._kept_by_all = {s for s in self._kept_by_all if chunk.has(self._name, s)}
        self._add_optional(chunk, counts > 0)
        if self._has(*MOMENTS):
            moments = chunk.moments(self._name)
            self._over_histories = _pooled_with(self._over_histories, moments)
            self._only_spread |= bool(((moments.std > 0) & (moments.kurtosis == 0)).any())
            if self._scatter:
                self._scatter.add(moments)
            if not self.tally.axes:
                self._each.append(moments)
        if self._has(*TAIL):
            largest = chunk.values[self._name, "largest"]
            self._nonzero += chunk.values[self._name, "nonzero"].sum()
            self._floor = max(self._floor, largest[:, -1].max())
            candidates = np.sort(np.append(self._largest, largest))[::-1][: LOOKS[-1]]
            self._largest = candidates[candidates >= self._floor]
            top = largest[:, :_DISTINCT]
            continuous = (np.diff(top) < 0).all(axis=1) & (top % 1).any(axis=1)
            self._signatures.append(np.column_stack([means, top[:, [0, -1]]])[continuous])

    def _add_optional(self, chunk: Batches, scored: np.ndarray) -> None:
        """What only chains, and tallies that leave out failed histories, keep."""
        if self._has("trace"):
            self._traces += list(chunk.values[self._name, "trace"][scored])
            del self._traces[MOST_TRACES:]
        if self._has(*EXTREMES) and scored.any():
            least, most = (chunk.values[self._name, statistic][scored] for statistic in EXTREMES)
            self._least = np.minimum(self._least, least.min(axis=0))
            self._most = np.maximum(self._most, most.max(axis=0))
        if self._has(*DROPPED):
            dropped = Moments.of_points(*(chunk.values[self._name, each] for each in DROPPED))
            self._dropped = _pooled_with(self._dropped, dropped)

    def estimate(self) -> Estimate:
        estimate = super().estimate()
        if self.tally.chain and self._has(*MOMENTS) and self._over_histories:
            estimate.row_std = self._over_histories.std
        if self._has("trace") and self._traces:
            shortest = int(estimate.counts[estimate.counts > 0].min())
            estimate.trace = without_repeats(np.array(self._traces), shortest)
        if self._has(*EXTREMES) and (self._least <= self._most).all():  # if its scores are rows
            estimate.leverage = np.maximum(self._most - estimate.mean, estimate.mean - self._least)
        if self._has(*DROPPED):
            estimate.dropped = self._dropped
        if self._has(*MOMENTS) and self._each:
            each = Moments(*map(np.concatenate, zip(*self._each, strict=True)))
            estimate.batch_std = each.std
            if self.tally.independent:
                means = np.asarray(estimate.batch_means)
                estimate.batch_moments = self._as_known(each._replace(mean=means))
        if self._has(*MOMENTS) and self._scatter and self._over_histories:
            estimate.over_histories = self._as_known(self._over_histories)
            estimate.uneven_batches = self._scatter.heavy(self._over_histories)
        if self._has(*TAIL):
            signatures = np.concatenate(self._signatures)
            estimate.copies = len(signatures) - len(np.unique(signatures, axis=0))
        if self._has(*TAIL) and not self.tally.chain:  # a chain's largest are one excursion
            estimate.nonzero, estimate.largest = self._nonzero, self._largest
        return estimate

    def _as_known(self, moments: Moments) -> Moments:
        if not self._only_spread:
            return moments
        unknown = np.full(np.shape(moments.std), np.nan)
        return moments._replace(skewness=unknown, kurtosis=unknown)


def _pooled_with(so_far: Moments | None, groups: Moments) -> Moments | None:
    some = groups.n > 0
    if not some.any():
        return so_far
    if not some.all():
        groups = Moments(*(x[some] if np.ndim(x) else x for x in groups))
    return merge(so_far, pool(groups))
