"""The thickness of what later bodies leave of a body. A shell is far thinner than its box."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel.flights import ROUNDING

_MOST_MEASURED = 100  # cells; for any further ones, the size of the bounding box is used


class Thickness(NamedTuple):
    least: float
    total: float  # with the other layers of the same kind, on the same line
    beside: frozenset[int]  # the cells that touch it


def thicknesses(geometry: Geometry, cells: np.ndarray, kinds: np.ndarray) -> Iterator[Thickness]:
    """Yield the thickness of each of the `cells`, measured along the axes through its middle.

    `kinds` has a value for every cell. Touching cells with the same value count as one.
    """
    for count, cell in enumerate(cells):
        lines = _along_axes(geometry, cell, kinds) if count < _MOST_MEASURED else []
        size = geometry.sizes[cell].min()
        yield Thickness(
            min((line.least for line in lines), default=size),
            min((line.total for line in lines), default=size),
            frozenset().union(*(line.beside for line in lines)),
        )


def _along_axes(geometry: Geometry, cell: int, kinds: np.ndarray) -> list[Thickness]:
    """The cell's greatest unbroken thickness along each axis whose line meets it."""
    rays = np.vstack([np.eye(3), -np.eye(3)])
    met, found = geometry.trace(np.tile(geometry.middles[cell], (6, 1)), rays), []
    met = met[met["stop"] - met["start"] > ROUNDING]
    for axis in range(3):
        line = np.concatenate([met[met["ray"] == axis + 3][::-1], met[met["ray"] == axis]])
        cells = line["cell"].astype(int)
        if cell in cells:
            alike = kinds[cells] == kinds[cell]
            runs = np.cumsum(np.append(False, alike[1:] != alike[:-1]))
            lengths = np.bincount(runs, line["stop"] - line["start"])
            own = max(runs[cells == cell], key=lambda run: lengths[run])
            beside = frozenset([*cells[runs < own][-1:], *cells[runs > own][:1]])
            found.append(Thickness(lengths[own], lengths[np.unique(runs[alike])].sum(), beside))
    return found
