"""Computes the answer of a `solve` from the cases that were run, whether swept or searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import polynomial

from mcpipe.analysis.curve_variables import PlottedCurve, curve_variables
from mcpipe.analysis.joint import Function, Quantity, combine
from mcpipe.analysis.sweep_lines import SweepLine
from mcpipe.diagnostics.finding import Review
from mcpipe.diagnostics.fits import doubtful_points
from mcpipe.diagnostics.roots import check_root, why_no_root
from mcpipe.errors import StudyError, within
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.local_curve import LocalCurve
from mcpipe.statistics.points import Points
from mcpipe.statistics.roots import ALONG, Crossing
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Derived, Tally
from mcpipe.study.contrasts import Point
from mcpipe.study.experiment import VariedParameter
from mcpipe.study.questions import Solve, number_from

if TYPE_CHECKING:
    from mcpipe.analysis.answers import Answers

_MATTERS = 0.05  # the share of the root's variance above which all a point's doubts are passed on


class SolutionStatistic:
    """The `Statistic` of one entry of `solve`."""

    def __init__(self, answers: "Answers", name: str) -> None:
        self._answers, experiment = answers, answers.experiment
        self._solve, self._varied = experiment.settings.solve[name], experiment.varied[name]
        swept = [self._varied.name] if self._varied.swept else []
        self._line = SweepLine.of(answers, self._solve.tally, swept)
        if swept and not self._line.along:
            raise StudyError(
                f"does not depend on '{self._varied.name}', so that cannot be solved for; choose "
                "a tally that still varies with it",
                "tally",
            )

    def dimensions(self, name: str) -> list[str]:
        return self._line.remaining

    def columns(self, name: str) -> list[str]:
        return self._line.columns

    def tally(self, name: str) -> Tally:
        with within("tally"):
            if (size := self._answers.tally(self._solve.tally).size) > 1:
                raise StudyError(
                    f"has {size:,} bins; pick one under `derived`, as in `{self._solve.tally}[0]`"
                )
        for point in self._answers.points(self._line.remaining):
            self._level(point)
            if self._varied.swept:
                self._swept_values(point)
        return Tally(name, independent=False)

    def at(self, name: str, point: Point) -> Quantity | None:
        solution = self.solution(name, point)
        return solution.quantity if solution else None

    def solution(self, name: str, point: Point) -> "Solution | None":
        answers, tally = self._answers, self._solve.tally
        if self._varied.swept:
            found = {x: answers.at(tally, place) for x, place in self._swept_values(point).items()}
        else:
            tried = answers.tried.get((name, tuple(point.values())), {})
            at_each = {x: answers.beside(results) for x, results in tried.items()}
            found = {x: each.at(tally, point) for x, each in at_each.items()}
            numbers = (each.case_at(point).numbers for each in at_each.values())
            if len({number_from(self._solve.equals, each) for each in numbers}) > 1:
                raise StudyError(
                    f"changes with '{self._varied.name}'; move that part into a `derived` tally",
                    "equals",
                )
        terms = {x: quantity for x in sorted(found) if (quantity := found[x])}
        if len(terms) < 2:
            return None
        return Solution(name, self._solve, self._varied, self._level(point), terms, answers.evenly)

    def _level(self, point: Point) -> float:
        places = [point] if not self._line.groups else list(self._line.points(point))[:1] or [point]
        numbers = dict(self._answers.case_at(places[0]).numbers)
        numbers.pop(self._varied.name, None)
        with within("equals"):
            if not math.isfinite(level := number_from(self._solve.equals, numbers)):
                raise StudyError("must be finite")
        return level

    def _swept_values(self, point: Point) -> dict[float, Point]:
        name, (low, high) = self._varied.name, self._solve.between or (-math.inf, math.inf)
        found: dict[float, Point] = {}
        places = list(self._line.points(point))
        for place in places:
            if (x := float(self._answers.case_at(place).numbers[name])) in found:
                raise StudyError(
                    f"is {x:g} in two cases, so the tally does not depend on it alone; remove one "
                    "of those cases, or use a separate `sweep` for what else differs",
                    "vary",
                )
            found[x] = place
        inside = {x: place for x, place in found.items() if low <= x <= high}
        if places and len(inside) < 2:
            raise StudyError(
                f"holds fewer than two of the swept values of '{name}'; widen it, or sweep more "
                "values",
                "between",
            )
        return inside


@dataclass(eq=False)
class Solution:
    """The root at one point of the remaining dimensions of the sweep."""

    name: str
    solve: Solve
    varied: VariedParameter
    level: float
    terms: Mapping[float, Quantity]  # the tally, by the value of the parameter, in order
    evenly: bool

    @cached_property
    def crossing(self) -> Crossing:
        points = Points.joined([Points.of(term.estimate) for term in self.terms.values()])
        return Crossing(
            np.array(list(self.terms)),
            points.with_growth_filled(),
            self.level,
            self.varied.takes == "whole",
        )

    @cached_property
    def quantity(self) -> Quantity:
        tally = Tally(self.name, self._units, independent=False)
        root = self.crossing.root
        if root is None:
            none = self._combine(
                tally, lambda values: np.full(self._stacked(values).shape[1], np.nan)
            )
            return replace(none, review=self._review, minor=frozenset(none.terms))
        curve = root.curve
        quantity = self._combine(tally, lambda values: curve.roots_for(self._stacked(values)))
        error = float(quantity.estimate.std_error) * curve.widening
        if error > 0:
            quantity = quantity.widened(curve.widening * math.hypot(error, root.allowance) / error)
        shares = np.square(curve.pulls) / np.square(curve.pulls).sum()
        minor = frozenset(
            key for key, share in zip(quantity.terms, shares, strict=True) if share < _MATTERS
        )
        return replace(
            quantity,
            review=self._review,
            minor=minor,
            least_error=float(np.nan_to_num(root.interpolation_error)),
        )

    @property
    def _units(self) -> str:
        return self._most_sampled.results[0].units.get(self.varied.name, "1")

    @property
    def _most_sampled(self) -> Quantity:
        """The tally at the value of the parameter that has the most histories."""
        return max(self.terms.values(), key=lambda term: term.estimate.counts.sum())

    def _stacked(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.array([values[repr(x)].ravel() for x in self.terms])

    def _combine(self, tally: Tally, function: Function) -> Quantity:
        terms = {repr(x): term for x, term in self.terms.items()}
        return combine(self.name, Derived(tally, tuple(terms), function), terms, self.evenly)

    def _review(self) -> Review:
        crossing, review = self.crossing, Review()
        words = {"name": self.name, "of": self.solve.tally, "vary": self.varied.name}
        doubtful = np.concatenate(
            [doubtful_points(term.assessment) for term in self.terms.values()]
        )
        points = crossing.points
        plotted = PlottedCurve(
            crossing.x, points.values, points.errors, doubtful, np.zeros(len(points)), [""]
        )
        if (root := crossing.root) is None:
            review.findings.append(why_no_root(crossing, words))
        else:
            estimate, band = self.quantity.estimate, self._band(root.curve)
            band.std_error = root.matched(estimate, band.std_error)
            lower, upper, bounded = root.interval(estimate, band.std_error)
            estimate.interval = (lower, upper) if lower < upper else None
            whole = self.varied.takes != "real" and not (crossing.x % 1).any()
            review.findings += check_root(estimate, root, bounded, whole, words)
            plotted = _with_curve(plotted, root.curve, band)
        # No table shows the cases of a search, so their findings are reported here.
        if not self.varied.swept:
            said = (f for result in self._most_sampled.results for f in result.case_findings)
            review.findings += (f for f in said if not f.is_doubt)
        x, tally = (self.varied.name, self._units), self._most_sampled.estimate.tally
        review.auxiliary = curve_variables(self.name, [plotted], (), x, tally)
        along = review.auxiliary[f"{self.name}_points_x"].axes
        review.auxiliary |= {
            f"{self.name}_points_histories": AuxiliaryVariable(
                points.histories, "histories", "1", along
            ),
            f"{self.name}_equals": AuxiliaryVariable(
                self.level, f"level of {tally.long_name}", tally.units
            ),
        }
        return review

    def _band(self, curve: LocalCurve) -> Estimate:
        """Return the local polynomial at points across its window, with its jackknife errors."""

        def heights(values: Mapping[str, np.ndarray]) -> np.ndarray:
            return np.transpose(
                polynomial.polyval(ALONG, curve.coefficients_for(self._stacked(values)))
            )

        return self._combine(Tally("", axes=(Axis("", len(ALONG)),)), heights).estimate


def _with_curve(plotted: PlottedCurve, curve: LocalCurve, band: Estimate) -> PlottedCurve:
    values = curve.values_from(band.mean)
    errors = band.std_error / curve.scales[1].slope(values)
    return replace(
        plotted,
        residuals=curve.residuals,
        curve=np.array([curve.x_of(ALONG), values, errors])[:, None],
    )
