"""Charts for `events`."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from mcpipe.analysis.results import names_with_role, tally_axes
from mcpipe.figures.arrays import Ruler, draw_band
from mcpipe.figures.sheet import (
    Chart,
    Figures,
    Makers,
    Series,
    Sheet,
    legend,
    normal_density,
    spread,
)
from mcpipe.figures.style import BLUE, GREY, RED

_SPECTRUM = "_spectrum"


def events_figures(sheet: Sheet) -> Figures:
    tallies = names_with_role(sheet.dataset, "tally")
    makers: Makers = {}
    covered = ["true_spectrum", "reconstructed_spectrum", "true_mass", "pulls"]
    for tally in tallies:
        if tally.endswith(_SPECTRUM) and tally not in covered:
            name = tally.removesuffix(_SPECTRUM)
            makers[f"spectrum_{name}"] = partial(_spectra, sheet, tally, f"reconstructed_{tally}")
            covered += [tally, f"reconstructed_{tally}"]
    if "reconstructed_spectrum" in tallies:
        makers["mass"] = partial(_spectra, sheet, "true_spectrum", "reconstructed_spectrum")
    if "pulls" in tallies:
        makers["pulls"] = partial(_pulls, sheet)
    return Figures(makers, covered)


def _spectra(sheet: Sheet, true: str, reconstructed: str) -> Chart:
    (axis,) = tally_axes(sheet.dataset, true)
    figure, panels = sheet.panels(sheet.having(true), most=12)
    for case, axes in panels:
        ruler = Ruler.of(case, axis)
        if np.isfinite(case.get(reconstructed)).any():
            draw_band(axes, ruler, case, reconstructed, BLUE)
        mean = "true_mass" if true == "true_spectrum" else true.removesuffix(_SPECTRUM)
        if case[f"{mean}_history_std_error"] > 1e-9 * abs(case[mean]):
            draw_band(axes, ruler, case, true, RED)
        else:
            axes.axvline(case[mean], color=RED)
        ruler.apply(axes, "x", sheet.label(axis))
        axes.set_ylim(bottom=0)
    figure.supylabel(sheet.label(true))
    handles = [Line2D([], [], color=RED, label="true")]
    if reconstructed in sheet.dataset:
        handles.append(Line2D([], [], color=BLUE, label="reconstructed"))
    legend(figure, handles)
    kinds = " and the ".join(str(handle.get_label()) for handle in handles)
    return Chart(f"The {kinds} {sheet.name(axis)}, with 95% bands.", figure)


def _pulls(sheet: Sheet) -> Chart:
    cases = spread(sheet.having("pulls"), 20)
    figure, series = sheet.figure(), Series([sheet.case_name(case) for case in cases])
    axes, (axis,) = figure.add_subplot(), tally_axes(sheet.dataset, "pulls")
    for i, case in enumerate(cases):
        draw_band(axes, Ruler.of(case, axis), case, "pulls", series.colour(i))
    x = np.linspace(-5, 5, 200)
    axes.plot(x, normal_density(x), color=GREY, ls="--", lw=1)
    axes.set(xlabel=sheet.label(axis), ylabel=sheet.label("pulls"))
    axes.set_ylim(bottom=0)
    normal = Line2D([], [], color=GREY, ls="--", lw=1, label="unit normal")
    series.explain(axes, [normal], markers=False)
    caption = "The fitted curvature less the true one, over the error that the fit gives for it."
    return Chart(caption, figure)
