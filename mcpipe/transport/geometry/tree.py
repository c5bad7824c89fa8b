"""The search tree that finds which of many bodies holds a point.

A list of bodies is split by planes, chosen by the surface area heuristic (MacDonald and Booth,
1990). Nested bodies, such as shells, straddle every plane, so they are split by a body's own
surface. Many small bodies are sorted into a uniform acceleration grid, in which a flight starts
without a long descent.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mcpipe.transport.geometry import solids
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r

_LEAF = 3  # a leaf has up to this many bodies, which are all tested
_PLANE_COST = 1.0  # in tests of a body
_CROWD = 24  # the fewest bodies for an acceleration grid
_SLACK = 1e-9  # of an element, so that a ray along its wall meets the bodies on both sides
_DEEPEST = 48
_COPIES = 48  # the most leaves that a body may appear in, on average


class Tree:
    """Collects the nodes of a whole geometry. A node is added after those that it leads to."""

    def __init__(self, bodies: np.ndarray) -> None:
        self._bodies = bodies
        self._nodes: list[tuple[Any, ...]] = []
        self._members: list[int] = []
        self._heights: list[int] = []
        self._in_grid = False
        self.grids: list[r.Record] = []
        self.elements: list[int] = []

    def add(
        self,
        kind: int,
        leads_to: Sequence[int],
        members: Any = (),
        item: int = 0,
        position: float = 0.0,
        sides: tuple[int, int, int] = (0, 0, 0),
    ) -> int:
        """Add a node and return its number. `sides` are the nodes inside, outside and along it."""
        first = len(self._members)
        self._members += list(members)
        self._nodes.append((kind, item, position, *sides, first, len(self._members)))
        self._heights.append(1 + max((self._heights[n] for n in leads_to if n >= 0), default=0))
        return len(self._nodes) - 1

    def add_grid(self, kind: int, grid: r.Record, elements: Sequence[int] = ()) -> int:
        if elements:
            grid["first"] = len(self.elements)
        self.grids.append(grid)
        self.elements += elements
        return self.add(kind, list(set(elements)), item=len(self.grids) - 1)

    def finish(self, root: int) -> tuple[np.ndarray, np.ndarray, int]:
        """The nodes, of which the root is the last; their members; and the tree's height."""
        if root < 0 or root != len(self._nodes) - 1:
            self.add(r.LIST, [root], sides=(0, root, 0))
        return np.array(self._nodes, r.NODE), np.array(self._members, np.int32), self._heights[-1]

    def over(self, members: np.ndarray, background: int, box: Box) -> int:
        """The node for a list of bodies within a box, with `background` around them."""
        return self._divide(members, background, box, _COPIES * len(members), 0)

    def _list(self, members: np.ndarray, background: int) -> int:
        if not len(members):
            return background
        leads_to = [background, *self._bodies["content"][members]]
        return self.add(r.LIST, leads_to, members[::-1], sides=(0, background, 0))

    def _divide(
        self, members: np.ndarray, background: int, box: Box, room: float, depth: int
    ) -> int:
        if len(members) <= _LEAF or depth == _DEEPEST:
            return self._list(members, background)
        bodies = self._bodies[members]
        low, high = solids.common(solids.own_box(bodies), solids.turn_in(box, bodies))
        kept = np.asarray((low <= high).all(axis=1))
        low, high = solids.common(solids.turn_out((low, high), bodies), box)
        covering = np.flatnonzero(solids.hold_box(bodies, box))
        if len(covering):  # the last of them hides all before it
            background = int(bodies["content"][covering[-1]])
            kept[: covering[-1] + 1] = False
        members, bodies, low, high = members[kept], bodies[kept], low[kept], high[kept]
        count = len(members)
        if count <= _LEAF:
            return self._list(members, background)
        if count >= _CROWD and not self._in_grid:
            elements = _uniform_grid(low, high)
            if elements:
                return self._acceleration_grid(members, background, box, *elements)
        cost, axis, position = _best_plane(low, high, box)
        if cost >= count > 4 * _LEAF and bodies["turned"].any() and np.isfinite(box).all():
            # The boxes of slanting rods overlap, but shrink as the rods are cut.
            axis = int(np.argmax(box[1] - box[0]))
            cost, position = 0.0, (box[0][axis] + box[1][axis]) / 2
        below, above = low[:, axis] < position, high[:, axis] > position
        copies = below.sum() + above.sum()
        poor_plane = cost >= count or copies > 1.2 * count
        split = _best_surface(bodies, low, high) if poor_plane else None
        if split:
            i, inside, outside = split
            share = room / max(inside.sum() + outside.sum(), 1)
            content, within = int(bodies["content"][i]), (low[i], high[i])
            a = self._divide(members[inside], content, within, share * inside.sum(), depth + 1)
            b = self._divide(members[outside], background, box, share * outside.sum(), depth + 1)
            return self.add(r.SURFACE, [a, b], [members[i]], sides=(a, b, 0))
        if cost >= count or copies > room:
            return self._list(members, background)
        cut = np.arange(3) == axis
        lower = box[0], np.where(cut, position, box[1])
        upper = np.where(cut, position, box[0]), box[1]
        a = self._divide(members[below], background, lower, room * below.sum() / copies, depth + 1)
        b = self._divide(members[above], background, upper, room * above.sum() / copies, depth + 1)
        touching = (low[:, axis] <= position) & (position <= high[:, axis])
        along = self._list(members[touching], background)
        return self.add(r.PLANE, [a, b, along], item=axis, position=position, sides=(a, b, along))

    def _acceleration_grid(
        self, members: np.ndarray, background: int, box: Box, grid: r.Record, spans: np.ndarray
    ) -> int:
        """Add a uniform grid over the bodies. Its outer elements reach to the edge of the box."""
        held: dict[tuple[int, ...], list[int]] = {}
        for member, span in zip(members.tolist(), spans.tolist(), strict=True):
            for element in product(*(range(first, last + 1) for first, last in span)):
                held.setdefault(element, []).append(member)
        nodes, self._in_grid = np.full(grid["count"], background), True
        for element, inside in held.items():
            place, pitch = np.array(element), grid["pitch"]
            low = np.where(place > 0, grid["corner"] + (place - _SLACK) * pitch, box[0])
            high = grid["corner"] + (place + 1 + _SLACK) * pitch
            high = np.where(place + 1 < grid["count"], high, box[1])
            nodes[element] = self.over(np.array(inside), background, (low, high))
        self._in_grid = False
        return self.add_grid(r.ACCELERATION_GRID, grid, nodes.ravel().tolist())


