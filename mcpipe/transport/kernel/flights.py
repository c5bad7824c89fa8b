"""One flight: from a birth or a collision to the next collision, or to the world's boundary."""

import math

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.cross_sections import macroscopic
from mcpipe.transport.kernel.importance import follow_layers, meet_importance
from mcpipe.transport.kernel.navigation import NO_FRAME, aim, locate
from mcpipe.transport.kernel.neutrons import K_BY_ABSORPTION
from mcpipe.transport.kernel.particles import is_neutron, slowness, table_row
from mcpipe.transport.kernel.rays import advance, reflect
from mcpipe.transport.kernel.records import Numbers, Record, World, unsigned
from mcpipe.transport.kernel.scores import score, score_crossing, score_track
from mcpipe.transport.kernel.shortcuts import delta_track, length_inside

ROUNDING = 1e-9  # cm; a gap between touching faces, or a step outside the world after a reflection


@inline_kernel
def fly(world: World, p: Record, depth: float, stops_short: bool, numbers: Numbers) -> bool:
    """Move the particle through an optical depth, and return whether it then collides.

    It does not collide if it reaches the world's boundary, is killed, or `stops_short`. The cell in
    which it ends, if any, is stored in the particle.
    """
    run, space, physics = world.run[0], world.space, world.physics
    length = length_inside(world, p, depth)
    if length >= 0:
        travel(world, p, p.cell, 1.0, 0.0, length)
        advance(p, length)
        return not stops_short
    end, top = aim(space, p), NO_FRAME
    t, p.start = p.start, 0.0
    if t < 0:
        t = come_from_outside(world, p)
    while t < end:
        cell, scale, stop, top = locate(space, t, top, table_row(physics, p))
        filling = space.cells[unsigned(cell)]
        if world.extras:
            stop = begin_stretch(world, p, cell, t, stop, numbers)
            if p.law == r.DEAD:
                return False
        if space.delta_tracking and filling.grid >= 0:
            grid = space.grids[filling.grid]
            stop, struck, scale = delta_track(space, physics, grid, p, t, stop, numbers)
            total = 0.0
        else:
            struck, total = r.NOWHERE, scale * macroscopic(physics, filling.material, p, r.TOTAL)
            if total * (stop - t) > depth:
                stop, struck = t + depth / total, cell
            elif stop == math.inf:
                run.status = r.ENDLESS_FLIGHT
                return False
        travel(world, p, cell, scale, t, stop)
        if struck != r.NOWHERE:
            advance(p, stop)
            filling = space.cells[unsigned(struck)]
            p.cell, p.material, p.density = struck, filling.material, scale * filling.density
            return not stops_short or total == 0  # delta tracking finds only real collisions
        depth -= total * (stop - t)
        t = stop
    reach_boundary(world, p)
    return False


@inline_kernel
def travel(world: World, p: Record, cell: int, scale: float, t: float, stop: float) -> None:
    run, material = world.run[0], world.space.cells[unsigned(cell)].material
    if world.extras and run.timed:
        p.slowness = slowness(world.physics, material, p)
    score_track(world, p, cell, scale, t, stop)
    if (world.physics.groups or is_neutron(world.physics, p)) and run.sites_per_neutron > 0:
        weight = p.weight * (1 - K_BY_ABSORPTION) if world.physics.neutrons else p.weight
        run.produced += (
            weight * (stop - t) * scale * macroscopic(world.physics, material, p, r.YIELD)
        )
    if run.segments < world.segments.shape[0]:
        _record(run, world.segments, p, t, stop)
    if world.extras:
        p.time += (stop - t) * p.slowness


@inline_kernel
def come_from_outside(world: World, p: Record) -> float:
    """The distance along its ray at which a particle that may be born outside enters the world."""
    outer = world.space.bodies[0]
    if world.extras and ROUNDING < outer.enter < outer.leave:
        p.time += outer.enter * slowness(world.physics, 0, p)
        p.came_from = world.space.cells.size
    return max(outer.enter, 0.0)


@only_if("extras", 0.0)
def begin_stretch(
    world: World, p: Record, cell: int, t: float, stop: float, numbers: Numbers
) -> float:
    """Score a crossing and apply importances. Return the stretch's end, or an earlier layer's."""
    run = world.run[0]
    if stop - t > ROUNDING:
        score_crossing(world.scoring, p, cell, t)
    if run.splitting:
        stop = min(stop, follow_layers(world, p, t))
        meet_importance(world, p, cell, t, numbers)
    return stop


@inline_kernel
def reach_boundary(world: World, p: Record) -> None:
    run, outer = world.run[0], world.space.bodies[0]
    face, p.cell = outer.face, r.NOWHERE
    if not max(outer.enter, 0.0) <= outer.leave + ROUNDING:  # the ray misses the world
        face = r.NO_FACE
    else:
        advance(p, outer.leave)
    if run.reflecting >> face & 1:
        if face == r.NO_FACE or not reflect(outer, p):
            run.lost += 1
            p.law = r.DEAD
        return
    p.law = r.DEAD
    if not world.physics.neutrons or p.kind == r.NEUTRON:
        run.escaped += p.weight
    carried = p.energy + 2 * ELECTRON_MASS if p.kind == r.POSITRON else p.energy
    score(world.scoring, r.ESCAPE, face, p, p.weight, carried)
    if world.extras:
        _cross_outwards(world, p)


@only_if("extras")
def _cross_outwards(world: World, p: Record) -> None:
    score_crossing(world.scoring, p, world.space.cells.size, 0.0)


@leaf_kernel
def _record(run: Record, segments: np.ndarray, p: Record, t: float, stop: float) -> None:
    """Record a stretch for the drawing of tracks.

    A stretch that goes straight on from the last segment only lengthens it. A segment that is too
    short to see is lengthened by a stretch that joins it, and is overwritten by any other.
    """
    last, squared = segments[run.segments - 1], 0.0
    goes_on = run.segments > 0 and last[r.SEGMENT_KIND] == p.kind
    for k in range(3):
        goes_on &= last[r.SEGMENT_END + k] == p.position[k] + t * p.direction[k]
        squared += (last[r.SEGMENT_END + k] - last[r.SEGMENT_START + k]) ** 2
    unseen = run.segments > 0 and squared < run.grain**2
    goes_on &= t > 0 or unseen
    if not (goes_on or unseen):
        run.segments += 1
    segment = segments[run.segments - 1]
    for k in range(3):
        if not goes_on:
            segment[r.SEGMENT_START + k] = p.position[k] + t * p.direction[k]
        segment[r.SEGMENT_END + k] = p.position[k] + stop * p.direction[k]
    segment[r.SEGMENT_COLLIDED], segment[r.SEGMENT_KIND] = p.collided, p.kind
