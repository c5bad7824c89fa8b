"""VEGAS with adaptive stratification (Lepage, 1978 and 2021).

Each axis is cut into bins of equal probability, which training narrows where f is large. Training
has its own stream and adds nothing to the result, so batches are independent and unbiased.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcpipe.blocks import Scratch
from mcpipe.compiled import kernel
from mcpipe.generators.base import EPSILON, Stream
from mcpipe.models.designs.sobol import Sobol
from mcpipe.models.designs.strata import Stratified, finest_grid
from mcpipe.models.integral.integrand import finite
from mcpipe.models.integral.methods import PILOT, Estimator, allocate
from mcpipe.models.integral.params import IntegralParams

_EVEN_SHARE = 0.04  # of the points stay spread evenly, in case training missed something


class Vegas(Estimator):
    def __init__(self, params: IntegralParams) -> None:
        super().__init__(params)
        d, settings = self.f.dimensions, params.vegas
        self.design = Sobol(d) if settings.design == "sobol" else Stratified(d)
        self._points = settings.points or PILOT * math.ceil(d / 4)
        bins = settings.bins or min(max(16_000 // d**2, 16), 1000, self._points // 16)
        self._edges = np.tile(np.linspace(0, 1, bins + 1), (d, 1))
        self._mapped, self._jacobian = Scratch(), Scratch()

    def train(self, stream: Stream) -> None:
        settings, d = self.params.vegas, self.f.dimensions
        for _ in range(settings.iterations):
            squares, unit = np.zeros((d, self._edges.shape[1] - 1)), 0.0
            for u in Stratified(d).points(stream, self._points):
                values = np.abs(finite(self._through_map(u)))
                if (largest := values.max()) > unit:  # keep the squares in range
                    squares, unit = squares * (unit / largest) ** 2, largest
                _add_squares(u, values / (unit or 1), squares)
            if unit:
                self._edges = np.array(
                    [_refine(*pair, d) for pair in zip(self._edges, squares, strict=True)]
                )
        self._edges = np.array([_graded(edges) for edges in self._edges])
        if settings.design == "stratified":
            grid = finest_grid(settings.strata, d)
            self._allocated = allocate(self._through_map, grid, stream, power=0.75)

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        if self.params.vegas.design == "sobol":
            yield from map(self._through_map, self.design.points(stream, n))
            return
        for u, weights in self._allocated.weighted_points(stream, n):
            yield np.multiply(self._through_map(u), weights, out=weights)

    def _through_map(self, u: np.ndarray) -> np.ndarray:
        _map(
            u, self._edges, mapped := self._mapped(*u.shape), jacobian := self._jacobian(u.shape[1])
        )
        values = self.f(mapped)
        values *= jacobian
        return values


def _refine(edges: np.ndarray, squares: np.ndarray, dimensions: int) -> np.ndarray:
    """New edges that even out the bins' sums of squares, smoothed and damped against noise."""
    padded = np.pad(squares, 1, mode="edge")
    share = (padded[:-2] + 6 * squares + padded[2:]) / (8 * squares.sum())
    share = np.clip(share, 1e-300, 1 - 1e-12)
    weight = (1 - share) / -np.log(share)
    even = _EVEN_SHARE / 4 / dimensions  # enters at every iteration, and the damping keeps part
    weight = (1 - even) * weight / weight.sum() + even * np.diff(edges)
    upto = np.append(0, np.cumsum(weight))
    return np.interp(np.linspace(0, upto[-1], len(edges)), upto, edges)


def _graded(edges: np.ndarray) -> np.ndarray:
    """The same map, with bins that widen only gradually.

    Where f drops to zero, training leaves a sliver of it in one huge bin. A run would seldom hit
    that, and its error bar would not know.
    """
    widths, growth = np.diff(edges), max(0.1, 50 / len(edges))
    near_ends = np.geomspace(1e-6, 0.4, 16)
    x = (edges[:-1, None] + widths[:, None] * np.append(near_ends, 1 - near_ends[::-1])).ravel()
    x, limit = np.concatenate([[0], x, [1]]), np.pad(np.repeat(widths, 32), 1, "edge")
    rightwards = np.minimum.accumulate(limit - growth * x) + growth * x
    leftwards = np.minimum.accumulate((limit + growth * x)[::-1])[::-1] - growth * x
    density = 1 / np.maximum(np.minimum(rightwards, leftwards), widths.min())
    upto = np.append(0, np.cumsum(np.sqrt(density[:-1] * density[1:]) * np.diff(x)))
    return np.interp(np.linspace(0, upto[-1], len(edges)), upto, x)


@kernel
def _map(u: np.ndarray, edges: np.ndarray, out: np.ndarray, jacobian: np.ndarray) -> None:
    bins = edges.shape[1] - 1
    jacobian[:] = 1
    for axis in range(u.shape[0]):
        row, mapped, along = u[axis], out[axis], edges[axis]
        for i in range(row.size):
            k = min(int(row[i] * bins), bins - 1)
            low = along[np.uint64(k)]
            width = along[np.uint64(k + 1)] - low
            mapped[i] = min(low + (row[i] * bins - k) * width, 1 - EPSILON)
            jacobian[i] *= width * bins


@kernel
def _add_squares(u: np.ndarray, values: np.ndarray, squares: np.ndarray) -> None:
    bins = squares.shape[1]
    for axis in range(u.shape[0]):
        for i in range(values.size):
            squares[axis, min(int(u[axis, i] * bins), bins - 1)] += values[i] ** 2
