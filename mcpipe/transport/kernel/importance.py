"""Splitting and Russian roulette."""

import math

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.particles import push
from mcpipe.transport.kernel.rays import along, approach, leave_shell
from mcpipe.transport.kernel.records import DEAD, RUNNING, UNCHANGED, Numbers, Record, World

BOUND, IMPORTANCE, ENTERED = range(3)  # rows of the layers
_MOST_STEPS = 200_000


@inline_kernel
def follow_layers(world: World, p: Record, t: float) -> float:
    """Update the particle's layer for the distance t, and return where its ray leaves that."""
    layers, run = world.layers, world.run[0]
    if run.layers_radial:
        origin, miss, rate = approach(run.layer_vector, (1.0, 1.0, 1.0), p)
        here = math.sqrt(miss + rate * (t - origin) ** 2)
    else:
        origin, miss = along(run.layer_vector, p.position), 0.0
        rate = along(run.layer_vector, p.direction)
        here = origin + t * rate
    if p.importance == 0:  # just born
        p.layer = 0
        while layers[BOUND, p.layer + 1] <= here:
            p.layer += 1
    if rate == 0:
        return math.inf
    while True:
        below, above = layers[BOUND, p.layer], layers[BOUND, p.layer + 1]
        if run.layers_radial:
            stop, step = leave_shell(origin, miss, rate, below, above, t)
        elif rate > 0:
            stop, step = (above - origin) / rate, 1
        else:
            stop, step = (below - origin) / rate, -1
        if not stop <= t:
            return stop
        p.layer += step
        layers[ENTERED, p.layer] += p.weight * (step > 0)


@inline_kernel
def meet_importance(world: World, p: Record, cell: int, t: float, numbers: Numbers) -> None:
    """Split or play roulette.

    Where the importance changes by a factor r, an average of r copies go on, each with 1 / r of the
    weight.
    """
    importance = world.space.cells[cell].importance * world.layers[IMPORTANCE, p.layer]
    before, p.importance = p.importance, importance
    if before == 0 or before == importance:
        return
    ratio = importance / before
    if ratio > 1 and world.layers.shape[1] > 2 and not may_split(world):
        return  # it is streaming through the layers, and would be split without end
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
def may_split(world: World) -> bool:
    """Whether the history may still split. A huge one may not, so that it cannot stall a batch."""
    run = world.run[0]
    return (
        run.steps < min(_MOST_STEPS, run.max_steps // 10) and run.stacked < world.stack.size // 20
    )


@inline_kernel
def play_roulette(run: Record, p: Record, numbers: Numbers) -> None:
    """Play Russian roulette below the weight cutoff. A survivor gets twice the cutoff."""
    if p.weight < run.weight_cutoff * p.nominal:
        restored = 2 * run.weight_cutoff * p.nominal
        if draw(numbers.uniforms) * restored < p.weight:
            p.weight = restored
        else:
            p.law = DEAD
