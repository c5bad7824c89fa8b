"""One series on a panel: points with error bars, or a line with a band."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from mcpipe.analysis.tidy import between_points
from mcpipe.figures.style import GREY

UNTRUSTED = "bins that are not reliable"  # the id and legend text of the strips that mark them
_MOST_POINTS = 4000  # of a line; a figure has no more pixels than that across
_MOST_STRIPS = 8


@dataclass(frozen=True)
class SeriesStyle:
    color: Any
    marker: str = "o"
    linestyle: Any = "-"


@dataclass(frozen=True)
class Curve:
    """One series: its values along x, the ends of their intervals, and which are reliable."""

    x: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    reliable: np.ndarray
    edges: np.ndarray | None = None  # the lower and upper edge of each bin, if there are bins

    @property
    def extents(self) -> np.ndarray:
        """The stretch of x that each point stands for."""
        if self.edges is not None:
            return self.edges
        middles = between_points(self.x)
        return np.column_stack([middles[:-1], middles[1:]])

    def outline(self) -> Self:
        """The vertices of its line: steps for bins, with a break where bins are missing."""
        if len(self.x) > _MOST_POINTS:
            return self._envelope()
        if self.edges is None:
            return self
        breaks = 2 * (np.flatnonzero(self.edges[1:, 0] != self.edges[:-1, 1]) + 1)
        value, lower, upper = (
            np.insert(np.repeat(each, 2), breaks, np.nan)
            for each in (self.value, self.lower, self.upper)
        )
        x = np.insert(self.edges.ravel(), breaks, np.nan)
        return replace(self, x=x, value=value, lower=lower, upper=upper)

    def with_jumps(self) -> Self:
        """Redraw a CDF, known at the edges of bins, so that a point mass appears as a jump.

        A bin is taken to hold a point mass if the bins are those of integers, or if it has far more
        probability than its neighbours. The jump is drawn at the bin's integer, or else at its
        centre. On each side of the jump, the line continues as in the neighbouring bin.
        """
        left, right, shares = self.x[:-1], self.x[1:], np.diff(self.value)
        counts = (self.x % 1 == 0.5).all() and (right - left == 1).all()
        beside = np.pad(shares, 1) * (not counts)
        bins = np.flatnonzero(counts | (shares > 4 * np.maximum(beside[:-2], beside[2:]) + 0.005))
        left, right, whole = left[bins], right[bins], np.ceil(left[bins])
        at = np.where((whole <= right) & (right - left <= 1), whole, (left + right) / 2)
        rises = [beside[bins] * (at - left), -beside[bins + 2] * (right - at)] / (right - left)
        before, sources = np.repeat(bins + 1, 2), np.column_stack([bins, bins + 1]).ravel()
        value, lower, upper = (
            np.insert(column, before, column[sources] + rises.T.ravel())
            for column in (self.value, self.lower, self.upper)
        )
        x = np.insert(self.x.astype(float), before, np.repeat(at, 2))
        reliable = self.reliable | (self.value == 0)  # a CDF's leading zeros are not marked
        reliable = np.insert(reliable, before, reliable[sources])
        return replace(self, x=x, value=value, lower=lower, upper=upper, reliable=reliable)

    def _envelope(self) -> Self:
        """Thin a long curve to the minimum and maximum of each group of neighbouring points."""
        starts = np.linspace(0, len(self.x), _MOST_POINTS // 2, endpoint=False).astype(int)
        least, most = np.fmin.reduceat(self.value, starts), np.fmax.reduceat(self.value, starts)
        return replace(
            self,
            x=np.column_stack([self.x[starts], self.x[np.append(starts[1:], 0) - 1]]).ravel(),
            value=np.column_stack([least, most]).ravel(),
            lower=np.repeat(np.fmin.reduceat(self.lower, starts), 2),
            upper=np.repeat(np.fmax.reduceat(self.upper, starts), 2),
        )


def draw_line(axes: Axes, curve: Curve, look: SeriesStyle, markers: bool = False) -> None:
    """Draw a line with its band. A strip along the top marks values that are not reliable."""
    mark_untrusted(axes, curve.extents, ~curve.reliable, look.color)
    line = curve.outline()
    axes.fill_between(line.x, line.lower, line.upper, color=look.color, alpha=0.28, lw=0)
    marks: dict[str, Any] = {"marker": look.marker, "markevery": 0.15} if markers else {}
    axes.plot(line.x, line.value, color=look.color, ls=look.linestyle, lw=1.1, **marks)


def draw_points(
    axes: Axes, curve: Curve, look: SeriesStyle, joined: bool = False, **more: Any
) -> None:
    """Draw points with error bars. Points that are not reliable are hollow."""
    x, value, colour = curve.x, curve.value, look.color
    if joined:
        placed = np.where((value > 0) | (axes.get_yscale() != "log"), value, np.nan)
        axes.plot(x, placed, color=colour, ls=look.linestyle, lw=0.9)
    more = {"ms": 2.5} | more if len(x) > 30 else more
    bars = np.clip(np.nan_to_num([value - curve.lower, curve.upper - value]), 0, None)
    for chosen, face in ((curve.reliable, colour), (~curve.reliable, "white")):
        if chosen.any():
            style = {"color": colour, "marker": look.marker, "mfc": face, "mew": 0.8} | more
            axes.errorbar(x[chosen], value[chosen], bars[:, chosen], ls="", lw=0.9, **style)


def mark_untrusted(axes: Axes, extents: np.ndarray, marked: np.ndarray, colour: Any) -> None:
    """Draw a strip along the top of the panel over the `marked` bins, one row for each curve."""
    if not marked.any():
        return
    group = -(-len(marked) // _MOST_POINTS)  # neighbours that no eye could tell apart
    marked = np.repeat(np.maximum.reduceat(marked, range(0, len(marked), group)), group)
    changes = np.diff(marked[: len(extents)], prepend=False, append=False)
    starts, stops = np.flatnonzero(changes).reshape(-1, 2).T
    ends = np.column_stack([extents[starts, 0], extents[stops - 1, 1]])
    row = min(sum(strip.get_gid() == UNTRUSTED for strip in axes.collections), _MOST_STRIPS - 1)
    below = ScaledTranslation(0, -(1.5 + 3.5 * row) / 72, axes.figure.dpi_scale_trans)
    strip = LineCollection(
        list(np.stack([ends, np.ones_like(ends)], axis=-1)),
        colors=[colour],
        linewidths=3,
        transform=axes.get_xaxis_transform() + below,
        gid=UNTRUSTED,
    )
    axes.add_collection(strip, autolim=False)
    axes.set_ymargin(0.1 + 0.02 * row)


def mark_zeros(axes: Axes, x: np.ndarray, colour: Any) -> None:
    """Mark values that a logarithmic axis cannot show, with triangles along its bottom."""
    if len(x):
        foot = axes.get_xaxis_transform()
        axes.plot(
            x, np.full(len(x), 0.03), "v", color=colour, mfc="white", transform=foot, gid="zeros"
        )


def band_key() -> Patch:
    """The legend entry for the bands of `draw_line`."""
    return Patch(color=GREY, alpha=0.3, lw=0, label="95% interval")


def error_bar_key(colour: Any = GREY) -> Line2D:
    """The legend entry for the error bars of `draw_points`."""
    return Line2D([], [], color=colour, marker="|", ms=9, ls="", label="95% interval")


def hollow_key(label: str = "not reliable") -> Line2D:
    """The legend entry for the hollow markers of `draw_points`."""
    return Line2D([], [], color=GREY, marker="o", mfc="white", ls="", label=label)
