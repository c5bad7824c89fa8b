"""The chart of the checks on a scalar tally's error bar."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.analysis.results import CaseView, tally_axes
from mcpipe.analysis.rounding import brief
from mcpipe.diagnostics.mcnp import largest_vov
from mcpipe.diagnostics.verdict import TRUSTED
from mcpipe.figures.context import (
    SELECTED_CASES,
    Chart,
    PlotContext,
    Series,
    pick_evenly,
    selection_note,
    show_message,
)
from mcpipe.figures.style import GREY, literal
from mcpipe.figures.tables import draw_verdicts


def diagnostics_chart(context: PlotContext, tally: str) -> Chart:
    judged = context.with_error(tally)
    cases = judged
    if len(judged) > 50:  # too many to show, so prefer the doubtful ones
        cases = pick_evenly([case for case in judged if _reason(case, tally)], SELECTED_CASES)
        cases += pick_evenly(
            [case for case in judged if case not in cases], SELECTED_CASES - len(cases)
        )
    reasons = []
    for case in [case for case in cases if _reason(case, tally)][:4]:
        whose = f"{case.label}: " if len(cases) > 1 else ""
        reasons.append(textwrap.fill(whose + _reason(case, tally), 130))
    curves = f"{tally}_largest" in context.dataset
    table_height = 0.12 + 0.06 * len(cases) + 0.05 * len(reasons)
    heights = [0.35 + table_height, 0.85] if curves else [0.35 + table_height]
    figure = context.figure(1.6, 0.05 + sum(heights), selection_note(cases, judged))
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    parts = [figure.add_subfigure(grid[i]) for i in range(len(heights))]
    table = parts[0].add_subplot()
    _draw_table(table, context, cases, tally)
    table.set_xlabel(literal("\n".join(reasons)), loc="left", size="small")
    if curves:
        series = Series([context.case_name(case) for case in cases])
        left, right = parts[1].subplots(1, 2)
        guides = _draw_vov(left, cases, series, tally), _draw_tail(right, cases, series, tally)
        right.set_ylabel(f"score of {context.label(tally)}")
        series.add_legend(right, [guide for guide in guides if guide], markers=False)
    caption = (
        f"Checks on the error bar of {tally}. The table gives the ten statistical checks and the "
        "verdict for each case; a dash marks a check that was not made."
    )
    if curves:
        caption += (
            " Below it are the variance of the variance (VOV), which should fall under its limit, "
            "and the largest scores by rank. Scores that fall more steeply than the dotted line "
            "indicate an infinite variance."
        )
    return Chart(caption, figure)


def _reason(case: CaseView, tally: str) -> str:
    """The reason why the case's error bar is doubted, or '' if it is trusted."""
    verdict = str(case[f"{tally}_verdict"])
    return "" if verdict == TRUSTED else verdict


def _draw_table(axes: Axes, context: PlotContext, cases: list[CaseView], tally: str) -> None:
    passed, texts = [], []
    for case in cases:
        checks = case[f"{tally}_checks"]
        error_ratio = case[f"{tally}_std_error"] / case.get(f"{tally}_history_std_error")
        numbers = [error_ratio, case[f"{tally}_normality"], case.get(f"{tally}_largest_share")]
        trusted = not _reason(case, tally)
        passed.append([*checks, np.nan, np.nan, np.nan, trusted])
        words = [{1: "pass", 0: "fail"}.get(check, "-") for check in checks]
        shown = [brief(number, ".2g") for number in numbers]
        texts.append([*words, *shown, TRUSTED if trusted else "doubtful"])
    names = list(context.dataset[tally_axes(context.dataset, f"{tally}_checks")[0]].values)
    names += ["batch / history error", "normality p", "largest share", "verdict"]
    draw_verdicts(
        axes, np.array(passed, float), texts, [context.case_name(c) for c in cases], names
    )


def _draw_vov(axes: Axes, cases: list[CaseView], series: Series, tally: str) -> Line2D | None:
    for i, case in enumerate(cases):
        vov = case.get(f"{tally}_running_vov")
        if np.any(vov > 0):
            axes.loglog(
                np.cumsum(case.histories), np.where(vov > 0, vov, np.nan), color=series.colour(i)
            )
    if not axes.lines:
        show_message(
            axes, "no variance of the variance:\nit needs the moments of independent histories"
        )
        return None
    axes.set(xlabel="histories", ylabel="variance of the variance")
    n = np.geomspace(axes.dataLim.x0, axes.dataLim.x1)
    return axes.plot(n, largest_vov(n), color=GREY, ls="--", lw=1, label="VOV limit")[0]


def _draw_tail(axes: Axes, cases: list[CaseView], series: Series, tally: str) -> Line2D | None:
    lowest = []
    for i, case in enumerate(cases):
        largest = case[f"{tally}_largest"]
        if largest[0] > 0:
            largest = largest[largest > 0]
            axes.loglog(np.arange(1, len(largest) + 1), largest, color=series.colour(i))
            lowest.append((largest[-1], len(largest)))
    if not lowest:
        return None
    height, rank = max(lowest)
    axes.set_xlabel("rank, from the largest score")
    return axes.plot(
        [1, rank],
        [height * rank**0.5, height],
        color=GREY,
        ls=":",
        label="limit of finite variance (tail slope 3)",
    )[0]
