"""Chooses the values to try next, and their batches, to find where a tally crosses a level.

A few cheap cases scan the range. Once two of them bracket the level, each round puts most of its
batches at the best estimate of the root. A few go to a value on either side, called a flank, to
measure the slope.

The values are round numbers, and their choice does not depend on the requested error. A search for
a smaller error therefore retraces the same steps, and reuses their batches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from mcpipe.statistics.local_curve import FAIR_SLOPE, LINEAR, LOG, POOR_SLOPE, LocalCurve
from mcpipe.statistics.roots import Crossing, Root

FEWEST = 2  # the fewest batches at any value
_FEWEST_FOR_A_BATCH_ERROR = 5  # used where the error must come from the batch means
_FEWEST_SCORES = 16  # where few histories score, the scores that a value on the level should get
_SCANNED, _MOST_SCANNED = 5, 17  # the number of values in the first and in the finest scan
_MOST_TRIED = 100
_GROWTH = 4  # the factor on the batches at the root, from one round to the next
_MARGIN = 1.1  # a safety factor on the predicted number of batches
_FLANK_SHARE = 1 / 16  # a flank's batches, as a share of those at the root
_FLANK_DISTANCE = 10  # a flank's distance from the level, in its own standard errors
_MOST_INTERPOLATION = 0.25  # the largest interpolation error, relative to the statistical error


@dataclass(frozen=True)
class Step:
    """One round of a search: the total number of batches that each value should have after it."""

    batches: dict[float, int] = field(default_factory=dict)
    # The totals that would reach the requested error; empty until the root is located.
    eventually: dict[float, float] = field(default_factory=dict)


@dataclass(frozen=True)
class SearchRange:
    """The range of a search."""

    low: float
    high: float
    takes: str = "real"  # or "whole"; with "either", whole numbers serve as long as they can

    def rounded(self, x: float, within: float, coarse: float | None = None) -> float:
        """Round x to a multiple of 1, 2 or 5 times a power of ten, moving it at most `within`.

        `coarse` is the spacing that the values must resolve, if that is larger than `within`. It
        decides whether whole numbers are enough.
        """
        power = 10.0 ** math.floor(math.log10(2 * within))
        step = max(k * power for k in (1, 2, 5) if k * power <= 2.000001 * within)
        if self.takes == "whole" or (self.takes == "either" and (coarse or within) >= 1):
            step = max(step, 1)
        return min(max(float(f"{round(x / step) * step:.13g}"), self.low), self.high) + 0.0

    def between(self, low: float, high: float, parts: int) -> list[float]:
        """Return round values that divide a range evenly; on a log scale if it spans 2 decades."""
        scale = LOG if low > 0 and high >= 100 * low else LINEAR
        first, last = scale.forward(np.array([low, high], float))
        cuts = scale.inverse(np.linspace(first, last, parts + 1))
        gaps = np.diff(cuts)
        inner = {self.rounded(x, gap / 5, gap) for x, gap in zip(cuts[1:-1], gaps, strict=False)}
        return sorted(x for x in inner if low < x < high)

    def scan(self) -> list[float]:
        return [self.low, *self.between(self.low, self.high, _SCANNED - 1), self.high]


@dataclass(frozen=True)
class Searcher:
    """Decides the next step of a search from the points that have been simulated."""

    interval: SearchRange
    crossing: Crossing
    batches: np.ndarray  # the number of batches at each point
    allowed: Callable[[float], float]  # gives the requested error for a root at some x
    fewest: int  # the fewest batches on which the root may be based
    reported_error: Callable[[], float]  # gives the root's error by the jackknife, which is slow

    def step(self) -> Step:
        """Return the next step. An empty step ends the search."""
        crossing, x = self.crossing, self.crossing.x
        if len(crossing.brackets) > 1 or len(x) >= _MOST_TRIED:
            return Step()
        if (short := (self.batches < self._least) & self._unclear_near_a_root()).any():
            return Step(dict.fromkeys(x[short].tolist(), self._least))
        if not crossing.brackets:
            return self._look_for_a_bracket()
        if len(x) < 2 * _SCANNED - 1 and self._turns_back():
            return self._scan_more_finely()
        if crossing.root is None:
            return self._add_batches_at(np.arange(crossing.bracket[0] + 1, crossing.bracket[1]))
        return self._refine(crossing.root)

    @cached_property
    def _least(self) -> int:
        """The fewest batches that give a new value a usable error."""
        points, level = self.crossing.points, self.crossing.level
        by_batches = (points.freedom < 10 * self.batches) & (points.variances > 0)
        least = _FEWEST_FOR_A_BATCH_ERROR if by_batches.any() else FEWEST
        # Where few histories score, the variance is about the value times what one of them adds.
        rare = (points.growth * level > 0) & (2 * points.growth * points.values >= points.variances)
        if rare.any():
            nearest = np.argmin(np.where(rare, np.abs(points.values - level), np.inf))
            one_score = points.growth[nearest] * self.batches[nearest] / level  # in one batch
            least = max(least, int(min(_FEWEST_SCORES * one_score + 0.5, 1e9)))
        return least

    def _unclear_near_a_root(self) -> np.ndarray:
        unclear = (self.crossing.sides == 0) & (
            self.crossing.points.variances_if(self.crossing.level) > 0
        )
        if self.crossing.brackets:
            first, last = self.crossing.bracket
            unclear[:first] = unclear[last:] = False
        return unclear

    def _turns_back(self) -> bool:
        """Return whether the tally both rises and falls, so that the scan may have missed roots."""
        points = self.crossing.points
        variances = np.nan_to_num(points.variances_if(points.values))
        changes = np.diff(points.values)
        clear = changes[np.abs(changes) > 5 * np.sqrt(variances[1:] + variances[:-1])]
        return bool((clear > 0).any() and (clear < 0).any())

    def _scan_more_finely(self) -> Step:
        x = self.crossing.x.tolist()
        by_ratio = x[0] > 0 and x[-1] >= 100 * x[0]
        middles = [
            (math.sqrt(a * b), math.sqrt(a * b) - a) if by_ratio else ((a + b) / 2, (b - a) / 2)
            for a, b in pairwise(x)
        ]
        new = {self.interval.rounded(middle, gap / 5, gap) for middle, gap in middles}
        return Step(dict.fromkeys(sorted(new.difference(x)), self._least))

    def _look_for_a_bracket(self) -> Step:
        """Add batches at the unclear points, or else scan the gaps between the points."""
        crossing = self.crossing
        unclear = np.flatnonzero((crossing.sides == 0) & ~self._as_good_as_on_the_level())
        root = crossing.root if crossing.sides.any() else None  # perhaps close to an end
        if (
            root
            and root.curve.slope_error < POOR_SLOPE
            and root.interpolation_error < root.curve.error
        ):
            return self._refine(root)
        if len(unclear):
            return self._add_batches_at(unclear)
        if crossing.sides.all() and len(crossing.x) < _MOST_SCANNED - 4:
            return self._scan_more_finely()
        return Step()

    @np.errstate(all="ignore")
    def _as_good_as_on_the_level(self) -> np.ndarray:
        """Mark the points whose error, converted to x by the slope, is already small enough."""
        crossing, points = self.crossing, self.crossing.points
        slopes = np.abs(np.gradient(points.values, crossing.x))
        errors = np.sqrt(np.fmax(points.variances, points.variances_if(crossing.level)))
        allowed = np.array([self.allowed(x) for x in crossing.x])
        has_clear_neighbour = np.convolve(np.abs(crossing.sides), [1, 0, 1])[1:-1] > 0
        return ~(errors > 0) | (has_clear_neighbour & (4 * errors < allowed * slopes))

    def _add_batches_at(self, chosen: np.ndarray) -> Step:
        x = self.crossing.x
        return Step({float(x[i]): _GROWTH * int(self.batches[i]) for i in chosen})

    def _refine(self, root: Root) -> Step:
        """Narrow the bracket or add batches near the root, until the root meets its error."""
        crossing, curve = self.crossing, root.curve
        low, high = crossing.x[list(crossing.bracket)]
        allowed = self.allowed(curve.root)
        rough = root.interpolation_error
        if not crossing.points.variances[curve.window].any():  # a deterministic rule has no noise
            close = rough <= 1e-3 * min(allowed, self.interval.high - self.interval.low)
            return Step() if close else self._narrowed(root, 0)
        distances = np.abs(crossing.x - curve.root)
        per_batch = self._error_of_one_batch(curve)
        widest = _FLANK_DISTANCE * per_batch / math.sqrt(self._least)
        narrow_enough = high - low < 0.1 * allowed < np.inf  # even if the tally jumps inside
        if narrow_enough and crossing.jumps:
            return Step()
        if high - low > 4 * widest and (narrower := self._narrowed(root, widest)).batches:
            return Step() if narrow_enough and rough > 0.01 * (high - low) else narrower
        # The number of batches at the root that would give its present error.
        at_root = float(
            np.clip((per_batch / curve.error) ** 2, 1, self.batches[curve.window].sum())
        )
        error = math.hypot(curve.error, root.allowance)
        reach = self._flank_distance(curve, per_batch, at_root)
        sound = (
            curve.slope_error <= FAIR_SLOPE
            and rough <= _MOST_INTERPOLATION * curve.error
            and self._has_flanks(curve.root, 2 * reach)
        )
        central = self.batches[distances <= max(reach / 2, self._smallest_spacing)].sum()
        if sound and central >= self.fewest and error <= allowed:
            error = self.reported_error()
            if error <= allowed:
                return Step()
        need = _MARGIN * at_root * (min(error, 2 * curve.error) / max(allowed, 1e-3 * error)) ** 2
        more = max(need - at_root, self.fewest - central, 0.1 * at_root * (error > allowed))
        return self._allocate_batches(curve, per_batch, at_root, more, sound)

    @property
    def _smallest_spacing(self) -> float:
        return 1.0 if self.interval.takes == "whole" else 0.0

    def _flank_distance(self, curve: LocalCurve, per_batch: float, at_root: float) -> float:
        """Return how far from the root the flanks belong, when it has `at_root` batches."""
        flank = max(self._least, _FLANK_SHARE * at_root)
        reach = _FLANK_DISTANCE * per_batch / math.sqrt(flank)
        limit = min(curve.straight_within, (self.interval.high - self.interval.low) / 2)
        return max(min(reach, max(limit, reach / 3)), self._smallest_spacing)

    def _error_of_one_batch(self, curve: LocalCurve) -> float:
        """Return the error in x of one batch, averaged over the points that determine the root."""
        errors = self.crossing.on_scale(curve.scales[1])[1] * np.sqrt(self.batches)
        weights = np.square(curve.pulls / errors) * self.batches
        typical = np.average(errors[curve.window], weights=weights[curve.window])
        return float(typical / abs(curve.slope))

    def _has_flanks(self, centre: float, reach: float) -> bool:
        """Return whether both ends of the bracket lie within `reach` of `centre`."""
        low, high = self.crossing.x[list(self.crossing.bracket)]
        return bool(max(centre - low, high - centre) <= reach)

    def _narrowed(self, root: Root, reach: float) -> Step:
        """Try cheap cases on both sides of the estimated root, as close as its accuracy allows."""
        crossing, guess = self.crossing, root.curve.root
        low, high = crossing.x[list(crossing.bracket)]
        width = high - low
        reach = max(reach, min(2 * root.interpolation_error, width / 3), width / 30)
        tried = {self.interval.rounded(guess + k * reach, reach / 4, reach) for k in (-1, 1)}
        if root.interpolation_error > width / 10 or not any(low < x < high for x in tried):
            tried = set(self.interval.between(low, high, 3))
        new = sorted(x for x in tried.difference(crossing.x.tolist()) if low < x < high)
        return Step(dict.fromkeys(new if width > 1e-9 * abs(guess) else [], self._least))

    def _allocate_batches(
        self, curve: LocalCurve, per_batch: float, at_root: float, more: float, sound: bool
    ) -> Step:
        """Add up to `more` batches at the root, and those that its flanks need."""
        known = dict(zip(self.crossing.x.tolist(), self.batches.tolist(), strict=True))
        full = _GROWTH * max(at_root, self._least)
        now = min(more, full - at_root)
        reach = self._flank_distance(curve, per_batch, full if now > at_root / 2 else at_root)
        centres = self._centres(curve.root, curve.error, reach)
        added = {at: share * now for at, share in centres.items()}
        if 0 < now <= at_root / 2:  # other points that influence the root need more batches too
            for i in np.flatnonzero(np.abs(curve.pulls) > 0.3 * curve.error):
                weight = abs(curve.pulls[i]) * math.sqrt(self.batches[i]) / per_batch
                added.setdefault(
                    float(self.crossing.x[i]), min(weight, 0.2) * (at_root + now) - self.batches[i]
                )
        if not sound or now > at_root / 2:
            wanted = min((_FLANK_DISTANCE * per_batch / reach) ** 2, full / 2)
            flanks = [self._value_near(curve.root + k * reach, reach / 3, reach) for k in (-1, 1)]
            if not sound and now < 1 and all(known.get(at, 0) >= wanted for at in flanks):
                wanted = 2 * min(known[at] for at in flanks)
                added = {at: share * at_root / 4 for at, share in centres.items()}
            for at in flanks:
                added[at] = max(added.get(at, 0), wanted - known.get(at, 0))
        added = {
            at: max(math.ceil(n), self._least - known.get(at, 0))
            for at, n in added.items()
            if n > 0
        }
        later = max(more / max(now, 1), 1)
        return Step(
            {at: known.get(at, 0) + n for at, n in added.items()},
            {at: known.get(at, 0) + later * n for at, n in added.items()},
        )

    def _centres(self, guess: float, error: float, reach: float) -> dict[float, float]:
        """Return the values that get the root's batches, with the share of each."""
        if self.interval.takes == "whole" and error < 0.3:
            below = min(math.floor(guess), self.interval.high - 1)
            return {float(below): below + 1 - guess, float(below + 1): guess - below}
        return {self._value_near(guess, min(error, reach / 6), reach / 2): 1.0}

    def _value_near(self, x: float, within: float, coarse: float) -> float:
        """Return the tried value near x that has the most batches, or else a new round value."""
        x = min(max(x, self.interval.low), self.interval.high)
        close = np.flatnonzero(np.abs(self.crossing.x - x) <= within)
        if len(close):
            return float(self.crossing.x[close[np.argmax(self.batches[close])]])
        return self.interval.rounded(x, within / 2, coarse)
