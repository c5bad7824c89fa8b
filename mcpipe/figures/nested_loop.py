"""A nested-loop plot, which shows a tally over a design of many factors in one panel.

The scenarios stand side by side, ordered by the first factor, then by the second, and so on. Step
lines beneath give the level of each factor. See Rücker and Schwarzer, BMC Medical Research
Methodology 14 (2014).
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.analysis.results import CaseView
from mcpipe.figures.context import Chart, PlotContext, Series, pick_evenly
from mcpipe.figures.plots.marks import band_key, hollow_key
from mcpipe.figures.plots.scales import spans_decades
from mcpipe.figures.style import literal
from mcpipe.figures.sweeps import intervals, mark_nominal
from mcpipe.models.labelled import METHOD
from mcpipe.study.sweep import spell

FEWEST_FACTORS = 3
_MOST_NAMED = 8  # levels of one factor that are listed by name


def factors_of(cases: list[CaseView]) -> dict[str, list[Any]]:
    """The swept keys that vary among the cases, each with its levels in the study's order."""
    points = [case.swept for case in cases]
    levels = {name: list(dict.fromkeys(point[name] for point in points)) for name in points[0]}
    return {name: values for name, values in levels.items() if len(values) > 1}


def nested_loop(context: PlotContext, tally: str) -> Chart:
    """Draw the plot. Each method gets a line, whether it is swept or an axis of the tally."""
    cases = context.having(tally)
    factors = factors_of(cases)
    by = context.split_by or (METHOD if METHOD in factors else "")
    lines = factors.pop(by, [None])

    def scenario(case: CaseView) -> tuple[int, ...]:
        return tuple(levels.index(case.swept[name]) for name, levels in factors.items())

    scenarios = {key: i for i, key in enumerate(sorted(set(map(scenario, cases))))}
    edges = np.arange(len(scenarios) + 1)
    figure = context.figure(1.35, 1 + 0.1 * len(factors))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(8, 1.3 * len(factors)))
    series = Series(
        [context.label_of_name(_spelled(name)) if len(lines) > 1 else "" for name in lines]
    )
    handles: list[Any] = [band_key()]
    for i, line in enumerate(lines):
        own = [case for case in cases if len(lines) == 1 or case.swept[by] == line]
        found = np.full((4, len(scenarios)), np.nan)
        places = np.array([scenarios[scenario(case)] for case in own])
        found[:, places] = intervals(own, tally)
        x, (y, lower, upper) = np.repeat(edges, 2)[1:-1], np.repeat(found[:3], 2, axis=1)
        top.fill_between(x, lower, upper, color=series.colour(i), alpha=0.22, lw=0)
        top.plot(x, y, color=series.colour(i), lw=1.2)
        look: Any = {"color": series.colour(i), "marker": series.marker(i), "ls": ""}
        middles, size = edges[:-1] + 0.5, np.clip(180 / len(scenarios), 0.5, 4.5)
        top.plot(middles, found[0], ms=size, **look)
        if (unreliable := found[3] == 0).any():
            top.plot(
                middles[unreliable], found[0, unreliable], ms=max(size, 3), mfc="white", **look
            )
            handles = [band_key(), hollow_key()]
    more: list[Line2D] = mark_nominal(top.axhline, cases, tally)
    if spans_decades(context.dataset[tally].values, 2.5):
        top.set_yscale("log")
    top.set_ylabel(context.label(tally))
    top.grid(False, axis="x")
    _draw_factors(context, bottom, factors, np.array(list(scenarios)))
    series.add_legend(top, [*handles, *more])
    caption = (
        f"A nested-loop plot of {tally} in each of the {len(scenarios)} scenarios, with 95% "
        "confidence intervals. The step lines beneath give the level of each factor in each "
        "scenario. A factor's levels are listed from its lowest step to its highest."
    )
    return Chart(caption, figure)


def _draw_factors(
    context: PlotContext, axes: Axes, factors: dict[str, list[Any]], scenarios: np.ndarray
) -> None:
    edges = np.arange(len(scenarios) + 1)
    for row, (name, levels) in enumerate(factors.items()):
        steps = 0.45 * scenarios[:, row] / (len(levels) - 1) - row
        axes.stairs(steps, edges, baseline=None, color="0.25", lw=0.9)
        named = [literal(_spelled(level)) for level in pick_evenly(levels, _MOST_NAMED)]
        if len(levels) > _MOST_NAMED:
            named[3:-1] = ["…"]
        words = f"{context.name(name)}: {', '.join(named)}"
        axes.text(0, 0.52 - row, words, size="small", va="bottom", clip_on=True, in_layout=False)
    axes.set(xlim=(0, len(scenarios)), ylim=(0.9 - len(factors), 1), xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.set_xlabel(f"{len(scenarios)} scenarios")


def _spelled(level: Any) -> str:
    return spell(level.item() if isinstance(level, np.generic) else level)
