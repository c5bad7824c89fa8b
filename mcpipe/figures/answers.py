"""The charts of a study's `fits` and `solve`: the points, the fitted curve and the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import CaseView, tally_axes
from mcpipe.analysis.rounding import with_error
from mcpipe.figures.context import (
    Chart,
    PlotContext,
    Series,
    legend,
    select,
    selection_note,
    split_panel,
)
from mcpipe.figures.plots.marks import (
    Curve,
    SeriesStyle,
    draw_points,
    error_bar_key,
    hollow_key,
    mark_zeros,
)
from mcpipe.figures.plots.scales import spans_decades, suits_log_x, tick_at_points
from mcpipe.figures.style import BLUE, GREY, RED, literal
from mcpipe.statistics.quality import NORMAL_95, interval_factor

_MOST_FITS, _MOST_SOLUTIONS = 9, 4
_BAND: dict[str, Any] = {"alpha": 0.22, "lw": 0}


@dataclass(frozen=True)
class _Curve:
    """The stored points and curve of one fit or solution; see analysis/curve_variables.py."""

    name: str
    case: CaseView
    bin: tuple[int, ...] = ()

    def __getitem__(self, suffix: str) -> Any:
        return np.asarray(self.case[f"{self.name}_{suffix}"])[self.bin]

    def draw_points(self, axes: Axes, chosen: np.ndarray, color: Any, marker: str) -> None:
        x, y, error, doubtful = (
            self[f"points_{each}"][chosen] for each in ("x", "value", "error", "doubtful")
        )
        points = Curve(x, y, y - NORMAL_95 * error, y + NORMAL_95 * error, doubtful != 1)
        draw_points(axes, points, SeriesStyle(color, marker), ms=4.5 if len(x) < 40 else 2)

    def draw_curve(self, axes: Axes, series: int, colour: Any) -> None:
        x, y, error = (self[f"curve_{each}"][series] for each in ("x", "value", "error"))
        half = interval_factor(max(self.case.batches, 2)) * error
        if (np.diff(x[np.isfinite(x)]) > 0).all():
            axes.fill_between(x, y - half, y + half, color=colour, **_BAND)
            axes.plot(x, y, color=colour, lw=1.1)
        else:  # the points differ in more than x, so no line joins them
            axes.plot(x, y, color=colour, marker="_", ms=10, ls="")


def _label(context: PlotContext, variable: str, name: str) -> str:
    """The study's label for `name` if it gives one, and otherwise the variable's own label."""
    return (
        context.label_of_name(name) if name in context.captions.labels else context.label(variable)
    )


def _set_scales(axes: Axes, x: np.ndarray, y: np.ndarray, decades: float) -> None:
    """Choose linear or logarithmic axes. x must span at least `decades` to be logarithmic."""
    x = np.unique(x[np.isfinite(x)])
    if suits_log_x(x, decades):
        axes.set_xscale("log")
        tick_at_points(axes, x)
    elif not (x % 1).any():
        axes.locator_params(axis="x", integer=True)
    if spans_decades(y, 1.4 if axes.get_xscale() == "log" else 1.8):
        axes.set_yscale("log")


def fit_chart(context: PlotContext, name: str, fit: dict[str, Any]) -> Chart:
    """Draw a fit over its points, with the residuals beneath.

    `context` holds the results of the fit's first parameter, and `fit` holds its settings.
    """
    bin_axes = tally_axes(context.dataset, context.dataset.attrs["contrast"])
    shape = [context.dataset.sizes[axis] for axis in bin_axes]
    every = [_Curve(name, case, index) for case in context.cases for index in np.ndindex(*shape)]
    curves = select(every, _MOST_FITS)
    note = selection_note(curves, every)
    figure, panels = context.panels([curve.case for curve in curves], tall=1.2, note=note)
    labels = [str(label) for label in context.cases[0][f"{name}_series_label"]]
    series = Series([context.case_name(label) for label in labels])
    for curve, (case, axes) in zip(curves, panels, strict=True):
        bins = [f"{a}={case.centres(a)[i]}" for a, i in zip(bin_axes, curve.bin, strict=True)]
        title = ", ".join(filter(None, [axes.get_title(), *map(literal, bins)]))
        axes.set_title("\n".join(filter(None, [title, _goodness_of_fit(curve)])), size="small")
        below = split_panel(axes)
        below.axhspan(-NORMAL_95, NORMAL_95, color="0.5", alpha=0.15, lw=0)
        below.axhline(0, color=GREY, lw=0.8)
        for i in range(len(labels)):
            own, look = (
                curve["points_series"] == i,
                {"color": series.colour(i), "marker": series.marker(i)},
            )
            curve.draw_points(axes, own, **look)
            if i < len(curve["curve_x"]):
                curve.draw_curve(axes, i, series.colour(i))
            size = 4 if own.sum() < 40 else 2
            below.plot(
                curve["points_x"][own], curve["points_residual"][own], ls="", ms=size, **look
            )
        _set_scales(axes, curve["points_x"], curve["points_value"], 0.85)
        reach = 1.15 * np.nanmax(np.abs([*curve["points_residual"], 2.6]))
        x_name = context.dataset[f"{name}_points_x"].attrs["long_name"]
        axes.set_ylabel(_label(context, f"{name}_points_value", fit["tally"]))
        below.set(xlabel=_label(context, f"{name}_points_x", x_name), ylim=(-reach, reach))
        below.set_ylabel("residual\n/ error")
    handles = [
        error_bar_key(),
        Line2D([], [], color=GREY if labels[0] else BLUE, lw=1.1, label=literal(fit["curve"])[:60]),
        Patch(color=GREY if labels[0] else BLUE, label="95% band of the fit", **_BAND),
    ]
    doubtful = any((curve["points_doubtful"] == 1).any() for curve in curves)
    series.add_legend(panels[-1][1], handles + [hollow_key("doubtful point")] * doubtful)
    caption = (
        f"The fit of {fit['curve']} to {fit['tally']}, with its 95% confidence band. The lower "
        "panel shows each residual in standard errors of its point; about 95% of them should lie "
        "in the grey band."
    )
    return Chart(caption, figure)


def _goodness_of_fit(curve: _Curve) -> str:
    """The chi-square test of the fit, as text for the panel's title."""
    if not np.isfinite(curve["curve_value"]).any():
        return "the fit failed"
    if np.isnan(p := curve["p_value"]):
        return ""
    expected = curve["expected_chi_square"]
    return f"χ² = {curve['chi_square']:.3g}, expected {expected:.3g}; p = {p:.2g}"


