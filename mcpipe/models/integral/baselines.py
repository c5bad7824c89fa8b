"""Deterministic quadrature rules on a regular grid, as baselines for the Monte Carlo methods."""

import math
from collections.abc import Iterator

import numpy as np

from mcpipe.designs.strata import finest_grid
from mcpipe.diagnostics.finding import Review
from mcpipe.generators.base import Stream
from mcpipe.kernels.blocks import block_lengths
from mcpipe.models.base import Results
from mcpipe.models.integral.methods import Estimator
from mcpipe.models.integral.params import RULES
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Mean

_LADDER_POINTS = 2**22  # the merge repeats the rule on coarser grids of up to this many points


class Baseline(Estimator):
    """A product rule on the finest grid that has no more points than the case has histories."""

    def blocks(self, stream: Stream, n: int) -> Iterator[Block]:
        yield Block(n, {"integral": Mean(self._apply(self._side(n)))})

    def review(self, results: Results) -> Review:
        d, finest = self.f.dimensions, self._side(int(results.histories.sum()))
        sizes = np.geomspace(RULES[self.params.method] ** d, min(finest**d, _LADDER_POINTS), 16)
        sides = sorted({self._side(math.ceil(n)) for n in sizes if n >= sizes[0]} - {finest})
        values = [*map(self._apply, sides), float(results.means["integral"])]
        along = (Axis("grid", len(values)),)
        points = np.array([*sides, finest], float) ** d
        found = Review()
        found.auxiliary["grid_evaluations"] = AuxiliaryVariable(
            points, "points of the grid", "1", along
        )
        found.auxiliary["grid_integral"] = AuxiliaryVariable(
            np.array(values), "result on it", self.params.units, along
        )
        return found

    def _side(self, n: int) -> int:
        """The number of nodes along each axis, given n points. Simpson's rule needs an odd one."""
        side = int(finest_grid(n, self.f.dimensions).min())
        if self.params.method == "simpson" and side % 2 == 0:
            return side - 1
        return side

    def _apply(self, side: int) -> float:
        d, sums, first = self.f.dimensions, [], 0
        for m in block_lengths(side**d, self.design.block):
            digits = np.arange(first, first + m) // side ** np.arange(d)[:, None] % side
            u, weights = self._nodes(digits, side)
            with np.errstate(invalid="ignore"):
                sums.append((self.f(u) * weights.prod(axis=0)).sum())
            first += m
        return float(np.sum(sums))

    def _nodes(self, i: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        method = self.params.method
        if method in ("rectangle", "midpoint"):
            offset = 0.5 if method == "midpoint" else 0.0
            return (i + offset) / side, np.full(i.shape, 1 / side)
        at_end = (i == 0) | (i == side - 1)
        if method == "trapezoid":
            return i / (side - 1), np.where(at_end, 0.5, 1) / (side - 1)
        return i / (side - 1), np.where(at_end, 1, 2 + 2 * (i % 2)) / (3 * (side - 1))
