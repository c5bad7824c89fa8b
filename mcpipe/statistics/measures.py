"""Measures: the statistics of a tally's scores, other than the mean, that `summaries` asks for.

They are the standard deviation, quantiles, shortfalls and histogram of each bin, and the
performance measures of an estimator (Morris, White and Crowther, Statistics in Medicine 38 (2019)
2074).

Each measure is linearised: every batch gets a value, whose mean over the batches is the measure to
first order. The batch formula then gives its error, even for chains and quasi-random points.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcpipe.errors import StudyError
from mcpipe.statistics.batches import Batches, statistics_of
from mcpipe.statistics.binning import Bins, edges_for
from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.extras import ROWS, SKETCH
from mcpipe.statistics.intervals import Interval, IntervalCount
from mcpipe.statistics.merge import Source
from mcpipe.statistics.moments import Moments, along_first
from mcpipe.statistics.quantiles import quantile_estimate
from mcpipe.statistics.sketch import BinSketches, Sketch, SketchSum, fineness_for
from mcpipe.statistics.spread import Deviations, root_mean_square
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Tally, has_nan, per

_BINS_AT_ONCE = 500
_MOST_INTERVALS = 1000  # in a zip plot


def measure_of(of: Tally, words: str, units: str, axes: tuple[Axis, ...] = ()) -> Tally:
    """Return the tally that describes a measure of `of`, with `axes` added after its own."""
    plain: Any = dict.fromkeys(("independent", "chain", "clustered"), False)
    long_name = f"{words} of {of.long_name}"
    return replace(of, long_name=long_name, units=units, axes=of.axes + axes, defines="", **plain)


@dataclass(frozen=True)
class Measures:
    """The measures that are wanted of one tally in one case."""

    name: str
    sd: bool = False
    quantiles: tuple[float, ...] = ()
    shortfall: tuple[float, ...] = ()
    histogram: Bins | bool = False
    truth: np.ndarray | None = None  # in the tally's shape
    interval: Interval | None = None
    level: float = 0.95

    @property
    def need_sketch(self) -> bool:
        return bool(self.quantiles or self.shortfall or self.histogram)

    def tallies(self, of: Tally) -> dict[str, Tally]:
        """Return the measures' tallies by suffix. A histogram's axis is added later."""

        def like(words: str, units: str = of.units, levels: tuple[float, ...] = ()) -> Tally:
            axes = (Axis.points("probability", levels),) if levels else ()
            return measure_of(of, words, units, axes)

        found = {}
        if self.truth is not None:
            found["bias"] = like("bias")
        if self.sd or self.truth is not None:
            found["sd"] = like("standard deviation")
        if self.truth is not None:
            found["rmse"] = like("root mean square error")
        if self.interval and self.interval.std_error:
            found["model_se"] = like("model standard error")
        if self.interval:
            found["coverage"], found["power"] = like("coverage", "1"), like("power", "1")
        if self.quantiles:
            found["quantile"] = like("quantile", levels=self.quantiles)
        if self.shortfall:
            found["shortfall"] = like("expected shortfall", levels=self.shortfall)
        if self.histogram:
            found["histogram"] = like("probability density", per(of.units))
            found["cdf"] = like("cumulative probability", "1")
        return found


class Measurer:
    """Computes one tally's measures, from its merged moments and by reading its batches again."""

    def __init__(self, wanted: Measures, known: Mapping[str, Estimate], source: Source) -> None:
        self._wanted, self._known, self._source = wanted, known, source
        self._own = known[wanted.name]
        self._tallies = wanted.tallies(self._own.tally)
        self.estimates: dict[str, Estimate] = {}  # by suffix
        self.auxiliary: dict[str, AuxiliaryVariable] = {}
        if "sd" in self._tallies:
            self._spread()
        if (interval := wanted.interval) and known.keys() >= {*interval.needs}:
            self._intervals(interval)
        if wanted.need_sketch:
            self._distribution()

    def _add(self, suffix: str, values: np.ndarray) -> Estimate:
        tally = self._tallies[suffix]
        estimate = from_batch_values(tally, self._own.counts, values.reshape(-1, *tally.shape))
        estimate.needs = (self._wanted.name,)
        self.estimates[suffix] = estimate
        return estimate

    def _add_bins(self, suffix: str, bins: list[Estimate], of: str) -> None:
        self.estimates[suffix] = Estimate.of_bins(self._tallies[suffix], bins)
        self.estimates[suffix].needs = (of,)

    def _add_shares(self, suffix: str, shares: np.ndarray, widths: Any = 1.0) -> Estimate:
        """Add a measure that is a share of the histories, divided by `widths` for a density."""
        estimate = self._add(suffix, shares / widths)
        estimate.robust = True
        estimate.leverage = np.maximum(estimate.mean, 1 / widths - estimate.mean)
        return estimate

    def _add_share(self, suffix: str, shares: np.ndarray) -> Estimate:
        """Add a single share. For independent histories it gets the moments of a binomial count."""
        estimate = self._add_shares(suffix, shares)
        if self._own.tally.independent:
            n = self._own.counts.sum()
            share = np.rint(n * estimate.mean) / n
            variance = share * (1 - share)
            central = variance, variance * (1 - 2 * share), variance * (1 - 3 * variance)
            estimate.over_histories = Moments.standardised(n, share, np.ones(()), central)
        return estimate

    def _add_root(
        self, suffix: str, name: str, centres: np.ndarray | float, factor: float = 1
    ) -> None:
        """Add a root mean square: sqrt(factor * mean((score - centre)^2)) in each bin."""
        tally, found = replace(self._tallies[suffix], axes=()), []
        bins, size = self._bins_of(name), self._own.tally.size
        pairs = zip(bins * (size // len(bins)), np.resize(centres, size).tolist(), strict=True)
        for of, centre in pairs:
            assert of.batch_std is not None and of.batch_means is not None
            distances = np.hypot(of.batch_std, of.batch_means - centre)
            unit = distances.max() or 1.0
            squares = np.square(distances / unit) * factor
            largest = np.maximum(of.largest - abs(centre), 0) / unit
            error = float(of.std_error) / unit if suffix == "sd" else 0.0
            spread = _spread_of_squares(of, centre, unit)
            deviations = Deviations(largest, of.nonzero, spread, error)
            found.append(root_mean_square(tally, of.counts, squares, deviations, unit))
        self._add_bins(suffix, found, name)

    def _bins_of(self, name: str) -> list[Estimate]:
        """Return a scalar estimate for each bin, with the standard deviation in each batch."""
        whole = self._known[name]
        bins = [whole]
        if whole.batch_means is None:
            raise StudyError(f"'{name}' has too many bins and batches; use fewer, larger batches")
        if whole.tally.axes and "std" in statistics_of(whole.tally):
            parts = (part.with_only({name: whole.tally}, fill=0.0) for part in self._source())
            stds = np.concatenate([part.values[name, "std"] for part in parts])
            columns = stds.reshape(len(stds), -1).T
            bins = [replace(whole.of_bin(i), batch_std=std) for i, std in enumerate(columns)]
        if bins[0].batch_std is None:
            raise StudyError(
                f"needs the spread of '{whole.tally.long_name}' over histories, which this model "
                "and method do not keep"
            )
        return bins

    def _spread(self) -> None:
        own, name, truth = self._own, self._wanted.name, self._wanted.truth
        n = own.counts.sum()
        if truth is not None and own.batch_means is not None:
            self._add("bias", own.batch_means - truth).leverage = own.leverage
        self._add_root("sd", name, own.mean, n / (n - 1) if n > 1 else np.nan)
        if truth is not None:
            self._add_root("rmse", name, truth)

    def _intervals(self, interval: Interval) -> None:
        tally, level = self._own.tally, self._wanted.level
        if interval.std_error in self._known:
            self._add_root("model_se", interval.std_error, 0.0)
        hits, shown, room = [], [], _MOST_INTERVALS
        for batch in self._batches():
            array = _interval_count(batch, interval, tally)
            hits.append(array[..., 0])
            filled = int(np.isfinite(array.reshape(-1, array.shape[-1])[0, 1:]).sum())
            shown.append(array[..., 1 : 1 + min(filled, room)])
            room -= shown[-1].shape[-1]
        counts = np.array(hits)
        shares = counts / along_first(np.maximum(self._own.counts, 1), counts)
        self._add_share("coverage", shares[..., 0]).nominal = np.full(tally.shape, level)
        power = self._add_share("power", shares[..., 1])
        is_size = interval.on(interval.truth, tally) == interval.on(interval.null, tally)
        if is_size.any():  # where the null hypothesis is true, the power is the test's size
            power.nominal = np.where(is_size, 1 - level, np.nan)
        if tally.is_small:
            pairs = np.concatenate(shown, axis=-1)
            parts = Axis.points("part", ["error", "half width"])
            axes = (*tally.axes, parts, Axis("replicate", pairs.shape[-1]))
            about = f"the first intervals of {tally.long_name}"
            self.auxiliary["intervals"] = AuxiliaryVariable(pairs, about, tally.units, axes)

    def _distribution(self) -> None:
        """Add the quantiles, shortfalls and histogram, a few bins at a time to bound the memory."""
        wanted, own = self._wanted, self._own
        levels, tails = np.array(wanted.quantiles), np.array(wanted.shortfall)
        groups = np.array_split(np.arange(own.tally.size), -(-own.tally.size // _BINS_AT_ONCE))
        edges, quantiles = None, []
        shortfalls, reaches, cdfs = [], [], []
        for group in groups:
            pooled = self._pooled(group)
            edges = self._edges(pooled) if edges is None else edges
            for sketch, rows in zip(pooled, self._batch_values(pooled, group, edges), strict=True):
                shares, excess, cdf = np.split(rows, np.cumsum([len(levels), len(tails)]), axis=1)
                if wanted.quantiles:
                    tally = replace(
                        self._tallies["quantile"], axes=self._tallies["quantile"].axes[-1:]
                    )
                    quantiles.append(quantile_estimate(tally, sketch, levels, shares, own.counts))
                # Rockafellar and Uryasev's form of the shortfall, which holds at an atom too.
                thresholds = sketch.quantile(tails)
                shortfalls.append(thresholds + excess / (1 - tails))
                reaches.append((sketch.values[-1] - thresholds) / (1 - tails))
                cdfs.append(cdf)
        if wanted.quantiles:
            self._add_bins("quantile", quantiles, wanted.name)
        if wanted.shortfall:
            shortfall = self._add("shortfall", np.stack(shortfalls, axis=1))
            shortfall.beyond = np.broadcast_to(1 - tails, shortfall.tally.shape)
            shortfall.leverage = np.reshape(reaches, shortfall.tally.shape)
        if wanted.histogram and edges is not None:
            self._add_histogram(edges, np.stack(cdfs, axis=1))

    def _add_histogram(self, edges: np.ndarray, cdf: np.ndarray) -> None:
        name, tally = self._wanted.name, self._own.tally
        bins = Axis.bins(f"{name}_value", edges, tally.units, tally.long_name)
        ends = Axis.points(f"{name}_edge", edges, tally.units, tally.long_name)
        self._tallies["histogram"] = replace(self._tallies["histogram"], axes=(*tally.axes, bins))
        self._tallies["cdf"] = replace(self._tallies["cdf"], axes=(*tally.axes, ends))
        self._add_shares("histogram", np.diff(cdf), np.diff(edges))
        self._add_shares("cdf", cdf)

    def _pooled(self, group: np.ndarray) -> list[Sketch]:
        """Return the sketch of all the histories, for each bin in `group`."""
        sums = [SketchSum() for _ in group]
        for sketches in filter(None, self._sketches(group)):
            for each, sketch in zip(sums, sketches, strict=True):
                each.add(sketch)
        return [pooled for each in sums if (pooled := each.total())]

    def _batch_values(
        self, pooled: list[Sketch], group: np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """Return the values from which the errors come, as (bin, batch, value).

        They are the batch's shares at or below the pooled quantiles, its mean excesses over the
        shortfalls' thresholds, and its CDF at the `edges`.
        """
        # Stands in for an empty batch, which has no weight.
        wanted, nothing = self._wanted, [Sketch.of_equal(0, 1)] * len(group)
        thresholds_by_bin = [
            [each.quantile(np.array(levels)) for levels in (wanted.quantiles, wanted.shortfall)]
            for each in pooled
        ]
        found: list[list[np.ndarray]] = [[] for _ in group]
        for sketches in self._sketches(group):
            for rows, sketch, (quantiles, tails) in zip(
                found, sketches or nothing, thresholds_by_bin, strict=True
            ):
                parts = [sketch.count_upto(quantiles), sketch.excess_over(tails)]
                if len(edges):
                    parts += [sketch.count_below(edges[:-1]), sketch.count_upto(edges[-1:])]
                rows.append(np.concatenate(parts) / sketch.n)
        return np.array(found)

    def _edges(self, first_pooled: list[Sketch]) -> np.ndarray:
        """Return the histogram's edges, which all the bins of an array tally share."""
        if not (bins := self._wanted.histogram):
            return np.zeros(0)
        if len(first_pooled) < self._own.tally.size:
            raise StudyError(f"`histogram` takes an array of up to {_BINS_AT_ONCE} bins")
        whole = sum(first_pooled[1:], first_pooled[0])
        return edges_for(whole.quantile, whole.whole, None if bins is True else bins)

    def _batches(self) -> Iterator[Batches]:
        for part in self._source():
            for number in range(part.first, part.stop):
                yield part.between(number, number + 1)

    def _sketches(self, group: np.ndarray) -> Iterator[list[Sketch]]:
        """Yield each batch's sketches of these bins; none if no history gave a value."""
        name, size = self._wanted.name, self._own.tally.size
        for batch in self._batches():
            packed = batch.values.get((name, SKETCH))
            if packed is None and len(rows := _good_rows(batch, name)):
                sketches = BinSketches(size)
                sketches.add(rows, len(rows))
                packed = sketches.packed(int(batch.histories[0]))  # thinned as a stored one is
            arrays = () if packed is None else packed.reshape(size, 3, -1)[group]
            yield [Sketch.unpacked(array, fineness_for(size)) for array in arrays]


def _spread_of_squares(of: Estimate, centre: float, unit: float) -> float | None:
    """Return the standard deviation of ((score - centre) / unit)^2, if the moments give it."""
    if (moments := of.over_histories) is None:
        return None
    std, offset = moments.std / unit, (moments.mean - centre) / unit
    variance = (moments.kurtosis - 1) * std**2 + 4 * offset * (moments.skewness * std + offset)
    return float(std * np.sqrt(variance)) if variance > 0 else None


def _interval_count(batch: Batches, interval: Interval, tally: Tally) -> np.ndarray:
    if (interval.tally, interval.statistic) in batch.values:
        return batch.values[interval.tally, interval.statistic][0]
    count = IntervalCount(interval, tally)
    if len(_good_rows(batch, interval.tally)):
        count.add({name: _good_rows(batch, name) for name in interval.needs})
    return count.array


def _good_rows(batch: Batches, name: str) -> np.ndarray:
    """Return a batch's kept rows that have no NaN. There are none if no history gave a value."""
    rows = batch.values.get((name, ROWS), np.zeros((1, 0)))[0]
    return rows[~has_nan(rows)]
