"""Charts for `process`."""

from functools import partial

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import tally_axes
from mcpipe.figures.arrays import BinAxis, draw_band
from mcpipe.figures.context import Chart, Figures, PlotContext, Series, spread
from mcpipe.figures.histories import process as draws
from mcpipe.figures.style import GREY, RED


def process_figures(context: PlotContext) -> Figures:
    covered = ["ensemble_mean", "ensemble_variance", "co_spectrum", "quad_spectrum"]
    return Figures(
        draws.charts(context) | {"stationarity": partial(_stationarity, context)}, covered
    )


def _stationarity(context: PlotContext) -> Chart:
    cases = spread(context.cases, 20)
    figure, series = context.figure(1.1, 1.35), Series([context.case_name(case) for case in cases])
    top, bottom = figure.subplots(2, sharex=True)
    (axis,) = tally_axes(context.dataset, "ensemble_mean")
    pairs = ((top, "ensemble_mean", "time_average"), (bottom, "ensemble_variance", "time_variance"))
    for axes, tally, over_time in pairs:
        for i, case in enumerate(cases):
            ruler, colour = BinAxis.of(case, axis), series.colour(i)
            draw_band(axes, ruler, case, tally, colour)
            axes.axhline(case[over_time], color=colour if len(cases) > 1 else RED, ls=":", lw=1.6)
            if f"{tally}_exact" in case:
                exact = case[f"{tally}_exact"][: len(ruler.centres)]
                axes.plot(ruler.centres, exact, color="black", ls="--", lw=0.8)
        axes.set_ylabel(context.label(tally))
    ruler.apply(bottom, "x", context.label(axis))
    handles = [
        Patch(color=GREY, alpha=0.3, lw=0, label="95% interval"),
        Line2D(
            [], [], color=GREY if len(cases) > 1 else RED, ls=":", label="over time, within a path"
        ),
        Line2D([], [], color="black", ls="--", lw=0.8, label="exact"),
    ]
    series.explain(top, handles, markers=False)
    caption = (
        "The ensemble's mean and variance against time, beside those over time within one path. "
        "A stationary process is level, and in long paths the two agree."
    )
    return Chart(caption, figure)
