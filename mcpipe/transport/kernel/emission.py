"""Sampling the energy and direction of the particles that leave a neutron's collision.

`prepare` samples everything but the direction. Point detectors can then ask `towards` for the
density of their own direction. Finally, `emit` samples the direction and transforms to the
laboratory frame.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.particles import is_neutron, point_isotropically, set_energy, turn
from mcpipe.transport.kernel.photons import LOWEST_ENERGY as LOWEST_PHOTON
from mcpipe.transport.kernel.rays import along
from mcpipe.transport.kernel.records import Numbers, Physics, Record, unsigned
from mcpipe.transport.neutrons import products
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.laws import angles, free_gas
from mcpipe.transport.neutrons.pool import number


@inline_kernel
def is_pending(physics: Physics, p: Record) -> bool:
    return bool(physics.neutrons) and r.NUCLEAR_ELASTIC <= p.law <= r.NUCLEAR_PRODUCT


@only_if("neutrons")
def prepare(physics: Physics, run: Record, p: Record, numbers: Numbers) -> None:
    neutrons, uniforms = physics.neutrons, numbers.uniforms
    pool, out = neutrons.pool, neutrons.emission[0]
    if p.law == r.NUCLEAR_ELASTIC:
        nucleus = neutrons.constituents[unsigned(p.product)]
        free_gas.sample(nucleus, p.energy, p.direction, numbers, out)
        angles.select(pool, nucleus.angles, p.energy, uniforms, out)
    else:
        products.sample(pool, p.product, p.energy, uniforms, out)
        share = number(pool, p.product + products.FRAME)
        out.motion = n.AT_REST
        if share > 0:
            out.motion = n.FORWARDS
            for k in range(3):
                out.frame[k] = share * math.sqrt(p.energy) * p.direction[k]
        if p.kind == r.PHOTON:  # its direction cannot change its energy
            give_energy(physics, run, p, out.energy)
            p.law = p.law if out.energy >= LOWEST_PHOTON else r.DEAD


@only_if("neutrons")
def emit(physics: Physics, run: Record, p: Record, numbers: Numbers) -> None:
    emission = physics.neutrons.emission[0]
    energy = emission.energy
    if emission.shape == n.ISOTROPIC and emission.motion != n.FORWARDS:
        point_isotropically(p, numbers)
    else:
        mu = angles.cosine(physics.neutrons.pool, emission, numbers.uniforms)
        if emission.motion == n.FORWARDS:  # the energy is then known before the direction is
            ahead = along(emission.frame, p.direction) + mu * math.sqrt(energy)
            energy = ahead * ahead + energy * max(1 - mu * mu, 0.0)
            mu = ahead / math.sqrt(energy) if energy > 0 else 0.0
        turn(p, mu, numbers)
    if emission.motion == n.ANY_WAY:
        speed, frame, own = math.sqrt(energy), emission.frame, p.direction
        u, v, w = frame[0] + speed * own[0], frame[1] + speed * own[1], frame[2] + speed * own[2]
        energy = u * u + v * v + w * w
        if energy > 0:
            scale = 1 / math.sqrt(energy)
            own[0], own[1], own[2] = u * scale, v * scale, w * scale
    give_energy(physics, run, p, energy)


@inline_kernel
def give_energy(physics: Physics, run: Record, p: Record, energy: float) -> None:
    """Set a photon's or a neutron's energy, clamped to the range of its tables."""
    if is_neutron(physics, p):
        p.energy = min(max(energy, n.LOWEST_ENERGY), n.HIGHEST_ENERGY)
    else:
        set_energy(p, min(energy, n.HIGHEST_PHOTON) if physics.neutrons else energy, run, physics)


@only_if("neutrons", False)
def has_smooth_density(physics: Physics) -> bool:
    """Whether `towards` is exact and smooth for the prepared emission.

    It is only approximate for a fixed cosine, and has sharp peaks for a free gas.
    """
    emission = physics.neutrons.emission[0]
    return emission.shape != n.FIXED and emission.motion != n.ANY_WAY


@only_if("neutrons", (0.0, 0.0))
def towards(
    physics: Physics, p: Record, ghost: Record, uniforms: np.ndarray
) -> tuple[float, float]:
    """The probability per steradian of the ghost's direction d, and the energy that goes with it.

    Take a frame with the velocity V, and a particle with the speed s in that frame. The particle
    has the speed v along d if |v d - V| = s. If V is faster than s, this has two roots or none. One
    of two roots is chosen at random, in proportion to its probability.
    """
    pool, emission = physics.neutrons.pool, physics.neutrons.emission[0]
    ahead = along(ghost.direction, p.direction)
    if emission.motion == n.AT_REST:
        mu = min(max(ahead, -1.0), 1.0)
        return angles.density(pool, emission, mu) / (2 * math.pi), emission.energy
    drift, own = along(ghost.direction, emission.frame), math.sqrt(emission.energy)
    square = emission.energy - along(emission.frame, emission.frame) + drift * drift
    if square <= 0 or own == 0:
        return 0.0, 0.0
    root, total, energy = math.sqrt(square), 0.0, 0.0
    for speed in (drift + root, drift - root):
        if speed > 0:
            mu = min(max((speed * ahead - along(emission.frame, p.direction)) / own, -1.0), 1.0)
            chance = angles.density(pool, emission, mu) * speed * speed / (own * root)
            total += chance
            if energy == 0 or draw(uniforms) * total < chance:
                energy = speed * speed
    return total / (2 * math.pi), energy
