"""A scalar tally across the sweep."""

from collections.abc import Callable

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from mcpipe.analysis.results import CaseView
from mcpipe.figures.sheet import Chart, Series, Sheet, legend, spans_decades, spread
from mcpipe.figures.style import BLUE, GREY, RED
from mcpipe.statistics.quality import interval_factor


def across_sweep(sheet: Sheet, tally: str) -> Chart:
    """Against the longest numeric sweep, or else case by case."""
    dataset, cases = sheet.dataset, sheet.having(tally)
    swept = {case.label: case.swept for case in cases}
    counts = {d: len({point[d] for point in swept.values()}) for d in swept[cases[0].label]}
    numeric = [d for d in counts if dataset[d].dtype.kind in "if" and counts[d] > 1]
    along = max(numeric, key=counts.__getitem__, default="")
    lines: dict[str, list[CaseView]] = {}
    for case in sorted(cases, key=lambda case: swept[case.label].get(along, 0)):
        others = [f"{d}={value}" for d, value in swept[case.label].items() if d != along]
        lines.setdefault(", ".join(others), []).append(case)
    if len(lines) == len(cases):  # no two differ in that key alone
        return _by_case(sheet, tally, spread(cases, 60))
    x = np.unique([point[along] for point in swept.values()])
    figure = sheet.figure()
    axes, series = figure.add_subplot(), Series([sheet.case_name(name) for name in lines])
    for i, members in enumerate(lines.values()):
        at = [swept[case.label][along] for case in members]
        mean, half = intervals(members, tally)
        size = 4.5 if len(members) < 30 else 2.5
        aside = 0 if series.many else 3.5 * (i - (len(lines) - 1) / 2) / 72  # inches
        shifted = axes.transData + ScaledTranslation(aside, 0, figure.dpi_scale_trans)
        look = {"marker": series.marker(i), "color": series.colour(i), "lw": 1, "ms": size}
        axes.errorbar(at, mean, half, transform=shifted, **look)
        axes.update_datalim(np.column_stack([at * 2, [*(mean - half), *(mean + half)]]))
        reference = [case.get(f"{tally}_reference") for case in members]
        axes.plot(at, reference, color=GREY, ls="--", lw=1, marker="_", ms=2 * size, zorder=3)
    nominal = mark_nominal(axes.axhline, cases, tally)
    axes.autoscale_view()
    if x.min() > 0 and spans_decades(x, 1.4) and np.median(x) < 0.35 * x[-1]:
        axes.set_xscale("log")
    elif x.dtype.kind == "i":
        axes.locator_params(axis="x", integer=True)
    if spans_decades(dataset[tally].values, 1.4 if axes.get_xscale() == "log" else 2.5):
        axes.set_yscale("log")
    axes.set(xlabel=sheet.label(along), ylabel=sheet.label(tally))
    known = [Line2D([], [], color=GREY, ls="--", lw=1, label="reference")]
    bars = Line2D([], [], color=GREY, marker="|", ms=9, ls="", label="95% interval")
    series.explain(axes, [bars, *(known if f"{tally}_reference" in dataset else []), *nominal])
    return Chart(f"{tally} against {along}, with 95% intervals.", figure)


def _by_case(sheet: Sheet, tally: str, cases: list[CaseView]) -> Chart:
    figure = sheet.figure(height=max(0.7, 0.3 + 0.045 * len(cases)))
    axes, rows = figure.add_subplot(), np.arange(len(cases))
    mean, half = intervals(cases, tally)
    bars = axes.errorbar(mean, rows, xerr=half, fmt="o", color=BLUE, label="mean and 95% interval")
    handles: list[object] = [bars]
    if f"{tally}_reference" in sheet.dataset:
        reference = [case[f"{tally}_reference"] for case in cases]
        edges = np.arange(len(cases) + 1) - 0.5
        look = {"orientation": "horizontal", "baseline": None, "color": RED, "ls": "--"}
        axes.stairs(reference, edges, **look)  # type: ignore[arg-type]
        handles.append(Line2D([], [], color=RED, ls="--", label="reference"))
    handles += mark_nominal(axes.axvline, cases, tally)
    axes.set_yticks(rows, [sheet.case_name(case) for case in cases])
    axes.set(xlabel=sheet.label(tally), ylim=(len(cases) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=5)
    legend(figure, handles)
    return Chart(f"{tally} in each case, with 95% intervals.", figure)


def mark_nominal(draw: Callable[..., Line2D], cases: list[CaseView], tally: str) -> list[Line2D]:
    """The level that a coverage, or a test's size, should have. Returns what the legend needs."""
    given = [case.get(f"{tally}_nominal_level") for case in cases]
    levels = {float(level) for level in given if np.isfinite(level)}
    look = {"color": "black", "ls": ":", "lw": 1.2}
    return [draw(level, label=f"nominal {level:.3g}", **look) for level in sorted(levels)]


def intervals(cases: list[CaseView], tally: str) -> tuple[np.ndarray, np.ndarray]:
    half = [interval_factor(case.batches) * case[f"{tally}_std_error"] for case in cases]
    return np.array([case[tally] for case in cases]), np.nan_to_num(half)
