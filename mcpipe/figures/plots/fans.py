"""A panel that shows the quantiles of a tally as nested bands: a fan chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.panels import BAND
from mcpipe.analysis.tidy import Key, groups
from mcpipe.figures.plots.curves import CurvePanel
from mcpipe.figures.plots.marks import Curve, SeriesStyle, mark_untrusted
from mcpipe.figures.style import GREY

_OPACITY = 0.22  # of one band
_MOST_BARS = 12  # error bars along one curve


def draw_fan(
    axes: Axes, levels: Sequence[float], curves: Sequence[Curve], look: SeriesStyle
) -> None:
    """Draw the curves of the quantiles at these rising `levels`, which must share their x.

    The bands pair the outermost levels first, so the inner ones lie on top and are darker.
    """
    x, colour = curves[0].x, look.color
    for i in range(len(levels) // 2):
        axes.fill_between(
            x, curves[i].value, curves[-1 - i].value, color=colour, alpha=_OPACITY, lw=0
        )
    every = -(-len(x) // _MOST_BARS)
    for i, curve in enumerate(curves):
        bars = np.nan_to_num([curve.value - curve.lower, curve.upper - curve.value]).clip(0)
        line: dict[str, Any] = {"color": colour, "ls": look.linestyle}
        line["lw"] = 1.6 if 2 * i + 1 == len(levels) else 0.6
        axes.errorbar(x, curve.value, bars, errorevery=every, elinewidth=1, **line)
    reliable = np.all([curve.reliable for curve in curves], axis=0)
    mark_untrusted(axes, curves[0].extents, ~reliable, colour)


def fan_keys(levels: Sequence[float], colour: Any) -> list[Artist]:
    """The legend entries for the bands of `draw_fan`, and for its middle curve if it has one."""
    percents = [f"{100 * level:.10g}%" for level in levels]
    keys: list[Artist] = []
    for i in range(len(levels) // 2):
        label, opacity = f"{percents[i]} to {percents[-1 - i]}", 1 - (1 - _OPACITY) ** (i + 1)
        keys.append(Patch(color=colour, alpha=opacity, lw=0, label=label))
    if len(levels) % 2:
        middle = percents[len(levels) // 2]
        label = "median" if middle == "50%" else f"{middle} quantile"
        keys.append(Line2D([], [], color=colour, lw=1.6, label=label))
    return keys


class FanPanel(CurvePanel):
    """Draws one fan in place of each series of a `CurvePanel`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.as_bands = True

    def _draw_series(self, axes: Axes, series: pd.DataFrame, key: Key, look: SeriesStyle) -> None:
        by_level = dict(sorted(groups(series, self._request.placed[BAND]), key=lambda x: x[0]))
        levels = [level for (level,) in by_level]
        draw_fan(axes, levels, [self._curve(rows) for rows in by_level.values()], look)
        for entry in fan_keys(levels, GREY if self.styles.count > 1 else look.color):
            self._handles[str(entry.get_label())] = entry
        if not series["reliable"].all():
            self._add_to_legend("not reliable (top strip)", color=GREY, lw=3)
