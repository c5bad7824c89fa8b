"""Estimates a tally's mean and standard error from its batches, by the batch variance formula."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcpipe.statistics.batches import DROPPED, EXTREMES, MOMENTS, TAIL, Batches, statistics_of
from mcpipe.statistics.moments import Moments, merge, pool
from mcpipe.statistics.tails import LOOKS, MomentScatter
from mcpipe.statistics.tally import Derived, Tally
from mcpipe.statistics.traces import MOST_TRACES, without_repeats

_DISTINCT = 12  # independent batches do not share this many distinct largest scores by chance


@dataclass
class Estimate:
    """The mean and standard error of one tally in one case, with what the checks need to know.

    A *measure* is a statistic of the scores other than their mean, such as a quantile. A *function*
    is computed from the means of other tallies.
    """

    tally: Tally
    mean: np.ndarray
    std_error: np.ndarray  # by the batch formula; NaN for a single batch
    batch_means: np.ndarray | None  # None for a tally too large to keep them
    counts: np.ndarray  # the histories in each batch's mean, without the failed ones
    over_histories: Moments | None = None  # the scores' moments, if histories are independent
    needs: tuple[str, ...] = ()  # the tallies that it is derived from
    definition: Derived | None = None  # the function of their means that gives it, if any
    # Whether it depends only on counts of histories, so that heavy tails do no harm.
    robust: bool = False
    uneven_batches: np.ndarray | None = None  # the bins whose batch moments suggest a heavy tail
    # The bins whose zero error is exact, as for a quantile at an atom.
    certain: np.ndarray | None = None
    grain: np.ndarray | None = None  # quantiles only: how far a few histories can shift each
    beyond: np.ndarray | None = None  # quantiles and shortfalls only: the tail probability
    interval: tuple[Any, Any] | None = None  # the 95% interval, if it is asymmetric
    # Root mean squares only: the tail's Pareto shape, and the number of scores fitted.
    tail_fit: tuple[float, int] = (0.0, 0)
    leverage: np.ndarray | None = None  # the shift per unit share of extreme histories added
    dropped: Moments | None = None  # the count and the mean of the scores of failed histories
    row_std: np.ndarray | None = None  # chains only: the standard deviation of all rows
    trace: np.ndarray | None = None  # chains only: sampled rows, as (chain, *bins, row)
    near_ties: np.ndarray | None = None  # functions only: the bins biased by a kink, as in `max`
    correction: np.ndarray | None = None  # functions only: the bias correction included in `mean`
    of_counts: bool = False  # functions only: whether all their arguments are counts
    # Functions of one count only: the error from that count's binomial error.
    binomial_error: np.ndarray | None = None
    # The remaining fields are set only for scalar tallies.
    batch_moments: Moments | None = None
    batch_std: np.ndarray | None = None  # unlike `batch_moments`, this is also set for a chain
    nonzero: float = 0.0  # the number of nonzero scores
    # The largest magnitudes among the scores, in falling order.
    largest: np.ndarray = field(default_factory=lambda: np.zeros(0))
    light_tail: bool = False  # whether a probe has shown that the variance is finite
    copies: int = 0  # the number of batches whose continuous scores repeat another batch's
    nominal: np.ndarray | float | None = None  # the intended value, such as 0.95 for a coverage

    @property
    def trials(self) -> int:
        """The number of independent trials. Histories that share a draw of the inputs are one."""
        return int(np.count_nonzero(self.counts) if self.tally.halved else self.counts.sum())

    def of_bin(self, i: int) -> "Estimate":
        """Return flat bin `i` as a scalar estimate. The array's batch means must have been kept."""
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
        """Stack the estimates of single bins into an array. Each may have axes of its own."""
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
        """Return the estimate without the batches in which no history gave the tally a value."""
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
    """Accumulates the batch variance formula, a chunk of batches at a time.

    For N batches with means x_i of n_i histories, and n histories in all, the variance of the mean
    is sum n_i (x_i - mean)^2 / n / (N - 1).

    That assumes that a mean of more histories varies less, which is false when each batch is a draw
    of uncertain inputs. Those use the variance of a ratio estimator instead, sum n_i^2 (x_i -
    mean)^2 / n^2 times N / (N - 1). The two agree if all n_i are equal.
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
        """The skewness of the batch means."""
        assert self._pooled is not None
        return self._pooled.skewness

    def estimate(self) -> Estimate:
        """Return the estimate. A batch with no values has no weight, and gets the overall mean."""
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
    """Return the estimate from one value for each batch, weighted by `counts`."""
    sums = BatchSums(tally, keep_values=values.size)
    with np.errstate(all="ignore"):
        sums.add(counts, values)
        return sums.estimate()


class TallySums(BatchSums):
    """Accumulates the batch formula for a stored tally, and the statistics of its single scores."""

    def __init__(self, name: str, tally: Tally, keep_values: int) -> None:
        super().__init__(tally, keep_values)
        self._name = name
        self._over_histories: Moments | None = None
        self._each: list[Moments] = []
        self._nonzero, self._largest = 0.0, np.zeros(0)
        self._floor = 0.0  # every score above this is among some batch's stored largest
        self._scatter = MomentScatter(tally.shape) if tally.independent else None
        self._only_spread = False  # whether a program gave a variance but no higher moments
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
        """Add the statistics that only chains, or tallies with failed histories, keep."""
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
        # Only dense scores have extremes.
        if self._has(*EXTREMES) and (self._least <= self._most).all():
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
        if self._has(*TAIL) and not self.tally.chain:  # a chain's largest may all be one excursion
            estimate.nonzero, estimate.largest = self._nonzero, self._largest
        return estimate

    def _as_known(self, moments: Moments) -> Moments:
        """Return the moments, with NaN for the skewness and kurtosis if a program omitted them."""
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
