"""What a panel lays over its results: measured points, their ratio to ours, fits and lines."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mcpipe.analysis.catalogue import Catalogue, level_text
from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.results import cases_of, key_of, tally_axes
from mcpipe.errors import OutputWarning, StudyError
from mcpipe.figures.plots.marks import Curve
from mcpipe.statistics.quality import interval_factor
from mcpipe.tables.measured import Measured

if TYPE_CHECKING:
    import xarray as xr


def measured_points(asked: PanelQuery, path: Path) -> Measured:
    found = asked.read_data(path)
    for note in found.notes:
        warnings.warn(note, OutputWarning, stacklevel=1)
    return found


def values_at(ours: Curve, x: np.ndarray, columns: list[np.ndarray]) -> list[np.ndarray]:
    """These columns of a series at other positions, and NaN where it does not reach them.

    A bin serves every position in it. Between points, a straight line does, in the logarithm if
    the results are positive, since those often fall by decades.
    """
    if ours.edges is not None:
        bins = np.clip(np.searchsorted(ours.edges[:, 0], x, "right") - 1, 0, None)
        inside = (ours.edges[bins, 0] <= x) & (x <= ours.edges[bins, 1])
        return [np.where(inside, column[bins], np.nan) for column in columns]
    nearest = ours.x[np.clip(np.searchsorted(ours.x, x - 1e-9 * abs(x)), 0, len(ours.x) - 1)]
    x = np.where(np.isclose(nearest, x, rtol=1e-9, atol=0), nearest, x)

    def between(column: np.ndarray) -> np.ndarray:
        return np.interp(x, ours.x, column, left=np.nan, right=np.nan)

    if not (ours.value > 0).all():
        return [between(column) for column in columns]
    value = np.exp(between(np.log(ours.value)))
    return [value * between(column / ours.value) for column in columns]


@np.errstate(all="ignore")
def ratio_of(
    ours: Curve, error: np.ndarray, theirs: Curve, their_error: np.ndarray
) -> pd.DataFrame:
    """Ours over theirs at their positions, with the two uncertainties added in quadrature."""
    doubt = ~ours.reliable * np.where(ours.value > 0, ours.value, 1)
    columns = [ours.value, error, ours.value - ours.lower, ours.upper - ours.value, doubt]
    value, error, below, above, doubt = (
        each / theirs.value for each in values_at(ours, theirs.x, columns)
    )
    reach = np.nan_to_num((theirs.upper - theirs.value) / theirs.value) * value
    frame = pd.DataFrame(
        {
            "value": value,
            "std_error": np.hypot(error, np.nan_to_num(their_error / theirs.value) * value),
            "lower": value - np.hypot(below, reach),
            "upper": value + np.hypot(above, reach),
            "reliable": doubt == 0,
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
    """Each curve of a fit, with the levels that it holds for, as text by their stored names."""
    along = part.variables[f"{name}_points_x"].attrs["long_name"]
    if along not in (x, x.removeprefix("swept_")) and not x.endswith(f"_{along}"):
        raise StudyError(f"'{name}' is a curve against '{along}'; set `x: {along}`", "fit")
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
    given: Mapping[str, Any] = json.loads(part.attrs["experiment"])["given"]["fits"][name]
    return next(str(value) for key, value in given.items() if key.lower() == "tally")
