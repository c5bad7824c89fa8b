"""Stores the points and the curve of a fit or a solution as auxiliary variables, for figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Tally


@dataclass(frozen=True)
class PlottedCurve:
    """The data points of one fit or solution, and the curve through them."""

    x: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    doubtful: np.ndarray
    series: np.ndarray  # each point's index among the `names`
    names: list[str]
    residuals: np.ndarray = field(default_factory=lambda: np.zeros(0))  # NaN for a point not used
    # x, the value and its standard error, for each series and each point along the curve.
    curve: np.ndarray = field(default_factory=lambda: np.full((3, 1, 1), np.nan))


def curve_variables(
    name: str,
    curves: Sequence[PlottedCurve],
    axes: tuple[Axis, ...],
    x: tuple[str, str],
    tally: Tally,
) -> dict[str, AuxiliaryVariable]:
    """Return the auxiliary variables of the fit or solution `name`, padded with NaN.

    `curves` has one curve for each bin along `axes`. `x` is the name and units of the abscissa.
    """
    points = (Axis(f"{name}_point", max(max(len(each.x) for each in curves), 1)),)
    series = Axis(f"{name}_series", max(len(each.names) for each in curves))
    along = (series, Axis(f"{name}_curve_point", max(each.curve.shape[2] for each in curves)))

    def padded(
        arrays: Sequence[np.ndarray], own: tuple[Axis, ...], *words: str
    ) -> AuxiliaryVariable:
        values = np.full((len(arrays), *(axis.size for axis in own)), np.nan)
        for row, array in zip(values, arrays, strict=True):
            row[tuple(map(slice, array.shape))] = array
        shape = [axis.size for axis in (*axes, *own)]
        return AuxiliaryVariable(values.reshape(shape), words[0], (*words, "1")[1], (*axes, *own))

    value, error = (tally.long_name, tally.units), ("standard error", tally.units)
    longest = max((each.names for each in curves), key=len)
    found = {
        "points_x": padded([each.x for each in curves], points, *x),
        "points_value": padded([each.values for each in curves], points, *value),
        "points_error": padded([each.errors for each in curves], points, *error),
        "points_residual": padded(
            [each.residuals for each in curves], points, "residual over its error"
        ),
        "points_doubtful": padded(
            [each.doubtful for each in curves], points, "1 if it is doubtful"
        ),
        "points_series": padded([each.series for each in curves], points, "index of its series"),
        "series_label": AuxiliaryVariable(
            np.array(longest), "what tells the series apart", "1", (series,)
        ),
        "curve_x": padded([each.curve[0] for each in curves], along, *x),
        "curve_value": padded([each.curve[1] for each in curves], along, *value),
        "curve_error": padded([each.curve[2] for each in curves], along, *error),
    }
    return {f"{name}_{suffix}": each for suffix, each in found.items()}
