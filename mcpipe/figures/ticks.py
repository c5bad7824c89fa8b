"""Tick labels in plain Unicode, since typesetting them takes a fifth of a figure's time."""

import math
import re
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, ScalarFormatter

from mcpipe.analysis.rounding import RAISED

_MATHEMATICS = re.compile(
    r"\$\\mathdefault\{(?P<plain>[-−\d.]*(?:\\times10)?)(?:\^\{(?P<power>[-−\d]+)\})?\}\$"
)


def as_text(label: str) -> str:
    """Turn a mathtext number into text such as 2×10⁻³. Any other label is returned unchanged."""
    if not (match := _MATHEMATICS.fullmatch(label)):
        return label
    plain = match["plain"].replace(r"\times", "×").replace("-", "−")
    return plain + (match["power"] or "").translate(RAISED)


class _Linear(ScalarFormatter):
    def __call__(self, x: float, pos: Any = None) -> str:
        return as_text(super().__call__(x, pos))


class _Logarithmic(LogFormatterSciNotation):
    def __call__(self, x: float, pos: Any = None) -> str:
        # Older matplotlibs put a tick beyond the largest number, outside the axis.
        label = as_text(super().__call__(x, pos)) if math.isfinite(x) else ""
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (0, 0)
        return f"{x:g}" if label and low > 2e-3 and high < 5e3 else label  # 0.2, not 2×10⁻¹


def use_text_ticks(figure: Figure) -> None:
    """Replace matplotlib's default tick formatters. Those that a chart has set are kept."""
    ours = {ScalarFormatter: _Linear, LogFormatterSciNotation: _Logarithmic}
    for axes in (each for outer in figure.axes for each in (outer, *outer.child_axes)):
        for axis in (axes.xaxis, axes.yaxis):
            if kind := ours.get(type(axis.get_major_formatter())):
                axis.set_major_formatter(kind())
            if kind := ours.get(type(axis.get_minor_formatter())):
                axis.set_minor_formatter(kind())
