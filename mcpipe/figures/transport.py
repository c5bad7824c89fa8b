"""Charts for the models `transport` and `criticality`."""

from functools import partial

from matplotlib.lines import Line2D

from mcpipe.analysis.results import tally_axes
from mcpipe.figures.arrays import BinAxis, draw_band
from mcpipe.figures.context import Chart, Figures, Makers, PlotContext, Series
from mcpipe.figures.geometry import geometry_chart, importance_chart
from mcpipe.figures.plots.marks import band_key
from mcpipe.figures.style import GREY


def transport_figures(context: PlotContext) -> Figures:
    makers: Makers = {"geometry": partial(geometry_chart, context)}
    if "importance_map" in context.dataset:
        makers["importance"] = partial(importance_chart, context)
    return Figures(makers)


def criticality_figures(context: PlotContext) -> Figures:
    makers = transport_figures(context).charts
    makers["generations"] = partial(_generations, context)
    return Figures(makers, ["k_generation", "entropy"])


def _generations(context: PlotContext) -> Chart:
    figure = context.figure(height=1.3)
    series = Series([context.case_name(case) for case in context.cases])
    top, bottom = figure.subplots(2, sharex=True)
    (axis,) = tally_axes(context.dataset, "entropy")
    for axes, tally in ((top, "k_generation"), (bottom, "entropy")):
        for i, case in enumerate(context.cases):
            bin_axis = BinAxis.of(case, axis)
            draw_band(axes, bin_axis, case, tally, series.colour(i))
            axes.axvline(case["inactive_generations"] + 0.5, color=GREY, ls=":", lw=1)
        axes.set_ylabel(context.label(tally))
    bin_axis.apply(bottom, "x", "generation")
    start = Line2D([], [], color=GREY, ls=":", label="active generations begin")
    series.add_legend(top, [band_key(), start], markers=False)
    caption = (
        "The multiplication factor k and the Shannon entropy of the fission source in each "
        "generation, averaged over the batches. If the source has converged, both are level by "
        "the time the active generations begin."
    )
    return Chart(caption, figure)
