"""Charts of a scalar tally's convergence: its running mean, and a histogram of batch means."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import CaseView
from mcpipe.figures.context import Chart, PlotContext, legend, normal_density, show_message
from mcpipe.figures.running_mean import RunningMean
from mcpipe.figures.style import BLUE, RED
from mcpipe.statistics.quality import NORMAL_95, interval_factor


def running_mean(context: PlotContext, tally: str) -> Chart:
    figure, panels = context.panels(context.having(tally))
    for case, axes in panels:
        _draw_running_mean(axes, case, tally)
    bottom = max(axes.get_subplotspec().rowspan.stop for _, axes in panels)  # type: ignore[union-attr]
    for _, axes in panels:
        if axes.get_subplotspec().rowspan.stop == bottom:  # type: ignore[union-attr]
            axes.set_xlabel("histories")
    figure.supylabel(context.label(tally))
    handles = [
        Line2D([], [], color=BLUE, label="running mean"),
        Patch(color=BLUE, alpha=0.2, lw=0, label="95% interval"),
        Line2D([], [], color=RED, ls="--", label="reference"),
    ]
    legend(figure, handles if f"{tally}_reference" in context.dataset else handles[:2])
    caption = (
        f"The running mean of {tally} as batches are added, with its 95% confidence interval from "
        "Student's t distribution."
    )
    return Chart(caption, figure)


def _draw_running_mean(axes: Axes, case: CaseView, tally: str) -> None:
    so_far = RunningMean.of(case, tally)
    half = interval_factor(so_far.batches) * so_far.error
    low, high = so_far.mean - half, so_far.mean + half
    axes.fill_between(so_far.histories, low, high, color=BLUE, alpha=0.2, lw=0)
    axes.plot(so_far.histories, so_far.mean, color=BLUE, marker="o" if case.batches < 4 else "")
    reference = case.get(f"{tally}_reference")
    uncertainty = NORMAL_95 * case.get(f"{tally}_reference_uncertainty")
    if np.isfinite(reference):
        axes.axhline(reference, color=RED, ls="--", lw=1.1)
        if uncertainty > 0:
            axes.axhspan(
                reference - uncertainty, reference + uncertainty, color=RED, alpha=0.1, lw=0
            )
    # The first intervals are so wide that they would flatten the rest.
    settled = so_far.batches >= min(case.batches, max(4, case.batches // 20))
    seen = np.concatenate([low[settled], high[settled], so_far.mean[settled], [reference]])
    bottom, top = np.nanmin(seen), np.nanmax(seen)
    if np.isfinite(top - bottom) and top - bottom > 1e-15 * abs(top):
        axes.set_ylim(bottom - 0.1 * (top - bottom), top + 0.1 * (top - bottom))
    axes.set_xlim(0, so_far.histories[-1] * (1.1 if case.batches < 4 else 1))
    axes.locator_params(nbins=5)
    axes.xaxis.set_major_formatter(lambda n, _: _short_count(n))


def _short_count(n: float) -> str:
    for size, letter in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if n >= size:
            return f"{n / size:g}{letter}"
    return f"{n:g}"


def batch_means(context: PlotContext, tally: str) -> Chart:
    scores = {case.label: _standard_scores(case, tally) for case in context.having(tally)}
    if len(scores) > 6:
        figure = context.figure(note=f"{len(scores)} cases together")
        panels = [(np.concatenate(list(scores.values())), figure.add_subplot())]
    else:
        figure, by_case = context.panels(context.having(tally))
        panels = [(scores[case.label], axes) for case, axes in by_case]
    for z, axes in panels:
        if z.size < 2:
            show_message(axes, "there is one batch, or\nthe batch means are all equal")
            continue
        reach = max(3.5, np.abs(z).max() * 1.05)
        edges = np.linspace(-reach, reach, int(np.clip(2 * z.size**0.5, 9, 60)) // 2 * 2 + 2)
        counts = np.histogram(z, edges)[0]
        axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.45)
        x = np.linspace(-reach, reach, 200)
        normal = z.size * (edges[1] - edges[0]) * normal_density(x)
        axes.plot(x, normal, color=RED)
        axes.set(xlabel="standard deviations from the mean", ylabel="batches")
        axes.locator_params(axis="y", integer=True)
    bars = Patch(color=BLUE, alpha=0.45, lw=0, label=f"batch means of {context.name(tally)}")
    legend(figure, [bars, Line2D([], [], color=RED, label="normal curve")])
    caption = (
        f"A histogram of the standardised batch means of {tally}, with the normal distribution for "
        "comparison. The confidence interval assumes that they are close to normal."
    )
    return Chart(caption, figure)


def _standard_scores(case: CaseView, tally: str) -> np.ndarray:
    """Standardise each batch mean by its own standard deviation, since batch sizes may differ."""
    error = case[f"{tally}_std_error"]
    if not error > 0:
        return np.zeros(0)
    weights = case.weights(tally)
    deviation = error * np.sqrt(weights.sum() / weights[weights > 0] - 1)
    return (case[f"{tally}_batch_mean"][weights > 0] - case[tally]) / deviation
