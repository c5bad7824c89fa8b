"""Applying weight windows. The package `transport.windows` makes them."""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.importance import may_split
from mcpipe.transport.kernel.particles import push, table_row
from mcpipe.transport.kernel.rays import Vector
from mcpipe.transport.kernel.records import Mesh, Numbers, Record, World, signed, unsigned

CHECK_DEPTH = 1.0  # mean free paths, after which a particle meets its window again
_HALF_WIDTH = 2.0  # a window reaches this factor above and below its target weight
_MOST_GAIN = 4.0  # the largest factor from one roulette, so that a flawed window does little harm
_MOST_COPIES = 1000  # at one place; copies that are still too heavy split again a little later


@only_if("extras")
def apply_window(world: World, p: Record, collides: bool, numbers: Numbers) -> None:
    """Split a particle that is above its window, or play roulette with one that is below it.

    Windows know no directions. A light particle may have been aimed along a duct or at a tally, so
    it meets roulette only when it collides.
    """
    windows = world.windows
    group = windows.group_of[unsigned(table_row(world.physics, p))]
    target = math.exp(interpolate(windows.centres, windows.targets, p.position, group))
    if not collides:
        p.cell = r.NOWHERE
    elif len(windows.spheres):
        mesh, x = windows.centres, p.position
        i, j, k = index_along(mesh, 0, x[0]), index_along(mesh, 1, x[1]), index_along(mesh, 2, x[2])
        p.aims = windows.aims[unsigned(i), unsigned(j), unsigned(k)]
    if p.weight * _HALF_WIDTH < target and collides:
        restored = min(target, _MOST_GAIN * p.weight)
        if draw(numbers.uniforms) * restored < p.weight:
            p.weight = restored
        else:
            p.law = r.DEAD
    elif p.weight > target * _HALF_WIDTH and may_split(world):
        copies = int(min(p.weight / target + 0.5, _MOST_COPIES))
        p.weight /= copies
        for _ in range(copies - 1):
            push(world).colliding = collides
    p.nominal = p.weight


@inline_kernel
def index_along(mesh: Mesh, axis: int, x: float) -> int:
    """The index of the last mesh point below x, or 0 if there is none."""
    k = unsigned(axis)
    slot = (x - mesh.axes[k].low) * mesh.axes[k].slots_per_cm
    i = unsigned(mesh.guide[k, unsigned(min(slot, mesh.guide.shape[1] - 1.0) if slot > 0 else 0.0)])
    while mesh.points[k, i + unsigned(1)] < x:
        i += unsigned(1)
    return signed(i)


@inline_kernel
def _between(mesh: Mesh, axis: int, x: float) -> tuple[int, int, float]:
    """The points on both sides of x, and how far it lies from the first to the second."""
    i = index_along(mesh, axis, x)
    low, high = mesh.points[axis, unsigned(i)], mesh.points[axis, unsigned(i + 1)]
    following = min(i + 1, mesh.axes[axis].count - 1)
    return unsigned(i), unsigned(following), max((x - low) / (high - low), 0.0)


@leaf_kernel
def interpolate(mesh: Mesh, values: np.ndarray, position: np.ndarray | Vector, group: int) -> float:
    """Interpolate trilinearly on the mesh. Values are constant beyond the outermost points."""
    x0, x1, a = _between(mesh, 0, position[0])
    y0, y1, b = _between(mesh, 1, position[1])
    z0, z1, c = _between(mesh, 2, position[2])
    g = unsigned(group)
    low = (1 - b) * ((1 - c) * values[x0, y0, z0, g] + c * values[x0, y0, z1, g])
    low += b * ((1 - c) * values[x0, y1, z0, g] + c * values[x0, y1, z1, g])
    high = (1 - b) * ((1 - c) * values[x1, y0, z0, g] + c * values[x1, y0, z1, g])
    high += b * ((1 - c) * values[x1, y1, z0, g] + c * values[x1, y1, z1, g])
    return (1 - a) * low + a * high
