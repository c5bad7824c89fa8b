"""The chart of the figure of merit (FOM): whether it is steady, and which case is best."""

import re
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator
from scipy.special import chdtri

from mcpipe.analysis.results import CaseView
from mcpipe.figures.context import (
    Chart,
    PlotContext,
    Series,
    legend,
    select,
    selection_note,
    show_message,
)
from mcpipe.figures.plots.marks import hollow_key
from mcpipe.figures.running_mean import RunningMean
from mcpipe.figures.style import GREY
from mcpipe.statistics.quality import NEAR_ZERO, RELIABLE, figure_of_merit, relative_error

_MOST_BARS = 60
_MOST_BANDS = 6  # more would merge into one that fills the chart


@dataclass(frozen=True)
class Merit:
    """A case's figure of merit after each batch."""

    histories: np.ndarray
    values: np.ndarray
    expected: np.ndarray  # what the final value implies, given the CPU time spent by then
    degrees_of_freedom: np.ndarray  # effective, from the noise in the variance, mean and time

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, case: CaseView, tally: str, near_zero: bool) -> "Merit":
        run = RunningMean.of(case, tally)
        n, error = run.histories, run.steadier_error
        error = error if near_zero else relative_error(run.mean, error)
        values = figure_of_merit(error, run.seconds)
        expected = values[-1] * n / n[-1] * run.seconds[-1] / run.seconds
        costs = case["batch_cpu_seconds"] / case.histories
        # A machine's speed drifts, so more batches do little to average it. The drift is measured
        # by the median deviation, since one stalled batch says nothing about the others.
        drift = 1.4826 * np.median(np.abs(costs - np.median(costs))) / np.median(costs)
        noise = run.vov + np.nan_to_num(drift) ** 2 / np.minimum(run.batches, 2)
        if not near_zero:
            noise += 4 * min(error[-1], 1) ** 2 * n[-1] / n
        shown = run.batches >= min(4, run.batches[-1])
        return cls(*(x[shown] for x in (n, values, expected, 2 / np.fmax(noise, 1e-9))))

    def factors(self, level: float) -> np.ndarray:
        """Chi-square confidence limits for the true FOM, as factors on each estimate."""
        return (
            chdtri(self.degrees_of_freedom, [[0.5 + level / 2], [0.5 - level / 2]])
            / self.degrees_of_freedom
        )


def figure_of_merit_chart(context: PlotContext, tally: str) -> Chart:
    everything = [case for case in context.with_error(tally) if case.cpu_seconds > 0]
    cases = select(everything, _MOST_BARS)
    near_zero = any(case[f"{tally}_quality"] == NEAR_ZERO for case in cases)
    formula = r"$1/(\sigma^2 T)$" if near_zero else r"$1/(R^2 T)$ (1/s)"
    caption = (
        f"The figure of merit (FOM) of {tally} as batches are added, where R is the relative error "
        "and T the CPU time. Higher is better. The error comes from single histories where "
        "possible, and otherwise from the batch means."
    )
    banded = len(cases) <= _MOST_BANDS
    if banded:
        caption += " The band shows the 95% range of random fluctuations about the final value."
    if len(cases) > 1:
        caption += " The right panel compares the final values, with their 95% intervals."
    if near_zero:
        caption += " A mean is compatible with zero, so the squared standard error σ² replaces R²."
    note = selection_note(cases, everything)
    several = len(cases) > 1
    lines = max((context.case_name(case).count("\n") + 1 for case in cases), default=1)
    figure = context.figure(1.6 if several else 1, max(1, 0.25 + 0.05 * lines * len(cases)), note)
    running = figure.add_subplot(1, 2 if several else 1, 1)
    if not cases:
        show_message(running, "no figure of merit: it needs\na standard error and a CPU time")
        return Chart(caption, figure)
    series = Series([context.case_name(case) for case in cases])
    merits = [Merit.of(case, tally, near_zero) for case in cases]
    _draw_running_values(running, merits, series)
    running.set(xlabel="histories", ylabel=f"FOM of {context.name(tally)}, {formula}")
    if max(case.histories.sum() for case in cases) > 30 * min(c.histories[:4].sum() for c in cases):
        running.set_xscale("log")
    if several:
        _draw_final_values(figure.add_subplot(1, 2, 2), context, cases, series, tally, merits)
        figure.axes[1].set_xlabel(f"FOM, {formula}")
    band = Patch(color=GREY, alpha=0.2, lw=0, label="95% range of fluctuations")
    handles: list[object] = [band] if banded else []
    doubtful = [case for case in cases if case[f"{tally}_quality"] not in (RELIABLE, NEAR_ZERO)]
    if doubtful and several:
        label = "error bar not reliable, so neither is the FOM"
        handles.append(hollow_key(label))
    elif doubtful:
        running.set_title(f"not reliable: {doubtful[0][f'{tally}_quality']}")
    legend(figure, handles)
    return Chart(caption, figure)


def _draw_running_values(axes: Axes, merits: list[Merit], series: Series) -> None:
    for i, merit in enumerate(merits):
        some = merit.values > 0
        if not some.any():
            continue
        colour, n = series.colour(i), merit.histories[some]
        axes.plot(n, merit.values[some], color=colour, marker=series.marker(i), markevery=[-1])
        if len(merits) <= _MOST_BANDS:
            high, low = (merit.expected / merit.factors(0.95))[:, some]
            axes.fill_between(n, low, high, color=colour, alpha=0.2, lw=0)
    axes.set_yscale("log")
    if drawn := [line.get_ydata() for line in axes.lines]:
        # A narrow range would make noise look like a trend, and the bands can be very wide.
        low, high = np.concatenate(drawn).min(), np.concatenate(drawn).max()
        margin = max(10 * low / high, 4) ** 0.5
        axes.set_ylim(low / margin, high * margin)


def _draw_final_values(
    axes: Axes,
    context: PlotContext,
    cases: list[CaseView],
    series: Series,
    tally: str,
    merits: list[Merit],
) -> None:
    first = merits[0].values[-1]
    for i, (case, merit) in enumerate(zip(cases, merits, strict=True)):
        last = merit.values[-1]
        if not last > 0:
            continue
        low, high = last * merit.factors(0.95)[:, -1]
        colour = series.colour(i)
        face = colour if case[f"{tally}_quality"] in (RELIABLE, NEAR_ZERO) else "white"
        axes.plot([low, high], [i, i], color=colour)
        axes.plot(last, i, series.marker(i), color=colour, mfc=face, ms=6)
        if first > 0:
            gain = float(f"{last / first:.2g}")
            short = re.sub(r"e\+?(-?)0*", r"e\1", f"{gain:.2g}")
            text = f"×{gain:,.0f}" if 10 <= gain < 1e6 else f"×{short}"
            beside = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
            axes.annotate(text, (high, i), size="small", **beside)  # type: ignore[arg-type]
    names = [context.case_name(case) for case in cases]
    axes.set_yticks(range(len(cases)), names, size="small" if series.many else "medium")
    axes.set(xscale="log", ylim=(len(cases) - 0.4, -0.6))
    low, high = axes.get_xlim()
    margin = max(high / low, 10) ** 0.2
    axes.set_xlim(min(low, high / 5) / margin**0.3, high * margin)
    if high < 100 * low:  # matplotlib would label every minor tick, on top of one another
        axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes.set_title("FOM relative to the first case")
