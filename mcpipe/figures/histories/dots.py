"""Helpers for the scatter plots of individual histories."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.figures.style import BLUE, COLOURS, dot_size

KEPT, LOST = BLUE, COLOURS[4]  # the colours of a hit and a miss, which differ in grey too
MOST_PANELS = 9


def dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: Any, among: int) -> None:
    """Draw a scatter plot. The dots shrink with `among`, the number of points in the panel."""
    axes.plot(x, y, "o", color=colour, ms=dot_size(among), mew=0, rasterized=among > 3000)


def dot_key(colour: Any, label: str) -> Line2D:
    return Line2D([], [], color=colour, marker="o", ls="", label=label)


def add_to_title(axes: Axes, words: str) -> None:
    title = ", ".join(filter(None, [axes.get_title(), words]))
    axes.set_title(title, size=axes.title.get_fontsize())


def robust_limits(values: np.ndarray) -> tuple[float, float]:
    """Axis limits that hold all the values, except outliers that would squeeze the rest."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    lower, upper = np.quantile(values, [0.02, 0.98])
    reach = 2 * (upper - lower) or np.inf
    low, high = max(values.min(), lower - reach), min(values.max(), upper + reach)
    margin = 0.03 * (high - low) or 0.03 * abs(high) or 0.5
    return low - margin, high + margin
