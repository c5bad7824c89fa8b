"""Finding the cell at some distance along a ray, and where the ray leaves that cell.

The geometry's nodes form a tree. The frames are a stack of the nodes that the ray has yet to leave,
so the next stretch of a flight is found from the top frame and not from the root.
"""

import math

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.rays import (
    inverse_of,
    meet,
    meet_plain,
    own_point,
    own_vector,
    triple,
)
from mcpipe.transport.kernel.records import Record, Space, signed, unsigned

NO_FRAME = -1  # the `top` of a ray that has just been aimed
EVERY_VOXEL = -1  # a `row` for which delta tracking is never used


@inline_kernel
def aim(space: Space, p: Record) -> float:
    """Begin to follow the particle's ray. Returns the length at which it leaves the world."""
    x, u = triple(p.position), triple(p.direction)
    inverse = inverse_of(u[0]), inverse_of(u[1]), inverse_of(u[2])
    if space.nested:
        ray = space.rays[0]
        for k in range(3):
            ray.origin[k], ray.direction[k], ray.inverse[k] = x[k], u[k], inverse[k]
        _meet_world(space)
    else:
        for i in range(space.bodies.size):
            meet_plain(space.bodies[i], x, u, inverse)
    return space.bodies[0].leave


@only_if("nested")
def _meet_world(space: Space) -> None:
    meet(space.bodies[0], space.half_spaces, space.rays[0])


@inline_kernel
def locate(space: Space, t: float, top: int, row: int) -> tuple[int, float, float, int]:
    """The cell at the distance t, its density factor, where the ray leaves it, and the new `top`.

    Pass in the `top` from the last call for this ray, whose t must not have been greater. A body of
    voxels that is delta tracked at this `row` of the cross sections is one stretch, in the body's
    own cell.
    """
    if space.nested:
        return _descend(space, t, top, row)
    stop = space.bodies[0].leave
    for i in range(space.bodies.size - 1, 0, -1):
        holds, stop = _until(space.bodies[unsigned(i)], t, stop)
        if holds:
            return i, 1.0, stop, top
    return 0, 1.0, stop, top


@inline_kernel
def _until(body: Record, t: float, stop: float) -> tuple[bool, float]:
    """Whether the body holds the ray at t, and where that or anything else next changes."""
    if body.enter <= t:
        if t < body.leave:
            return True, min(stop, body.leave)
    elif body.enter < body.leave:
        return False, min(stop, body.enter)
    return False, stop


@only_if("nested", (0, 1.0, 0.0, 0))
def _descend(space: Space, t: float, top: int, row: int) -> tuple[int, float, float, int]:
    frames, fresh = space.frames, top == NO_FRAME
    if fresh:
        top, node, level, stop = 0, space.nodes.size - 1, 0, space.bodies[0].leave
    else:
        while frames[unsigned(top)].stop <= t:
            top -= 1
        frame = frames[unsigned(top)]
        node, level, stop = signed(frame.node), signed(frame.level), frame.stop
    scale = 1.0
    while node >= 0:
        frame, branch = frames[unsigned(top)], space.nodes[unsigned(node)]
        frame.node, frame.level, frame.stop = node, level, stop
        ray = space.rays[unsigned(level)]
        if branch.kind == r.PLANE:
            node, until = _side_of_plane(branch, ray, t, stop)
        elif branch.kind <= r.LIST:
            node, until = _among_bodies(space, branch, ray, t, stop, fresh)
        else:
            grid, inner = space.grids[unsigned(branch.item)], space.rays[unsigned(level + 1)]
            if fresh:
                body = space.bodies[unsigned(grid.body)]
                _enter_grid(
                    grid,
                    body,
                    body.turned > 0 and branch.kind != r.ACCELERATION_GRID,
                    ray,
                    inner,
                    t,
                )
            if row >= grid.delta_tracking_from:
                grid.level = level + 1
                return grid.body, 1.0, stop, top - 1
            until = min(stop, _reach_element(grid, inner, t))
            if branch.kind <= r.LATTICE:
                node, level = (
                    _enter_element(space, grid, inner, branch.kind == r.LATTICE),
                    level + 1,
                )
            else:
                node = ~cell_of_voxel(space, grid, inner.flat)
                scale = scale_of_voxel(space, grid, inner.flat)
        top += until < stop  # or else the ray is done with this node
        stop, fresh = until, True
    return ~node, scale, stop, top - 1


