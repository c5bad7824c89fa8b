"""VEGAS with adaptive stratification (Lepage, 1978 and 2021).

Each axis is cut into bins of equal probability, which training narrows where f is large. Training
has its own stream and adds nothing to the result, so batches are independent and unbiased.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpipe.designs.sobol import Sobol
from mcpipe.designs.strata import Allocated, Stratified, finest_grid
from mcpipe.diagnostics.finding import Finding
from mcpipe.generators.base import EPSILON, Stream
from mcpipe.kernels.blocks import Scratch
from mcpipe.kernels.compiled import kernel
from mcpipe.models.base import Learned
from mcpipe.models.integral.integrand import finite
from mcpipe.models.integral.methods import PILOT, Estimator, allocate
from mcpipe.models.integral.params import IntegralParams
from mcpipe.models.integral.products import Products, fit_products

_EVEN_SHARE = 0.04  # of the points stay spread evenly, in case training missed something
_FEWEST_EFFECTIVE = 300  # the effective sample size that a training iteration should have


class _TopPoints(NamedTuple):
    """The points with the largest weights in one training iteration."""

    places: np.ndarray  # their coordinates in the cube, after the map
    heights: np.ndarray  # |f| there
    shares: np.ndarray  # what each added to its iteration's estimate


class Vegas(Estimator):
    """Importance sampling through a trained map of each axis."""

    def __init__(self, params: IntegralParams) -> None:
        super().__init__(params)
        d, settings = self.f.dimensions, params.vegas
        self._stratified = settings.design_in(d) == "stratified"
        self.design = Stratified(d) if self._stratified else Sobol(d)
        self._points = settings.points or min(PILOT * math.ceil(d / 4), 2**24 // d)
        bins = settings.bins or min(max(16_000 // d**2, 16), 1000, self._points // 16)
        self._edges = np.tile(np.linspace(0, 1, bins + 1), (d, 1))
        self._mapped, self._jacobian = Scratch(), Scratch()
        self._control: Products | None = None

    def train(self, stream: Stream) -> Learned:
        settings, d = self.params.vegas, self.f.dimensions
        all_top_points, left, self._control = [], settings.iterations, None
        for _ in range(4 * settings.iterations):
            cells, values, jacobian, top_points = self._iterate(stream)
            all_top_points.append(top_points)
            if values.any():
                weights, tempered = _tempered(values / values.max(), jacobian)
                sums = (np.bincount(row, weights, self._edges.shape[1] - 1) for row in cells)
                self._edges = np.array(
                    [_refine(*pair, d) for pair in zip(self._edges, sums, strict=True)]
                )
                if tempered:  # an iteration with a flattened f does not count
                    continue
            left -= 1
            if left == 0:
                break
        self._edges = np.array([_graded(edges) for edges in self._edges])
        learned = {
            "edges": self._edges,
            "lost": np.array(self._has_lost_peak(all_top_points, values.mean())),
        }
        if self._stratified:
            learned |= allocate(self.mapped_f, finest_grid(settings.strata, d), stream, power=0.75)
        elif settings.design == "auto":
            learned |= vars(self._fit_control(stream))
        return learned

    def _fit_control(self, stream: Stream) -> Products:
        u = stream.uniforms(self.f.dimensions, min(self._points, PILOT) // 2)
        jacobian = np.empty(u.shape[1])
        _map(u, self._edges, np.empty(u.shape), jacobian)
        return fit_products(lambda u: self.f(self.mapped(u)), u, jacobian, self._edges.shape[1] - 1)

    def adopt(self, learned: Learned) -> None:
        self._edges = learned["edges"]
        if learned["lost"]:
            self.training_findings = [Finding.of("vegas_lost_peak")]
        if self._stratified:
            self._allocated = Allocated(learned["grid"], learned["shares"])
        if len(learned.get("coefficients", ())):
            self._control = Products(learned["profiles"], learned["coefficients"])
            self._known = self._control.integral(self._edges)

    def _iterate(self, stream: Stream) -> tuple[np.ndarray, np.ndarray, np.ndarray, _TopPoints]:
        """One iteration: each point's bins, weighted |f| and Jacobian, and the top points."""
        cells, values, jacobians, tops = [], [], [], []
        for u in Stratified(self.f.dimensions).points(stream, self._points):
            values.append(np.abs(finite(self.mapped_f(u))))
            cells.append((u * (self._edges.shape[1] - 1)).astype(np.uint16))
            top = np.argpartition(-values[-1], min(8, u.shape[1] - 1))[:8]
            jacobians.append(self._jacobian(u.shape[1]).copy())
            weights, jacobian = values[-1][top], jacobians[-1][top]
            tops.append(
                (self._mapped(*u.shape)[:, top], weights / jacobian, weights / self._points)
            )
        return (
            np.hstack(cells),
            np.concatenate(values),
            np.concatenate(jacobians),
            _TopPoints(*map(np.hstack, zip(*tops, strict=True))),
        )

    def _has_lost_peak(self, all_top_points: list[_TopPoints], total: float) -> bool:
        """Whether an iteration found part of the integral where the final map hardly samples."""
        for places, heights, shares in all_top_points:
            weights = heights.copy()
            for edges, x in zip(self._edges, places, strict=True):
                widths = np.diff(edges) * (len(edges) - 1)
                weights *= widths[np.searchsorted(edges, x).clip(1) - 1]
            if shares[weights > 1e5 * total].sum() > 1e-3 * total:
                return True
        return False

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        if not self._stratified:
            yield from map(self.mapped_f, self.design.points(stream, n))
            return
        for u, weights in self._allocated.weighted_points(stream, n):
            yield np.multiply(self.mapped_f(u), weights, out=weights)

    def divisions(self, n: int) -> np.ndarray | None:
        return (self._allocated if self._stratified else self.design).divisions(n)

    def mapped(self, u: np.ndarray) -> np.ndarray:
        places = np.empty(u.shape)
        _map(u, self._edges, places, np.empty(u.shape[1]))
        return places

    def magnitude_and_density(self, u: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray | float]:
        before, density = np.empty(u.shape), np.ones(u.shape[1])
        for axis, edges in enumerate(self._edges):
            bins = len(edges) - 1
            k = np.searchsorted(edges, u[axis]).clip(1, bins) - 1
            width = edges[k + 1] - edges[k]
            before[axis] = (k + (u[axis] - edges[k]) / width) / bins
            density /= width * bins
        if self._stratified:
            density *= self._allocated.density(before, n)
        values = self.f(u)
        if self._control:
            values += self._known * density - self._control(before)
        return np.abs(values), density

    def mapped_f(self, u: np.ndarray) -> np.ndarray:
        mapped, jacobian = self._mapped(*u.shape), self._jacobian(u.shape[1])
        _map(u, self._edges, mapped, jacobian)
        values = self.f(mapped)
        if self._control is None:
            return np.multiply(values, jacobian, out=values)
        values -= self._control(u)
        values *= jacobian
        return np.add(values, self._known, out=values)


def _tempered(values: np.ndarray, jacobian: np.ndarray) -> tuple[np.ndarray, bool]:
    """The weights that refine the map, and whether f had to be flattened to get them.

    They are the squares of the weighted values, unless a few points would dominate those. Then f is
    raised to an ever smaller power (tempering). The Jacobian is not, since that would favour
    whichever peak has the most points so far.
    """
    wanted, heights = min(_FEWEST_EFFECTIVE, np.count_nonzero(values) / 4), values / jacobian
    best, most = (values**2, False), 0.0
    for step in range(20):
        weights = heights ** (0.6 ** (step - 1)) * jacobian if step else values**2
        weights /= weights.max()
        if (effective := weights.sum() ** 2 / (weights * weights).sum()) > most:
            best, most = (weights, step > 1), effective
        if most >= wanted:
            break
    return best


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
    """The same map, with bins whose widths change only gradually.

    Where f drops to zero, training leaves a thin strip of it in one huge bin. A run would seldom
    sample that strip, and its error bar would be too small.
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
