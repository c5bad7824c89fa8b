"""Charts for `transport` and `criticality`."""

from functools import partial

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import tally_axes
from mcpipe.figures.arrays import BinAxis, draw_band
from mcpipe.figures.context import Chart, Figures, Makers, PlotContext, Series
from mcpipe.figures.geometry import geometry_chart, importance_chart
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
    figure, series = (
        context.figure(height=1.3),
        Series([context.case_name(c) for c in context.cases]),
    )
    top, bottom = figure.subplots(2, sharex=True)
    (axis,) = tally_axes(context.dataset, "entropy")
    for axes, tally in ((top, "k_generation"), (bottom, "entropy")):
        for i, case in enumerate(context.cases):
            ruler = BinAxis.of(case, axis)
            draw_band(axes, ruler, case, tally, series.colour(i))
            axes.axvline(case["inactive_generations"] + 0.5, color=GREY, ls=":", lw=1)
        axes.set_ylabel(context.label(tally))
    ruler.apply(bottom, "x", "generation")
    band = Patch(color=GREY, alpha=0.3, lw=0, label="95% interval")
    series.explain(top, [band, Line2D([], [], color=GREY, ls=":", label="scoring begins")], False)
    caption = (
        "k and the source's entropy, averaged over batches. Both must be level once scoring begins."
    )
    return Chart(caption, figure)
