"""The points and the curve of a fit or of a solution, as the merged file keeps them for figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Tally


@dataclass(frozen=True)
class PlottedCurve:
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
    drawings: Sequence[PlottedCurve],
    axes: tuple[Axis, ...],
    x: tuple[str, str],
    tally: Tally,
) -> dict[str, AuxiliaryVariable]:
    """There is a drawing for each bin along `axes`. `x` is the abscissa's name and units."""
    points = (Axis(f"{name}_point", max(max(len(each.x) for each in drawings), 1)),)
    series = Axis(f"{name}_series", max(len(each.names) for each in drawings))
    along = (series, Axis(f"{name}_curve_point", max(each.curve.shape[2] for each in drawings)))

    def exhibit(
        arrays: Sequence[np.ndarray], own: tuple[Axis, ...], *words: str
    ) -> AuxiliaryVariable:
        values = np.full((len(arrays), *(axis.size for axis in own)), np.nan)
        for row, array in zip(values, arrays, strict=True):
            row[tuple(map(slice, array.shape))] = array
        shape = [axis.size for axis in (*axes, *own)]
        return AuxiliaryVariable(values.reshape(shape), words[0], (*words, "1")[1], (*axes, *own))

    value, error = (tally.long_name, tally.units), ("standard error", tally.units)
    longest = max((each.names for each in drawings), key=len)
    found = {
        "points_x": exhibit([each.x for each in drawings], points, *x),
        "points_value": exhibit([each.values for each in drawings], points, *value),
        "points_error": exhibit([each.errors for each in drawings], points, *error),
        "points_residual": exhibit(
            [each.residuals for each in drawings], points, "residual over its error"
        ),
        "points_doubtful": exhibit(
            [each.doubtful for each in drawings], points, "1 if it is doubtful"
        ),
        "points_series": exhibit([each.series for each in drawings], points, "index of its series"),
        "series_label": AuxiliaryVariable(
            np.array(longest), "what tells the series apart", "1", (series,)
        ),
        "curve_x": exhibit([each.curve[0] for each in drawings], along, *x),
        "curve_value": exhibit([each.curve[1] for each in drawings], along, *value),
        "curve_error": exhibit([each.curve[2] for each in drawings], along, *error),
    }
    return {f"{name}_{suffix}": each for suffix, each in found.items()}
