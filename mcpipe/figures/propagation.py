"""Charts for the model `propagate`: distributions, Sobol indices and design points."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import CaseView, names_with_role, tally_axes
from mcpipe.analysis.rounding import with_error
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.figures.arrays import BinAxis, draw_band, untrusted
from mcpipe.figures.context import (
    Chart,
    Figures,
    Makers,
    PlotContext,
    legend,
    normal_density,
    select,
)
from mcpipe.figures.histories import propagate as histories
from mcpipe.figures.style import BLUE, COLOURS, GREEN, GREY, RED
from mcpipe.statistics.quality import interval_factor

_MOST_OUTPUTS = 12
_MOST_INPUTS = 16  # in a bar chart
_MOST_PANELS = 6
_MOST_FAILURE_MODES = 3
_AT_THE_MEDIAN = 0.2  # an input within so many standard deviations of its median gets no label
_KEY: dict[str, Any] = {
    "frameon": True,
    "edgecolor": "none",
    "framealpha": 1,
    "title_fontsize": "small",
}
_ORDERS = {"first_order": ("first order", BLUE), "total_order": ("total", RED)}


def propagate_figures(context: PlotContext) -> Figures:
    auxiliary, tallies = (names_with_role(context.dataset, role) for role in ("exhibit", "tally"))
    outputs = [name.removesuffix("_nominal") for name in auxiliary if name.endswith("_nominal")]
    stems = [name.removesuffix("_total_order") for name in tallies if name.endswith("_total_order")]
    analysed = [name for name in stems if tally_axes(context.dataset, f"{name}_total_order")]
    for name in set(context.captions.normal_curve).difference(outputs):
        hint = suggest(name, outputs)
        raise StudyError(
            f"`normal_curve` names {shown(name)}, which is not an output with a histogram; {hint}"
        )
    makers: Makers = {
        f"sensitivity_{name}": partial(_sobol_indices, context, name) for name in analysed
    }
    if "design_point_score" in auxiliary:
        makers["design_point"] = partial(_design_points, context)
    for name in outputs[:_MOST_OUTPUTS]:
        makers[f"distribution_{name}"] = partial(_distribution, context, name)
    if len(outputs) > 1:
        makers["correlation"] = partial(_correlations, context)
    replaced = [f"{name}_{part}" for name in outputs for part in ("histogram", "quantile")]
    replaced += [f"{name}_{order}" for name in analysed for order in _ORDERS]
    return Figures(histories.charts(context) | makers, [*replaced, "correlation"])


def _sobol_indices(context: PlotContext, name: str) -> Chart:
    (axis,) = tally_axes(context.dataset, total := f"{name}_total_order")
    cases = context.having(total) or context.cases
    figure, panels = _bar_panels(context, cases, axis, len(_ORDERS))
    doubted = False
    for case, axes in panels:
        rows = _input_rows(axes, context, case, axis, case[total])
        for i, (order, (_, colour)) in enumerate(_ORDERS.items()):
            tally = f"{name}_{order}"
            values, errors = case[tally][rows], case[f"{tally}_std_error"][rows]
            unreliable = untrusted(case, tally)[rows] & (np.abs(values) > 2 * errors)
            texts = [with_error(*pair) for pair in zip(values, errors, strict=True)]
            half = np.nan_to_num(interval_factor(case.batches) * errors)
            bars = _bars(axes, i, len(_ORDERS), values, texts, colour, half)
            for bar in np.array(bars)[unreliable]:
                bar.set(hatch="////", edgecolor="white", lw=0)
            doubted |= bool(unreliable.any())
        axes.set_xlabel(f"share of the variance of {context.name(name)}")
    handles = [Patch(color=colour, label=texts) for texts, colour in _ORDERS.values()]
    hatched = Patch(facecolor=GREY, edgecolor="white", hatch="////", label="not reliable")
    legend(figure, [*handles, hatched] if doubted else handles)
    caption = (
        f"Sobol indices of {name}: the share of its variance that each input explains alone (first "
        "order), and together with its interactions (total). Error bars are 95% confidence "
        "intervals. Each label gives the index and its standard error."
    )
    return Chart(caption, figure)


def _design_points(context: PlotContext) -> Chart:
    _, axis = tally_axes(context.dataset, "design_point_score")
    cases = context.having("design_point_score")
    modes = min(
        max(np.isfinite(case["design_point_share"]).sum() for case in cases), _MOST_FAILURE_MODES
    )
    figure, panels = _bar_panels(context, cases, axis, modes)
    for case, axes in panels:
        shares = case["design_point_share"]
        count = int(np.clip(np.isfinite(shares).sum(), 1, modes))
        scores, values = case["design_point_score"][:count], case["design_point"][:count]
        rows = _input_rows(axes, context, case, axis, np.abs(scores).max(axis=0).round(2))
        for i in range(count):
            off_median = (np.abs(scores[i]) > _AT_THE_MEDIAN) | (count == 1)
            texts = [f"{values[i, row]:.5g}" if off_median[row] else "" for row in rows]
            bars = _bars(axes, i, count, scores[i, rows], texts, COLOURS[i])
            bars.set_label(f"{shares[i]:.0%}")
        axes.set_xlabel("distance from the median (normal σ)\nlabels give the inputs' values")
        if count > 1:
            axes.set_ylim(top=-0.9 - 0.12 * len(rows))
            axes.legend(loc="upper center", ncols=count, title="share of each failure mode", **_KEY)
    caption = (
        "The design point, which is the most likely combination of inputs that causes failure. "
        "Each bar shows how far an input is from its median, in standard normal units, and its "
        "label gives the input's value. If there are several failure modes, each has its own "
        "colour, and the legend gives its approximate share of the probability."
    )
    return Chart(caption, figure)


def _bar_panels(
    context: PlotContext, cases: list[CaseView], axis: str, bars_per_input: int
) -> tuple[Figure, list[tuple[CaseView, Axes]]]:
    """Make a panel for each case, tall enough for a label on each bar."""
    bars = min(context.dataset.sizes[axis], _MOST_INPUTS) * (bars_per_input + 0.5)
    room = 18 if len(select(cases, _MOST_PANELS)) < 4 else 11
    return context.panels(cases, _MOST_PANELS, tall=max(bars / room, 0.8))


def _input_rows(
    axes: Axes, context: PlotContext, case: CaseView, axis: str, importance: np.ndarray
) -> np.ndarray:
    """Label the rows of the most important inputs, in the study's order. Return their indices."""
    names = BinAxis.of(case, axis).names or []
    rows = np.sort(np.argsort(-importance[: len(names)], kind="stable")[:_MOST_INPUTS])
    labels = [context.label_of_name(names[i]) for i in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.set(ylim=(len(rows) - 0.5, -0.5))
    if len(rows) < len(names):
        axes.set_ylabel(f"the leading {len(rows)} of {len(names)} inputs")
    axes.axvline(0, color=GREY, lw=0.8)
    axes.grid(False, axis="y")
    return rows


def _bars(
    axes: Axes,
    place: int,
    places: int,
    lengths: np.ndarray,
    texts: list[str],
    colour: str,
    errors: np.ndarray | None = None,
) -> Any:
    """Draw bar number `place` of the `places` that each input has, with labels to the right."""
    height, lengths = 0.8 / places, np.nan_to_num(lengths)
    heights = np.arange(len(lengths)) - 0.4 + (place + 0.5) * height
    style = {"elinewidth": 1, "capsize": 2}
    bars = axes.barh(heights, lengths, height, xerr=errors, color=colour, error_kw=style)
    ends = np.maximum(lengths if errors is None else lengths + errors, 0)
    beside: dict[str, Any] = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
    for text, end, y in zip(texts, ends, heights, strict=True):
        axes.annotate(text, (end, y), size="small", **beside)
    axes.update_datalim([((1.2 if errors is None else 1.45) * ends.max(), 0)])
    axes.autoscale_view(scaley=False)
    return bars


def _distribution(context: PlotContext, name: str) -> Chart:
    histogram = f"{name}_histogram"
    (axis,) = tally_axes(context.dataset, histogram)
    figure, panels = context.panels(context.having(histogram), most=12, tall=1.1)
    for case, axes in panels:
        bin_axis = BinAxis.of(case, axis)
        draw_band(axes, bin_axis, case, histogram, BLUE)
        _mark_quantiles(axes, context, case, name)
        axes.axvline(case[name], color=RED)
        axes.axvline(case[f"{name}_nominal"], color=GREEN, ls="--")
        if name in context.captions.normal_curve:
            _normal_curve(axes, bin_axis, case[name], case[f"{name}_sd"])
        bin_axis.apply(axes, "x", context.label(name))
        axes.set_ylabel(context.label(histogram))
        axes.set_ylim(bottom=0)
    handles = [
        Line2D([], [], color=RED, label="mean"),
        Line2D([], [], color=GREEN, ls="--", label="value at the inputs' medians"),
    ]
    if f"{name}_quantile" in context.dataset:
        handles.append(Line2D([], [], color=GREY, ls=":", label="quantiles"))
    if name in context.captions.normal_curve:
        handles.append(Line2D([], [], color="black", lw=1, label="normal, same mean and sd"))
    legend(figure, handles)
    caption = f"The distribution of {name}, with its 95% confidence band."
    return Chart(caption, figure)


def _normal_curve(axes: Axes, bin_axis: BinAxis, mean: float, sd: float) -> None:
    if sd > 0:
        x = np.linspace(
            min(bin_axis.edges[0], mean - 3 * sd), max(bin_axis.edges[-1], mean + 3 * sd), 300
        )
        axes.plot(x, normal_density((x - mean) / sd) / sd, color="black", lw=1)


def _mark_quantiles(axes: Axes, context: PlotContext, case: CaseView, name: str) -> None:
    """Draw a line at each quantile. List their values above the panel, clear of the curves."""
    if (tally := f"{name}_quantile") not in case:
        return
    levels = BinAxis.of(case, tally_axes(context.dataset, tally)[0]).centres
    lines = []
    for level, value, error in zip(levels, case[tally], case[f"{tally}_std_error"], strict=False):
        if np.isfinite(value):
            axes.axvline(value, color=GREY, ls=":", lw=1)
            lines.append(f"{100 * level:g}%: {with_error(value, error)}")
    lines = lines[:9]
    axes.annotate(
        "\n".join(lines), (1, 1), (0, 3), "axes fraction", "offset points", size="small", ha="right"
    )
    size = axes.title.get_fontsize()
    axes.set_title(axes.get_title(), size=size, pad=6 + 1.05 * float(size) * len(lines))


def _correlations(context: PlotContext) -> Chart:
    figure, panels = context.panels(context.having("correlation") or context.cases, most=6)
    for case, axes in panels:
        names = BinAxis.of(case, tally_axes(context.dataset, "correlation")[0]).names or []
        values, errors = (
            case[f"correlation{k}"][: len(names), : len(names)] for k in ("", "_std_error")
        )
        image = axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1)
        for (i, j), value in np.ndenumerate(values) if len(names) < 9 else ():
            text = "1" if i == j else with_error(value, errors[i, j] * (errors[i, j] > 1e-12))
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(
                j,
                i,
                text.replace(" ±", "\n±"),
                ha="center",
                va="center",
                color=colour,
                size="small",
            )
        labels = [context.label_of_name(name) for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=30, ha="right")
        axes.set_yticks(range(len(names)), labels)
        axes.grid(False)
    figure.colorbar(image, ax=[axes for _, axes in panels], label="correlation")
    return Chart("The correlation coefficients of the outputs, with their standard errors.", figure)
