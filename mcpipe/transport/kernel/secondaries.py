"""The collisions in which a charged particle makes another particle, or ends."""

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions import bremsstrahlung, knock_on
from mcpipe.transport.interactions.kinematics import momentum
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.particles import emit_back_to_back, push, recoil, set_energy, turn
from mcpipe.transport.kernel.records import Numbers, Record, World
from mcpipe.transport.kernel.scores import score
from mcpipe.transport.kernel.slowing import cutoff, look_up, nearby, tabulated


@inline_kernel
def collide(world: World, p: Record, majorant: float, numbers: Numbers) -> None:
    """Handle a trial collision, which is real with the probability of its rate over `majorant`."""
    charged, pick = world.charged, majorant * draw(numbers.uniforms)
    look_up(charged, p)
    knocks = tabulated(charged, p, r.KNOCK_ON)
    radiates = knocks + tabulated(charged, p, r.RADIATE)
    if not pick < radiates + tabulated(charged, p, r.ANNIHILATE):
        return
    score(world.scoring, r.COLLISION, p.cell, p, p.weight, 1.0)
    if pick < knocks:
        _knock_on(world, p, numbers)
    elif pick < radiates:
        _radiate(world, p, numbers)
    else:
        score(world.scoring, r.ABSORPTION, p.cell, p, p.weight, 1.0)
        p.kind, p.law, p.parent_energy = r.PHOTON, r.ANNIHILATION, p.energy


@inline_kernel
def _knock_on(world: World, p: Record, numbers: Numbers) -> None:
    least = cutoff(world.charged, p, r.ELECTRON)
    transfer = knock_on.sample(p.kind, p.energy, least, numbers.uniforms)
    if transfer > 0:
        child = push(world)
        child.kind, child.energy, child.collided = r.ELECTRON, transfer, 1
        turn(child, knock_on.cosine(p.kind, p.energy, transfer), numbers)
        recoil(p, momentum(p.kind, p.energy), child, momentum(r.ELECTRON, transfer))
        p.energy = max(p.energy - transfer, 0.0)


@inline_kernel
def _radiate(world: World, p: Record, numbers: Numbers) -> None:
    """Emit a bremsstrahlung photon. It keeps its parent's direction until detectors have scored."""
    charged = world.charged
    spectrum, least = charged.spectra[nearby(p, numbers)], cutoff(charged, p, r.PHOTON) / p.energy
    energy = p.energy * bremsstrahlung.sample(charged.shares, spectrum, least, numbers.uniforms)
    if energy > 0:
        child = push(world)
        child.kind, child.law, child.collided = r.PHOTON, r.BREMSSTRAHLUNG, 1
        child.parent_energy = p.energy
        set_energy(child, energy, world.run[0], world.physics)
        p.energy -= energy


@inline_kernel
def come_to_rest(world: World, p: Record, numbers: Numbers) -> None:
    """End a particle that is below its cutoff, and deposit its energy here."""
    score(world.scoring, r.ABSORPTION, p.cell, p, p.weight, 1.0)
    score(world.scoring, r.DEPOSIT, p.cell, p, p.weight * p.energy, 1 / p.density)
    if p.kind == r.POSITRON:
        emit_back_to_back(world, ELECTRON_MASS, numbers)
    p.law = r.DEAD
