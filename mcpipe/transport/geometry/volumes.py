"""The volumes and masses of cells, and uniform sampling of points in them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpipe.designs.sobol import Sobol
from mcpipe.errors import SimulationError, StudyError
from mcpipe.generators.base import Seed, Stream
from mcpipe.generators.per_history import HistoryStreams
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.geometry import solids
from mcpipe.transport.geometry.layout import Geometry, Grid
from mcpipe.transport.kernel.records import Record

_LEAST_FILL = 1e-4  # a source must fill this share of its bounding box


class Amount(NamedTuple):
    volume: float
    mass: float
    error: float  # relative; it is 0 where the bodies nest or are disjoint


def amount_of(geometry: Geometry, cells: np.ndarray) -> Amount:
    """The volume and mass of some cells: exact if possible, or else from Sobol points."""
    low, high = geometry.box(cells)
    if not (low < high).all():
        return Amount(0.0, 0.0, 0.0)
    if not np.isfinite(high - low).all():
        return Amount(math.inf, math.inf, 0.0)
    densities = geometry.cells["density"] * (geometry.cells["material"] > 0) * cells
    exact = _exact_volumes(geometry, cells)[:, cells]
    if not np.isnan(exact).any():
        return Amount(exact[0].sum(), exact[1] @ densities[cells], 0.0)
    stream, design, n = Sfc64().stream(Seed(0)), Sobol(3), 2**18
    frame, sums = Frame(geometry, cells), np.zeros((16, 2))
    for row in sums:
        for u in design.points(stream, n):
            found = geometry.trace(frame.place(u).T, np.zeros(3))
            cell = found["cell"].astype(int)
            row += cells[cell].sum(), (densities[cell] * found["scale"]).sum()
    means = sums.mean(axis=0)
    error = (sums.std(axis=0, ddof=1) / 4 / np.where(means > 0, means, 1)).max()
    volume, mass = means / n * (frame.high - frame.low).prod()
    return Amount(volume, mass, error if error > 1e-12 else 0.0)


def exists(geometry: Geometry, cells: np.ndarray) -> bool:
    """Whether anything is left of some cells. Rays find shells that are too thin for points."""
    low, high = geometry.box(cells)
    if not (low < high).all():
        return False
    if np.append(cells, False)[geometry.owner(geometry.middles[cells].T)].any():
        return True
    exact = _exact_volumes(geometry, cells)[0, cells]
    if not np.isnan(exact).any():
        return bool((exact > 0).any())
    u = Sfc64().stream(Seed(0)).uniforms(2, 2000, 3)
    ends = np.abs([geometry.low, geometry.high])
    reach = 2 * ends[np.isfinite(ends)].max(initial=1)
    low, high = solids.finite((low, high), geometry.middles[cells][0], reach)
    anywhere = low + u[0, 100:] * (high - low)
    middles = np.resize(geometry.middles[cells], (100, 3))
    found = geometry.trace(np.vstack([anywhere, middles]), u[1] - 0.5)
    crossed = found["cell"][found["stop"] - found["start"] > 1e-12]
    return bool(cells[crossed.astype(int)].any())


def _exact_volumes(geometry: Geometry, wanted: np.ndarray) -> np.ndarray:
    """Two rows: each cell's exact volume, and that volume weighted by its voxels' density factors.

    Both are NaN for a cell whose volume cannot be found exactly.
    """
    found = np.zeros((2, len(geometry.cells)))

    def add_list(container: Record, owner: int, members: np.ndarray, copies: float) -> None:
        """`owner` is the body that fills the rest of the container."""
        bodies = solids.trimmed(geometry.table[members], container)
        if wanted[owner]:
            found[:, owner] += copies * _volume_left(container, bodies)
        for k, i in enumerate(members):
            if wanted[i] or i in geometry.grids:
                body, later = bodies[k], solids.trimmed(bodies[k + 1 :], bodies[k])
                inside = solids.contains(container, body) or not solids.whole_volume(body)
                add_body(body, i, copies, _volume_left(body, later) if inside else math.nan)

    def add_body(body: Record, i: int, copies: float, left: float) -> None:
        if i not in geometry.grids:
            found[:, i] += copies * left
            return
        if left == 0 and not math.isnan(copies):
            return
        grid, written = geometry.grids[i], geometry.table[i]
        uncut = (body["low"] == written["low"]) & (body["high"] == written["high"])
        whole = left == solids.whole_volume(body) and (uncut | (grid.record["count"] == 1)).all()
        if not whole:
            copies = math.nan
        for universe in grid.universes:
            if universe.count:
                add_list(
                    solids.block(*grid.element_box(body)),
                    i,
                    universe.members,
                    copies * universe.count,
                )
        if grid.indices.size:
            _add_voxels(found, grid, copies * left)

    world, others = geometry.table[0], geometry.top[1:]
    with np.errstate(invalid="ignore"):
        if 0 in geometry.grids:
            add_body(
                world, 0, 1, _volume_left(world, solids.trimmed(geometry.table[others], world))
            )
        kept = found[:, 0].copy()
        add_list(world, 0, others, 1)
    if 0 in geometry.grids:
        found[:, 0] = kept
    return found


def _add_voxels(found: np.ndarray, grid: Grid, volume: float) -> None:
    first = grid.record["first_cell"]
    scales = grid.scales if grid.scales.size else None
    for row, weights in ((found[0], None), (found[1], scales)):
        shares = np.bincount(grid.indices, weights) / grid.indices.size
        row[first : first + len(shares)] += np.where(shares > 0, volume * shares, 0)


def _volume_left(body: Record, later: np.ndarray) -> float:
    """The body's volume less that of the later ones, or NaN unless they nest or are disjoint."""
    whole = float(solids.whole_volume(body))
    if not whole:
        return 0.0
    later = later[(solids.whole_volume(later) > 0) & (solids.gaps(body, later) < 0)]
    if body["cuts"] or (whole == math.inf and len(later)):
        return math.nan
    inside = solids.contains(body, later)
    if any(solids.contains(other, body) for other in later[~inside]):
        return 0.0
    if not inside.all():
        return math.nan
    holes, taken = later[np.argsort(-solids.whole_volume(later), kind="stable")], 0.0
    while len(holes):
        largest, rest = holes[0], holes[1:]
        near = solids.gaps(largest, rest) < 0
        if largest["cuts"] or (near.any() and not solids.contains(largest, rest[near]).all()):
            return math.nan
        holes, taken = rest[~near], taken + float(solids.whole_volume(largest))
    return 0.0 if whole - taken < 1e-14 * whole else whole - taken


