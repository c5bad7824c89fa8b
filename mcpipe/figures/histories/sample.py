"""Charts that show how a sampler works, by rejection or by inversion of the CDF."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import CaseView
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
from mcpipe.figures.style import RED

_MAPPED = 6  # the number of draws that are traced through the CDF


def charts(context: PlotContext) -> Makers:
    makers: Makers = {}
    if context.having("kept_trials"):
        makers["rejection"] = partial(_rejection, context)
    if context.having("kept_values"):
        makers["inversion"] = partial(_inversion, context)
    return makers


def quantity_label(context: PlotContext, case: CaseView, axis: str = "x") -> str:
    """The label of the sampled quantity. The study's own label for `axis` takes precedence."""
    if axis in context.captions.labels or "quantity" not in case:
        return context.label(axis)
    return context.label_of_name(str(case["quantity"])) + context.units(axis)


def _rejection(context: PlotContext) -> Chart:
    figure, panels = context.panels(context.having("kept_trials"), MOST_PANELS, tall=1.1)
    for case, axes in panels:
        real = np.isfinite(case["kept_trials"])
        x, heights = case["kept_trials"][real], case["kept_heights"][real]
        accepted = case["kept_accepted"][real] == 1
        dots(axes, x[~accepted], heights[~accepted], LOST, len(x))
        dots(axes, x[accepted], heights[accepted], KEPT, len(x))
        axes.plot(case["curve_x"], case["curve_density"], color="black")
        axes.plot(case["curve_x"], case["curve_envelope"], color=RED, ls="--")
        add_to_title(axes, f"{accepted.sum():,} of {len(x):,} accepted")
        axes.set(xlabel=quantity_label(context, case), ylabel="probability density")
        axes.set(
            xlim=robust_limits(case["curve_x"]),
            ylim=(0, 1.03 * robust_limits(case["curve_envelope"])[1]),
        )
    curves = [
        Line2D([], [], color="black", label="density"),
        Line2D([], [], color=RED, ls="--", label="envelope"),
    ]
    legend(figure, [dot_key(KEPT, "accepted"), dot_key(LOST, "rejected"), *curves])
    caption = (
        "Rejection sampling. The first trials are spread uniformly under the envelope, and those "
        "that lie under the density are accepted."
    )
    return Chart(caption, figure)


def _inversion(context: PlotContext) -> Chart:
    figure, panels = context.panels(context.having("kept_values"), MOST_PANELS, tall=1.3)
    for case, axes in panels:
        real = np.isfinite(case["kept_values"])
        values, uniforms = case["kept_values"][real], case["kept_uniforms"][real]
        on_curve = np.isfinite(case["curve_x"])
        x, cdf = case["curve_x"][on_curve], case["curve_cdf"][on_curve]
        below = split_panel(axes)
        if np.isfinite(case.get("curve_probability")).any():
            limits = _staircase(axes, below, x, cdf, case["curve_probability"][: len(x)], values)
        else:
            limits = x[0], x[-1]
            axes.plot(x, cdf, color="black")
            edges = np.linspace(*limits, int(np.clip(len(values) ** 0.5, 5, 40)) + 1)
            _density(below, edges, values, case)
        for u, value in zip(uniforms[:_MAPPED], values, strict=False):
            axes.plot([limits[0], value, value], [u, u, 0], color=KEPT, lw=0.8)
            axes.plot(limits[0], u, ">", color=KEPT, clip_on=False)
            axes.plot(value, 0, "v", color=KEPT, clip_on=not limits[0] <= value <= limits[1])
        axes.set(ylabel="u = CDF", ylim=(0, 1.03), xlim=limits)
        below.set_xlabel(quantity_label(context, case))
    handles = [
        Line2D([], [], color="black", label="exact"),
        Line2D([], [], color=KEPT, lw=0.8, marker="v", label="from a uniform to its draw"),
        Patch(color=KEPT, alpha=0.45, lw=0, label="the kept draws"),
    ]
    legend(figure, handles)
    caption = (
        "Sampling by inversion. A uniform number u is followed across to the CDF and down to its "
        "draw, so draws are densest where the CDF is steep. The arrows trace the first draws back "
        "to their values of u, even if another method produced them."
    )
    return Chart(caption, figure)


def _density(axes: Axes, edges: np.ndarray, values: np.ndarray, case: CaseView) -> None:
    heights = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
    axes.stairs(heights, edges, fill=True, color=KEPT, alpha=0.45)
    top = heights.max()
    if np.isfinite(case.get("curve_density")).any():
        axes.plot(case["curve_x"], case["curve_density"], color="black", lw=1)
        top = np.clip(np.nanmax(case["curve_density"]), top, 3 * top)  # cut off at a pole
    axes.set(ylabel="density", ylim=(0, 1.1 * top or 1))


def _staircase(
    axes: Axes, below: Axes, x: np.ndarray, cdf: np.ndarray, exact: np.ndarray, values: np.ndarray
) -> tuple[float, float]:
    """Draw a discrete distribution's CDF and probabilities, and return the limits of x.

    Values of negligible probability at either end are left out.
    """
    first, last = np.flatnonzero(exact > 1e-4 * exact.max())[[0, -1]]
    x, cdf, exact = (array[first : last + 1] for array in (x, cdf, exact))
    gap = np.diff(x).min() if len(x) > 1 else 1.0
    width = max(0.7 * gap, 0.006 * np.ptp(x))
    margin = max(gap, 0.04 * np.ptp(x))
    edges = [x[0] - margin, *x, x[-1] + margin]
    axes.stairs([cdf[0] - exact[0], *cdf], edges, color="black", baseline=None, lw=1.4)
    below.bar(x, (values == x[:, None]).mean(axis=1), width, color=KEPT, alpha=0.45)
    below.hlines(exact, x - width / 2, x + width / 2, color="black")
    below.set_ylabel("probability")
    if not (x % 1).any():
        below.locator_params(axis="x", integer=True)
    return edges[0], edges[-1]
