"""A plot that the user's own function draws."""

import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mcpipe.errors import StudyError
from mcpipe.fields import Context
from mcpipe.figures.fonts import find_fonts
from mcpipe.figures.plots.plot import DrawnPlot
from mcpipe.models.user_code import describe, load_function


def draw_by_script(
    script: str, datasets: Mapping[str, xr.Dataset], base: Path
) -> tuple[DrawnPlot, set[Path]]:
    """Call the user's function. Return its plot, and the source and data files that it used."""
    context = Context(base)
    code = load_function(script, context)
    try:
        with code.active():
            figure = _call(code.function, datasets)
    except (Exception, SystemExit) as error:
        raise StudyError(f"{script} failed: {describe(error)}") from error
    figure = getattr(figure, "figure", figure)  # of an Axes, or of seaborn's or xarray's grid
    if not isinstance(figure, Figure):
        raise StudyError(f"{script} must return a matplotlib Figure, not {type(figure).__name__}")
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)
    find_fonts(figure)
    used = context.files | set(code.untracked(context.files, set()))
    return DrawnPlot(figure, "", _numbers(figure)), used


def _call(function: Any, datasets: Mapping[str, xr.Dataset]) -> Any:
    """Pass the Datasets by keyword if parameters are named after experiments, or as a dict."""
    parameters = inspect.signature(function).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()) and all(
        each.kind is each.VAR_KEYWORD or name in datasets for name, each in parameters.items()
    ):
        return function(**datasets)
    if named := {name: dataset for name, dataset in datasets.items() if name in parameters}:
        return function(**named)
    return function(dict(datasets))


def _numbers(figure: Figure) -> pd.DataFrame:
    """The points of the figure's lines, for its CSV file. Other kinds of artist are left out."""
    rows = [
        (i + 1, j + 1, x, y)
        for i, axes in enumerate(figure.axes)
        for j, line in enumerate(axes.lines)
        for x, y in np.asarray(line.get_xydata(), float).tolist()
    ]
    return pd.DataFrame(rows, columns=["panel", "line", "x", "value"])
