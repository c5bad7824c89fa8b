"""Finds where noisy points cross a level, by bracketing the root and fitting a local polynomial."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
import scipy
from numpy.polynomial import polynomial

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.local_curve import LINEAR, LOG, LOGIT, POOR_SLOPE, LocalCurve, Scale
from mcpipe.statistics.points import Points
from mcpipe.statistics.quality import interval_factor

ALONG = np.linspace(-1, 1, 121)  # values of u across a curve's window
_CLEAR = 2e-4  # the probability that a point exactly on the level is judged to be above it
_GOOD_SLOPE = 0.1  # a curve stops taking in points at this relative error of its slope
_ROUGH = 0.4  # a point with a larger error on a log or logit scale is not used on that scale
_USUAL_DEGREE, _HIGHEST_DEGREE = 3, 5
# The root may still be off by this share of the change that its last degree made.
_OF_THE_LAST_CHANGE = 0.6
_JUMP = 4  # a bracket this many times as steep as its surroundings holds a discontinuity
_NEGLIGIBLE = 0.2  # a higher degree is not needed if it moves the root by less, in its errors


@dataclass(frozen=True)
class Root:
    """A root, with the error from not knowing the curve's true shape."""

    curve: LocalCurve
    # The significant change of the root with the curve's degree; NaN with only two points.
    interpolation_error: float
    # What the root's error includes for that: also any dependence that the noise could hide.
    allowance: float = 0.0

    @classmethod
    def of(cls, by_degree: list[LocalCurve], chosen: int) -> "Root":
        """Return the root of the chosen curve, with errors from comparing the neighbouring degrees.

        The next higher degree may add only one distant point, which changes little however wrong
        the curve is. A share of the change from the next lower degree therefore counts too.
        """
        curve = by_degree[chosen]
        significant = hidden = 0.0
        for higher in by_degree[chosen + 1 : chosen + 2]:
            significant, hidden = (
                curve.shift_to(higher),
                min(abs(curve.root - higher.root), curve.error),
            )
        for lower in by_degree[max(chosen - 1, 0) : chosen]:
            part = _OF_THE_LAST_CHANGE if chosen + 1 < len(by_degree) else 1
            significant = max(significant, part * curve.shift_to(lower))
            hidden = max(hidden, _OF_THE_LAST_CHANGE * curve.shift_to(lower, errors=1))
        return cls(curve, significant, max(significant, hidden))

    def matched(self, estimate: Estimate, band: np.ndarray) -> np.ndarray:
        """Scale the curve's standard errors at `ALONG`, so that they agree with the root's error.

        The two come from separate jackknifes, and would otherwise differ by chance.
        """
        curve = self.curve
        if not (variance := estimate.std_error**2 - self.allowance**2) > 0:
            return band
        at_root = np.interp(curve.u_of(float(estimate.mean)), ALONG, band)
        return band / at_root * (math.sqrt(variance) / curve.widening * abs(curve.slope))

    def interval(self, estimate: Estimate, band: np.ndarray) -> tuple[float, float, bool]:
        """Return Fieller's 95% interval, in which the curve's confidence band contains the level.

        `estimate` is the root's own, and `band` has the curve's `matched` standard errors. The
        third result says whether both limits lie within the range of the fitted points.
        """
        curve, root = self.curve, float(estimate.mean)
        if not (variance := estimate.std_error**2 - self.allowance**2) > 0:
            return root, root, True
        factor, error = float(interval_factor(len(estimate.counts))), math.sqrt(variance)
        band = factor * band
        limits, bounded = [], True
        for side in (-1, 1):
            x = root + side * error * np.linspace(0, 20, 4001)
            u = curve.u_of(np.clip(x, *curve.crossing.x[curve.window[[0, -1]]]))
            outside = np.abs(polynomial.polyval(u, curve.coefficients)) > np.interp(u, ALONG, band)
            bounded &= bool(outside.any())
            end = curve.x_of(u[np.argmax(outside) if outside.any() else -1])
            limits.append(root + side * math.hypot(end - root, factor * self.allowance))
        return limits[0], limits[1], bounded


