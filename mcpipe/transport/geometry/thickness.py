"""How thick bodies are, once later ones have cut into them. A shell's own size does not tell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel.flights import ROUNDING

_MOST_PROBED = 100  # parts; any more count as thick as they are large


class Probe(NamedTuple):
    thickness: float
    total: float  # with the other layers of the same kind, on the same line
    beside: frozenset[int]  # the parts that touch it


def probes(geometry: Geometry, parts: np.ndarray, kinds: np.ndarray) -> Iterator[Probe]:
    """For each of the `parts`, along the axes through its middle.

    `kinds` has a value for every part. Those that touch and have the same count as one.
    """
    for count, part in enumerate(parts):
        lines = _along_axes(geometry, part, kinds) if count < _MOST_PROBED else []
        size = geometry.sizes[part].min()
        yield Probe(
            min((line.thickness for line in lines), default=size),
            min((line.total for line in lines), default=size),
            frozenset().union(*(line.beside for line in lines)),
        )


def _along_axes(geometry: Geometry, part: int, kinds: np.ndarray) -> list[Probe]:
    """Of the lines that meet the part, each at its longest run."""
    rays = np.vstack([np.eye(3), -np.eye(3)])
    met, found = geometry.trace(np.tile(geometry.middles[part], (6, 1)), rays), []
    met = met[met["stop"] - met["start"] > ROUNDING]
    for axis in range(3):
        line = np.concatenate([met[met["ray"] == axis + 3][::-1], met[met["ray"] == axis]])
        parts = line["part"].astype(int)
        if part in parts:
            alike = kinds[parts] == kinds[part]
            runs = np.cumsum(np.append(False, alike[1:] != alike[:-1]))
            lengths = np.bincount(runs, line["stop"] - line["start"])
            own = max(runs[parts == part], key=lambda run: lengths[run])
            beside = frozenset([*parts[runs < own][-1:], *parts[runs > own][:1]])
            found.append(Probe(lengths[own], lengths[np.unique(runs[alike])].sum(), beside))
    return found
