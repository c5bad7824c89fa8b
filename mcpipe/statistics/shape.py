"""The tallies by which a built-in model gives a quantity's spread, histogram and quantiles."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from mcpipe.statistics.binning import Bins, count_in, edges_for
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import Chunk
from mcpipe.statistics.merge import DerivedFromBatches
from mcpipe.statistics.quantiles import quantile_estimate
from mcpipe.statistics.sketch import Sketch
from mcpipe.statistics.spread import Deviations, root_mean_square
from mcpipe.statistics.tally import Axis, Counts, Mean, Scores, Tally, per

RAREST_QUANTILE = 1e-4
FULL_PILOT = 2**16  # a pilot sample of this size reaches beyond the rarest quantile
_LEVELS = 1 / (1 + np.exp(-np.linspace(-11, 11, 1000)))


class ShapeTallies:
    """The tallies that describe one quantity's distribution, with bins chosen from a pilot sample.

    The pilot has a fixed seed, so that runs with different seeds have the same bins. `mean` names
    the tally that holds the quantity's plain mean.
    """

    def __init__(
        self,
        name: str,
        pilot: np.ndarray,
        bins: Bins | None,
        quantiles: list[float],
        units: str,
        independent: bool,
        mean: str,
    ) -> None:
        self._name, self._quantiles, self._units = name, quantiles, units
        self._independent, self.mean = independent, mean
        self._rough = len(pilot) < FULL_PILOT
        pilot = np.sort(pilot[np.isfinite(pilot)]) if np.isfinite(pilot).any() else np.zeros(1)
        # Deviations from this centre, in this unit, can be squared without cancellation or
        # overflow.
        self.centre = pilot[len(pilot) // 2]
        self.unit = np.abs(pilot - self.centre).max() or 1.0
        self._whole = not (pilot % 1).any() and not (self._rough and pilot[0] == pilot[-1])
        self._edges = edges_for(partial(np.quantile, pilot), self._whole, bins)
        self._fine = self._fine_edges(pilot)
        along = (Axis.bins(f"{name}_value", self._edges, units, name),)
        self.tallies = {
            f"{name}_square": Tally(f"square of {name}", independent=independent, internal=True),
            f"{name}_histogram": Tally("probability density", per(units), along, independent),
        }
        if quantiles:
            cells = (Axis(f"{name}_cell", len(self._fine) - 1),)
            shares = Tally("share", axes=cells, independent=False, internal=True)
            self.tallies[f"{name}_cells"] = shares

    def _fine_edges(self, pilot: np.ndarray) -> np.ndarray:
        """Return the edges of the fine histogram from which the quantiles are computed.

        It has a thousand cells, finer ones around each quantile, and one of zero width at each
        atom.
        """
        inner = [pilot[(_LEVELS * len(pilot)).astype(int)]]
        for level in self._quantiles:
            middle, reach = level * len(pilot), 6 * (level * (1 - level) * len(pilot)) ** 0.5 + 1
            near = pilot[max(int(middle - reach), 0) : int(middle + reach) + 1]
            lattice = len(np.unique(near)) < 0.9 * len(near)
            inner.append(near if lattice else np.linspace(near[0], near[-1], 256))
        return self._with_atoms(np.unique(np.concatenate(inner)), pilot)

    def _with_atoms(self, inner: np.ndarray, pilot: np.ndarray) -> np.ndarray:
        recurring = np.searchsorted(pilot, inner, "right") - np.searchsorted(pilot, inner) > 1
        beyond = self.unit * np.geomspace(1e-3, 1e3, 60)
        if self._rough:  # a quantile may lie beyond a small pilot, and a constant one has no scale
            decades = 3 if pilot[0] < pilot[-1] else 12
            beyond = self.unit * np.logspace(-decades, decades, 200 * decades)
        outer = [inner[0] - beyond, inner[-1] + beyond, [-1e300, 1e300]]
        return np.unique(np.concatenate([inner, np.nextafter(inner[recurring], np.inf), *outer]))

    def scores(self, *samples: np.ndarray) -> dict[str, Scores]:
        """Return the tallies' scores for one sample, or for the two samples of antithetic pairs."""
        name, count = self._name, sum(map(len, samples))
        squares = sum(np.square((x - self.centre) / self.unit) for x in samples)
        counts = sum(count_in(self._edges, x) for x in samples)
        per_count = 1 / np.diff(self._edges)
        scores: dict[str, Scores] = {f"{name}_square": np.divide(squares, len(samples))}
        if self._independent and len(samples) == 1:
            scores[f"{name}_histogram"] = Counts(np.asarray(counts), per_count)
        else:
            scores[f"{name}_histogram"] = Mean(counts * per_count / count)
        if self._quantiles:
            scores[f"{name}_cells"] = Mean(sum(count_in(self._fine, x) for x in samples) / count)
        return scores

    def derived(self) -> dict[str, DerivedFromBatches]:
        name, units = self._name, self._units
        spread = Tally(f"standard deviation of {name}", units, independent=False)
        needs = (self.mean, f"{name}_square")
        found = {
            f"{name}_sd": DerivedFromBatches(spread, needs, partial(self._measure_spread, spread))
        }
        if self._quantiles:
            levels = (Axis.points("probability", self._quantiles),)
            tally = Tally(f"quantile of {name}", units, levels, independent=False)
            measure = partial(self._measure_quantiles, tally)
            found[f"{name}_quantile"] = DerivedFromBatches(tally, (f"{name}_cells",), measure)
        return found

    def _measure_spread(
        self, tally: Tally, known: Mapping[str, Estimate], chunks: Iterable[Chunk]
    ) -> Estimate:
        mean, square = known[self.mean], known[f"{self._name}_square"]
        offset = (mean.mean - self.centre) / self.unit
        offsets = (np.asarray(mean.batch_means) - self.centre) / self.unit
        about_mean = square.batch_means - offset * (2 * offsets - offset)
        moments = square.over_histories
        spread = None if moments is None else float(moments.std)
        error = float(mean.std_error) / self.unit
        deviations = Deviations(np.sqrt(square.largest), square.nonzero, spread, error)
        estimate = root_mean_square(tally, mean.counts, about_mean, deviations, self.unit)
        estimate.needs = (self.mean,)  # the interval already allows for the squares' skewness
        return estimate

    def _measure_quantiles(
        self, tally: Tally, known: Mapping[str, Estimate], chunks: Iterable[Chunk]
    ) -> Estimate:
        name = f"{self._name}_cells"
        cells, levels = known[name], np.array(self._quantiles)
        # Round to multiples of 1/2, since an antithetic history has two values.
        counts = np.rint(2 * cells.mean * cells.counts.sum()) / 2
        pooled = self._sketch(counts)
        values = pooled.quantile(levels)
        under = pooled.count_upto(values)[:, None] - (np.cumsum(counts) - counts)
        parts = (under / np.maximum(counts, 0.5)).clip(0, 1)  # of each cell, up to each quantile
        shares = np.vstack([chunk.means[name] @ parts.T for chunk in chunks])
        estimate = quantile_estimate(tally, pooled, levels, shares, cells.counts)
        # The outermost cells are unbounded, so a quantile that falls in one of them is unknown.
        outside = (values < self._fine[1]) | (values > self._fine[-2])
        unbounded = estimate.std_error > self._fine[-2] - self._fine[1]
        estimate.mean = np.where(outside, np.nan, values)
        estimate.std_error = np.where(outside | unbounded, np.nan, estimate.std_error)
        np.asarray(estimate.batch_means)[:, outside | unbounded] = np.nan
        estimate.needs = (self.mean,)
        return estimate

    def _sketch(self, counts: np.ndarray) -> Sketch:
        """Turn the cells' counts into a sketch.

        Scores are uniform in a cell, or on a zero-width one.
        """
        lowest, highest = np.flatnonzero(counts)[[0, -1]]  # no interval may reach beyond the scores
        counts = counts[lowest : highest + 1]
        edges, below = self._fine[lowest : highest + 2], np.append(0, np.cumsum(counts))
        if self._whole:
            edges, first = np.unique(np.ceil(edges), return_index=True)
            below = below[first]
            on_edge = np.diff(below) / np.diff(edges)
        else:
            on_edge = counts * (edges[1:] == np.nextafter(edges[:-1], np.inf))
        return Sketch(edges, below, below + np.append(on_edge, 0), self._whole)
