"""Charts of how a scalar tally's error falls with the number of batches, or with their size."""

from collections.abc import Sequence

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from scipy.special import ndtri

from mcpipe.analysis.results import CaseView
from mcpipe.analysis.rounding import with_error
from mcpipe.figures.context import Chart, PlotContext, Series, select, selection_note, show_message
from mcpipe.figures.plots.marks import hollow_key
from mcpipe.figures.running_mean import RunningMean
from mcpipe.figures.style import GREY
from mcpipe.statistics.quality import NEAR_ZERO, RELIABLE

_MOST_CASES = 60
_SIZE = "histories_per_batch"


def error_chart(context: PlotContext, tally: str) -> Chart:
    groups: dict[str, list[CaseView]] = {}
    for case in context.with_error(tally):
        others = [f"{key}={value}" for key, value in case.swept.items() if key != _SIZE]
        groups.setdefault(", ".join(others), []).append(case)
    if any(len({case.histories[0] for case in cases}) > 1 for cases in groups.values()):
        return _as_batches_grow(context, tally, groups)
    return _as_batches_are_added(context, tally)


def _as_batches_are_added(context: PlotContext, tally: str) -> Chart:
    cases = select(every := context.having(tally), _MOST_CASES)
    figure = context.figure(note=selection_note(cases, every))
    axes = figure.add_subplot()
    runs = [RunningMean.of(case, tally) for case in cases]
    caption = (
        f"The standard error of {tally} against the number of histories n, as batches are added. "
        "If the variance is finite, it falls as 1/√n for every method, apart from random scatter. "
        f"To see a method's own rate of convergence, sweep {_SIZE}."
    )
    if not any((run.steadier_error > 0).any() for run in runs):
        show_message(axes, "no error to draw: there is one batch,\nor the scores do not vary")
        return Chart(caption, figure)
    series = Series([context.case_name(case) for case in cases])
    for i, run in enumerate(runs):
        colour, n = series.colour(i), run.histories
        axes.plot(n, _positive(run.history_error), color=colour, lw=1)
        size = 1.5 if series.many else 3.5
        axes.plot(n, _positive(run.error), series.marker(i), color=colour, ms=size, mew=0)
        coefficient = run.steadier_error[-1] * n[-1] ** 0.5
        axes.plot(n, _positive(coefficient / np.sqrt(n)), color=colour, ls=":", lw=1)
    guide = r"$1/\sqrt{n}$, through the final error"
    if len(runs) == 1:
        guide = (
            rf"$c/\sqrt{{n}}$, c = {with_error(coefficient, coefficient * run.vov[-1] ** 0.5 / 2)}"
        )
    axes.set(xscale="log", yscale="log", xlabel="histories")
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))  # or else their labels touch
    axes.set_ylabel(f"standard error of {context.label(tally)}")
    kinds = [Line2D([], [], color=GREY, marker="o", ls="", ms=3.5, label="from batch means")]
    if any(np.isfinite(run.history_error).any() for run in runs):
        kinds.append(Line2D([], [], color=GREY, lw=1, label="from single histories"))
    series.add_legend(axes, [*kinds, Line2D([], [], color=GREY, ls=":", lw=1, label=guide)])
    return Chart(caption, figure)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _as_batches_grow(context: PlotContext, tally: str, groups: dict[str, list[CaseView]]) -> Chart:
    figure, colours = context.figure(), Series(list(groups))
    axes, names, doubted = figure.add_subplot(), [], False
    for i, (name, cases) in enumerate(groups.items()):
        sizes, errors, noise = _errors_of_one_batch(cases, tally)
        colour = colours.colour(i)
        for case, size, error, width in zip(cases, sizes, errors, noise, strict=True):
            reliable = case[f"{tally}_quality"] in (RELIABLE, NEAR_ZERO)
            doubted |= not reliable
            bar = error * np.abs(np.expm1(ndtri([[0.025], [0.975]]) * width))
            face = colour if reliable else "white"
            axes.errorbar(size, error, bar, fmt=colours.marker(i), color=colour, mfc=face, lw=1)
        words = [context.case_name(name)] if name else []
        if np.ptp(sizes) > 0:
            slope, uncertainty, fitted = _fit_rate(sizes, errors, noise)
            axes.plot(sizes, fitted, color=colour, lw=1)
            words.append(f"slope {with_error(slope, uncertainty)}".replace("-", "\N{MINUS SIGN}"))
        names.append(", ".join(words))
    axes.set(xscale="log", yscale="log", xlabel="histories in a batch")
    axes.set_ylabel(f"error of one batch's {context.label(tally)}")
    Series(names).add_legend(axes, [hollow_key()] if doubted else [])
    caption = (
        f"The standard error of {tally} from a single batch, against the size of the batch. The "
        "slope is the method's rate of convergence: −0.5 for independent histories, and steeper "
        "for stratified or quasi-random points. Error bars are 95% confidence intervals, and each "
        "slope is given with its standard error."
    )
    return Chart(caption, figure)


def _errors_of_one_batch(cases: Sequence[CaseView], tally: str) -> np.ndarray:
    """Return three rows: the batch size, the error of one batch, and the error of its logarithm."""
    columns = []
    for case in cases:
        run = RunningMean.of(case, tally)
        error = run.steadier_error[-1] * case.batches**0.5
        columns.append([case.histories.mean(), error, max(run.vov[-1] ** 0.5 / 2, 1e-4)])
    return np.array(columns).T


def _fit_rate(
    sizes: np.ndarray, errors: np.ndarray, noise: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """Fit a power law. Return its exponent, the exponent's error, and the fitted values.

    `noise` is the standard error of each log(error). If the reduced chi-square is above 1, the
    exponent's variance is multiplied by it.
    """
    x, y = np.log(sizes), np.log(errors)
    line, covariance = np.polyfit(x, y, 1, w=1 / noise, cov="unscaled")
    fitted, variance = np.polyval(line, x), covariance[0, 0]
    if freedom := len(x) - 2:
        variance *= max(np.square((y - fitted) / noise).sum() / freedom, 1)
    return line[0], variance**0.5, np.exp(fitted)