@dataclass(frozen=True)
class Crossing:
    """Points in order of x, and the level whose crossing is sought."""

    x: np.ndarray
    points: Points  # after `with_growth_filled`
    level: float
    whole: bool = False  # whether x takes only whole numbers

    @cached_property
    def sides(self) -> np.ndarray:
        """For each point, -1 or 1 if it is significantly below or above the level, and otherwise 0.

        A point is called clear if its side is not 0.
        """
        points, distances = self.points, self.points.values - self.level
        errors = np.sqrt(np.fmax(points.variances, points.variances_if(self.level)))
        limits = -scipy.special.stdtrit(np.maximum(points.freedom, 1), _CLEAR)
        return np.where(np.abs(distances) > limits * np.nan_to_num(errors), np.sign(distances), 0)

    @cached_property
    def brackets(self) -> list[tuple[int, int]]:
        """Each pair of clear points that are on opposite sides, with no clear point between."""
        clear = np.flatnonzero(self.sides).tolist()
        return [(i, j) for i, j in pairwise(clear) if self.sides[i] != self.sides[j]]

    @cached_property
    def bracket(self) -> tuple[int, ...]:
        """The indices of the two points that enclose the root; empty if there is no single pair.

        Without a clear bracket, an unclear point at an end of the range may serve as one of the
        two.
        """
        if self.brackets:
            return self.brackets[0] if len(self.brackets) == 1 else ()
        clear, last = np.flatnonzero(self.sides), len(self.x) - 1
        ends = [(0, int(clear[0])), (int(clear[-1]), last)] if len(clear) else [(0, last)]
        signs = np.sign(self.points.values - self.level)
        crossed = [(i, j) for i, j in ends if signs[i] != signs[j]]
        return crossed[0] if len(crossed) == 1 else ()

    @property
    def direction(self) -> float:
        first, last = self.points.values[list(self.bracket)]
        return float(np.sign(last - first))

    @np.errstate(all="ignore")
    def on_scale(self, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        """Return the scaled values minus the scaled level, and their errors; NaN where unusable."""
        points = self.points
        errors = np.sqrt(np.nan_to_num(points.variances_if(points.values)))
        errors = np.maximum(errors, 1e-12 * (np.abs(points.values) + abs(self.level)) + 1e-150)
        errors = errors * scale.slope(points.values)
        values = scale.forward(points.values) - scale.forward(np.asarray(self.level))
        useful = np.isfinite(values) & ((errors < _ROUGH) | (scale is LINEAR))
        return np.where(useful, values, np.nan), errors

    @cached_property
    def root(self) -> Root | None:
        """The root, or None. Between adjacent whole values of x it has no interpolation error."""
        root = self._best_root()
        if root and self.whole:
            neighbours = {math.floor(root.curve.root), math.ceil(root.curve.root)}
            if neighbours <= set(self.x[root.curve.window]):
                return Root(root.curve, 0.0)
        return root

    def _best_root(self) -> Root | None:
        """Choose the degree, raising it until a higher one would hardly move the root."""
        if not self.bracket:
            return None
        scales = self._straightest()
        by_degree = self._curves(scales) or self._curves((LINEAR, LINEAR))
        if not by_degree:
            return None
        chosen = max(sum(curve.degree <= _USUAL_DEGREE for curve in by_degree) - 1, 0)
        if by_degree[chosen].is_bent and chosen + 2 < len(by_degree):
            chosen += 1
        while chosen and by_degree[chosen].is_too_free_beside(by_degree[chosen - 1]):
            chosen -= 1
        for curve, higher in pairwise(by_degree[chosen:]):
            if curve.shift_to(higher) <= _NEGLIGIBLE * curve.error:
                break
            chosen += 1
        if len(by_degree) > 1 and not self.jumps:
            return Root.of(by_degree, chosen)
        if len(self.x) < 3:
            return Root(by_degree[0], np.nan)
        spread = self._spread_in_bracket(by_degree[0])
        return Root(by_degree[0], spread, spread)

    @cached_property
    def jumps(self) -> bool:
        """Whether the tally is far steeper across the bracket than on both sides of it.

        No polynomial describes that, so the root may then lie anywhere in the bracket.
        """
        (first, last), x, y = self.bracket, self.x, self.points.values
        width = x[last] - x[first]
        below, above = np.flatnonzero(x <= x[first] - width), np.flatnonzero(x >= x[last] + width)
        if last > first + 1 or not len(below) or not len(above):
            return False
        beside = ((below[-1], first), (last, above[0]))
        steepest = max(abs(y[j] - y[i]) / (x[j] - x[i]) for i, j in beside)
        return bool(abs(y[last] - y[first]) / width > _JUMP * steepest)

    def _spread_in_bracket(self, curve: LocalCurve) -> float:
        """Return the RMS distance from the curve's root to a uniform point in the bracket."""
        low, high = self.x[list(self.bracket)]
        return float(np.hypot((high - low) / 12**0.5, curve.root - (low + high) / 2))

    def _nearest_first(self, scales: tuple[Scale, Scale]) -> list[int]:
        """Return the usable points by distance from the bracket; none if its ends are unusable."""
        first, last = self.bracket
        useful = np.isfinite(self.on_scale(scales[1])[0])
        if not (useful[first] and useful[last]):
            return []
        x = scales[0].forward(self.x)
        distances = np.maximum(np.maximum(x[first] - x, x - x[last]), 0)
        return [int(i) for i in np.argsort(distances, kind="stable") if useful[i]]

    def _straightest(self) -> tuple[Scale, Scale]:
        """Return the scales on which a straight line fits the nearest points best."""
        of_x = [LINEAR, LOG] if self.x[0] > 0 else [LINEAR]
        of_values = [LINEAR, LOG] if self.level > 0 else [LINEAR]
        if 0 < self.level < 1 and self.points.of_shares.all():
            of_values.append(LOGIT)
        if (plain := self._curve((LINEAR, LINEAR), 2)) is None:
            return LINEAR, LINEAR
        misfits = {}
        for scales in product(of_x, of_values):
            useful = self._nearest_first((LINEAR, scales[1]))[: max(len(plain.window), 4)]
            if len(useful) >= 3:
                line = LocalCurve(self, scales, np.sort(useful), 1)
                misfits[scales] = line.chi_square + 2 * sum(s is not LINEAR for s in scales)
        return min(misfits, key=misfits.__getitem__, default=(LINEAR, LINEAR))

    def _curves(self, scales: tuple[Scale, Scale]) -> list[LocalCurve]:
        """Return a curve of each degree, leaving out those that have no root in the bracket."""

        def with_roots(degrees: Iterable[int], pilot: LocalCurve | None) -> Iterator[LocalCurve]:
            curves = (self._curve(scales, degree, pilot) for degree in degrees)
            return (curve for curve in curves if curve and np.isfinite(curve.root))

        pilot = next(with_roots((2, 1), None), None)
        return list(with_roots(range(1, _HIGHEST_DEGREE + 1), pilot))

    def _curve(
        self, scales: tuple[Scale, Scale], degree: int, pilot: LocalCurve | None = None
    ) -> LocalCurve | None:
        """Fit one degree, adding the nearest points until the slope is precise or the fit fails."""
        order = self._nearest_first(scales)
        if len(order) <= degree:
            return None
        first, last = self.bracket
        count = max(sum(first <= i <= last for i in order), degree + 1)
        curve = LocalCurve(self, scales, np.sort(order[:count]), degree, pilot)
        while count < len(order) and not curve.slope_error <= _GOOD_SLOPE:
            count += 1
            wider = replace(curve, window=np.sort(order[:count]))
            if not wider.fits and curve.slope_error <= POOR_SLOPE:
                break
            curve = wider
        return curve
