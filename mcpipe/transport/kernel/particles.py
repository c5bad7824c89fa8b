"""Turning, copying and stacking particles."""

import math
from typing import Any

from mcpipe.generators.reservoir import draw_triple
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.kinematics import speed
from mcpipe.transport.kernel.records import (
    BORN_ISOTROPIC,
    GUIDE_SHIFT,
    NEUTRON,
    PHOTON,
    SLOWNESS,
    STACK_FULL,
    Numbers,
    Physics,
    Record,
    World,
    bits_of,
    unsigned,
)
from mcpipe.transport.neutrons.records import COARSE_FIRST, COARSE_SHIFT

LIGHT_SPEED = 2.99792458e10  # cm/s


@inline_kernel
def point_isotropically(p: Record, numbers: Numbers) -> None:
    p.direction[0], p.direction[1], p.direction[2] = draw_triple(numbers.directions)


@inline_kernel
def turn(p: Record, mu: float, numbers: Numbers) -> None:
    """Deflect by an angle of cosine mu, in a frame that has no pole (Duff and others, 2017)."""
    u, v, w = p.direction[0], p.direction[1], p.direction[2]
    sine = math.sqrt(max(1 - mu * mu, 0.0))
    a, b, _ = draw_triple(numbers.azimuths)
    a, b = sine * a, sine * b
    sign = math.copysign(1.0, w)
    sideways = a * u + b * v
    mixed = mu - sideways / (1 + abs(w))
    u, v, w = a + u * mixed, b + v * mixed, mu * w - sign * sideways
    scale = 1.5 - 0.5 * (u * u + v * v + w * w)  # keeps rounding from building up
    p.direction[0], p.direction[1], p.direction[2] = u * scale, v * scale, w * scale


@inline_kernel
def recoil(p: Record, incoming: float, other: Record, taken: float) -> None:
    """Point the particle along the momentum that is left after `other` has taken some away."""
    u = incoming * p.direction[0] - taken * other.direction[0]
    v = incoming * p.direction[1] - taken * other.direction[1]
    w = incoming * p.direction[2] - taken * other.direction[2]
    left = math.sqrt(u * u + v * v + w * w)
    if left > 0:
        p.direction[0], p.direction[1], p.direction[2] = u / left, v / left, w / left


@inline_kernel
def set_energy(p: Record, energy: float, run: Record, physics: Physics) -> None:
    p.energy = energy
    grid = physics.energies
    energy = max(energy, grid[0])
    index = physics.guide[(bits_of(energy) >> GUIDE_SHIFT) - run.guide_start]
    while grid[index + 1] <= energy:
        index += 1
    p.energy_index, p.fraction = index, (energy - grid[index]) / (grid[index + 1] - grid[index])


@inline_kernel
def is_neutron(physics: Physics, p: Record) -> bool:
    """Whether it is a continuous-energy neutron. In other physics this compiles to False."""
    return bool(physics.neutrons) and p.kind == NEUTRON


@inline_kernel
def table_row(physics: Physics, p: Record) -> int:
    """The row of the cross sections for its group, or the last one below its energy."""
    if is_neutron(physics, p):  # neutrons' coarse rows follow the rows of photons
        coarse = (bits_of(p.energy) >> COARSE_SHIFT) - COARSE_FIRST
        return physics.energies.size + coarse
    return p.group if physics.groups else p.energy_index


@inline_kernel
def cross_section(physics: Physics, material: int, p: Record, column: int) -> float:
    """A macroscopic cross section for a photon or a multigroup particle, in 1/cm."""
    row = p.group if physics.groups else p.energy_index
    m, index, k = unsigned(material), unsigned(row), unsigned(column)
    low = physics.cross_sections[m, index, k]
    if physics.groups:
        return low
    return low + p.fraction * (physics.cross_sections[m, index + unsigned(1), k] - low)


@inline_kernel
def slowness(physics: Physics, material: int, p: Record) -> float:
    """The inverse of the particle's speed, in s/cm."""
    if physics.groups:
        return cross_section(physics, material, p, SLOWNESS)
    return 1 / (LIGHT_SPEED * (1.0 if p.kind == PHOTON else speed(p.kind, p.energy)))


@inline_kernel
def push(world: Any) -> Record:
    """Stack a copy of the live particle, and return the copy. `world` may also be a `Bank`."""
    run = world.run[0]
    if run.stacked + 2 < world.stack.size:
        run.stacked += 1
    else:
        run.status = STACK_FULL
    world.stack[run.stacked + 1] = world.stack[0]
    return world.stack[run.stacked + 1]


@inline_kernel
def emit(world: World, numbers: Numbers) -> Record:
    """Stack an isotropic secondary particle. The caller must give it an energy or a group."""
    child = push(world)
    child.kind, child.law, child.collided = PHOTON, BORN_ISOTROPIC, 1
    point_isotropically(child, numbers)
    return child


@inline_kernel
def emit_photon(world: World, energy: float, numbers: Numbers) -> Record:
    child = emit(world, numbers)
    set_energy(child, energy, world.run[0], world.physics)
    return child


@inline_kernel
def emit_back_to_back(world: World, energy: float, numbers: Numbers) -> None:
    first, second = emit_photon(world, energy, numbers), push(world)
    world.stack[world.run[0].stacked + 1] = first
    for k in range(3):
        second.direction[k] = -first.direction[k]
