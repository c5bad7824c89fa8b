"""Computes a study's `fits`: curves through a tally, across cases or along an array's axis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpipe.analysis.curve_variables import PlottedCurve, curve_variables
from mcpipe.analysis.joint import Function, Quantity, combine
from mcpipe.analysis.sweep_lines import SweepLine
from mcpipe.diagnostics.finding import Review
from mcpipe.diagnostics.fits import FitEvidence, check_fit, doubtful_points
from mcpipe.errors import StudyError, limits, within
from mcpipe.formula import Formula, Program, symbol
from mcpipe.statistics.by_bin import coordinates_by_bin, positions_named
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.fitting import Curve, CurveFit, GoodnessOfFit, NoFit
from mcpipe.statistics.points import Points
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Derived, Tally
from mcpipe.study.contrasts import Point
from mcpipe.study.questions import Fit

if TYPE_CHECKING:
    from mcpipe.analysis.answers import Answers

_DRAWN = 121  # points at which a fitted curve is evaluated for its figure
_MOST_SERIES = 24  # curves that are kept for a figure

_NEEDS_AN_ABSCISSA = "; it must name a swept key, along which the points lie"

Coordinates = dict[str, np.ndarray]  # each point's value of each name in the formula


class FitStatistic:
    """The `Statistic` of the parameters of one fit."""

    def __init__(self, answers: "Answers", name: str) -> None:
        self._answers, self._name = answers, name
        self._fit = answers.experiment.settings.fits[name]
        self._line = SweepLine.of(
            answers, self._fit.tally, sorted(self._fit.curve.names - self._fit.start.keys())
        )
        self._fitted: dict[tuple[int, ...], _Fitted | None] = {}

    def dimensions(self, name: str) -> list[str]:
        return self._line.remaining

    def columns(self, name: str) -> list[str]:
        return self._line.columns

    def tally(self, name: str) -> Tally:
        fit = self._fit
        with within("tally"):
            tally = self._answers.tally(fit.tally)
        swept = {*self._answers.experiment.dimensions, *self._answers.experiment.columns}
        for parameter in fit.start.keys() & {*swept, *(axis.name for axis in tally.axes)}:
            raise StudyError(
                "is swept, or is an axis of the tally; give the free parameter another name",
                "start",
                parameter,
            )
        most = 0
        for point in self._answers.points(self._line.remaining):
            places = list(self._line.points(point))
            if places:
                layout = _Layout.of(fit, [(tally, self._numbers(place)) for place in places])
                most = max(most, *map(len, layout.chosen))
            if most >= len(fit.start):
                return _parameter_tally(name, layout.axes)
        hint = "" if self._line.along or tally.axes else _NEEDS_AN_ABSCISSA
        points = "1 point" if most == 1 else f"{most} points"
        raise StudyError(
            f"has {len(fit.start)} free parameters, but only {points} to fit{hint}", "curve"
        )

    def at(self, name: str, point: Point) -> Quantity | None:
        if (key := tuple(point.values())) not in self._fitted:
            found = [
                (self._answers.at(self._fit.tally, place), numbers)
                for place in self._line.points(point)
                if self._may_be_selected(numbers := self._numbers(place))
            ]
            terms = [(quantity, numbers) for quantity, numbers in found if quantity]
            self._fitted[key] = (
                _Fitted(self._name, self._fit, terms, self._answers.evenly) if terms else None
            )
        if (fitted := self._fitted[key]) is None:
            return None
        return fitted.parameter(name, self._answers.experiment.settings.fitted[name][1])

    def _numbers(self, point: Point) -> dict[str, Any]:
        return self._answers.case_at(point).numbers

    def _may_be_selected(self, numbers: Mapping[str, Any]) -> bool:
        """Whether `where` can select any point of a case with these numbers.

        Other cases are left out entirely, so their doubts do not reach the fit, and a target on the
        fit gives them no batches.
        """
        where = self._fit.where
        if where is None or where.unknowns - set(map(symbol, numbers)):
            return True
        return bool(Program(where, {}, numbers).scalar()({}, 1)[0])


def _parameter_tally(name: str, axes: tuple[Axis, ...]) -> Tally:
    return Tally(name, axes=axes, independent=False)


@dataclass(frozen=True)
class _Layout:
    """The data points of a fit: all the bins of all its cases, concatenated."""

    coordinates: Coordinates
    constants: dict[str, Any]  # the parameters whose values are lists
    # The axes that the curve does not name; each of their bins gets its own fit.
    axes: tuple[Axis, ...]
    chosen: list[np.ndarray]  # the indices of the points in each of those fits

    @classmethod
    def of(cls, fit: Fit, terms: list[tuple[Tally, Mapping[str, Any]]]) -> "_Layout":
        terms = [(_by_position(tally, fit, numbers), numbers) for tally, numbers in terms]
        first, constants = terms[0]
        axes = tuple(axis for axis in first.axes if symbol(axis.name) not in fit.curve.names)
        if (count := int(np.prod([axis.size for axis in axes]))) > limits.FITS:
            names = " and ".join(f"'{axis.name}'" for axis in axes)
            message = f"would be fitted for each of the {count:,} bins along {names}"
            raise StudyError(f"{message}, which is over the limit of {limits.FITS:,}", "curve")
        columns, bins = zip(*(_coordinates(*term, axes) for term in terms), strict=True)
        shared = set.intersection(*map(set, columns)) - fit.start.keys()
        coordinates = {
            k: np.concatenate([each[k] for each in columns]) for k in columns[0] if k in shared
        }
        constants = {k: v for k, v in constants.items() if isinstance(v, list)}
        belongs = np.concatenate(bins)
        with within("curve"):
            _program(fit.curve, [*coordinates, *fit.start], constants)
        with within("where"):
            where = _program(fit.where or Formula("1"), list(coordinates), constants)
        selected = where(coordinates, len(belongs)) != 0
        chosen = [np.flatnonzero(selected & (belongs == i)) for i in range(count)]
        named = {k: values for k, values in coordinates.items() if symbol(k) in fit.curve.names}
        return cls(named, constants, axes, chosen)


def _by_position(tally: Tally, fit: Fit, numbers: Mapping[str, Any]) -> Tally:
    """Replace a named axis by an index if the fit refers to it by position, as `y_bin`."""
    names = fit.curve.names | (fit.where.names if fit.where else set())
    axes = list(tally.axes)
    for name, k in positions_named(axes, names - numbers.keys() - fit.start.keys()).items():
        axes[k] = Axis(name, axes[k].size)
    return replace(tally, axes=tuple(axes))


def _program(formula: Formula, names: list[str], constants: Mapping[str, Any]) -> Program:
    return Program(formula, dict.fromkeys(names, ()), constants).scalar()


def _coordinates(
    tally: Tally, numbers: Mapping[str, Any], kept: tuple[Axis, ...]
) -> tuple[Coordinates, np.ndarray]:
    """Return the coordinates of each of a tally's bins, and the index of the fit it belongs to."""
    found = {
        k: np.full(tally.size, float(v)) for k, v in numbers.items() if not isinstance(v, list)
    }
    names, belongs = [axis.name for axis in kept], np.zeros(tally.size, int)
    if [(a.name, a.size) for a in tally.axes if a.name in names] != [
        (a.name, a.size) for a in kept
    ]:
        raise StudyError(
            "has different bins in different cases; give them all the same edges", "tally"
        )
    for axis, index in zip(tally.axes, np.indices(tally.shape), strict=True):
        if axis.name in names:
            belongs = belongs * axis.size + index.ravel()
    return found | coordinates_by_bin(tally, ()), belongs


