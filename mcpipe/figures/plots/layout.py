"""Making room in a small figure: for legends, tick labels, and long titles."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

from mcpipe.figures.context import Canvas
from mcpipe.figures.fonts import find_fonts
from mcpipe.figures.style import lay_out
from mcpipe.study.plots import LEGEND_PLACES

_COMPACT: dict[str, Any] = {
    "handlelength": 2.2,
    "handletextpad": 0.4,
    "labelspacing": 0.25,
    "columnspacing": 1.0,
    "borderpad": 0.2,
}
_GAP = 3  # points between a legend and the data, and between tick labels


def finish_layout(figure: Figure) -> None:
    """Fit the labels, and freeze the layout. Another pass could move panels of fixed aspect."""
    fit_labels(figure)
    figure.set_layout_engine("none")


def fit_labels(figure: Figure) -> None:
    """Wrap the labels that are longer than their panels, and thin out ticks that overlap."""
    lay_out(figure)
    for _ in range(5):
        every: list[Any] = [each for axes in figure.axes for each in (axes, *axes.child_axes)]
        if not sum(_wrap_labels(axes) + _thin_ticks(axes) for axes in every):
            return
        lay_out(figure)  # which moves the panels, so that other labels may touch


def _wrap_labels(axes: Axes) -> int:
    box, changed = axes.get_window_extent(), 0
    slack = 20 * axes.figure.dpi / 72  # a label may reach into the margins of its panel
    page = axes.figure.bbox  # but not beyond the figure
    above, below = page.y1 - box.y1, box.y0 - page.y0
    for text, room, side in (
        (axes.title, box.width + slack / 2, "width"),
        (axes.xaxis.label, box.width + slack / 2, "width"),
        (axes.yaxis.label, box.height + min(slack, 2 * above, 2 * below), "height"),
    ):
        changed += _wrap(text, getattr(text.get_window_extent(), side) / room)
    return changed


def _wrap(text: Text, excess: float) -> bool:
    """Wrap or shrink a text that is `excess` times too long. Return whether it changed."""
    if excess <= 1 or not text.get_text():
        return False
    words = re.findall(r"(?:(?<!\\)\$.*?(?<!\\)\$| = |\S)+", text.get_text())
    count = min(text.get_text().count("\n") + max(int(np.ceil(excess)), 2), 3)
    ends = np.cumsum([len(word) + 1 for word in words])
    breaks = {int(np.argmin(abs(ends - ends[-1] * i / count))) for i in range(1, count)}
    wrapped = "".join(word + "\n "[i not in breaks] for i, word in enumerate(words)).rstrip()
    if wrapped.count("\n") > text.get_text().count("\n"):
        text.set_text(wrapped)
    elif (size := float(text.get_fontsize())) > 6:
        text.set_fontsize(max(size / excess, 6))
    else:
        return False
    return True


def _touching(axes: Axes, which: str, minor: bool = False) -> bool:
    axis: Any = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    labels = [
        label
        for label in axis.get_ticklabels(which="both" if minor else "major")
        if label.get_text()
    ]
    seen = [each for each in labels if low <= each.get_position()[which == "y"] <= high]
    gap = _GAP * axes.figure.dpi / 72 * (which == "x")
    spans = sorted(tuple(getattr(each.get_window_extent(), f"interval{which}")) for each in seen)
    return any(a[1] + gap > b[0] for a, b in zip(spans, spans[1:], strict=False))


def _thin_ticks(axes: Axes) -> int:
    changed = 0
    for which in "xy":
        axis: Any = getattr(axes, f"{which}axis")
        if not _touching(axes, which, minor=True):
            continue
        locator, changed = axis.get_major_locator(), changed + 1
        fewer = max(len(axis.get_majorticklocs()) // 2 - 1, 2)
        if not _touching(axes, which):
            axis.set_minor_formatter(NullFormatter())
        elif isinstance(locator, MaxNLocator):
            locator.set_params(nbins=fewer)
        elif isinstance(locator, LogLocator):
            locator.set_params(numticks=fewer + 1)
        elif which == "x" and not axis.get_ticklabels()[0].get_rotation():
            axes.tick_params(axis="x", labelrotation=90)
        elif isinstance(locator, FixedLocator):
            labels = [label.get_text() for label in axis.get_ticklabels()]
            axis.set_ticks(axis.get_majorticklocs()[::2], labels[::2])
    return changed


def add_legend(panel: Canvas, handles: Sequence[Any], place: bool | str) -> None:
    """Add the legend at `place`, or else at a free spot in the first axes, or above the panel."""
    if not (handles and place):
        return
    axes: Any = panel.get_axes()[0]  # matplotlib's types want each place as a literal
    labels = [f" {handle.get_label()}" for handle in handles]  # a leading _ would hide one
    if place in LEGEND_PLACES:
        axes.legend(handles, labels, loc=place, **_COMPACT)
        return
    is_map = any(isinstance(each, QuadMesh) for each in axes.collections)
    if place != "outside" and not is_map:
        drawn = np.concatenate([np.zeros((0, 2)), *_drawn_points(axes)])
        for columns, loc in ((n, loc) for n in (1, 2) for loc in LEGEND_PLACES[:-1]):
            legend = axes.legend(handles, labels, loc=loc, ncols=columns, **_COMPACT)
            find_fonts(legend)
            if _is_clear(legend, axes, drawn):
                legend.set_in_layout(False)
                return
            legend.remove()
    for columns in range(len(handles), 0, -1):
        legend = panel.legend(
            handles, labels, loc="outside upper center", ncols=columns, **_COMPACT
        )
        find_fonts(legend)
        if (
            legend.get_window_extent().width < 0.96 * panel.get_window_extent().width
            or columns == 1
        ):
            return
        legend.remove()


def _is_clear(legend: Legend, axes: Axes, drawn: np.ndarray) -> bool:
    box, frame = legend.get_window_extent(), axes.get_window_extent()
    inside = frame.contains(*box.min) and frame.contains(*box.max)
    return inside and not box.padded(_GAP * axes.figure.dpi / 72).count_contains(drawn)


def _drawn_points(axes: Axes) -> Iterator[np.ndarray]:
    """Yield closely spaced points, in pixels, along everything that is drawn in the axes."""
    for line in axes.lines:
        points = line.get_transform().transform(np.asarray(line.get_xydata(), float))
        yield points if line.get_linestyle() == "None" else _along(points)
    for each in axes.collections:
        if isinstance(each, LineCollection | PolyCollection):
            yield from (
                _along(each.get_transform().transform(p.vertices)) for p in each.get_paths()
            )
    for patch in axes.patches:
        yield _along(patch.get_verts())  # type: ignore[arg-type]


def _along(points: np.ndarray) -> np.ndarray:
    steps = np.linspace(0, 1, 80 if len(points) < 200 else 4)[:, None, None]
    points = np.clip(points, -1e4, 1e5)
    return (points[:-1] + steps * np.diff(points, axis=0)).reshape(-1, 2)
