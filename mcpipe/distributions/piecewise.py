"""A density that is linear in each cell, and its exact inversion."""

import math
from functools import cached_property

import numpy as np

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.lookup import Lookup, find, inside_unit
from mcpipe.generators.base import Stream
from mcpipe.kernels.compiled import kernel

TOLERANCE = 1e-10  # the largest error of a tabulated CDF within a cell
_BEFORE, _PER_MASS, _TILT, _LEFT, _WIDTH = range(5)  # the columns of the cells


class Piecewise:
    """A piecewise linear density, given by its cells' edges, probability masses and tilts.

    Across a cell, for t from 0 to 1, the density is proportional to 1 + tilt (2 t - 1), where
    |tilt| <= 1.
    """

    def __init__(self, edges: np.ndarray, masses: np.ndarray, tilts: np.ndarray) -> None:
        used = np.flatnonzero(masses)
        cells = slice(used[0], used[-1] + 1)
        self.edges, self.tilts = edges[used[0] : used[-1] + 2], tilts[cells]
        self.total = masses.sum()
        self._lookup = Lookup(masses[cells])
        self._before = np.append(0, self._lookup.cumulative[:-1])
        with np.errstate(divide="ignore", over="ignore"):
            per_mass = np.minimum(1 / (self._lookup.cumulative - self._before), 1e300)
        self._cells = np.stack(
            [self._before, per_mass, self.tilts, self.edges[:-1], np.diff(self.edges)], axis=1
        )

    def pdf(self, x: np.ndarray) -> np.ndarray:
        cell, t = self._locate(x)
        level = self._lookup.probabilities[cell] / self._cells[cell, _WIDTH]
        inside = (self.edges[0] <= x) & (x <= self.edges[-1])
        return inside * level * (1 + self.tilts[cell] * (2 * t - 1))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        cell, t = self._locate(x)
        share = t * (1 + self.tilts[cell] * (t - 1))
        return np.minimum(self._before[cell] + self._lookup.probabilities[cell] * share, 1)

    def invert(self, u: np.ndarray) -> np.ndarray:
        """Replace uniforms by draws."""
        _invert(u, self._lookup.cumulative, self._lookup.guide, self._cells)
        return u

    def _locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.clip(x, self.edges[0], self.edges[-1])
        cell = np.minimum(np.searchsorted(self.edges, x, side="right"), len(self.tilts)) - 1
        return cell, (x - self.edges[cell]) / self._cells[cell, _WIDTH]


@kernel
def _invert(u: np.ndarray, cumulative: np.ndarray, guide: np.ndarray, cells: np.ndarray) -> None:
    for i in range(u.size):
        k = find(u[i], cumulative, guide)
        share, tilt = (u[i] - cells[k, _BEFORE]) * cells[k, _PER_MASS], cells[k, _TILT]
        # The root of tilt t^2 + (1 - tilt) t = share, in the form that does not cancel.
        t = 2 * share / (1 - tilt + math.sqrt(abs((1 - tilt) ** 2 + 4 * tilt * share)) + 1e-300)
        u[i] = cells[k, _LEFT] + min(t, 1.0) * cells[k, _WIDTH]


class Tabulated(Distribution):
    """A distribution whose CDF and inverse come from a table."""

    @cached_property
    def table(self) -> Piecewise:
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        return self.table.edges[0], self.table.edges[-1]

    @property
    def resolution(self) -> float:
        return TOLERANCE

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        if self.rejects:
            return super().draw(stream, out)
        return self.table.invert(stream.fill(out)).size

    def pdf(self, x: np.ndarray) -> np.ndarray:
        """The table's own density, so that weights for its draws are exact."""
        return self.table.pdf(x)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.table.cdf(x)

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self.table.invert(inside_unit(u)).reshape(np.shape(u))
