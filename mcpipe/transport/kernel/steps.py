"""Condensed history: how a charged particle moves between its collisions above the cutoffs.

Away from surfaces it takes steps that cannot reach one. A step is two straight legs, with all its
scattering at a random hinge between them (Fernández-Varea and others, Nucl. Instrum. Methods B 73,
1993). In a thin skin about each surface it flies straight from one deflection to the next, at a
constant rate. Such a flight has no memory, so a surface that cuts it adds no error.

A source's particle begins with single collisions, and its steps grow with the scattering behind it.
Otherwise a narrow or a grazing beam would go too far before its first deflection.
"""

import math

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.interactions import elastic
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.flights import (
    ROUNDING,
    begin_stretch,
    come_from_outside,
    reach_boundary,
)
from mcpipe.transport.kernel.navigation import EVERY_VOXEL, NO_FRAME, aim, locate
from mcpipe.transport.kernel.rays import advance
from mcpipe.transport.kernel.records import Charged, Numbers, Record, World, unsigned
from mcpipe.transport.kernel.safety import safety_distance
from mcpipe.transport.kernel.secondaries import collide, come_to_rest
from mcpipe.transport.kernel.slowing import (
    go_straight,
    look_up,
    lose,
    nearby,
    reached_cutoff,
    tabulated,
)

_SKIN_OF_STEP = 0.1
_SKIN_OF_SPAN = 0.02  # so that a foil takes many steps, however thin it is
_SKIN_SIDEWAYS = 0.2  # the share of the cell's thickness by which one deflection may move it
_STEP_GROWTH, _SKIN_GROWTH = 0.5, 0.15  # as shares of the scattering strength so far
_CROWDED = 1000  # with this many particles stacked, a secondary is followed before its parent


@only_if("charged")
def follow(world: World, p: Record, numbers: Numbers) -> None:
    """Follow a charged particle until it ends, is reflected, or makes way for a secondary."""
    run, charged = world.run[0], world.charged
    while p.law == r.UNCHANGED and run.status == r.RUNNING:
        if p.cell != r.NOWHERE and reached_cutoff(charged, p):
            come_to_rest(world, p, numbers)
            return
        room = 0.0 if p.cell == r.NOWHERE else _step_limit(world, p)
        majorant = _step(world, p, room, numbers) if room > 0 else _fly_in_skin(world, p, numbers)
        if p.cell == r.NOWHERE:
            return
        if majorant > 0 and not reached_cutoff(charged, p):
            collide(world, p, majorant, numbers)
            if run.stacked > _CROWDED and p.law == r.UNCHANGED:
                stack, top = world.stack, run.stacked + 1
                stack[1] = stack[0]
                stack[0] = stack[top]
                stack[top] = stack[1]
                return


@inline_kernel
def _step_limit(world: World, p: Record) -> float:
    """The longest step from here, or 0 in the skin.

    A slow particle whose whole range is too short to reach a surface, or to show on a mesh, takes
    long steps.
    """
    charged = world.charged
    look_up(charged, p)
    step, reach = tabulated(charged, p, r.STEP) / p.scale, tabulated(charged, p, r.REACH) / p.scale
    unseen = reach < world.run[0].resolution
    if p.safety < step or (unseen and p.safety < reach):
        p.safety = safety_distance(world.space, p)
    if unseen and reach < p.safety:
        return min(tabulated(charged, p, r.LONG_STEP) / p.scale, p.safety)
    if p.safety < step and p.safety < _skin(charged, p):
        return 0.0
    if not p.collided:
        step = min(step, _growth_limit(charged, p, _STEP_GROWTH) / p.scale)
    return min(step, p.safety)


@inline_kernel
def _skin(charged: Charged, p: Record) -> float:
    """The thickness of the skin at a surface, which is also the mean length of a flight in it."""
    length = min(_SKIN_OF_STEP * tabulated(charged, p, r.STEP), _SKIN_OF_SPAN * p.span * p.scale)
    sideways = _SKIN_SIDEWAYS * charged.media[unsigned(p.cell)].thickness * p.scale
    cube = sideways * sideways / (2 * tabulated(charged, p, r.STRENGTH))
    if length**3 > cube:
        length = cube ** (1 / 3)
    if not p.collided:
        length = min(length, _growth_limit(charged, p, _SKIN_GROWTH))
    return max(length, tabulated(charged, p, r.ELASTIC_PATH)) / p.scale


