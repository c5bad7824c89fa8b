"""Charts for the model `events`: true and reconstructed spectra, and the pulls of track fits."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from mcpipe.analysis.results import names_with_role, tally_axes
from mcpipe.figures.arrays import BinAxis, draw_band
from mcpipe.figures.context import (
    Chart,
    Figures,
    Makers,
    PlotContext,
    Series,
    legend,
    normal_density,
    pick_evenly,
    selection_note,
)
from mcpipe.figures.style import BLUE, GREY, RED

_SPECTRUM = "_spectrum"


def events_figures(context: PlotContext) -> Figures:
    tallies = names_with_role(context.dataset, "tally")
    makers: Makers = {}
    replaced = ["true_spectrum", "reconstructed_spectrum", "true_mass", "pulls"]
    for tally in tallies:
        if tally.endswith(_SPECTRUM) and tally not in replaced:
            name = tally.removesuffix(_SPECTRUM)
            makers[f"spectrum_{name}"] = partial(_spectra, context, tally, f"reconstructed_{tally}")
            replaced += [tally, f"reconstructed_{tally}"]
    if "reconstructed_spectrum" in tallies:
        makers["mass"] = partial(_spectra, context, "true_spectrum", "reconstructed_spectrum")
    if "pulls" in tallies:
        makers["pulls"] = partial(_pulls, context)
    return Figures(makers, replaced)


def _spectra(context: PlotContext, true: str, reconstructed: str) -> Chart:
    (axis,) = tally_axes(context.dataset, true)
    figure, panels = context.panels(context.having(true), most=12)
    for case, axes in panels:
        bin_axis = BinAxis.of(case, axis)
        if np.isfinite(case.get(reconstructed)).any():
            draw_band(axes, bin_axis, case, reconstructed, BLUE)
        mean = "true_mass" if true == "true_spectrum" else true.removesuffix(_SPECTRUM)
        if case[f"{mean}_history_std_error"] > 1e-9 * abs(case[mean]):
            draw_band(axes, bin_axis, case, true, RED)
        else:
            axes.axvline(case[mean], color=RED)
        bin_axis.apply(axes, "x", context.label(axis))
        axes.set_ylim(bottom=0)
    figure.supylabel(context.label(true))
    handles = [Line2D([], [], color=RED, label="true")]
    if reconstructed in context.dataset:
        handles.append(Line2D([], [], color=BLUE, label="reconstructed"))
    legend(figure, handles)
    kinds = " and the ".join(str(handle.get_label()) for handle in handles)
    return Chart(
        f"The distribution of the {kinds} {context.name(axis)}, with 95% confidence bands.", figure
    )


def _pulls(context: PlotContext) -> Chart:
    cases = pick_evenly(every := context.having("pulls"), 20)
    figure = context.figure(note=selection_note(cases, every))
    series = Series([context.case_name(case) for case in cases])
    axes, (axis,) = figure.add_subplot(), tally_axes(context.dataset, "pulls")
    for i, case in enumerate(cases):
        draw_band(axes, BinAxis.of(case, axis), case, "pulls", series.colour(i))
    x = np.linspace(-5, 5, 200)
    axes.plot(x, normal_density(x), color=GREY, ls="--", lw=1)
    axes.set(xlabel=context.label(axis), ylabel=context.label("pulls"))
    axes.set_ylim(bottom=0)
    normal = Line2D([], [], color=GREY, ls="--", lw=1, label="standard normal")
    series.add_legend(axes, [normal], markers=False)
    caption = (
        "The distribution of the pulls: the fitted minus the true curvature, divided by the fit's "
        "error. It is standard normal if the fit is unbiased and its errors are right."
    )
    return Chart(caption, figure)
