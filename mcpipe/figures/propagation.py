"""Charts for `propagate`."""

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
from mcpipe.figures.histories import propagate as draws
from mcpipe.figures.style import BLUE, COLOURS, GREEN, GREY, RED
from mcpipe.statistics.quality import interval_factor

_MOST_OUTPUTS = 12
_MOST_INPUTS = 16  # in a bar chart
_MOST_PANELS = 6
_MOST_WAYS = 3
_AT_THE_MEDIAN = 0.2  # normal standard deviations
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
    for name in set(context.words.normal_curve).difference(outputs):
        hint = suggest(name, outputs)
        raise StudyError(f"`normal_curve`: no output {shown(name)} has a histogram; {hint}")
    makers: Makers = {f"sensitivity_{name}": partial(_indices, context, name) for name in analysed}
    if "design_point_score" in auxiliary:
        makers["design_point"] = partial(_design_points, context)
    for name in outputs[:_MOST_OUTPUTS]:
        makers[f"distribution_{name}"] = partial(_output, context, name)
    if len(outputs) > 1:
        makers["correlation"] = partial(_correlations, context)
    covered = [f"{name}_{part}" for name in outputs for part in ("histogram", "quantile")]
    covered += [f"{name}_{order}" for name in analysed for order in _ORDERS]
    return Figures(draws.charts(context) | makers, [*covered, "correlation"])


def _indices(context: PlotContext, name: str) -> Chart:
    (axis,) = tally_axes(context.dataset, total := f"{name}_total_order")
    cases = context.having(total) or context.cases
    figure, panels = _bar_panels(context, cases, axis, len(_ORDERS))
    doubted = False
    for case, axes in panels:
        rows = _input_rows(axes, context, case, axis, case[total])
        for i, (order, (_, colour)) in enumerate(_ORDERS.items()):
            tally = f"{name}_{order}"
            values, errors = case[tally][rows], case[f"{tally}_std_error"][rows]
            doubts = untrusted(case, tally)[rows] & (np.abs(values) > 2 * errors)
            words = [with_error(*pair) for pair in zip(values, errors, strict=True)]
            half = np.nan_to_num(interval_factor(case.batches) * errors)
            bars = _bars(axes, i, len(_ORDERS), values, words, colour, half)
            for bar in np.array(bars)[doubts]:
                bar.set(hatch="////", edgecolor="white", lw=0)
            doubted |= bool(doubts.any())
        axes.set_xlabel(f"share of the variance of {context.name(name)}")
    handles = [Patch(color=colour, label=words) for words, colour in _ORDERS.values()]
    hatched = Patch(facecolor=GREY, edgecolor="white", hatch="////", label="not reliable")
    legend(figure, [*handles, hatched] if doubted else handles)
    caption = (
        f"Sobol indices of {name}: the share of its variance that an input explains alone (first "
        "order), and with its interactions (total). Bars are 95% intervals, and labels give the "
        "standard error."
    )
    return Chart(caption, figure)


def _design_points(context: PlotContext) -> Chart:
    _, axis = tally_axes(context.dataset, "design_point_score")
    cases = context.having("design_point_score")
    ways = min(max(np.isfinite(case["design_point_share"]).sum() for case in cases), _MOST_WAYS)
    figure, panels = _bar_panels(context, cases, axis, ways)
    for case, axes in panels:
        shares = case["design_point_share"]
        count = int(np.clip(np.isfinite(shares).sum(), 1, ways))
        scores, values = case["design_point_score"][:count], case["design_point"][:count]
        rows = _input_rows(axes, context, case, axis, np.abs(scores).max(axis=0).round(2))
        for i in range(count):
            telling = (np.abs(scores[i]) > _AT_THE_MEDIAN) | (count == 1)
            words = [f"{values[i, row]:.5g}" if telling[row] else "" for row in rows]
            bars = _bars(axes, i, count, scores[i, rows], words, COLOURS[i])
            bars.set_label(f"{shares[i]:.0%}")
        axes.set_xlabel("distance from the median (normal σ)\nlabels give the values")
        if count > 1:
            axes.set_ylim(top=-0.9 - 0.12 * len(rows))
            axes.legend(loc="upper center", ncols=count, title="share of each way", **_KEY)
    caption = (
        "The most likely failing inputs. A bar shows how far out in its distribution an input is, "
        "and its label gives the value. Each way to fail has a colour, and a share of the event."
    )
    return Chart(caption, figure)


