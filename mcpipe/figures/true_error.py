"""Charts for the model `integral`, such as its true error against the evaluations of f."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from mcpipe.analysis.results import CaseView, sweep_dimensions
from mcpipe.figures.context import Chart, Figures, PlotContext, Series, legend
from mcpipe.figures.histories import integral as histories
from mcpipe.figures.running_mean import RunningMean
from mcpipe.figures.style import GREY


def integral_figures(context: PlotContext) -> Figures:
    if "grid_integral" in context.dataset and "integral_reference" in context.dataset:
        return Figures(histories.charts(context) | {"true_error": partial(_true_error, context)})
    return Figures(histories.charts(context))


def _true_error(context: PlotContext) -> Chart:
    dataset = context.dataset
    swept = sweep_dimensions(dataset)
    groups: dict[str, dict[str, CaseView]] = {}
    for case in context.cases:
        point = {d: dataset[d].values[i] for d, i in zip(swept, case.index, strict=True)}
        method = str(point.pop("method", ""))
        groups.setdefault(", ".join(f"{d}={v}" for d, v in point.items()), {})[method] = case
    firsts = {next(iter(group.values())): name for name, group in groups.items()}
    figure, panels = context.panels(list(firsts), most=20, tall=1.1)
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
            run = RunningMean.of(case, "integral")
            n = run.histories * case["evaluations_per_history"]
            axes.loglog(n, run.steadier_error, color=series.colour(i), lw=2)
            axes.loglog(
                n,
                np.maximum(abs(run.mean - truth), floor),
                color=series.colour(i),
                lw=0.6,
                alpha=0.5,
            )
        axes.set(title=context.case_name(firsts[first]), xlabel="evaluations of f")
    figure.supylabel(f"error of {context.label('integral')}")
    handles = [Line2D([], [], color=series.colour(i), label=m) for i, m in enumerate(methods) if m]
    handles += [
        Line2D(
            [], [], color=GREY, ls="--", marker=".", lw=1, label="true error of a quadrature rule"
        ),
        Line2D([], [], color=GREY, lw=2, label="standard error"),
        Line2D([], [], color=GREY, lw=0.6, label="true error of this run"),
    ]
    legend(figure, handles)
    caption = (
        "The true error, which is the distance from the reference value, against the number of "
        "evaluations of the integrand. Dashed lines are quadrature rules on a grid, and solid "
        "lines are Monte Carlo methods."
    )
    return Chart(caption, figure)
