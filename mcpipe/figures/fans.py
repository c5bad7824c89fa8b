"""A fan chart: the quantiles of an array tally along its axis, such as time."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.figures.arrays import BinAxis
from mcpipe.figures.context import Chart, PlotContext, legend
from mcpipe.figures.plots.marks import error_bar_key, mark_untrusted
from mcpipe.figures.style import BLUE, GREY, RED
from mcpipe.statistics.quality import interval_factor

_MOST_PANELS = 12
_MOST_BARS = 12  # error bars along one curve


def fan_chart(context: PlotContext, tally: str) -> Chart:
    quantile = f"{tally}_quantile"
    along, level_axis = context.axes(quantile)
    order = np.argsort(given := context.dataset[level_axis].values)
    levels = given[order]
    figure, panels = context.panels(context.having(quantile), _MOST_PANELS)
    handles: dict[str, Any] = {}
    for case, axes in panels:
        bin_axis = BinAxis.of(case, along)
        x, size = bin_axis.centres, len(bin_axis.centres)
        values, errors = (
            case[name][:size, order].T for name in (quantile, f"{quantile}_std_error")
        )
        # Bands pair the outermost levels first, so the inner ones lie on top and are darker.
        for i in range(len(levels) // 2):
            axes.fill_between(x, values[i], values[-1 - i], color=BLUE, alpha=0.22, lw=0)
            label = f"{_percent(levels[i])} to {_percent(levels[-1 - i])}"
            handles[label] = Patch(color=BLUE, alpha=1 - 0.78 ** (i + 1), lw=0, label=label)
        every = -(-size // _MOST_BARS)
        for i, (row, error) in enumerate(zip(values, errors, strict=True)):
            is_middle = 2 * i + 1 == len(levels)
            look: Any = {"color": BLUE, "lw": 1.6 if is_middle else 0.6}
            half = np.nan_to_num(interval_factor(case.batches) * error)
            axes.errorbar(x, row, half, errorevery=every, elinewidth=1, **look)
            if is_middle:
                label = "median" if levels[i] == 0.5 else f"{_percent(levels[i])} quantile"
                handles[label] = Line2D([], [], label=label, **look)
        axes.plot(x, case[tally][:size], color=RED, ls="--", lw=1.1)
        unreliable = (np.asarray(case[f"{quantile}_trusted"]) == 0).any(axis=-1)
        mark_untrusted(axes, bin_axis.extents, (unreliable & ~np.isnan(case[tally]))[:size], GREY)
        bin_axis.apply(axes, "x", context.label(along))
        axes.set_ylabel(context.label(tally))
    mean = Line2D([], [], color=RED, ls="--", lw=1.1, label="mean")
    legend(figure, [*handles.values(), mean, error_bar_key(BLUE)])
    caption = (
        f"The quantiles of {tally} over the histories, at each {along}. The bands show the spread "
        "of single histories. The error bars are the 95% confidence intervals of the quantiles."
    )
    return Chart(caption, figure)


def _percent(level: float) -> str:
    return f"{100 * level:.10g}%"
