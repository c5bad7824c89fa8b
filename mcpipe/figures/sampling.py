"""Charts for the model `sample`: the histogram against the exact distribution, and speed."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import tally_axes
from mcpipe.figures.arrays import BinAxis, untrusted
from mcpipe.figures.context import (
    Chart,
    Figures,
    Makers,
    PlotContext,
    legend,
    pick_evenly,
    selection_note,
    split_panel,
)
from mcpipe.figures.histories import sample as histories
from mcpipe.figures.histories.dots import add_to_title
from mcpipe.figures.histories.sample import quantity_label
from mcpipe.figures.plots.marks import mark_untrusted
from mcpipe.figures.style import BLUE, GREY, RED
from mcpipe.statistics.quality import NORMAL_95


def sample_figures(context: PlotContext) -> Figures:
    makers: Makers = {"histogram": partial(histogram_fit, context)}
    if len(context.cases) > 1:
        makers["speed"] = partial(speed, context)
    return Figures(histories.charts(context) | makers, ["histogram"])


def histogram_fit(context: PlotContext) -> Chart:
    (axis,) = tally_axes(context.dataset, "histogram")
    figure, panels = context.panels(context.having("histogram"), most=12, tall=1.25)
    for case, top in panels:
        bottom = split_panel(top)
        bin_axis = BinAxis.of(case, axis)
        seen, exact, expected = (
            case[f"histogram{part}"][: len(bin_axis.centres)]
            for part in ("", "_exact", "_expected_counts")
        )
        top.stairs(seen, bin_axis.edges, fill=True, color=BLUE, alpha=0.45)
        top.stairs(exact, bin_axis.edges, color=RED, baseline=None)
        mark_untrusted(
            top, bin_axis.extents, untrusted(case, "histogram")[: len(bin_axis.centres)], BLUE
        )
        add_to_title(top, _fit_text(case["histogram_p_value"]))
        top.set_ylabel(context.label("histogram"))
        with np.errstate(all="ignore"):
            deviation = np.sqrt((1 - expected / case.histories.sum()) / expected)
            residuals = np.where(expected > 1, (seen / exact - 1) / deviation, np.nan)
        bottom.axhspan(-NORMAL_95, NORMAL_95, color=GREY, alpha=0.15, lw=0)
        bottom.plot(bin_axis.centres, residuals, "o", color=BLUE, ms=2.5)
        reach = max(3.5, 1.15 * np.nanmax(np.abs(residuals), initial=0))
        bottom.set(ylabel="residual (σ)", ylim=(-reach, reach))
        bin_axis.apply(bottom, "x", quantity_label(context, case, axis))
    drawn, band = (
        Patch(color=BLUE, alpha=0.45, lw=0, label="draws"),
        Patch(color=GREY, alpha=0.15, lw=0, label="95% range of residuals"),
    )
    legend(figure, [drawn, Line2D([], [], color=RED, label="exact"), band])
    caption = (
        "A histogram of the draws against the exact distribution, with the p-value of a "
        "chi-square test. The lower panel shows each bin's residual in standard deviations."
    )
    return Chart(caption, figure)


def _fit_text(p: float) -> str:
    if np.isnan(p):
        return "no test"
    return f"p = {p:.2g}" if p > 1e-99 else "p < 1e-99"


def speed(context: PlotContext) -> Chart:
    cases = pick_evenly(context.cases, 60)
    note = selection_note(cases, context.cases)
    figure = context.figure(height=max(0.7, 0.3 + 0.045 * len(cases)), note=note)
    axes = figure.add_subplot()
    rates = [case.histories.sum() / case.cpu_seconds / 1e6 for case in cases]
    axes.bar_label(axes.barh(range(len(cases)), rates, 0.6, color=BLUE), fmt="%.3g", padding=3)
    axes.set_yticks(range(len(cases)), [context.case_name(case) for case in cases])
    axes.set(xlabel="draws per CPU second (millions)", ylim=(len(cases) - 0.5, -0.5), xmargin=0.1)
    axes.grid(False, axis="y")
    return Chart(
        "The sampling speed of each case. The time includes that spent on tallying.", figure
    )
