"""The pilot: a quick, rough multigroup transport that maps a fluence everywhere on a mesh.

It runs in the real geometry. With transposed tables it solves the adjoint problem, whose fluence is
the importance function. It also does its own variance reduction. A particle is split or rouletted
by comparing its weight with the fluence that its bin has gathered so far, so that all bins get
about equally many tracks.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.groups import pick_group
from mcpipe.transport.kernel.navigation import EVERY_VOXEL, NO_FRAME, aim, locate
from mcpipe.transport.kernel.particles import turn
from mcpipe.transport.kernel.rays import advance, inverse_of, reflect
from mcpipe.transport.kernel.records import Mesh, Numbers, Record, Space, unsigned
from mcpipe.transport.kernel.uncompiled import for_kernels
from mcpipe.transport.kernel.windows import CHECK_DEPTH, index_along

WALKER = for_kernels(
    np.dtype(
        [
            ("position", "f8", 3),
            ("direction", "f8", 3),
            ("weight", "f8"),
            ("group", "i8"),
            ("material", "i8"),  # in which it is about to collide, or 0
        ]
    )
)
# The two sums in each bin: the weighted track length, and the number of tracks.
LENGTH, TRACKS = range(2)
_MOST_COPIES = 4
_MOST_FLIGHTS = 5000  # a history stops splitting after these, and is dropped at 100 times as many


class GroupTables(NamedTuple):
    total: np.ndarray  # (material, group), in 1/cm
    gain: np.ndarray  # (material, group): the factor on the weight at a collision
    cumulative: np.ndarray  # (material, from, to)
    cosines: np.ndarray  # (material, from, to, 2): the middle and half width of a uniform cosine
    window_group: np.ndarray  # of each group


class PilotTracks(NamedTuple):
    edges: Mesh
    per_chord: np.ndarray  # (x, y, z): 1 over the mean length of a track across the voxel
    sums: np.ndarray  # (x, y, z, window group, sum)
    least: np.ndarray  # (x, y, z, window group): a floor on the track length that steers a bin


@leaf_kernel
def run_pilot(
    space: Space,
    reflecting: int,
    tables: GroupTables,
    tracks: PilotTracks,
    numbers: Numbers,
    births: np.ndarray,
    wanted: float,
    stack: np.ndarray,
) -> int:
    """Run the `births`, aiming at `wanted` tracks in each bin. Return the number of flights."""
    flights, p = 0, stack[0]
    for history in range(births.size):
        stack[0], waiting, own = births[history], 0, 0
        while own < 100 * _MOST_FLIGHTS:
            if p.material > 0:
                _collide(tables, p, numbers)
            if p.weight > 0:
                own += 1
                gathered = _fly(space, reflecting, tables, tracks, p, numbers)
                target = min(gathered / wanted, births[history].weight)
                room = own < _MOST_FLIGHTS and waiting + _MOST_COPIES < stack.size
                for _ in range(_copies(p, target, room, numbers) - 1):
                    waiting += 1
                    stack[waiting] = stack[0]
            if p.weight == 0:
                if waiting == 0:
                    break
                stack[0] = stack[waiting]
                waiting -= 1
        flights += own
    return flights


@inline_kernel
def _copies(p: Record, target: float, room: bool, numbers: Numbers) -> int:
    if p.weight > 2 * target and room:
        copies = int(min(p.weight / target, _MOST_COPIES))
        p.weight /= copies
        return copies
    if 3 * p.weight < target:
        p.weight = target if draw(numbers.uniforms) * target < p.weight else 0.0
    return 1


@inline_kernel
def _collide(tables: GroupTables, p: Record, numbers: Numbers) -> None:
    material, before = unsigned(p.material), unsigned(p.group)
    p.weight *= tables.gain[material, before]
    p.group = pick_group(tables.cumulative[material, before], draw(numbers.uniforms))
    cosines = tables.cosines[material, before, unsigned(p.group)]
    turn(p, cosines[0] + cosines[1] * (2 * draw(numbers.uniforms) - 1), numbers)


@inline_kernel
def _fly(
    space: Space,
    reflecting: int,
    tables: GroupTables,
    tracks: PilotTracks,
    p: Record,
    numbers: Numbers,
) -> float:
    """Make one flight, which stops as a real one does under weight windows.

    Returns the weight that the flight's last bin has gathered so far.
    """
    depth = draw(numbers.depths)
    collides, depth = depth <= CHECK_DEPTH, min(depth, CHECK_DEPTH)
    end, top, outer = aim(space, p), NO_FRAME, space.bodies[0]
    first = t = max(outer.enter, 0.0)
    p.material, total, in_matter = 0, 0.0, False
    while t < end and not in_matter:
        cell, scale, stop, top = locate(space, t, top, EVERY_VOXEL)
        material = space.cells[unsigned(cell)].material
        total = scale * tables.total[unsigned(material), unsigned(p.group)]
        if total * (stop - t) > depth:
            stop, in_matter, p.material = t + depth / total, True, material * collides
        depth -= total * (stop - t)
        t = stop
    group = unsigned(tables.window_group[unsigned(p.group)])
    i, j, k = _score(tracks, p, group, first, t)
    advance(p, t)
    if not in_matter:
        mirrored = (
            first < end < math.inf and outer.face < r.NO_FACE and reflecting >> outer.face & 1
        )
        if not (mirrored and reflect(outer, p)):
            p.weight = 0.0
    length = max(tracks.sums[i, j, k, group, LENGTH], tracks.least[i, j, k, group])
    return length * (tracks.per_chord[i, j, k] + total)


@inline_kernel
def _score(
    tracks: PilotTracks, p: Record, group: int, t: float, stop: float
) -> tuple[int, int, int]:
    """Share a track among the voxels that it crosses, and return the last of them."""
    edges = tracks.edges
    for axis in range(3):
        inverse = inverse_of(p.direction[axis])
        if inverse != 0:
            near = (edges.points[axis, 0] - p.position[axis]) * inverse
            far = (edges.points[axis, edges.axes[axis].count - 1] - p.position[axis]) * inverse
            t, stop = max(t, min(near, far)), min(stop, max(near, far))
    i, j, k = _voxel(edges, p, 0, t), _voxel(edges, p, 1, t), _voxel(edges, p, 2, t)
    x, y, z = _leaving(edges, p, 0, i), _leaving(edges, p, 1, j), _leaving(edges, p, 2, k)
    while t < stop:
        until = min(x, y, z, stop)
        sums = tracks.sums[unsigned(i), unsigned(j), unsigned(k), group]
        sums[LENGTH] += p.weight * max(until - t, 0.0)
        sums[TRACKS] += 1
        t = max(t, until)
        if until == x:
            i += 1 if p.direction[0] > 0 else -1
            x = _leaving(edges, p, 0, i)
        elif until == y:
            j += 1 if p.direction[1] > 0 else -1
            y = _leaving(edges, p, 1, j)
        elif until == z:
            k += 1 if p.direction[2] > 0 else -1
            z = _leaving(edges, p, 2, k)
    return unsigned(i), unsigned(j), unsigned(k)


@inline_kernel
def _voxel(edges: Mesh, p: Record, axis: int, t: float) -> int:
    x = p.position[axis] + t * p.direction[axis]
    return min(index_along(edges, axis, x), edges.axes[axis].count - 2)


@inline_kernel
def _leaving(edges: Mesh, p: Record, axis: int, index: int) -> float:
    """Where the ray next crosses an inner edge of the mesh."""
    u = p.direction[axis]
    edge = index + (u > 0)
    if u == 0 or not 0 < edge < edges.axes[axis].count - 1:
        return math.inf
    return (edges.points[axis, unsigned(edge)] - p.position[axis]) / u
