"""A fan chart: the quantiles of an array tally along its axis, such as time."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from mcpipe.figures.arrays import BinAxis
from mcpipe.figures.context import Chart, PlotContext, legend
from mcpipe.figures.plots.fans import draw_fan, fan_keys
from mcpipe.figures.plots.marks import Curve, SeriesStyle, error_bar_key
from mcpipe.figures.style import BLUE, RED
from mcpipe.statistics.quality import interval_factor

_MOST_PANELS = 12
_MEAN: dict[str, Any] = {"color": RED, "ls": "--", "lw": 1.1}


def fan_chart(context: PlotContext, tally: str) -> Chart:
    quantile = f"{tally}_quantile"
    along, level_axis = context.axes(quantile)
    order = np.argsort(given := context.dataset[level_axis].values)
    levels = given[order].tolist()
    figure, panels = context.panels(context.having(quantile), _MOST_PANELS)
    for case, axes in panels:
        bin_axis = BinAxis.of(case, along)
        x, size = bin_axis.centres, len(bin_axis.centres)
        values, errors, trusted = (
            np.asarray(case[quantile + suffix])[:size, order].T
            for suffix in ("", "_std_error", "_trusted")
        )
        half, mean = interval_factor(case.batches) * errors, case[tally][:size]
        curves = [
            Curve(x, y, y - reach, y + reach, (sound != 0) | np.isnan(mean), bin_axis.extents)
            for y, reach, sound in zip(values, half, trusted, strict=True)
        ]
        draw_fan(axes, levels, curves, SeriesStyle(BLUE))
        axes.plot(x, mean, **_MEAN)
        bin_axis.apply(axes, "x", context.label(along))
        axes.set_ylabel(context.label(tally))
    mean_key = Line2D([], [], label="mean", **_MEAN)
    legend(figure, [*fan_keys(levels, BLUE), mean_key, error_bar_key(BLUE)])
    caption = (
        f"The quantiles of {tally} over the histories, at each {along}. The bands show the spread "
        "of single histories. The error bars are the 95% confidence intervals of the quantiles."
    )
    return Chart(caption, figure)
