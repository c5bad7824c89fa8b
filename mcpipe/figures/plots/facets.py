"""Where each dimension of a panel goes, and the grid of facets that follows from that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcpipe.analysis.catalogue import Dimension
from mcpipe.analysis.tidy import Key, groups, keys_of
from mcpipe.errors import StudyError
from mcpipe.figures.context import Canvas, spread
from mcpipe.figures.plots.labels import PanelLabels

MOST_FACETS = 36
_MOST_ABREAST = 3  # of facets that mcpipe has placed in columns itself
_MOST_TICKS = 24  # along an axis of names


def needs_a_place(frame: pd.DataFrame, name: str, placed: Sequence[str], x: Sequence[str]) -> bool:
    """Whether a dimension tells apart points that the `placed` ones and `x` leave in one series.

    A column of `cases` that has its own value at each x only accompanies x, and needs no place.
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
    is_lowest: bool  # in its column


class Grid:
    """Facets by the dimensions in `rows` and `columns`.

    With `wrap`, a long row of facets is folded. With `most`, an even selection of that many is
    shown if there are more; otherwise too many are an error.
    """

    def __init__(
        self, frame: pd.DataFrame, rows: list[str], columns: list[str], wrap: bool, most: int = 0
    ) -> None:
        self._names = [*rows, *columns]
        down, across = keys_of(frame, rows), keys_of(frame, columns)
        count, self.note = len(down) * len(across), ""
        if most and count > most:
            across = spread(across, max(most // len(down), min(most, _MOST_ABREAST)))
            down = spread(down, most // len(across))
            self.note = f"{len(down) * len(across)} of {count} panels"
        elif count > MOST_FACETS:
            raise StudyError(
                f"{' and '.join(self._names)} would make {count} facets, and {MOST_FACETS} is the "
                "most; fix a dimension with `select`"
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

    def facets(self, figure: Canvas, words: PanelLabels, cut: list[str]) -> Iterator[Facet]:
        """Adds them to the figure. Their titles also say where the axes in `cut` are cut."""
        grid = figure.add_gridspec(*self.shape)
        for (row, column), (key, frame) in self._cells.items():
            axes = figure.add_subplot(grid[row, column])
            axes.set_title(words.place([*self._names, *cut], [*key, *frame[cut].iloc[0]]))
            place = dict(zip(self._names, key, strict=True))
            yield Facet(axes, frame, place, row, column, (row + 1, column) not in self._cells)


class Side:
    """Positions along one axis of a panel. Text gets whole numbers, in the order of the study."""

    def __init__(self, frame: pd.DataFrame, name: str, dimension: Dimension) -> None:
        self.name, self.is_numeric = name, dimension.is_numeric
        self._levels = [] if self.is_numeric else [key[0] for key in keys_of(frame, [name])]
        self._is_whole = frame[name].dtype.kind in "iu"

    def positions(self, levels: Any) -> np.ndarray:
        """NaN for text that is not among its levels."""
        if self.is_numeric:
            return np.asarray(levels, float)
        known = {str(level): i for i, level in enumerate(self._levels)}
        return np.array([known.get(str(level), np.nan) for level in levels], float)

    def apply(self, axes: Axes, which: str, words: PanelLabels) -> None:
        if not self.is_numeric:
            ticks = spread(range(len(self._levels)), _MOST_TICKS)
            labels = [words.level(self.name, self._levels[i]) for i in ticks]
            getattr(axes, f"set_{which}ticks")(ticks, labels)
            axes.set(**{f"{which}lim": (-0.5, len(self._levels) - 0.5)})
        elif self._is_whole and getattr(axes, f"get_{which}scale")() == "linear":
            axes.locator_params(axis=which, integer=True)  # type: ignore[arg-type]
