"""The colours, dashes and markers of a panel's series, and their legend.

Each colour comes with its own dash and marker, so that a figure can be read in greyscale.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.analysis.tidy import Key, keys_of
from mcpipe.figures.context import Canvas, ramp, ramp_bar
from mcpipe.figures.plots.labels import PanelLabels
from mcpipe.figures.plots.marks import SeriesStyle
from mcpipe.figures.style import COLOURS, DASHES, GREY, MARKERS

_MOST_NAMED = 24  # series in a legend, if they have no order that a colour bar could show


class SeriesStyles:
    """Gives each series a style, by its levels of the dimensions in `color` and `marker`."""

    def __init__(self, frame: pd.DataFrame, color: list[str], marker: list[str]) -> None:
        self._color, self._marker = color, marker
        self._colours, self._markers = keys_of(frame, color), keys_of(frame, marker)
        ordered = len(color) == 1 and frame[color[0]].dtype.kind in "iuf"
        self.has_bar = len(self._colours) > (len(COLOURS) if ordered else _MOST_NAMED)
        if self.has_bar and ordered:
            self._colours.sort()
        self._ramp = ramp(len(self._colours))
        self._numbers = {key: i for i, key in enumerate(self._colours)}

    @property
    def names(self) -> list[str]:
        """The dimensions that tell the series apart."""
        return [*self._color, *self._marker]

    @property
    def count(self) -> int:
        return len(self._colours) * len(self._markers)

    @property
    def has_markers(self) -> bool:
        return bool(self._marker)

    def number(self, key: Key) -> int:
        colour, marker = key[: len(self._color)], key[len(self._color) :]
        return self._numbers[colour] * len(self._markers) + self._markers.index(marker)

    def of(self, key: Key) -> SeriesStyle:
        """The style of the series that has the levels in `key`, one for each of `names`."""
        return self._look(*divmod(self.number(key), len(self._markers)))

    def _look(self, colour: int, marker: int) -> SeriesStyle:
        if self.has_bar:
            return SeriesStyle(self._ramp[colour], MARKERS[marker % len(MARKERS)])
        turn, i = divmod(colour, len(COLOURS))  # reused colours get other dashes and markers
        shape = marker if self._marker else i + turn
        return SeriesStyle(
            COLOURS[i], MARKERS[shape % len(MARKERS)], DASHES[(i + turn) % len(DASHES)]
        )

    def handles(self, labels: PanelLabels, lines: bool, points: bool) -> list[Line2D]:
        """The legend entries, for series that are drawn with `lines`, `points` or both."""
        found = []
        for i, key in enumerate(self._colours if self._color and not self.has_bar else ()):
            look = self._look(i, 0)
            style: dict[str, Any] = {"ls": look.linestyle if lines else "", "color": look.color}
            if points and (not self._marker or not lines):
                style["marker"] = look.marker
            found.append(Line2D([], [], lw=1, label=labels.place(self._color, key), **style))
        for i, key in enumerate(self._markers if self._marker else ()):
            look, label = self._look(0, i), labels.place(self._marker, key)
            colour = GREY if self._color else look.color
            found.append(Line2D([], [], color=colour, marker=look.marker, ls="", label=label))
        return [handle for handle in found if handle.get_label()]

    def add_bar(self, figure: Canvas, beside: Sequence[Axes], labels: PanelLabels) -> None:
        if not self.has_bar:
            return
        if len(self._color) == 1:
            names = [labels.level(self._color[0], key[0]) for key in self._colours]
        else:
            names = [labels.place(self._color, key) for key in self._colours]
        bar = ramp_bar(figure, list(beside), names)
        bar.set_label(labels.axis(self._color[0]) if len(self._color) == 1 else "")
