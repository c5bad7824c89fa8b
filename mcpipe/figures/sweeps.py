"""The automatic charts of a tally across the sweep, or along its own axes.

They are drawn by the same panels as a study's own `plots`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.results import CaseView
from mcpipe.analysis.tidy import results_in
from mcpipe.figures.context import Chart, PlotContext, legend, pick_evenly, selection_note
from mcpipe.figures.plots.curves import CurvePanel
from mcpipe.figures.plots.labels import PanelLabels
from mcpipe.figures.plots.layout import finish_layout
from mcpipe.figures.plots.maps import MapPanel
from mcpipe.figures.plots.marks import band_key, error_bar_key
from mcpipe.figures.plots.scales import suits_log
from mcpipe.figures.style import BLUE, RED
from mcpipe.study.plots import Panel

_MOST_FACETS, _MOST_MAPS = 12, 6


def _panel_query(context: PlotContext, **keys: Any) -> tuple[PanelQuery, PanelLabels]:
    request = PanelQuery.of(Panel(**keys), {context.dataset.attrs["title"]: context.catalogue})
    return request, PanelLabels(request.query, context.captions.labels, {})


def across_sweep(context: PlotContext, tally: str) -> Chart:
    """Draw a tally against the numeric swept key with most values, or else case by case."""
    dimensions = context.catalogue[tally].dimensions
    counts = {k: len(d.levels) for k, d in dimensions.items() if d.is_numeric and not d.is_axis}
    if counts and counts[along := max(counts, key=counts.__getitem__)] > 1:
        view = CurvePanel(
            *_panel_query(context, y=tally, x=along, reference=True), None, _MOST_FACETS
        )
        if view.has_lines:
            return _curves(context, view, tally)
    return _by_case(context, tally)


def array_chart(context: PlotContext, tally: str) -> Chart:
    """Draw an array tally as curves, or as maps if several of its axes have more than one bin.

    An axis of methods or labels does not count, since it gives the series.
    """
    axes = {k: d for k, d in context.catalogue[tally].dimensions.items() if d.is_axis}
    series = context.by_series(tally).split_by if len(axes) > 1 else ""
    others = [name for name, each in axes.items() if each.stored != series]
    long = [name for name in others if context.dataset.sizes[axes[name].stored] > 1] or others[:1]
    if len(long) > 1:
        return _maps(context, tally, long)
    view = CurvePanel(
        *_panel_query(context, y=tally, x=long[0], reference=True), None, _MOST_FACETS
    )
    return _curves(context, view, tally)


def _curves(context: PlotContext, view: CurvePanel, tally: str) -> Chart:
    rows, columns = view.grid.shape
    figure = context.figure(max(0.5 + 0.4 * columns, 1), max(0.3 + 0.5 * rows, 1), view.grid.note)
    handles: list[Any] = view.draw(figure)
    handles.append(band_key() if view.as_bands else error_bar_key())
    legend(figure, handles, strips=False)
    caption = f"{tally} against {view.x}, with 95% confidence intervals."
    if view.per_width:
        caption += f" Each bin is divided by {view.width}."
    return _finished_chart(caption, figure)


def _maps(context: PlotContext, tally: str, long: Sequence[str]) -> Chart:
    """A row for each case and plane: the values, and beside them their relative errors."""
    planes = [(long[0], long[1])]
    if len(long) > 2:
        planes += [(long[0], long[2]), (long[1], long[2])]
    most, views = _MOST_MAPS // len(planes), []
    for x, y in planes:
        entry = context.catalogue[tally]
        rows = [k for k, d in entry.dimensions.items() if k not in long and len(d.levels) > 1]
        errors = {"map": f"{tally}_rel_error", "scale": "linear", "colorlabel": "relative error"}
        for keys in ({"map": tally}, errors):
            request, labels = _panel_query(context, x=x, y=y, row=rows, **keys)
            views.append(MapPanel(request.cut_through(long), labels, most))
    down = views[0].grid.shape[0]
    figure = context.figure(1.5, 0.15 + 0.8 * down * len(planes), views[0].grid.note)
    parts = figure.subfigures(len(planes), 2, squeeze=False).flat
    handles = [view.draw(part) for view, part in zip(views, parts, strict=True)]
    legend(figure, next(filter(None, handles), []))
    caption = (
        f"A map of {tally} (left) and of its relative error (right). The relative error is blank "
        "where nothing scored."
    )
    if len(long) > 2:
        caption += " Each map is a slice through the middle of the other axes."
    return _finished_chart(caption, figure)


def _finished_chart(caption: str, figure: Figure) -> Chart:
    finish_layout(figure)
    return Chart(caption, figure)


def _by_case(context: PlotContext, tally: str) -> Chart:
    cases = pick_evenly(every := context.having(tally), 60)
    note = selection_note(cases, every)
    figure = context.figure(height=max(0.7, 0.3 + 0.045 * len(cases)), note=note)
    axes, rows = figure.add_subplot(), np.arange(len(cases))
    mean, lower, upper, reliable = intervals(cases, tally)
    handles = [Line2D([], [], color=BLUE, marker="o", label="mean and 95% interval")]
    axes.hlines(rows, lower, upper, color=BLUE)
    axes.plot(mean[reliable], rows[reliable], "o", color=BLUE)
    if not reliable.all():
        hollow: dict[str, Any] = {"color": BLUE, "mfc": "white", "label": "not reliable"}
        handles += axes.plot(mean[~reliable], rows[~reliable], "o", **hollow)
    if f"{tally}_reference" in context.dataset:
        reference = [case[f"{tally}_reference"] for case in cases]
        edges = np.arange(len(cases) + 1) - 0.5
        look = {"orientation": "horizontal", "baseline": None, "color": RED, "ls": "--"}
        axes.stairs(reference, edges, **look)  # type: ignore[arg-type]
        handles.append(Line2D([], [], color=RED, ls="--", label="reference"))
    handles += mark_nominal(axes.axvline, cases, tally)
    axes.set_yticks(rows, [context.case_name(case) for case in cases])
    axes.set(xlabel=context.label(tally), ylim=(len(cases) - 0.5, -0.5))
    if (lower > 0).all() and suits_log(mean, 2, 0.2):
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=5)
    legend(figure, handles)
    return Chart(f"{tally} in each case, with 95% confidence intervals.", figure)


def mark_nominal(draw: Callable[..., Line2D], cases: list[CaseView], tally: str) -> list[Line2D]:
    """Draw the nominal level of a coverage or of a test's size, and return the legend entries."""
    given = [case.get(f"{tally}_nominal_level") for case in cases]
    levels = {float(level) for level in given if np.isfinite(level)}
    look = {"color": "black", "ls": ":", "lw": 1.2}
    return [draw(level, label=f"nominal {level:.3g}", **look) for level in sorted(levels)]


def intervals(cases: list[CaseView], tally: str) -> list[np.ndarray]:
    """A scalar's value in each case, the ends of its 95% interval, and whether it is reliable."""
    found = [results_in(case, tally) for case in cases]
    return [np.array([each[k] for each in found]) for k in ("value", "lower", "upper", "reliable")]
