"""For `integral` with baselines and a reference: the true error against evaluations."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from mcpipe.analysis.results import CaseView, sweep_dimensions
from mcpipe.figures.draws import integral as draws
from mcpipe.figures.progress import Progress
from mcpipe.figures.sheet import Chart, Figures, Series, Sheet, legend
from mcpipe.figures.style import GREY


def integral_figures(sheet: Sheet) -> Figures:
    if "grid_integral" in sheet.dataset and "integral_reference" in sheet.dataset:
        return Figures(draws.charts(sheet) | {"true_error": partial(_true_error, sheet)})
    return Figures(draws.charts(sheet))


def _true_error(sheet: Sheet) -> Chart:
    dataset = sheet.dataset
    swept = sweep_dimensions(dataset)
    groups: dict[str, dict[str, CaseView]] = {}
    for case in sheet.cases:
        point = {d: dataset[d].values[i] for d, i in zip(swept, case.index, strict=True)}
        method = str(point.pop("method", ""))
        groups.setdefault(", ".join(f"{d}={v}" for d, v in point.items()), {})[method] = case
    firsts = {next(iter(group.values())): name for name, group in groups.items()}
    figure, panels = sheet.panels(list(firsts), most=20, tall=1.1)
    methods = list(groups[next(iter(groups))])
    series = Series(methods)
    for first, axes in panels:
        for method, case in groups[firsts[first]].items():
            i, truth = methods.index(method), case["integral_reference"]
            look = {"color": series.colour(i), "marker": series.marker(i), "ms": 3}
            floor = 1e-16 * abs(truth) or 1e-300
            if np.isfinite(case["grid_integral"]).any():
                error = np.maximum(abs(case["grid_integral"] - truth), floor)
                axes.loglog(case["grid_evaluations"], error, ls="--", lw=1, **look)
                continue
            run = Progress.of(case, "integral")
            n = run.histories * case["evaluations_per_history"]
            axes.loglog(n, run.steadier_error, color=series.colour(i), lw=2)
            axes.loglog(
                n,
                np.maximum(abs(run.mean - truth), floor),
                color=series.colour(i),
                lw=0.6,
                alpha=0.5,
            )
        axes.set(title=sheet.case_name(firsts[first]), xlabel="evaluations of f")
    figure.supylabel(f"error of {sheet.label('integral')}")
    handles = [Line2D([], [], color=series.colour(i), label=m) for i, m in enumerate(methods) if m]
    handles += [
        Line2D([], [], color=GREY, ls="--", marker=".", lw=1, label="a rule's true error"),
        Line2D([], [], color=GREY, lw=2, label="standard error"),
        Line2D([], [], color=GREY, lw=0.6, label="true error of this run"),
    ]
    legend(figure, handles)
    caption = "The distance from the reference against evaluations: grids beside Monte Carlo."
    return Chart(caption, figure)
