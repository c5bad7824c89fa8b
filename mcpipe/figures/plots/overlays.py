"""What a panel draws over its results: measured data, the ratio to them, and fitted curves."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mcpipe.analysis.catalogue import Catalogue, level_text
from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.results import cases_of, given_settings, key_of, tally_axes
from mcpipe.errors import OutputWarning, StudyError
from mcpipe.figures.plots.marks import Curve
from mcpipe.statistics.quality import interval_factor
from mcpipe.tables.measured import MeasuredPoints

if TYPE_CHECKING:
    import xarray as xr


def measured_points(request: PanelQuery, path: Path) -> MeasuredPoints:
    found = request.read_data(path)
    for note in found.notes:
        warnings.warn(note, OutputWarning, stacklevel=1)
    return found


def values_at(simulated: Curve, x: np.ndarray, columns: list[np.ndarray]) -> list[np.ndarray]:
    """Interpolate columns of a series to the positions `x`, with NaN outside its range.

    A binned series gives the value of the bin that holds each position. Between points the
    interpolation is linear, in the logarithm if all values are positive, since such results often
    fall by decades.
    """
    if simulated.edges is not None:
        bins = np.clip(np.searchsorted(simulated.edges[:, 0], x, "right") - 1, 0, None)
        inside = (simulated.edges[bins, 0] <= x) & (x <= simulated.edges[bins, 1])
        return [np.where(inside, column[bins], np.nan) for column in columns]
    nearest = simulated.x[
        np.clip(np.searchsorted(simulated.x, x - 1e-9 * abs(x)), 0, len(simulated.x) - 1)
    ]
    x = np.where(np.isclose(nearest, x, rtol=1e-9, atol=0), nearest, x)

    def between(column: np.ndarray) -> np.ndarray:
        return np.interp(x, simulated.x, column, left=np.nan, right=np.nan)

    if not (simulated.value > 0).all():
        return [between(column) for column in columns]
    value = np.exp(between(np.log(simulated.value)))
    return [value * between(column / simulated.value) for column in columns]


@np.errstate(all="ignore")
def ratio_of(
    simulated: Curve, error: np.ndarray, measured: Curve, measured_error: np.ndarray
) -> pd.DataFrame:
    """Simulated over measured values at the measured x, with errors added in quadrature."""
    unreliable = ~simulated.reliable * np.where(simulated.value > 0, simulated.value, 1)
    columns = [
        simulated.value,
        error,
        simulated.value - simulated.lower,
        simulated.upper - simulated.value,
        unreliable,
    ]
    value, error, below, above, unreliable = (
        each / measured.value for each in values_at(simulated, measured.x, columns)
    )
    reach = np.nan_to_num((measured.upper - measured.value) / measured.value) * value
    frame = pd.DataFrame(
        {
            "value": value,
            "std_error": np.hypot(error, np.nan_to_num(measured_error / measured.value) * value),
            "lower": value - np.hypot(below, reach),
            "upper": value + np.hypot(above, reach),
            "reliable": unreliable == 0,
        }
    )
    return frame[np.isfinite(value)]


def fit_part(name: str, catalogue: Catalogue) -> "xr.Dataset | None":
    """The part of a merged file that holds this fit's curve, if the fit was made."""
    parts = (entry.part for entry in catalogue.values() if key_of(entry.part)[:2] == ["fits", name])
    return next((part for part in parts if f"{name}_curve_x" in part.variables), None)


def fit_curves(
    name: str, part: "xr.Dataset", x: str, errors: str
) -> Iterator[tuple[dict[str, str], Curve]]:
    """Yield each curve of a fit, after the levels that it applies to, keyed by stored name."""
    along = part.variables[f"{name}_points_x"].attrs["long_name"]
    if along not in (x, x.removeprefix("swept_")) and not x.endswith(f"_{along}"):
        raise StudyError(
            f"the fit '{name}' is a curve against '{along}', which is not this panel's x axis; "
            f"set `x: {along}`",
            "fit",
        )
    axes = tally_axes(part, part.attrs["contrast"])
    for case in cases_of(part):
        factor = {"95%": interval_factor(max(case.batches, 2)), "1 sd": 1}.get(errors, np.nan)
        curves = [case[f"{name}_curve_{each}"] for each in ("x", "value", "error")]
        for index in np.ndindex(curves[0].shape[:-1]):
            place: dict[str, Any] = case.swept
            place |= {axis: case.centres(axis)[i] for axis, i in zip(axes, index, strict=False)}
            label = str(case[f"{name}_series_label"][index[-1]])
            place |= {key: float(value) for key, value in re.findall(r"(\w+)=([^,]+)", label)}
            at, value, error = (each[index][np.isfinite(curves[0][index])] for each in curves)
            reliable = np.ones(len(at), bool)
            curve = Curve(at, value, value - factor * error, value + factor * error, reliable)
            yield {key: level_text(level) for key, level in place.items()}, curve


def fitted_tally(name: str, part: "xr.Dataset") -> str:
    given: Mapping[str, Any] = given_settings(part)["fits"][name]
    return next(str(value) for key, value in given.items() if key.lower() == "tally")