def new_grid(corner: np.ndarray, widths: np.ndarray, count: np.ndarray) -> r.Record:
    grid = np.zeros((), r.GRID)
    grid["count"], grid["stride"] = count, (count[1] * count[2], count[2], 1)
    grid["corner"], grid["pitch"] = corner, widths / count
    grid["middle"], grid["delta_tracking_from"] = corner + grid["pitch"] / 2, 2**62
    return grid


def _uniform_grid(low: np.ndarray, high: np.ndarray) -> tuple[r.Record, np.ndarray] | None:
    """A uniform grid and each body's first and last element by axis, or None if no grid suits."""
    corner, widths = low.min(axis=0), high.max(axis=0) - low.min(axis=0)
    with np.errstate(invalid="ignore"):
        divided = np.isfinite(widths) & (np.median(high - low, axis=0) < widths / 2)
    if not divided.any():
        return None
    side = (widths[divided].prod() / len(low)) ** (1 / divided.sum())
    corner, widths = np.where(divided, corner, 0), np.where(divided, widths, 1)
    count = np.clip(np.round(widths / side) * divided, 1, len(low)).astype(int)
    ends = [(low - corner) * count / widths - _SLACK, (high - corner) * count / widths + _SLACK]
    spans = np.clip(np.stack(ends, axis=2), 0, count[:, None] - 1).astype(int)
    copies = (np.diff(spans)[..., 0] + 1).prod(axis=1)
    occupied = len(np.unique(spans[..., 0] @ [count[1] * count[2], count[2], 1]))
    if copies.mean() > 9 or copies.max() > 64 or occupied < 0.15 * max(len(low), count.prod()):
        return None
    return new_grid(corner, widths, count), spans


def _best_plane(low: np.ndarray, high: np.ndarray, box: Box) -> tuple[float, int, float]:
    """The best splitting plane: a random ray's expected number of tests, its axis and position."""
    ends = np.concatenate([low, high])
    known = np.where(np.isfinite(ends), ends, 0)
    start, stop = solids.finite(box, known.mean(axis=0), 2 * np.ptp(known, axis=0).max() or 1.0)
    widths, best = stop - start, (np.inf, 0, 0.0)
    area = widths @ np.roll(widths, 1)
    for axis in range(3):
        planes = ends[(start[axis] < ends[:, axis]) & (ends[:, axis] < stop[axis]), axis]
        if not len(planes) or not area > 0:
            continue
        below = np.searchsorted(np.sort(low[:, axis]), planes)
        above = len(low) - np.searchsorted(np.sort(high[:, axis]), planes, side="right")
        a, b = widths[axis - 1], widths[axis - 2]
        tests = below * (a * b + (a + b) * (planes - start[axis]))
        tests += above * (a * b + (a + b) * (stop[axis] - planes))
        i = np.argmin(tests)
        best = min(best, (_PLANE_COST + tests[i] / area, axis, planes[i]))
    return best


def _best_surface(
    bodies: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray] | None:
    """A body that divides the others well, and those that matter inside and outside it."""
    count, order = len(bodies), np.arange(len(bodies))
    by_size = np.argsort((np.clip(high, None, 1e9) - np.clip(low, -1e9, None)).sum(axis=1))
    for i in by_size[[count // 2, 3 * count // 4, count // 4, count - 1]]:
        inside = (order > i) & (solids.gaps(bodies[i], bodies) <= 0)
        outside = (order != i) & ~solids.contains(bodies[i], bodies)
        sizes = inside.sum(), outside.sum()
        if max(sizes) <= 0.8 * count and sum(sizes) <= 1.2 * count:
            return int(i), inside, outside
    return None