@inline_kernel
def _side_of_plane(node: Record, ray: Record, t: float, stop: float) -> tuple[int, float]:
    k = unsigned(node.item)
    ahead, inverse = node.position - ray.origin[k], ray.inverse[k]
    if inverse == 0:
        side = node.inside if ahead > 0 else node.outside
        return signed(node.along if ahead == 0 else side), stop
    crossing = ahead * inverse
    before = t < crossing
    side = node.inside if before == (inverse > 0) else node.outside
    return signed(side), min(stop, crossing if before else stop)


@inline_kernel
def _among_bodies(
    space: Space, node: Record, ray: Record, t: float, stop: float, fresh: bool
) -> tuple[int, float]:
    """The node that the ray is in at t among a list's bodies, and where that changes.

    A list has its latest body first. A SURFACE is a list of one body, with a node of its own
    inside.
    """
    first, last = unsigned(node.first), unsigned(node.last)
    if fresh:
        for i in range(first, last):
            meet(space.bodies[unsigned(space.members[i])], space.half_spaces, ray)
    for i in range(first, last):
        body = space.bodies[unsigned(space.members[i])]
        holds, stop = _until(body, t, stop)
        if holds:
            return signed(node.inside if node.kind == r.SURFACE else body.content), stop
    return signed(node.outside), stop


@inline_kernel
def _enter_grid(
    grid: Record, body: Record, turned: bool, outer: Record, ray: Record, t: float
) -> None:
    x, u = triple(outer.origin), triple(outer.direction)
    if turned:
        x, u = own_point(body, x), own_vector(body, u)
    ray.flat = 0
    for k in range(3):
        ray.base[k], ray.origin[k], ray.direction[k] = x[k], x[k], u[k]
        ray.inverse[k] = inverse_of(u[k]) if turned else outer.inverse[k]
        ray.element[k], ray.crossing[k] = 0, math.inf
        if grid.count[k] > 1:
            place = (x[k] + t * u[k] - grid.corner[k]) / grid.pitch[k]
            ray.element[k] = int(min(max(place, 0.0), grid.count[k] - 1.0))
            ray.flat += ray.element[k] * grid.stride[k]
            _find_crossing(grid, ray, k)


@inline_kernel
def _find_crossing(grid: Record, ray: Record, k: int) -> None:
    """Find where the ray leaves its element along axis k.

    The outer faces are ignored, because they belong to the grid's body.
    """
    edge = ray.element[k] + (ray.inverse[k] > 0)
    crossing = (grid.corner[k] + edge * grid.pitch[k] - ray.base[k]) * ray.inverse[k]
    ray.crossing[k] = crossing if ray.inverse[k] != 0 and 0 < edge < grid.count[k] else math.inf


@inline_kernel
def _reach_element(grid: Record, ray: Record, t: float) -> float:
    """Step on to the element at t, as Amanatides and Woo do, and return where the ray leaves it."""
    while True:
        k = unsigned(ray.crossing[1] < ray.crossing[0])
        k = unsigned(2) if ray.crossing[2] < ray.crossing[k] else k
        if t < ray.crossing[k]:
            return ray.crossing[k]
        step = 1 if ray.inverse[k] > 0 else -1
        ray.element[k] += step
        ray.flat += step * grid.stride[k]
        _find_crossing(grid, ray, k)


@inline_kernel
def _enter_element(space: Space, grid: Record, ray: Record, recentre: bool) -> int:
    if recentre:
        for k in range(3):
            ray.origin[k] = ray.base[k] - (grid.middle[k] + ray.element[k] * grid.pitch[k])
    return signed(space.elements[unsigned(grid.first + ray.flat)])


@inline_kernel
def cell_of_voxel(space: Space, grid: Record, flat: int) -> int:
    return grid.first_cell + signed(space.voxels[unsigned(grid.first + flat)])


@inline_kernel
def scale_of_voxel(space: Space, grid: Record, flat: int) -> float:
    if grid.first_scale < 0:
        return 1.0
    return np.float64(space.scales[unsigned(grid.first_scale + flat)])


@leaf_kernel
def trace(space: Space, rays: np.ndarray, found: np.ndarray) -> int:
    """Fill rows with each stretch's ray, cell, scale, start and stop. Returns how many there are.

    `rays` are LINEs. One without a direction has one endless stretch, in the cell at its point.
    """
    count = 0
    for i in range(rays.size):
        end, top = aim(space, rays[i]), NO_FRAME
        t = max(space.bodies[0].enter, 0.0)
        while t < end:
            cell, scale, stop, top = locate(space, t, top, EVERY_VOXEL)
            if count < found.shape[0]:
                row = found[count]
                row[0], row[1], row[2], row[3], row[4] = i, cell, scale, t, stop
            count, t = count + 1, stop
    return count