def _bar_panels(
    context: PlotContext, cases: list[CaseView], axis: str, bars_per_input: int
) -> tuple[Figure, list[tuple[CaseView, Axes]]]:
    """Tall enough for a label on each bar."""
    bars = min(context.dataset.sizes[axis], _MOST_INPUTS) * (bars_per_input + 0.5)
    room = 18 if len(select(cases, _MOST_PANELS)) < 4 else 11
    return context.panels(cases, _MOST_PANELS, tall=max(bars / room, 0.8))


def _input_rows(
    axes: Axes, context: PlotContext, case: CaseView, axis: str, importance: np.ndarray
) -> np.ndarray:
    """Label the most important inputs, in their written order, and return their places."""
    names = BinAxis.of(case, axis).names or []
    rows = np.sort(np.argsort(-importance[: len(names)], kind="stable")[:_MOST_INPUTS])
    labels = [context.word(names[i]) for i in rows]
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
    words: list[str],
    colour: str,
    errors: np.ndarray | None = None,
) -> Any:
    """One of several bars for each input. Labels stand to the right, clear of bars and errors."""
    height, lengths = 0.8 / places, np.nan_to_num(lengths)
    heights = np.arange(len(lengths)) - 0.4 + (place + 0.5) * height
    style = {"elinewidth": 1, "capsize": 2}
    bars = axes.barh(heights, lengths, height, xerr=errors, color=colour, error_kw=style)
    ends = np.maximum(lengths if errors is None else lengths + errors, 0)
    beside: dict[str, Any] = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
    for text, end, y in zip(words, ends, heights, strict=True):
        axes.annotate(text, (end, y), size="small", **beside)
    axes.update_datalim([((1.2 if errors is None else 1.45) * ends.max(), 0)])
    axes.autoscale_view(scaley=False)
    return bars


def _output(context: PlotContext, name: str) -> Chart:
    histogram = f"{name}_histogram"
    (axis,) = tally_axes(context.dataset, histogram)
    figure, panels = context.panels(context.having(histogram), most=12, tall=1.1)
    for case, axes in panels:
        ruler = BinAxis.of(case, axis)
        draw_band(axes, ruler, case, histogram, BLUE)
        _mark_quantiles(axes, context, case, name)
        axes.axvline(case[name], color=RED)
        axes.axvline(case[f"{name}_nominal"], color=GREEN, ls="--")
        if name in context.words.normal_curve:
            _normal_curve(axes, ruler, case[name], case[f"{name}_sd"])
        ruler.apply(axes, "x", context.label(name))
        axes.set_ylabel(context.label(histogram))
        axes.set_ylim(bottom=0)
    handles = [
        Line2D([], [], color=RED, label="mean"),
        Line2D([], [], color=GREEN, ls="--", label="value at the inputs' medians"),
    ]
    if f"{name}_quantile" in context.dataset:
        handles.append(Line2D([], [], color=GREY, ls=":", label="quantiles"))
    if name in context.words.normal_curve:
        handles.append(Line2D([], [], color="black", lw=1, label="normal, of that mean and sd"))
    legend(figure, handles)
    caption = f"The distribution of {name}, with its 95% band."
    return Chart(caption, figure)


def _normal_curve(axes: Axes, ruler: BinAxis, mean: float, sd: float) -> None:
    if sd > 0:
        x = np.linspace(
            min(ruler.edges[0], mean - 3 * sd), max(ruler.edges[-1], mean + 3 * sd), 300
        )
        axes.plot(x, normal_density((x - mean) / sd) / sd, color="black", lw=1)


def _mark_quantiles(axes: Axes, context: PlotContext, case: CaseView, name: str) -> None:
    """Their values stand above the panel, clear of every curve."""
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
        labels = [context.word(name) for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=30, ha="right")
        axes.set_yticks(range(len(names)), labels)
        axes.grid(False)
    figure.colorbar(image, ax=[axes for _, axes in panels], label="correlation")
    return Chart("The outputs' correlations, with their standard errors.", figure)
