"""Facets: the grid of small plots in a panel, one for each level of some dimensions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcpipe.analysis.catalogue import Dimension
from mcpipe.analysis.tidy import Key, groups, keys_of
from mcpipe.errors import StudyError
from mcpipe.figures.context import Canvas, pick_evenly
from mcpipe.figures.plots.labels import PanelLabels

MOST_FACETS = 36
_MOST_ABREAST = 3  # a longer row of facets is wrapped, unless the study set `column`
_MOST_TICKS = 24  # along an axis of names


def needs_a_place(frame: pd.DataFrame, name: str, placed: Sequence[str], x: Sequence[str]) -> bool:
    """Whether a dimension needs its own colour, marker, row or column.

    It does if it distinguishes points that would otherwise fall in one series, given the dimensions
    already `placed`. A column of `cases` that varies one-to-one with `x` does not.
    """

    def count(*names: str) -> int:
        return len(frame[[*placed, *names]].drop_duplicates()) if placed or names else 1

    with_it = count(name)
    return with_it > count() and not with_it == count(*x) == count(*x, name)


@dataclass(frozen=True)
class Facet:
    axes: Axes
    frame: pd.DataFrame
    place: dict[str, Any]  # its level of each dimension that is in rows or columns
    row: int
    column: int
    is_lowest: bool  # whether no facet lies below it


class Grid:
    """A grid with a facet for each combination of the dimensions in `rows` and `columns`.

    With `wrap`, a long single row is wrapped. If there are more than `most` facets, an evenly
    spaced selection is shown. Without `most`, more than MOST_FACETS is an error.
    """

    def __init__(
        self, frame: pd.DataFrame, rows: list[str], columns: list[str], wrap: bool, most: int = 0
    ) -> None:
        self._names = [*rows, *columns]
        down, across = keys_of(frame, rows), keys_of(frame, columns)
        count, self.note = len(down) * len(across), ""
        if most and count > most:
            across = pick_evenly(across, max(most // len(down), min(most, _MOST_ABREAST)))
            down = pick_evenly(down, most // len(across))
            self.note = f"{len(down) * len(across)} of {count} panels"
        elif count > MOST_FACETS:
            raise StudyError(
                f"a facet for each {' and '.join(self._names)} would make {count} facets, but at "
                f"most {MOST_FACETS} are allowed; use `select` to choose fewer values"
            )
        self.shape = len(down), len(across)
        keys: list[Key] = [row + column for row in down for column in across]
        if wrap and not rows and len(keys) > _MOST_ABREAST:
            abreast = int(np.ceil(len(keys) ** 0.5))
            self.shape = -(-len(keys) // abreast), abreast
        frames = dict(groups(frame, self._names))
        self._cells = {
            divmod(i, self.shape[1]): (key, frames[key])
            for i, key in enumerate(keys)
            if key in frames
        }

    def facets(self, figure: Canvas, labels: PanelLabels, cut: list[str]) -> Iterator[Facet]:
        """Add the facets to the figure. Titles also say where the axes in `cut` are sliced."""
        grid = figure.add_gridspec(*self.shape)
        for (row, column), (key, frame) in self._cells.items():
            axes = figure.add_subplot(grid[row, column])
            axes.set_title(labels.place([*self._names, *cut], [*key, *frame[cut].iloc[0]]))
            place = dict(zip(self._names, key, strict=True))
            yield Facet(axes, frame, place, row, column, (row + 1, column) not in self._cells)


class PanelAxis:
    """The x or y axis of a panel. Text values are placed at 0, 1, 2, ... in the study's order."""

    def __init__(self, frame: pd.DataFrame, name: str, dimension: Dimension) -> None:
        self.name, self.is_numeric = name, dimension.is_numeric
        self._levels = [] if self.is_numeric else [key[0] for key in keys_of(frame, [name])]
        self._is_whole = frame[name].dtype.kind in "iu"

    def positions(self, levels: Any) -> np.ndarray:
        """The coordinate of each level on this axis, or NaN for text that is not on it."""
        if self.is_numeric:
            return np.asarray(levels, float)
        known = {str(level): i for i, level in enumerate(self._levels)}
        return np.array([known.get(str(level), np.nan) for level in levels], float)

    def apply(self, axes: Axes, which: str, labels: PanelLabels) -> None:
        if not self.is_numeric:
            ticks = pick_evenly(range(len(self._levels)), _MOST_TICKS)
            texts = [labels.level(self.name, self._levels[i]) for i in ticks]
            getattr(axes, f"set_{which}ticks")(ticks, texts)
            axes.set(**{f"{which}lim": (-0.5, len(self._levels) - 0.5)})
        elif self._is_whole and getattr(axes, f"get_{which}scale")() == "linear":
            axes.locator_params(axis=which, integer=True)  # type: ignore[arg-type]