@inline_kernel
def _growth_limit(charged: Charged, p: Record, growth: float) -> float:
    """The longest step that the scattering so far allows, at the material's nominal density."""
    behind = p.scattered / tabulated(charged, p, r.STRENGTH)
    return max(growth * behind, tabulated(charged, p, r.ELASTIC_PATH))


@inline_kernel
def _step(world: World, p: Record, room: float, numbers: Numbers) -> float:
    """Take one condensed step. Return the majorant if it ends in a trial collision, or else 0."""
    charged = world.charged
    if world.extras:
        begin_stretch(world, p, p.cell, 0.0, 0.0, numbers)
        if p.law == r.DEAD:
            return 0.0
    majorant = tabulated(charged, p, r.MAJORANT)
    free = draw(numbers.depths) / (majorant * p.scale)
    length, loss, growth = lose(charged, p, min(free, room), numbers)
    hinge = draw(numbers.uniforms)
    first_loss = loss * hinge * (1 + growth * hinge) / (1 + growth)
    go_straight(world, p, 0.0, hinge * length, first_loss, numbers)
    advance(p, hinge * length)
    look_up(charged, p)
    strength = tabulated(charged, p, r.STRENGTH) * p.scale * length
    elastic.deflect_over(charged.angles[nearby(p, numbers)], strength, p, numbers)
    go_straight(world, p, 0.0, (1 - hinge) * length, loss - first_loss, numbers)
    advance(p, (1 - hinge) * length)
    p.safety -= length
    p.scattered += strength
    return majorant if free < room else 0.0


@inline_kernel
def _fly_in_skin(world: World, p: Record, numbers: Numbers) -> float:
    """Fly through any surfaces to a deflection or a trial collision. Return as `_step` does."""
    space, charged = world.space, world.charged
    end, top = aim(space, p), NO_FRAME
    t, p.start = p.start, 0.0
    if t < 0:
        t = come_from_outside(world, p)
    while t < end:
        cell, scale, stop, top = locate(space, t, top, EVERY_VOXEL)
        if world.extras:
            p.cell = r.NOWHERE  # a split copy starts again on the same ray
            stop = begin_stretch(world, p, cell, t, stop, numbers)
            if p.law == r.DEAD:
                return 0.0
        _enter(world, p, cell, scale, stop - t)
        if p.material == 0 or scale == 0:
            if stop == math.inf:
                world.run[0].status = r.ENDLESS_FLIGHT
                return 0.0
            go_straight(world, p, t, stop, 0.0, numbers)
        elif reached_cutoff(charged, p):
            advance(p, t + min(ROUNDING, (stop - t) / 2))  # so that it rests inside
            return 0.0
        else:
            ended, majorant = _cross_matter(world, p, t, stop, numbers)
            if ended:
                return majorant
        t = stop
    reach_boundary(world, p)
    return 0.0


@inline_kernel
def _enter(world: World, p: Record, cell: int, scale: float, chord: float) -> None:
    filling = world.space.cells[unsigned(cell)]
    p.span = max(p.span, chord) if filling.material == p.material else chord
    p.cell, p.material, p.safety = cell, filling.material, 0.0
    p.scale, p.density = scale, scale * filling.density


@inline_kernel
def _cross_matter(
    world: World, p: Record, t: float, stop: float, numbers: Numbers
) -> tuple[bool, float]:
    """Return whether the flight ends before `stop`, and the majorant if it ends in a collision."""
    charged = world.charged
    look_up(charged, p)
    angles, skin = charged.angles[nearby(p, numbers)], _skin(charged, p)
    strength = tabulated(charged, p, r.STRENGTH) * p.scale
    row, deflections = elastic.split(angles, strength * skin)
    majorant = tabulated(charged, p, r.MAJORANT)
    to_deflection = draw(numbers.depths) * skin / deflections
    to_collision = draw(numbers.depths) / (majorant * p.scale)
    free = min(to_deflection, to_collision, tabulated(charged, p, r.STEP) / p.scale)
    length, loss, _ = lose(charged, p, min(free, stop - t), numbers)
    go_straight(world, p, t, t + length, loss, numbers)
    p.scattered += strength * length
    if length == stop - t:
        return False, 0.0
    advance(p, t + length)
    if length == to_deflection:
        elastic.deflect_once(angles, row, p, numbers)
    return True, majorant if length == to_collision else 0.0