class Frame:
    """A bounding box of some cells, which is rotated with them if they are one top-level body."""

    def __init__(self, geometry: Geometry, cells: np.ndarray) -> None:
        self.low, self.high = geometry.box(cells)
        self._turn = None
        first, *others = np.unique(geometry.body_of[cells])
        body = geometry.table[first]
        if not others and first in geometry.top and body["turned"]:
            around = solids.turn_in((self.low, self.high), body)
            low, high = solids.common(solids.own_box(body), around)
            if np.isfinite(high - low).all():
                self.low, self.high, self._turn = low, high, body

    def place(self, u: np.ndarray) -> np.ndarray:
        """Map (3, n) points from the unit cube into the box, in the world's coordinates."""
        points = self.low[:, None] + u * (self.high - self.low)[:, None]
        if self._turn is None:
            return points
        centre = self._turn["centre"][:, None]
        return centre + self._turn["axes"].T @ (points - centre)


class Region:
    """Samples points uniformly in some cells, by rejection from their `Frame`."""

    def __init__(self, geometry: Geometry, cells: np.ndarray) -> None:
        self._geometry, self._cells = geometry, np.append(cells, False)
        self.frame = frame = Frame(geometry, cells)
        self.low, self.high = geometry.box(cells)
        if not (self.low < self.high).all():
            raise StudyError(
                "is empty: the region lies outside the world, or is not part of the geometry"
            )
        self.endless = ["xyz"[axis] for axis in np.flatnonzero(np.isinf(self.high - self.low))]
        for axis in map("xyz".index, self.endless):
            if not geometry.uniform_along(axis):
                raise StudyError(
                    f"is infinite along {'xyz'[axis]}, and the geometry changes along that axis, "
                    "so a source cannot be uniform in it; make the body finite"
                )
            self.low[axis] = self.high[axis] = frame.low[axis] = frame.high[axis] = 0
        self._fill = self._try(Sfc64().stream(Seed(0)), 2**17).shape[1] / 2**17
        if self._fill < _LEAST_FILL:
            raise StudyError("is empty or too thin to sample: do later bodies cover it?")

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self._cells[self._geometry.owner(points)]

    @cached_property
    def amount(self) -> Amount:
        return amount_of(self._geometry, self._cells[:-1])

    @property
    def share_of_frame(self) -> float:
        """The share of its frame that it fills, or NaN unless that is known to 2 parts in 10^4."""
        if self.endless or self.amount.error > 2e-4:
            return math.nan
        return float(self.amount.volume / (self.frame.high - self.frame.low).prod())

    def typical_point(self) -> np.ndarray:
        """The region's middle, or a point nearby if that is not in it, as in a hollow beaker."""
        middle, steps = (self.low + self.high) / 2, np.linspace(0, 0.5, 200)
        for axis in range(3):
            points = np.repeat(middle[:, None], len(steps), axis=1)
            points[axis] += steps * (self.high - self.low)[axis]
            inside = np.flatnonzero(self.holds(points))
            if len(inside):
                return points[:, inside[len(inside) // 2] if inside[0] else 0]
        return self.sample(Sfc64().stream(Seed(0)), 1)[:, 0]

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        if isinstance(stream, HistoryStreams):
            return self._sample_each(stream.part("position"), n)
        found, count = [], 0
        for _ in range(10_000 + int(n / self._fill / 10_000)):
            found.append(self._try(stream, min(int(1.05 * (n - count) / self._fill) + 16, 2**16)))
            count += found[-1].shape[1]
            if count >= n:
                return np.hstack(found)[:, :n]
        raise SimulationError(
            "no random point fell in the source's body; the generator's period is probably tiny, "
            "so choose another `generator`"
        )

    def _sample_each(self, streams: HistoryStreams, n: int) -> np.ndarray:
        """Sample from each history's own stream, so that a rejection affects no other history."""
        points, waiting = np.empty((3, n)), np.arange(n)
        while waiting.size:
            u = streams.of_histories(waiting).uniforms(3, waiting.size)
            points[:, waiting] = tried = self.frame.place(u)
            waiting = waiting[~self.holds(tried)]
        return points

    def _try(self, stream: Stream, n: int) -> np.ndarray:
        points = self.frame.place(stream.points(np.empty((3, n))))
        return points[:, self.holds(points)]