def solution_chart(context: PlotContext, name: str, solve: dict[str, Any]) -> Chart:
    """Draw a row for each case: all the points that were run, and a close-up of the root."""
    cases = select(context.cases, _MOST_SOLUTIONS)
    figure = context.figure(1.4, 0.3 + 0.62 * len(cases), selection_note(cases, context.cases))
    x_name = context.dataset[f"{name}_points_x"].attrs["long_name"]
    x_label = _label(context, f"{name}_points_x", x_name)
    y_label = _label(context, f"{name}_points_value", solve["tally"])
    columns = 1 + any(np.isfinite(case[name]) for case in cases)
    for row, case in zip(figure.subplots(len(cases), columns, squeeze=False), cases, strict=True):
        curve = _Curve(name, case)
        exists, used = np.isfinite(curve["points_x"]), np.isfinite(curve["points_residual"])
        _draw_crossing(row[0], curve, exists & ~used, used)
        values = np.append(curve["points_value"][exists], curve["equals"])
        _set_scales(row[0], curve["points_x"], values, 2)
        if row[0].get_yscale() == "log":
            mark_zeros(row[0], curve["points_x"][curve["points_value"] == 0], GREY)
        title = ", ".join(filter(None, [context.case_name(case), "all the points"]))
        quality = str(case[f"{name}_quality"])
        if np.isfinite(case[name]):
            _draw_crossing(row[1], curve, exists & ~used, used)
            _zoom(row[1], curve)
            value = with_error(float(case[name]), float(case[f"{name}_std_error"]))
            answer = f"{context.label_of_name(name)} = {value}"
            row[1].set_title(answer if quality == "reliable" else f"{answer} ({quality})")
        else:
            title += f": {quality}"
            row[-1].set_visible(columns == 1)
        row[0].set(title=title, ylabel=y_label)
        for axes in row:
            axes.set_xlabel(x_label)
    handles = [
        Line2D([], [], color=BLUE, marker="o", ls="", label="fitted point, 95% interval"),
        Line2D([], [], color=GREY, marker="s", ls="", label="other point"),
        Patch(color=BLUE, label="95% band of the local fit", **_BAND),
        Patch(color=RED, label="95% interval of the solution", **_BAND),
        Line2D([], [], color="black", ls=":", label="target value"),
    ]
    handles = handles if columns > 1 else [handles[1], handles[-1]]
    handles += [hollow_key("doubtful point")] * any(
        (case[f"{name}_points_doubtful"] == 1).any() for case in cases
    )
    if any(line.get_gid() == "zeros" for axes in figure.axes for line in axes.lines):
        handles.append(
            Line2D([], [], color=GREY, marker="v", mfc="white", ls="", label="nothing scored")
        )
    legend(figure, handles)
    caption = (
        f"The search for the value of {x_name} at which {solve['tally']} equals {solve['equals']}. "
        "Where a solution was found, it is the crossing of the target value by a curve fitted to "
        "the nearby points, and the right panel shows a close-up."
    )
    return Chart(caption, figure)


