"""Point detectors, by the next-event estimator.

Each birth and each scattering scores the expected fluence from flying straight to the detector.
That flight is made by a pseudo-particle, which the code calls the ghost.
"""

import math

from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.kernel import coupling, emission, groups, photons
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.cross_sections import macroscopic
from mcpipe.transport.kernel.navigation import EVERY_VOXEL, NO_FRAME, aim, locate
from mcpipe.transport.kernel.particles import slowness
from mcpipe.transport.kernel.rays import along
from mcpipe.transport.kernel.records import Numbers, Record, World
from mcpipe.transport.kernel.scores import add, counts, filtered, response, tally_at


@only_if("detectors")
def score_next_event(world: World, numbers: Numbers) -> None:
    scoring, p, ghost = world.scoring, world.stack[0], world.stack[1]
    first, last = filtered(scoring, r.POINT, 0)
    for i in range(first, last):
        tally = tally_at(scoring, i)
        square = 0.0
        for k in range(3):
            square += (tally.point[k] - p.position[k]) ** 2
        if tally.inner_radius > 0 and square >= tally.radius**2:
            continue
        world.stack[1] = p
        ghost.collided |= p.law >= r.GROUP_SCATTER
        if not counts(tally, ghost):
            continue
        for k in range(3):
            ghost.direction[k] = tally.point[k] - p.position[k]
        distance = max(math.sqrt(along(ghost.direction, ghost.direction)), 1e-150)
        for k in range(3):
            ghost.direction[k] /= distance
        chance, energy = _density_towards(world, p, ghost, numbers)
        if chance == 0:
            continue
        if world.physics.photons:
            emission.give_energy(world.physics, world.run[0], ghost, energy)
        elif p.law == r.GROUP_SCATTER:
            ghost.group = p.next_group
        depth = _optical_depth(world, ghost, distance)
        value = _point_kernel(depth, distance, tally.radius)
        if tally.inner_radius > 0:
            value -= _point_kernel(depth, distance, tally.inner_radius)
        value *= p.weight * chance
        if tally.weighted:
            value *= response(scoring.bins.edges, tally, ghost)
        if value != 0:
            add(scoring, tally, ghost, value, 0.0)


@inline_kernel
def _point_kernel(depth: float, distance: float, radius: float) -> float:
    """exp(-depth) / distance^2; or within the radius, its mean over that sphere."""
    if distance >= radius:
        return math.exp(-depth) / distance**2
    across = depth * radius / distance
    return 3 / radius**2 * (-math.expm1(-across) / across if across > 0 else 1.0)


@inline_kernel
def _density_towards(
    world: World, p: Record, ghost: Record, numbers: Numbers
) -> tuple[float, float]:
    """The probability per steradian of taking the ghost's direction, and the energy after it."""
    if p.law == r.BORN_ISOTROPIC:
        return 1 / (4 * math.pi), p.energy
    if p.law < r.GROUP_SCATTER:
        beam = world.beams[p.beam]
        forward = along(ghost.direction, beam.axes[2])
        inside = forward >= beam.cosine
        if p.law == r.BORN_IN_FIELD:
            for k in range(2):
                inside &= abs(along(ghost.direction, beam.axes[k])) <= forward * beam.tangents[k]
        return inside / beam.solid_angle, p.energy
    if emission.is_pending(world.physics, p):
        return emission.towards(world.physics, p, ghost, numbers.uniforms)
    mu = along(ghost.direction, p.direction)
    if world.charged and p.law >= r.BREMSSTRAHLUNG:
        return coupling.towards(world, p, mu)
    if world.physics.photons:
        return photons.towards(world.physics, world.run[0], p, mu)
    return groups.towards(world.physics, p, mu), p.energy


@inline_kernel
def _optical_depth(world: World, ghost: Record, distance: float) -> float:
    """Return the optical depth to the detector, and set the ghost's time to that of its arrival."""
    space, physics = world.space, world.physics
    end, top = min(aim(space, ghost), distance), NO_FRAME
    t, depth, in_void = max(space.bodies[0].enter, 0.0), 0.0, slowness(physics, 0, ghost)
    ghost.time += distance * in_void
    while t < end:
        cell, scale, stop, top = locate(space, t, top, EVERY_VOXEL)
        material, length = space.cells[cell].material, min(stop, end) - t
        depth += scale * macroscopic(physics, material, ghost, r.TOTAL) * length
        ghost.time += (slowness(physics, material, ghost) - in_void) * length
        t = stop
    return depth
