"""Point detectors: each birth and each scattering scores its chance of flying straight there."""

import math

from mcpipe.compiled import leaf_kernel
from mcpipe.models.transport.kernel import groups, photons
from mcpipe.models.transport.kernel.particles import section, set_energy
from mcpipe.models.transport.kernel.rays import along, intersect, locate
from mcpipe.models.transport.kernel.records import (
    ANISOTROPY,
    BORN_IN_CONE,
    BORN_ISOTROPIC,
    GROUP_SCATTER,
    POINT,
    TOTAL,
    World,
)
from mcpipe.models.transport.kernel.scores import score_in_bins


@leaf_kernel
def score_next_event(world: World, material: int) -> None:
    run, physics, p, ghost = world.run[0], world.physics, world.stack[0], world.stack[1]
    for i in range(run.tallies_from[POINT], run.tallies_from[POINT + 1]):
        tally = world.scoring.tallies[i]
        if tally.uncollided and (p.collided or p.law >= GROUP_SCATTER):
            continue
        world.stack[1] = p
        for k in range(3):
            ghost.direction[k] = tally.point[k] - p.position[k]
        distance = max(math.sqrt(along(ghost.direction, ghost.direction)), 1e-150)
        for k in range(3):
            ghost.direction[k] /= distance
        mu, energy = along(ghost.direction, p.direction), p.energy
        if p.law == BORN_ISOTROPIC:
            chance = 1 / (4 * math.pi)
        elif p.law == BORN_IN_CONE:
            inside = along(ghost.direction, run.cone_axis) >= run.cone_cosine
            chance = inside / (2 * math.pi * (1 - run.cone_cosine))
        elif p.law == GROUP_SCATTER:
            chance = groups.phase_function(section(physics, material, p, ANISOTROPY), mu)
            energy = p.next_group
        else:
            chance, energy = photons.towards(run, physics, p, material, mu)
        set_energy(ghost, energy, run, physics)
        intersect(world.sight, ghost)
        t, end, depth = max(world.sight[0].enter, 0.0), min(world.sight[0].leave, distance), 0.0
        while t < end:
            body, stop = locate(world.sight, t)
            depth += section(physics, world.sight[body].material, ghost, TOTAL) * (
                min(stop, end) - t
            )
            t = stop
        if distance >= tally.radius:
            value = math.exp(-depth) / distance**2
        else:  # the mean over the sphere, which bounds the 1 / R^2
            across = depth * tally.radius / distance
            value = 3 / tally.radius**2 * (-math.expm1(-across) / across if across > 0 else 1.0)
        value *= p.weight * chance
        if tally.bins == 0:
            tally.total += value
        elif value > 0:
            score_in_bins(world.scoring, run, tally, ghost, value, 0.0, 0.0)