def _draw_crossing(axes: Axes, curve: _Curve, others: np.ndarray, used: np.ndarray) -> None:
    axes.axhline(curve["equals"], color="black", ls=":", lw=1.1)
    curve.draw_points(axes, others, color=GREY, marker="s")
    curve.draw_points(axes, used, color=BLUE, marker="o")
    if np.isfinite(root := curve.case[curve.name]):
        curve.draw_curve(axes, 0, BLUE)
        axes.axvspan(*_limits(curve), color=RED, **_BAND)
        axes.axvline(root, color=RED, lw=1)


def _limits(curve: _Curve) -> tuple[float, float]:
    """The ends of the solution's 95% interval. A missing end is replaced by the solution."""
    root = float(curve.case[curve.name])
    ends = (curve.case.get(f"{curve.name}_interval_{end}") for end in ("lower", "upper"))
    lower, upper = (float(np.nan_to_num(end, nan=root)) for end in ends)
    return lower, upper


def _zoom(axes: Axes, curve: _Curve) -> None:
    """Narrow the axes to the solution's interval and at least one point on each side of it."""
    root, (lower, upper) = float(curve.case[curve.name]), _limits(curve)
    x, along = curve["points_x"][np.isfinite(curve["points_residual"])], curve["curve_x"][0]
    nearest = root - x[x < root].max(initial=x.min()), x[x > root].min(initial=x.max()) - root
    reach = max(5 * (upper - lower), *nearest)
    low, high = max(root - reach, x.min()), min(root + reach, x.max())
    shown = (low <= curve["points_x"]) & (curve["points_x"] <= high)
    half = NORMAL_95 * np.nan_to_num(curve["points_error"][shown])
    values = curve["points_value"][shown]
    heights = [
        *(values - half),
        *(values + half),
        *curve["curve_value"][0][(low <= along) & (along <= high)],
    ]
    axes.set_xlim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    margin = 0.06 * (np.nanmax(heights) - np.nanmin(heights))
    axes.set_ylim(np.nanmin(heights) - margin, np.nanmax(heights) + margin)
    axes.locator_params(axis="x", nbins=5)
