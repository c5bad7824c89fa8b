"""Looking up a charged particle's tables, and its energy loss along a straight path."""

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions import straggling
from mcpipe.transport.interactions.octaves import COARSE, FINE, place
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.flights import travel
from mcpipe.transport.kernel.particles import slowness
from mcpipe.transport.kernel.records import Charged, Numbers, Record, World, unsigned
from mcpipe.transport.kernel.scores import score_spread


@inline_kernel
def cutoff(charged: Charged, p: Record, kind: int) -> float:
    """The cutoff for this kind of particle, in the cell where `p` is."""
    return charged.media[unsigned(p.cell)].cutoffs[unsigned(kind)]


@inline_kernel
def reached_cutoff(charged: Charged, p: Record) -> bool:
    """Whether the particle has reached its cutoff, allowing for the rounding of its last step."""
    return p.energy < cutoff(charged, p, p.kind) * (1 + 1e-9)


@inline_kernel
def look_up(charged: Charged, p: Record) -> None:
    """Find the particle's place in the tables, after its energy or its cell has changed."""
    p.row = charged.media[unsigned(p.cell)].rows[unsigned(p.kind)]
    p.energy_index, p.fraction = place(FINE, p.energy)


@inline_kernel
def tabulated(charged: Charged, p: Record, column: int) -> float:
    """A value from the particle's table of rates, at the material's nominal density."""
    row, index, k = unsigned(p.row), unsigned(p.energy_index), unsigned(column)
    low = charged.rates[row, index, k]
    return low + p.fraction * (charged.rates[row, index + unsigned(1), k] - low)


@inline_kernel
def nearby(p: Record, numbers: Numbers) -> tuple[int, int]:
    """The index of a distribution at one of the two nearest energies, picked by nearness."""
    index, between = place(COARSE, p.energy)
    return unsigned(p.row), unsigned(index + (draw(numbers.uniforms) < between))


@inline_kernel
def lose(
    charged: Charged, p: Record, length: float, numbers: Numbers
) -> tuple[float, float, float]:
    """Sample a path's energy loss. Return its length (less if cut off), the loss and `growth`.

    Over a step the stopping power is a power of the energy. The share of the loss in the first
    f of the path is f (1 + growth f) / (1 + growth).
    """
    power = tabulated(charged, p, r.STOPPING_EXPONENT)
    share = tabulated(charged, p, r.STOPPING) * p.scale * length / p.energy
    growth = power * share * (share * (2 * power - 1) / 6 - 0.5)
    mean = p.energy * share * (1 + growth)
    loss = straggling.sample(charged.losses[nearby(p, numbers)], mean, numbers)
    most = p.energy - cutoff(charged, p, p.kind)
    if loss > most:
        return length * most / loss, most, growth
    return length, loss, growth


@inline_kernel
def go_straight(
    world: World, p: Record, t: float, stop: float, loss: float, numbers: Numbers
) -> None:
    """Score a stretch of the particle's ray, at an energy drawn from those that it has on it."""
    energy = p.energy
    p.energy -= loss * draw(numbers.uniforms)
    if world.extras and world.run[0].timed:
        p.slowness = slowness(world.physics, p.material, p)
    if loss > 0:
        score_spread(world.scoring, p, p.weight * loss, t, stop)
    travel(world, p, p.cell, p.scale, t, stop)
    p.energy = energy - loss
    p.span += stop - t
