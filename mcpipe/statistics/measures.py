"""More than the mean of a scalar tally: its spread, quantiles and histogram, and how well it serves
as an estimator (Morris, White and Crowther, Statistics in Medicine 38 (2019) 2074).

Each measure is given batch values whose mean is the measure, and which move as it does to first
order. The batch formula then gives its error, for chains and quasi-random points too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcpipe.errors import StudyError
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.binning import Bins, edges_for
from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.extras import ROWS, SKETCH, Interval, IntervalCount
from mcpipe.statistics.merge import Source
from mcpipe.statistics.moments import Moments, pool
from mcpipe.statistics.quantiles import quantile_estimate
from mcpipe.statistics.sketch import Sketch, SketchSum
from mcpipe.statistics.spread import Deviations, root_mean_square
from mcpipe.statistics.tally import Axis, Exhibit, Tally, per

_OF_A_MEASURE: dict[str, Any] = {"independent": False, "chain": False, "defines": ""}
_MOST_INTERVALS = 1000  # in a zip plot


@dataclass(frozen=True)
class Measures:
    """What is wanted of one tally in one case."""

    name: str
    sd: bool = False
    quantiles: tuple[float, ...] = ()
    shortfall: tuple[float, ...] = ()
    histogram: Bins | bool = False
    truth: float | None = None
    interval: Interval | None = None
    level: float = 0.95

    @property
    def need_sketch(self) -> bool:
        return bool(self.quantiles or self.shortfall or self.histogram)

    def tallies(self, of: Tally) -> dict[str, Tally]:
        """By suffix. A histogram's bins are not known yet."""

        def like(words: str, units: str = of.units, levels: tuple[float, ...] = ()) -> Tally:
            axes = (Axis.points("probability", levels),) if levels else ()
            long_name = f"{words} of {of.long_name}"
            return replace(of, long_name=long_name, units=units, axes=axes, **_OF_A_MEASURE)

        found = {}
        if self.truth is not None:
            found["bias"] = like("bias")
        if self.sd or self.truth is not None:
            found["sd"] = like("standard deviation")
        if self.truth is not None:
            found["rmse"] = like("root mean square error")
        if self.interval:
            found["model_se"] = like("model standard error")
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
    """Takes one tally's measures from its merged moments, and from passes over its batches."""

    def __init__(self, wanted: Measures, known: Mapping[str, Estimate], source: Source) -> None:
        self._wanted, self._known, self._source = wanted, known, source
        self._own = known[wanted.name]
        self._tallies = wanted.tallies(self._own.tally)
        self.estimates: dict[str, Estimate] = {}  # by suffix
        self.exhibits: dict[str, Exhibit] = {}
        if "sd" in self._tallies:
            self._spread()
        if wanted.interval and wanted.interval.std_error in known:
            self._intervals(wanted.interval)
        if wanted.need_sketch:
            self._distribution()

    def _add(self, suffix: str, values: np.ndarray) -> Estimate:
        estimate = from_batch_values(self._tallies[suffix], self._own.counts, values)
        estimate.needs = (self._wanted.name,)
        self.estimates[suffix] = estimate
        return estimate

    def _add_shares(self, suffix: str, shares: np.ndarray, widths: Any = 1.0) -> Estimate:
        """Shares of the histories, for each unit of `widths`."""
        estimate = self._add(suffix, shares / widths)
        estimate.robust = True
        estimate.leverage = np.maximum(estimate.mean, 1 / widths - estimate.mean)
        return estimate

    def _add_share(self, suffix: str, shares: np.ndarray) -> Estimate:
        """Of independent histories, it is a count, and is judged as one."""
        estimate = self._add_shares(suffix, shares)
        if self._own.tally.independent:
            n = self._own.counts.sum()
            hits = np.rint(n * estimate.mean)
            counts, scores = np.array([n - hits, hits]), np.array([0.0, 1.0])
            estimate.over_histories = pool(Moments.of_points(counts, scores))
        return estimate

    def _add_root(self, suffix: str, of: Estimate, centre: float, factor: float = 1) -> None:
        """The root of `factor` times the mean of (score - centre)^2."""
        if of.batch_std is None or of.batch_means is None:
            raise StudyError(
                f"needs the spread of '{of.tally.long_name}' over histories, which this model and "
                "method do not keep"
            )
        distances = np.hypot(of.batch_std, of.batch_means - centre)
        unit = distances.max() or 1.0
        squares = np.square(distances / unit) * factor
        largest = np.maximum(of.largest - abs(centre), 0) / unit
        error = float(of.std_error) / unit if suffix == "sd" else 0.0
        deviations = Deviations(largest, of.nonzero, _spread_of_squares(of, centre, unit), error)
        estimate = root_mean_square(self._tallies[suffix], of.counts, squares, deviations, unit)
        estimate.needs = (self._wanted.name,)
        self.estimates[suffix] = estimate

    def _spread(self) -> None:
        own, truth, n = self._own, self._wanted.truth, self._own.counts.sum()
        if truth is not None and own.batch_means is not None:
            self._add("bias", own.batch_means - truth).leverage = own.leverage
        self._add_root("sd", own, float(own.mean), n / (n - 1) if n > 1 else np.nan)
        if truth is not None:
            self._add_root("rmse", own, truth)

    def _intervals(self, interval: Interval) -> None:
        self._add_root("model_se", self._known[interval.std_error], 0.0)
        self.estimates["model_se"].needs = (interval.std_error,)
        hits, shown, room = [], [], _MOST_INTERVALS
        for batch in self._batches():
            array = _interval_count(batch, interval)
            hits.append(array[:, 0])
            pairs = array[:, 1:]
            pairs = pairs[:, ~np.isnan(pairs[0])][:, :room]
            shown.append(pairs)
            room -= pairs.shape[1]
        shares = np.array(hits) / np.maximum(self._own.counts, 1)[:, None]
        coverage = self._add_share("coverage", shares[:, 0])
        coverage.nominal = self._wanted.level
        power = self._add_share("power", shares[:, 1])
        if interval.truth == interval.null:  # the test's size
            power.nominal = 1 - self._wanted.level
        pairs = np.hstack(shown)
        axes = (Axis.points("part", ["error", "half width"]), Axis("replicate", pairs.shape[1]))
        about = f"the first intervals of {self._own.tally.long_name}"
        self.exhibits["intervals"] = Exhibit(pairs, about, self._own.tally.units, axes)

    def _distribution(self) -> None:
        wanted, sketches = self._wanted, SketchSum()
        for sketch in filter(None, self._sketches()):
            sketches.add(sketch)
        pooled = sketches.total()
        assert pooled is not None
        levels, tails = np.array(wanted.quantiles), np.array(wanted.shortfall)
        quantiles, thresholds = pooled.quantile(levels), pooled.quantile(tails)
        edges = self._edges(pooled)
        rows = []
        for own in self._sketches():
            sketch = own or Sketch.of_equal(0, 1)  # its batch has no weight
            under = np.append(sketch.count_below(edges[:-1]), sketch.count_upto(edges[-1:]))
            parts = [sketch.count_upto(quantiles), sketch.excess_over(thresholds), under]
            rows.append(np.concatenate(parts) / sketch.n)
        shares, excess, cdf = np.split(np.array(rows), np.cumsum([len(levels), len(tails)]), axis=1)
        if wanted.quantiles:
            tally, counts = self._tallies["quantile"], self._own.counts
            self.estimates["quantile"] = quantile_estimate(tally, pooled, levels, shares, counts)
            self.estimates["quantile"].needs = (wanted.name,)
        if wanted.shortfall:  # Rockafellar and Uryasev's form, which holds at an atom too
            shortfall = self._add("shortfall", thresholds + excess / (1 - tails))
            shortfall.beyond = 1 - tails
            shortfall.leverage = (pooled.values[-1] - thresholds) / (1 - tails)
        if wanted.histogram:
            name, units = f"{wanted.name}_value", self._own.tally.units
            bins = Axis.bins(name, edges, units, self._own.tally.long_name)
            ends = Axis.points(f"{wanted.name}_edge", edges, units, bins.long_name)
            self._tallies["histogram"] = replace(self._tallies["histogram"], axes=(bins,))
            self._tallies["cdf"] = replace(self._tallies["cdf"], axes=(ends,))
            self._add_shares("histogram", np.diff(cdf), np.diff(edges))
            self._add_shares("cdf", cdf)

    def _edges(self, pooled: Sketch) -> np.ndarray:
        if not (bins := self._wanted.histogram):
            return np.zeros(0)
        return edges_for(pooled.quantile, pooled.whole, None if bins is True else bins)

    def _batches(self) -> Iterator[Batches]:
        for part in self._source():
            for number in range(part.first, part.stop):
                yield part.between(number, number + 1)

    def _sketches(self) -> Iterator[Sketch | None]:
        name = self._wanted.name
        for batch in self._batches():
            if (name, SKETCH) in batch.values:
                yield Sketch.unpacked(batch.values[name, SKETCH][0])
                continue
            sketches = SketchSum()
            sketches.add_scores(_good_rows(batch, name))
            sketch = sketches.total()
            if sketch is not None:  # thinned as a stored one is
                sketch = Sketch.unpacked(sketch.packed(int(batch.histories[0])))
            yield sketch


def _spread_of_squares(of: Estimate, centre: float, unit: float) -> float | None:
    """The standard deviation of ((score - centre) / unit)^2, where the moments tell it."""
    if (moments := of.over_histories) is None:
        return None
    std, offset = moments.std / unit, (moments.mean - centre) / unit
    variance = (moments.kurtosis - 1) * std**2 + 4 * offset * (moments.skewness * std + offset)
    return float(std * np.sqrt(variance)) if variance > 0 else None


def _interval_count(batch: Batches, interval: Interval) -> np.ndarray:
    if (interval.tally, interval.statistic) in batch.values:
        return batch.values[interval.tally, interval.statistic][0]
    count = IntervalCount(interval)
    count.add(_good_rows(batch, interval.tally), _good_rows(batch, interval.std_error))
    return count.array


def _good_rows(batch: Batches, name: str) -> np.ndarray:
    """A batch that keeps neither a statistic nor rows is one in which no history gave a value."""
    rows = batch.values.get((name, ROWS), np.zeros((1, 0)))[0]
    return rows[~np.isnan(rows)]
