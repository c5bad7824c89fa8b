"""Stratified designs: equal allocation, unequal allocation, and Latin hypercubes."""

import math
from collections.abc import Iterator

import numpy as np

from mcpipe.designs.basic import Design
from mcpipe.generators.base import EPSILON, Stream
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.blocks import block_lengths
from mcpipe.kernels.compiled import kernel

_HYPERCUBE_VALUES = 2**22  # a longer batch is several hypercubes, which bounds the memory


def finest_grid(most: int, dimensions: int) -> np.ndarray:
    """The divisions of each axis in the finest nearly cubic grid with at most `most` cells."""
    side = max(int(most ** (1 / dimensions)) - 1, 1)
    while (side + 1) ** dimensions <= most:
        side += 1
    grid, cells = np.full(dimensions, side), side**dimensions
    for axis in range(dimensions):
        cells = cells // side * (side + 1)
        if cells > most:
            break
        grid[axis] += 1
    return grid


@kernel
def into_cells(u: np.ndarray, grid: np.ndarray, first: int, ends: np.ndarray) -> None:
    """Move uniform points into their cells, in place. `first` is the batch's index of the first.

    Cells are numbered with the first axis varying fastest. Cell h takes the points whose index is
    below ends[h]. If `ends` is empty, the points cycle through the cells, one to each.
    """
    stride = 1
    for axis in range(u.shape[0]):
        row, side, i = u[axis], grid[axis], 0
        width = 1 / side
        if side > 1 and stride == 1 and ends.size == 0:
            while i < row.size:
                digit = (first + i) % side
                run = row[i : i + side - digit]
                for k in range(run.size):
                    run[k] = min((digit + k + run[k]) * width, 1 - EPSILON)
                i += run.size
        elif side > 1:
            cell = int(np.searchsorted(ends, first, side="right")) if ends.size else first
            slab = cell // stride
            digit = slab % side
            while i < row.size:
                slab += 1
                end = ends[slab * stride - 1] if ends.size else slab * stride
                stop = min(end - first, row.size)
                for k in range(i, stop):
                    row[np.uint64(k)] = min((digit + row[np.uint64(k)]) * width, 1 - EPSILON)
                i = stop
                digit = digit + 1 if digit + 1 < side else 0
        stride *= side


class Stratified(Design):
    """Puts equally many points in each cell. The remainder is stratified on ever coarser grids."""

    independent = False

    def __init__(self, dimensions: int, most_strata: int | None = None) -> None:
        super().__init__(dimensions)
        self._most = most_strata or math.inf

    def divisions(self, n: int) -> np.ndarray:
        return finest_grid(int(min(n, self._most)), self.dimensions)

    def points(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        while n:
            grid = self.divisions(n)
            count, done = n - n % int(grid.prod()), 0
            for m in block_lengths(count, self.block):
                u = self._uniforms(stream, m)
                into_cells(u, grid, done, np.zeros(0, np.int64))
                done += m
                yield u
            n -= count


class Allocated(Design):
    """Cells get points in proportion to `shares`, and at least one each."""

    independent = False

    def __init__(self, grid: np.ndarray, shares: np.ndarray) -> None:
        super().__init__(len(grid))
        self.grid, self._cumulative = grid, np.cumsum(shares) / shares.sum()
        self._last: tuple[int, np.ndarray, np.ndarray] | None = None

    def allocation(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """For a batch of n, the cumulative number of points by cell, and each cell's weight."""
        if self._last is None or self._last[0] != n:
            cells = len(self._cumulative)
            spare = np.minimum(np.rint((n - cells) * self._cumulative).astype(np.int64), n - cells)
            spare[-1] = n - cells
            ends = spare + np.arange(1, cells + 1)
            self._last = n, ends, n / cells / np.diff(ends, prepend=0)
        return self._last[1:]

    def divisions(self, n: int) -> np.ndarray:
        return self.grid if n >= len(self._cumulative) else finest_grid(n, self.dimensions)

    def density(self, u: np.ndarray, n: int) -> np.ndarray | float:
        """The sampling density at the points u, in a batch of n."""
        if n < len(self._cumulative):
            return 1.0
        digits = (u * self.grid[:, None]).astype(int).clip(max=self.grid[:, None] - 1)
        strides = np.cumprod(self.grid) // self.grid
        _, weights = self.allocation(n)
        return 1 / weights[strides @ digits]

    def weighted_points(self, stream: Stream, n: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if n < len(self._cumulative):  # too few to visit every cell
            for u in Stratified(self.dimensions).points(stream, n):
                yield u, np.ones(u.shape[1])
            return
        ends, weights = self.allocation(n)
        done = 0
        for m in block_lengths(n, self.block):
            u = self._uniforms(stream, m)
            into_cells(u, self.grid, done, ends)
            first, last = np.searchsorted(ends, [done, done + m - 1], side="right")
            counts = np.diff(np.minimum(ends[first : last + 1], done + m), prepend=done)
            yield u, np.repeat(weights[first : last + 1], counts)
            done += m


class LatinHypercube(Design):
    """Along each axis, one point in each of n slices, in random order."""

    independent = False

    def divisions(self, n: int) -> np.ndarray:
        longest = max(_HYPERCUBE_VALUES // self.dimensions, self.block)
        return np.full(self.dimensions, min(n, longest))

    def points(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        for count in block_lengths(n, int(self.divisions(n)[0])):
            order, done = _permutations(self.dimensions, count, stream.reservoir.words), 0
            for m in block_lengths(count, self.block):
                u = self._uniforms(stream, m)
                u += order[:, done : done + m]
                u /= count
                done += m
                yield np.minimum(u, 1 - EPSILON, out=u)


@kernel
def _permutations(rows: int, n: int, reservoir: np.ndarray) -> np.ndarray:
    """A Fisher-Yates shuffle of each row but the first, as the points' own order is arbitrary."""
    out = np.empty((rows, n), np.int32)
    for row in range(rows):
        order = out[row]
        for i in range(n):
            j = min(int(draw(reservoir) * (i + 1)), i) if row else i
            order[i] = order[j]
            order[j] = i
    return out
