"""One of a study's `plots`: its panels in one figure, its caption, and its numbers."""

import math
import string
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mcpipe.analysis.catalogue import EXPERIMENT, catalogue_of
from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.query import warn_of_unknown_labels
from mcpipe.errors import within
from mcpipe.figures.context import Canvas, empty_figure
from mcpipe.figures.plots import layout
from mcpipe.figures.plots.curves import CurvePanel
from mcpipe.figures.plots.fans import FanPanel
from mcpipe.figures.plots.labels import PanelLabels
from mcpipe.figures.plots.maps import MapPanel
from mcpipe.figures.plots.overlays import measured_points
from mcpipe.study.figures import Captions, FigureSettings
from mcpipe.study.plots import Panel, Plot

_COLUMN = (3.4, 2.6)  # inches: one column of a journal's page
_PAGE = 7.0  # both columns
_ERRORS = {"95%": "95% confidence intervals", "1 sd": "one standard error"}

View = CurvePanel | MapPanel


class DrawnPlot(NamedTuple):
    figure: Figure
    caption: str  # explains the marks, and is meant to follow the author's own caption
    numbers: pd.DataFrame


def draw_plot(
    plot: Plot,
    datasets: Mapping[str, xr.Dataset],
    settings: FigureSettings,
    find_file: Callable[[str], Path],
) -> DrawnPlot:
    """Draw one of a study's plots. Call it within `style.applied`."""
    catalogues = {name: catalogue_of(dataset) for name, dataset in datasets.items()}
    views, placed = [], list(plot.placed_panels())
    for path, panel in placed:
        with within(*path):
            own = {name: catalogues[name] for name in panel.experiments(list(datasets))}
            views.append(_view(PanelQuery.of(panel, own), settings, find_file))
    size, columns = _size(plot, views, settings)
    figure = empty_figure(size, settings.dpi, pad=0.03)
    parts: list[Canvas] = [figure]
    if len(views) > 1:
        grid = figure.add_gridspec(math.ceil(len(views) / columns), columns)
        parts = [figure.add_subfigure(grid[i]) for i in range(len(views))]
    handles = []
    for (path, panel), view, part, letter in zip(
        placed, views, parts, string.ascii_lowercase, strict=False
    ):
        with within(*path):
            handles.append(view.draw(part))
        _add_title(part, panel, view, f"({letter})" if len(views) > 1 else "")
    layout.fit_labels(figure)
    for (_, panel), part, named in zip(placed, parts, handles, strict=True):
        layout.add_legend(part, named, panel.legend)
    layout.finish_layout(figure)
    captions = [_caption(view, panel) for view, (_, panel) in zip(views, placed, strict=True)]
    return DrawnPlot(figure, _joined(captions), _numbers(views, len(datasets) > 1))


def _view(request: PanelQuery, settings: FigureSettings, find_file: Callable[[str], Path]) -> View:
    plain: dict[str, str] = {}
    for name in request.catalogues:
        plain |= settings.experiments.get(name, Captions()).labels
    panel = request.panel
    warn_of_unknown_labels(panel.labels, request.query, request.catalogues)
    own = dict(panel.labels)
    if panel.fan:  # its axis is labelled as the tally is, and not as a quantile of it
        (quantile,) = panel.tallies
        tally = quantile.removesuffix("_quantile")
        if tally in own:
            own[quantile] = own[tally]
        entry = next(iter(request.catalogues.values())).get(tally)
        plain[quantile] = plain.get(tally) or (entry and entry.long_name) or tally
    labels = PanelLabels(request.query, plain, own)
    if panel.map:
        return MapPanel(request, labels)
    with within("data"):
        measured = measured_points(request, find_file(panel.data.file)) if panel.data else None
    return (FanPanel if panel.fan else CurvePanel)(request, labels, measured)


