"""Charts for the model `process`: sample paths, and a check of stationarity."""

from functools import partial

from matplotlib.lines import Line2D

from mcpipe.analysis.results import tally_axes
from mcpipe.figures.arrays import BinAxis, draw_band
from mcpipe.figures.context import Chart, Figures, PlotContext, Series, pick_evenly, selection_note
from mcpipe.figures.histories import process as histories
from mcpipe.figures.plots.marks import band_key
from mcpipe.figures.style import GREY, RED


def process_figures(context: PlotContext) -> Figures:
    replaced = ["ensemble_mean", "ensemble_variance", "co_spectrum", "quad_spectrum"]
    return Figures(
        histories.charts(context) | {"stationarity": partial(_stationarity, context)}, replaced
    )


def _stationarity(context: PlotContext) -> Chart:
    cases = pick_evenly(context.cases, 20)
    figure = context.figure(1.1, 1.35, selection_note(cases, context.cases))
    series = Series([context.case_name(case) for case in cases])
    top, bottom = figure.subplots(2, sharex=True)
    (axis,) = tally_axes(context.dataset, "ensemble_mean")
    pairs = ((top, "ensemble_mean", "time_average"), (bottom, "ensemble_variance", "time_variance"))
    for axes, tally, over_time in pairs:
        for i, case in enumerate(cases):
            bin_axis, colour = BinAxis.of(case, axis), series.colour(i)
            draw_band(axes, bin_axis, case, tally, colour)
            axes.axhline(case[over_time], color=colour if len(cases) > 1 else RED, ls=":", lw=1.6)
            if f"{tally}_exact" in case:
                exact = case[f"{tally}_exact"][: len(bin_axis.centres)]
                axes.plot(bin_axis.centres, exact, color="black", ls="--", lw=0.8)
        axes.set_ylabel(context.label(tally))
    bin_axis.apply(bottom, "x", context.label(axis))
    handles = [
        band_key(),
        Line2D(
            [], [], color=GREY if len(cases) > 1 else RED, ls=":", label="over time, within a path"
        ),
    ]
    if any(f"{tally}_exact" in context.dataset for _, tally, _ in pairs):
        handles.append(Line2D([], [], color="black", ls="--", lw=0.8, label="exact"))
    series.add_legend(top, handles, markers=False)
    caption = (
        "The ensemble mean and variance against time. Dotted lines show the mean and variance "
        "over time within a path. For a stationary process the ensemble values are constant, and "
        "in long paths the two kinds agree."
    )
    return Chart(caption, figure)
