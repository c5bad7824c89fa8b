"""Picks one of many outcomes in constant time, with a guide table or by the alias method."""

from functools import cached_property

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, kernel


class Lookup:
    """Outcomes 0, 1, ... with probabilities in proportion to `weights`."""

    def __init__(self, weights: np.ndarray) -> None:
        cumulative = np.cumsum(weights / weights.max())
        self.probabilities = weights / weights.max() / cumulative[-1]
        self.cumulative = cumulative / cumulative[-1]
        # The guide gives the first outcome that each slice of [0, 1) can reach.
        slices = 2 ** min(max((8 * len(weights)).bit_length(), 10), 18)
        self.guide = np.searchsorted(self.cumulative, np.arange(slices) / slices).astype(np.uint32)

    def invert(self, u: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        _invert(u, self.cumulative, self.guide, values, out)
        return out

    def by_alias(self, u: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        _pick_alias(u, *self._aliases, values, out)
        return out

    def index(self, u: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cumulative, u)

    @cached_property
    def _aliases(self) -> tuple[np.ndarray, np.ndarray]:
        """Walker's alias table, by Vose's method: each column's own share, and its alias."""
        keep = (self.probabilities * len(self.probabilities)).tolist()
        alias = list(range(len(keep)))
        small = [i for i, p in enumerate(keep) if p < 1]
        large = [i for i, p in enumerate(keep) if p >= 1]
        while small and large:
            underfull, overfull = small.pop(), large.pop()
            alias[underfull] = overfull
            keep[overfull] += keep[underfull] - 1
            if keep[overfull] < 1:
                small.append(overfull)
            else:
                large.append(overfull)
        return np.array(keep), np.array(alias, np.uint32)


@inline_kernel
def find(u: float, cumulative: np.ndarray, guide: np.ndarray) -> np.uint64:
    """The first outcome whose cumulative probability reaches u."""
    i = np.uint64(guide[np.uint64(int(u * guide.size))])
    while cumulative[i] < u:
        i += np.uint64(1)
    return i


@kernel
def _invert(
    u: np.ndarray, cumulative: np.ndarray, guide: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    for i in range(u.size):
        out[i] = values[find(u[i], cumulative, guide)]


@kernel
def _pick_alias(
    u: np.ndarray, keep: np.ndarray, alias: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    for i in range(u.size):
        scaled = u[i] * keep.size
        column = min(int(scaled), keep.size - 1)
        other = int(alias[column])
        out[i] = values[other + (column - other) * (scaled - column < keep[column])]


def inside_unit(u: np.ndarray) -> np.ndarray:
    """A flat copy of the probabilities, clipped strictly between 0 and 1 as the kernels need."""
    return np.clip(np.ravel(u), 5e-324, 1 - 2.0**-53)