def _size(
    plot: Plot, views: list[View], settings: FigureSettings
) -> tuple[tuple[float, float], int]:
    """Return the figure's size in inches, and its number of columns of panels."""
    count = len(views)
    if plot.size:
        width, height = plot.size

        def misfit(columns: int) -> float:
            rows = math.ceil(count / columns)
            shape = (width / columns) / (height / rows)
            return abs(math.log(shape / 1.3)) + (rows * columns - count) / count

        return plot.size, min(plot.columns or min(range(1, count + 1), key=misfit), count)
    width, height = settings.size if "size" in settings.model_fields_set else _COLUMN
    down, across = map(max, zip(*(view.grid.shape for view in views), strict=True))
    columns = min(plot.columns or (1 if across > 1 else 2), count)
    wide = (
        min(columns * across * (width + 0.1), max(_PAGE, width)) if columns * across > 1 else width
    )
    return (wide, math.ceil(count / columns) * height * (0.35 + 0.65 * down)), columns


def _add_title(part: Canvas, panel: Panel, view: View, letter: str) -> None:
    first = part.get_axes()[0]
    if view.grid.shape == (1, 1):
        first.set_title(" ".join(filter(None, [letter, panel.title or first.get_title()])))
        if letter and first.get_title() == letter:
            first.set_title("")
            first.set_title(letter, loc="left")
    elif letter or panel.title:
        title = " ".join(filter(None, [letter, panel.title]))
        place: dict[str, Any] = {} if panel.title else {"x": 0.01, "ha": "left"}
        part.suptitle(title, size="medium", **place)


def _caption(view: View, panel: Panel) -> list[str]:
    doubtful, errors = not view.frame["reliable"].all(), _ERRORS.get(panel.errors)
    if isinstance(view, MapPanel):
        return [
            *["Hatched bins are not reliable."] * view.has_hatching,
            *["White bins have no value above zero."] * view.has_blanks,
            *["Thin lines are the outlines of the geometry."] * view.has_outlines,
        ]
    marks = "Bands" if view.as_bands else "Error bars"
    if panel.fit or panel.data and view.as_bands:
        marks = "Error bars and bands"
    sentences = [f"{marks} show {errors}." if errors else "Errors are not shown."]
    if panel.fan:
        sentences = [
            "The bands lie between quantiles of the single histories, and hold point by point.",
            f"Error bars show {errors} of the quantiles." if errors else "Errors are not shown.",
        ]
    if doubtful and view.as_bands:
        sentences.append("A strip along the top marks the values that are not reliable.")
    elif doubtful:
        sentences.append("Hollow markers show values that are not reliable.")
    if errors and any(isinstance(at, str) for side in "xy" for _, at in panel.lines.along(side)):
        sentences.append(f"Grey bands along straight lines show {errors} of their positions.")
    if view.per_width:
        some = f" of {' and '.join(view.per_width)}" * (view.per_width != panel.tallies)
        sentences.append(f"Each bin{some} is divided by {view.width}.")
    if panel.ratio and panel.data:
        sentences.append(
            f"The ratio is the simulation divided by {panel.data.label}, with the errors of both "
            "added in quadrature."
        )
    return sentences


def _joined(captions: list[list[str]]) -> str:
    """Join the panels' captions. A sentence that holds for only some ends with their letters."""
    parts = []
    for sentence in dict.fromkeys(each for caption in captions for each in caption):
        lettered = zip(string.ascii_lowercase, captions, strict=False)
        letters = [letter for letter, caption in lettered if sentence in caption]
        some = f" ({', '.join(letters)})." if len(letters) < len(captions) else "."
        parts.append(sentence.removesuffix(".") + some)
    return " ".join(parts)


def _numbers(views: list[View], several_experiments: bool) -> pd.DataFrame:
    frames = []
    for view, letter in zip(views, string.ascii_lowercase, strict=False):
        frame = pd.concat([view.frame, *view.overlaid], ignore_index=True)
        frames.append(frame.assign(panel=letter) if len(views) > 1 else frame)
    frame = pd.concat(frames, ignore_index=True).drop(columns=["reference", "nominal"])
    last = ["value", "std_error", "lower", "upper", "reliable"]
    first = [*["panel"] * (len(views) > 1), *[EXPERIMENT] * several_experiments]
    return frame[
        [*first, *frame.columns.drop([*last, "panel", EXPERIMENT], errors="ignore"), *last]
    ]
