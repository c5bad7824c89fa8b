"""The chart of the points at which an integral in one or two dimensions was sampled."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.analysis.results import CaseView, tally_axes
from mcpipe.figures.arrays import BinAxis
from mcpipe.figures.context import Chart, Makers, PlotContext, legend, split_panel
from mcpipe.figures.histories.dots import (
    KEPT,
    LOST,
    MOST_PANELS,
    add_to_title,
    dot_key,
    dots,
    robust_limits,
)
from mcpipe.figures.style import GREY, RAMP, dot_size

_STRIP_BINS = 40


def charts(context: PlotContext) -> Makers:
    return {"points": partial(_points, context)} if context.having("kept_points") else {}


def _points(context: PlotContext) -> Chart:
    figure, panels = context.panels(context.having("kept_points"), MOST_PANELS, tall=1.3)
    axis, _ = tally_axes(context.dataset, "kept_points")
    keys: dict[str, Line2D] = {}
    for case, axes in panels:
        names = [context.label_of_name(name) for name in BinAxis.of(case, axis).names or []]
        real = np.isfinite(case["kept_points"][0])  # the rest is padding
        own = np.isfinite(case["kept_points"]).any(axis=1)  # other cases may have more variables
        points, names = case["kept_points"][own][:, real], names[: own.sum()]
        f = case["kept_integrand"][: real.sum()]
        heights = _heights(case, len(f))
        add_to_title(axes, f"{len(f):,} points")
        if len(names) == 1:
            handles = _along_a_line(axes, names[0], case["kept_bounds"][0], points[0], f, heights)
        else:
            handles = _in_a_plane(axes, names, case["kept_bounds"], points, f, heights)
        keys |= {str(handle.get_label()): handle for handle in handles}
    legend(figure, list(keys.values()))
    caption = (
        "The points of one batch, as the integration method places them. Independent points form "
        "clumps, while stratified and Sobol points spread evenly. VEGAS and importance sampling "
        "concentrate the points where the integrand f is large."
    )
    return Chart(caption, figure)


def _heights(case: CaseView, count: int) -> np.ndarray | None:
    """The random heights of the hit-or-miss method, or None for any other method."""
    if np.isfinite(case.get("kept_heights")).any():
        return case["kept_heights"][:count]
    return None


def _limits(x: np.ndarray, f: np.ndarray, bounds: np.ndarray) -> tuple[float, float]:
    """Axis limits: the whole of a finite range, or else the part where f is not negligible."""
    if np.isfinite(bounds).all():
        return robust_limits(bounds)
    matters = np.abs(f) >= 1e-4 * np.quantile(np.abs(f), 0.95)
    return robust_limits(x[matters])


def _hits(axes: Axes, x: np.ndarray, y: np.ndarray, hit: np.ndarray) -> list[Line2D]:
    add_to_title(axes, f"{hit.sum():,} hit")
    dots(axes, x[~hit], y[~hit], LOST, len(x))
    dots(axes, x[hit], y[hit], KEPT, len(x))
    return [dot_key(KEPT, "hit"), dot_key(LOST, "missed")]


def _along_a_line(
    axes: Axes,
    name: str,
    bounds: np.ndarray,
    x: np.ndarray,
    f: np.ndarray,
    heights: np.ndarray | None,
) -> list[Line2D]:
    strip, order = split_panel(axes), np.argsort(x)
    limits = _limits(x, f, bounds)
    axes.plot(x[order], f[order], color="black", lw=0.8, zorder=3 if heights is not None else 1)
    handles = [Line2D([], [], color="black", lw=0.8, label="f")]
    if heights is None:
        dots(axes, x, f, KEPT, 4 * len(x))
    else:
        handles += _hits(axes, x, heights, heights < f)
    axes.set_ylabel("f")
    if np.abs(f).max() > 30 * np.quantile(np.abs(f), 0.98) > 0:  # a pole
        axes.set_ylim(robust_limits(f))
    span = max(limits[0], bounds[0]), min(limits[1], bounds[1])
    edges = np.linspace(*span, min(_STRIP_BINS, len(x)) + 1)
    counts = np.histogram(x, edges)[0]
    strip.stairs(counts, edges, fill=True, color=GREY, alpha=0.5)
    # Similar scales make stratified and independent points easy to compare.
    top = max(1.05 * counts.max(), 2.5 * counts.mean(), 1)
    strip.set(xlabel=name, ylabel="points", xlim=limits, ylim=(0, top))
    return handles


def _in_a_plane(
    axes: Axes,
    names: list[str],
    bounds: np.ndarray,
    points: np.ndarray,
    f: np.ndarray,
    heights: np.ndarray | None,
) -> list[Line2D]:
    x, y = points
    axes.set(xlabel=names[0], ylabel=names[1], box_aspect=1)
    axes.set(xlim=_limits(x, f, bounds[0]), ylim=_limits(y, f, bounds[1]))
    axes.grid(False)
    if heights is not None:
        return _hits(axes, x, y, heights < f)
    if len(np.unique(f[f != 0])) <= 1:  # the indicator of a region
        return _hits(axes, x, y, f != 0)
    low, high = robust_limits(f)
    limits = {"vmin": max(low, np.nanmin(f)), "vmax": min(high, np.nanmax(f))}
    size = dot_size(len(f)) ** 2
    cloud = axes.scatter(x, y, size, f, cmap=RAMP, lw=0, rasterized=len(f) > 3000, **limits)
    axes.figure.colorbar(cloud, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="f")
    return []