class _Fitted:
    """The fits at one point of the sweep. There is one for each bin of the axes left unnamed."""

    def __init__(
        self, name: str, fit: Fit, terms: list[tuple[Quantity, dict[str, Any]]], evenly: bool
    ) -> None:
        self._name, self._fit, self._evenly = name, fit, evenly
        self._terms = {str(i): quantity for i, (quantity, _) in enumerate(terms)}
        self._layout = _Layout.of(fit, [(term.estimate.tally, numbers) for term, numbers in terms])
        self._points = Points.joined([Points.of(term.estimate) for term, _ in terms])
        finite = np.isfinite(self._points.values)
        self._chosen = [chosen[finite[chosen]] for chosen in self._layout.chosen]
        self._fits = [self._try(chosen) for chosen in self._chosen]

    def parameter(self, name: str, parameter: str) -> Quantity:
        k, shape = list(self._fit.start).index(parameter), self._shape

        def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
            found = [self._refitted(i, values)[k] for i in range(len(self._fits))]
            return np.reshape(found, (*shape, -1))

        quantity = self._combine(name, _parameter_tally(name, self._layout.axes), function)
        streams = len(quantity.streams)
        factors = [
            fit.widening(self._points.freedom[chosen], min(streams / len(chosen), 1))[k]
            if isinstance(fit, CurveFit)
            else 1
            for fit, chosen in zip(self._fits, self._chosen, strict=True)
        ]
        quantity = quantity.widened(np.reshape(factors, shape))
        return replace(quantity, review=partial(self._review, name, k, quantity.estimate))

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self._layout.axes)

    def _curve(self, coordinates: Coordinates) -> Curve:
        names = list(self._fit.start)
        program = _program(self._fit.curve, [*coordinates, *names], self._layout.constants)
        count = len(next(iter(coordinates.values()), [0]))

        def curve(parameters: np.ndarray) -> np.ndarray:
            replicates = parameters.shape[1]
            given = {name: np.repeat(values, replicates) for name, values in coordinates.items()}
            given |= {
                name: np.tile(row, count) for name, row in zip(names, parameters, strict=True)
            }
            return program(given, count * replicates).reshape(count, replicates).copy()

        return curve

    def _at(self, chosen: np.ndarray) -> Coordinates:
        return {k: values[chosen] for k, values in self._layout.coordinates.items()} or {"": chosen}

    def _try(self, chosen: np.ndarray) -> CurveFit | NoFit:
        start = np.array(list(self._fit.start.values()))
        if len(chosen) < len(start):
            return NoFit(f"only {len(chosen)} points have a value, for {len(start)} parameters")
        try:
            return CurveFit.of(self._curve(self._at(chosen)), start, self._points[chosen])
        except NoFit as failure:
            return failure

    def _values(self, i: int, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the jackknife replicates of the points of fit `i`."""
        rows = [values[key].reshape(-1, values[key].shape[-1]) for key in self._terms]
        return np.concatenate(rows)[self._chosen[i]]

    def _refitted(self, i: int, values: Mapping[str, np.ndarray]) -> np.ndarray:
        fit, points = self._fits[i], self._values(i, values)
        if isinstance(fit, NoFit):
            return np.full((len(self._fit.start), points.shape[-1]), np.nan)
        return fit.refitted(points)

    def _combine(self, name: str, tally: Tally, function: Function) -> Quantity:
        return combine(
            name, Derived(tally, tuple(self._terms), function), self._terms, self._evenly
        )

    def _vector(self, size: int, function: Function) -> Estimate:
        """Return any vector-valued function of the points, with its jackknife errors."""
        return self._combine("", Tally("", axes=(Axis("", size),)), function).estimate

    # The methods below may be called only after the cases have been assessed.

    @cached_property
    def _evidence(self) -> list[FitEvidence]:
        doubtful = np.concatenate(
            [doubtful_points(term.assessment) for term in self._terms.values()]
        )
        of_arrays = bool(self._terms["0"].estimate.tally.axes)
        return [
            FitEvidence(
                self._name,
                list(self._fit.start),
                fit,
                self._goodness(i),
                doubtful[chosen],
                of_arrays,
            )
            for i, (fit, chosen) in enumerate(zip(self._fits, self._chosen, strict=True))
        ]

    def _goodness(self, i: int) -> GoodnessOfFit:
        fit, count = self._fits[i], len(self._chosen[i])
        if isinstance(fit, NoFit) or not self._points.variances[self._chosen[i]].any():
            return GoodnessOfFit(np.nan, np.nan, np.nan, np.nan)
        residuals = self._vector(count, lambda values: fit.residuals(self._values(i, values)))
        return GoodnessOfFit.of(residuals, count - len(self._fit.start))

    def _review(self, name: str, k: int, estimate: Estimate) -> Review:
        review = Review()
        for i, evidence in enumerate(self._evidence):
            bins = np.array([i]) if self._layout.axes else None
            review.findings += check_fit(evidence, name, k, np.ravel(estimate.std_error)[i], bins)
        if k == 0:
            review.auxiliary = self._auxiliary()
        return review

    def _auxiliary(self) -> dict[str, AuxiliaryVariable]:
        curves = [self._plotted_curve(i) for i in range(len(self._fits))]
        tally = self._terms["0"].estimate.tally
        units = {axis.name: axis.units for axis in tally.axes}
        x = self._abscissa
        x_units = units.get(x) or self._terms["0"].results[0].units.get(x, "1")
        found = curve_variables(
            self._name, curves, self._layout.axes, (x or "point", x_units), tally
        )
        about = {
            "chi_square": "chi-square of the fit",
            "expected": "chi-square to expect if the curve is right",
            "p_value": "chance of a larger chi-square if the curve is right",
        }
        for key, words in about.items():
            values = np.reshape([getattr(e.goodness, key) for e in self._evidence], self._shape)
            suffix = "expected_chi_square" if key == "expected" else key
            found[f"{self._name}_{suffix}"] = AuxiliaryVariable(
                values, words, "1", self._layout.axes
            )
        return found

    @cached_property
    def _abscissa(self) -> str:
        """The coordinate with the most values. Any others that vary define separate series."""
        counts = {k: len(np.unique(values)) for k, values in self._layout.coordinates.items()}
        return max((k for k in counts if counts[k] > 1), key=counts.__getitem__, default="")

    def _plotted_curve(self, i: int) -> PlottedCurve:
        fit, chosen = self._fits[i], self._chosen[i]
        at, points = self._at(chosen), self._points[chosen]
        x = at[self._abscissa] if self._abscissa else np.arange(len(chosen), dtype=float)
        others = [k for k in at if k not in ("", self._abscissa) and len(np.unique(at[k])) > 1]
        labels = [", ".join(f"{k}={at[k][j]:.12g}" for k in others) for j in range(len(chosen))]
        names = list(dict.fromkeys(labels))
        if len(names) == len(labels) or len(names) > _MOST_SERIES:  # no line joins the points
            names, labels = [""], [""] * len(labels)
        series = np.array([names.index(label) for label in labels], int)
        plotted = PlottedCurve(
            x, points.values, points.errors, self._evidence[i].doubtful, series, names
        )
        if isinstance(fit, NoFit):
            return plotted
        joined = bool(names != [""] or not others) and bool(self._abscissa)
        grids = [
            self._grid({k: values[series == s] for k, values in at.items()}) if joined else at
            for s in range(len(names))
        ]
        grid = {k: np.concatenate([each[k] for each in grids]) for k in at}
        curve, size = self._curve(grid), len(next(iter(grid.values())))
        band = self._vector(size, lambda values: curve(self._refitted(i, values)))
        along = grid[self._abscissa] if self._abscissa else x
        return replace(
            plotted,
            residuals=fit.residuals(points.values[:, None])[:, 0],
            curve=np.reshape([along, band.mean, band.std_error], (3, len(names), -1)),
        )

    def _grid(self, at: Coordinates) -> Coordinates:
        """Return the coordinates at which to draw one series, from its first point to its last."""
        low, high = at[self._abscissa].min(), at[self._abscissa].max()
        spaced = np.geomspace if low > 0 and high > 10 * low else np.linspace
        grid = {name: np.full(_DRAWN, values[0]) for name, values in at.items()}
        return grid | {self._abscissa: spaced(low, high, _DRAWN)}
