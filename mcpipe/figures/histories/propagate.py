"""Scatter plots and joint histograms of the inputs and outputs that `propagate` kept."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mcpipe.analysis.results import CaseView, tally_axes
from mcpipe.figures.arrays import BinAxis
from mcpipe.figures.context import Chart, Makers, PlotContext, pick_evenly, selection_note
from mcpipe.figures.histories.dots import KEPT, dots, robust_limits
from mcpipe.statistics.binning import whole_edges

_MOST_ROWS = 6


class _Column(NamedTuple):
    label: str
    values: np.ndarray


def charts(context: PlotContext) -> Makers:
    if not _cases(context):
        return {}
    return {"scatter": partial(_scatter, context), "joint": partial(_joint, context)}


def _cases(context: PlotContext) -> list[CaseView]:
    return [
        case for case in context.having("kept_inputs") if np.isfinite(case["kept_outputs"]).any()
    ]


def _columns(context: PlotContext, case: CaseView, kind: str) -> list[_Column]:
    axis, _ = tally_axes(context.dataset, f"kept_{kind}s")
    columns = []
    for name, values in zip(
        BinAxis.of(case, axis).names or [], case[f"kept_{kind}s"], strict=False
    ):
        if np.isnan(values).all():  # only another case has it
            continue
        label = context.label(name) if kind == "output" else context.label_of_name(name)
        columns.append(_Column(label, values))
    return columns


def _grid(context: PlotContext, cases: Sequence[CaseView], rows: int, columns: int) -> np.ndarray:
    notes = [
        selection_note(cases, _cases(context)),
        *(case.get("kept_caveat", "") for case in cases),
    ]
    note = "; ".join(dict.fromkeys(filter(None, notes)))
    figure = context.figure(max(0.25 + 0.36 * columns, 0.8), max(0.2 + 0.5 * rows, 0.9), note)
    return figure.subplots(rows, columns, squeeze=False)


def _scatter(context: PlotContext) -> Chart:
    (inputs, _), (outputs, _) = (
        tally_axes(context.dataset, k) for k in ("kept_inputs", "kept_outputs")
    )
    each = context.dataset.sizes[outputs]
    cases = pick_evenly(_cases(context), max(_MOST_ROWS // each, 1))
    rows = [(case, y) for case in cases for y in _columns(context, case, "output")]
    grid = _grid(context, cases, len(rows), context.dataset.sizes[inputs])
    for (case, y), row in zip(rows, grid, strict=True):
        columns = _columns(context, case, "input")
        for x, axes in zip(columns, row, strict=False):
            dots(axes, x.values, y.values, KEPT, 3 * np.isfinite(y.values).sum())
            axes.set(xlabel=x.label, xlim=robust_limits(x.values), ylim=robust_limits(y.values))
            axes.tick_params(labelleft=axes is row[0])
        row[0].set(ylabel=y.label, title=context.case_name(case))
        for axes in row[len(columns) :]:
            axes.remove()
    caption = "Each output against each input, with one dot for each kept history."
    return Chart(caption, grid[0, 0].figure)


def _pairs(context: PlotContext, case: CaseView) -> list[tuple[_Column, _Column]]:
    """Choose the pairs for joint histograms.

    They are the first two inputs, the first output with the input on which it depends most, and the
    first two outputs.
    """
    inputs, outputs = (_columns(context, case, kind) for kind in ("input", "output"))
    leading = max(inputs, key=lambda x: _dependence(x.values, outputs[0].values))
    pairs = [(leading, outputs[0])]
    if len(inputs) > 1:
        pairs.insert(0, (inputs[0], inputs[1]))
    if len(outputs) > 1:
        pairs.append((outputs[0], outputs[1]))
    return pairs


def _dependence(x: np.ndarray, y: np.ndarray) -> float:
    """Measure how strongly y depends on x, even if not monotonically.

    The measure is the variance of y's mean rank over the deciles of x.
    """
    good = np.isfinite(x + y)
    ranks = np.searchsorted(np.sort(y[good]), y[good])[np.argsort(x[good])]
    return float(np.var([part.mean() for part in np.array_split(ranks, 10) if len(part)] or [0]))


def _joint(context: PlotContext) -> Chart:
    cases = pick_evenly(_cases(context), 4)
    pairs = [_pairs(context, case) for case in cases]
    grid = _grid(context, cases, len(cases), max(map(len, pairs)))
    figure = grid[0, 0].figure
    figure.set_figwidth(1.3 * figure.get_figwidth())  # for the colour bars
    for case, own, row in zip(cases, pairs, grid, strict=True):
        for (x, y), axes in zip(own, row, strict=False):
            _histogram(axes, x, y)
        row[0].set_title(context.case_name(case))
        for axes in row[len(own) :]:
            axes.remove()
    caption = "Joint histograms of pairs of inputs and outputs, over the kept histories."
    return Chart(caption, figure)


def _histogram(axes: Axes, x: _Column, y: _Column) -> None:
    good = np.isfinite(x.values + y.values)
    side = int(np.clip((good.sum() / 8) ** 0.5, 4, 30))
    edges = [_edges(column.values[good], side) for column in (x, y)]
    counts = np.histogram2d(x.values[good], y.values[good], edges)[0]
    mesh = axes.pcolormesh(*edges, counts.T, cmap="Blues", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="histories")
    axes.set(xlabel=x.label, ylabel=y.label, box_aspect=1)
    axes.grid(False)


def _edges(values: np.ndarray, count: int) -> np.ndarray:
    low, high = robust_limits(values)
    if not len(values) or not np.ptp(values):
        return np.array([low, high])
    low, high = max(low, values.min()), min(high, values.max())
    if (values % 1).any():
        return np.linspace(low, high, count + 1)
    return whole_edges(low, high, count)
