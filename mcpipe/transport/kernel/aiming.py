"""Splitting by direction, so that some weight always heads for a small tally.

The directions of a scattering are divided into the cones round the tallies' spheres, and the rest.
Each cone gets a copy of the particle, with the share of the weight that would scatter into it. The
particle itself represents the rest, and is killed if it scatters into a cone.
"""

import math

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.kernel import emission, groups, photons
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.importance import may_split
from mcpipe.transport.kernel.particles import push, set_energy, table_row, turn
from mcpipe.transport.kernel.rays import Vector, along
from mcpipe.transport.kernel.records import Numbers, Physics, Record, Windows, World

_LIGHTEST = 0.5  # of the target weight at the sphere; a lighter copy meets roulette at once


@inline_kernel
def can_be_aimed(physics: Physics, p: Record) -> bool:
    """Whether the probability density of the particle's next direction can be evaluated."""
    if emission.is_pending(physics, p):
        return emission.has_smooth_density(physics)
    return p.law <= r.COMPTON


@only_if("extras")
def send_copies(world: World, p: Record, numbers: Numbers) -> None:
    """Send a copy towards each sphere in sight, before the particle scatters.

    Afterwards, the particle's `aims` has bits only for the spheres that were aimed at.
    """
    run, physics, windows = world.run[0], world.physics, world.windows
    for sphere in range(windows.spheres.shape[0]):
        # A particle below the sphere's target weight needs no copy, which would only add work.
        if p.weight < _target_at(world, sphere, p) or not may_split(world):
            p.aims &= ~(1 << sphere)
        if not p.aims >> sphere & 1:
            continue
        axis, drop = _cone(windows, sphere, p)
        copy = push(world)
        copy.direction[0], copy.direction[1], copy.direction[2] = axis
        turn(copy, 1 - drop * draw(numbers.uniforms), numbers)
        mu = along(copy.direction, p.direction)
        if emission.is_pending(physics, p):
            chance, energy = emission.towards(physics, p, copy, numbers.uniforms)
            emission.give_energy(physics, run, copy, energy)
        elif physics.photons:
            chance, energy = photons.towards(physics, run, p, mu)
            chance *= energy >= photons.LOWEST_ENERGY
            set_energy(copy, energy, run, physics)
        else:
            chance, copy.group = groups.towards(physics, p, mu), p.next_group
        copy.weight *= chance * 2 * math.pi * drop
        copy.law, copy.collided = r.UNCHANGED, 1
        least = _LIGHTEST * _target_at(world, sphere, copy)
        if copy.weight < least:
            copy.weight = least * (draw(numbers.uniforms) * least < copy.weight)
        # Where cones overlap, the direction belongs to the first.
        if copy.weight == 0 or in_a_cone(windows, copy, sphere):
            run.stacked -= 1


@inline_kernel
def _target_at(world: World, sphere: int, p: Record) -> float:
    windows = world.windows
    return windows.at_spheres[sphere, windows.group_of[table_row(world.physics, p)]]


@inline_kernel
def in_a_cone(windows: Windows, p: Record, spheres: int) -> bool:
    """Whether the particle heads for one of the first `spheres` spheres that are in its `aims`."""
    for sphere in range(spheres):
        if p.aims >> sphere & 1:
            axis, drop = _cone(windows, sphere, p)
            if 1 - along(axis, p.direction) < drop:
                return True
    return False


@inline_kernel
def _cone(windows: Windows, sphere: int, p: Record) -> tuple[Vector, float]:
    """The axis of the cone round a sphere, and 1 - cos(half angle), which is 0 from inside it."""
    own = windows.spheres[sphere]
    d = own[0] - p.position[0], own[1] - p.position[1], own[2] - p.position[2]
    squared = along(d, d)
    if squared <= own[3] ** 2:
        return (0.0, 0.0, 1.0), 0.0
    sine_squared, scale = own[3] ** 2 / squared, 1 / math.sqrt(squared)
    drop = sine_squared / (1 + math.sqrt(1 - sine_squared))
    return (d[0] * scale, d[1] * scale, d[2] * scale), drop
