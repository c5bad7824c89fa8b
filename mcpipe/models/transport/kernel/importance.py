"""Splitting and Russian roulette."""

import math

from mcpipe.compiled import inline_kernel
from mcpipe.generators.reservoir import draw
from mcpipe.models.transport.kernel.particles import push
from mcpipe.models.transport.kernel.rays import along
from mcpipe.models.transport.kernel.records import DEAD, RUNNING, UNCHANGED, Numbers, Record, World

PLANE, IMPORTANCE, ENTERED = range(3)  # rows of the layers


@inline_kernel
def follow_layers(world: World, p: Record, t: float) -> float:
    """Bring the particle's layer up to length t of its ray, and return where it leaves that."""
    layers, axis = world.layers, world.run[0].layer_axis
    origin, rate = along(axis, p.position), along(axis, p.direction)
    if p.importance == 0:  # just born
        p.layer = 0
        while layers[PLANE, p.layer + 1] <= origin + t * rate:
            p.layer += 1
    if rate == 0:
        return math.inf
    while True:
        stop = (layers[PLANE, p.layer + (rate > 0)] - origin) / rate
        if not stop <= t:
            return stop
        p.layer += 1 if rate > 0 else -1
        layers[ENTERED, p.layer] += p.weight * (rate > 0)


@inline_kernel
def meet_importance(world: World, p: Record, body: int, t: float, numbers: Numbers) -> None:
    """Where importance changes r times, on average r copies go on, at 1 / r of the weight."""
    importance = world.bodies[body].importance * world.layers[IMPORTANCE, p.layer]
    before, p.importance = p.importance, importance
    if before == 0 or before == importance:
        return
    ratio = importance / before
    copies = int(min(ratio, 1e9) + draw(numbers.uniforms))
    p.weight /= ratio
    p.nominal /= ratio
    if copies == 0:
        p.law = DEAD
    while copies > 1 and world.run[0].status == RUNNING:
        copy = push(world)
        copy.start, copy.law = t, UNCHANGED
        copies -= 1


@inline_kernel
def play_roulette(run: Record, p: Record, numbers: Numbers) -> None:
    """A particle that implicit capture has made light dies, or goes on at twice the cutoff."""
    if p.weight < run.weight_cutoff * p.nominal:
        restored = 2 * run.weight_cutoff * p.nominal
        if draw(numbers.uniforms) * restored < p.weight:
            p.weight = restored
        else:
            p.law = DEAD
