"""Charts for `summaries`: a zip plot of confidence intervals, and a CDF."""

import numpy as np
from matplotlib.lines import Line2D

from mcpipe.figures.arrays import BinAxis
from mcpipe.figures.context import Chart, PlotContext, Series, legend, pick_evenly, selection_note
from mcpipe.figures.plots.marks import SeriesStyle, band_key, draw_line
from mcpipe.figures.plots.scales import suits_log_x
from mcpipe.figures.style import BLUE, RED


def zip_plot(context: PlotContext, tally: str) -> Chart:
    """Draw the zip plot of Morris, White and Crowther (2019), which shows coverage."""
    coverage = f"{tally}_coverage"
    figure, panels = context.panels(context.having(coverage), most=12, tall=1.15)
    for case, axes in panels:
        errors, halves = case[f"{tally}_intervals"][:, np.isfinite(case[f"{tally}_intervals"][0])]
        with np.errstate(all="ignore"):
            order = np.argsort(np.nan_to_num(np.abs(errors) / halves))
        errors, halves = errors[order], halves[order]
        centiles = 100 * (np.arange(len(errors)) + 0.5) / len(errors)
        colours = np.where(np.abs(errors) <= halves, BLUE, RED).tolist()
        width = min(max(250 / len(errors), 0.4), 2)
        axes.hlines(centiles, errors - halves, errors + halves, colours, lw=width, rasterized=True)
        axes.axvline(0, color="black", lw=0.8)
        axes.axhline(100 * case[f"{coverage}_nominal_level"], color="black", ls="--", lw=1)
        error = np.nan_to_num(case[f"{coverage}_std_error"])
        title = f"coverage {100 * case[coverage]:.1f} ± {100 * error:.1f}%"
        axes.set_title("\n".join(filter(None, [axes.get_title(), title])), size="medium")
        reach = 1.1 * np.quantile(np.abs(errors) + halves, 0.995)
        axes.set(ylim=(0, 100), xlim=(-reach, reach) if reach > 0 else None)
        axes.set_xlabel(f"{context.label(tally)} − truth")
        axes.locator_params(axis="x", nbins=5)
    figure.supylabel("centile of the distance from the truth")
    handles = [
        Line2D([], [], color=BLUE, label="covers the truth"),
        Line2D([], [], color=RED, label="misses it"),
        Line2D([], [], color="black", ls="--", lw=1, label="nominal level"),
    ]
    legend(figure, handles)
    caption = (
        f"A zip plot of the confidence intervals of {tally} from the first histories, ranked by "
        "their distance from the truth relative to their width. If the coverage is right, the "
        "intervals that miss begin at the nominal level. The coverage in the title is that of all "
        "histories, with its standard error."
    )
    return Chart(caption, figure)


def cdf_chart(context: PlotContext, tally: str) -> Chart:
    cdf = f"{tally}_cdf"
    (axis,), cases = context.axes(cdf), pick_evenly(every := context.having(cdf), 60)
    figure = context.figure(note=selection_note(cases, every))
    series = Series([context.case_name(case) for case in cases])
    axes = figure.add_subplot()
    for i, case in enumerate(cases):
        curve = BinAxis.of(case, axis).curve(case, cdf)
        draw_line(axes, curve.with_jumps(), SeriesStyle(series.colour(i)))
    if suits_log_x(curve.x):
        axes.set_xscale("log")
    axes.set(xlabel=context.label(tally), ylabel="cumulative probability", ylim=(0, 1.08))
    series.add_legend(axes, [band_key()], False)
    return Chart(
        f"The cumulative distribution function of {tally} over the histories, with its 95% "
        "confidence band.",
        figure,
    )
