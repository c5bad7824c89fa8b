"""Sample paths of a random process."""

from functools import partial

import numpy as np

from mcpipe.analysis.results import tally_axes
from mcpipe.figures.arrays import BinAxis
from mcpipe.figures.context import Chart, Makers, PlotContext, split_panel
from mcpipe.figures.histories.dots import KEPT
from mcpipe.figures.style import COLOURS

_STATIONARY_PATHS = 3  # few are drawn, since the paths of a stationary process overlap


def charts(context: PlotContext) -> Makers:
    return {"paths": partial(_paths, context)} if context.having("kept_paths") else {}


def _paths(context: PlotContext) -> Chart:
    figure, panels = context.panels(context.having("kept_paths"), most=4)
    figure.set_figwidth(1.25 * figure.get_figwidth())
    _, time = tally_axes(context.dataset, "kept_paths")
    (amplitude,) = tally_axes(context.dataset, "kept_amplitudes")
    for case, axes in panels:
        times, bins = BinAxis.of(case, time), BinAxis.of(case, amplitude)
        when = str(case["kept_amplitudes_when"])
        paths = case["kept_paths"][:, : len(times.centres)]
        for path, colour in zip(
            paths[: _STATIONARY_PATHS if "all" in when else None], COLOURS, strict=False
        ):
            axes.plot(times.centres, path, color=colour, lw=0.7, rasterized=np.size(path) > 5000)
        axes.set(xlabel=context.label(time), ylabel=context.label(amplitude))
        side = split_panel(axes, beside=True)
        density = case["kept_amplitudes"][: len(bins.centres)]
        side.stairs(
            density, bins.edges, orientation="horizontal", fill=True, color=KEPT, alpha=0.45
        )
        side.set_xlabel(f"density\n{when}")
    caption = (
        "The first sample paths of the process. The histogram beside them shows the distribution "
        "of the amplitude over all the kept paths."
    )
    return Chart(caption, figure)
