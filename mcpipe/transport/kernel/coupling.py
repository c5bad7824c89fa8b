"""Photons in coupled physics: the charged particles that they free, and their own directions."""

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.transport.interactions import annihilation, bremsstrahlung, pair, photoelectron
from mcpipe.transport.interactions.kinematics import momentum
from mcpipe.transport.kernel import photons
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.importance import play_roulette
from mcpipe.transport.kernel.particles import cross_section, push, recoil, set_energy, turn
from mcpipe.transport.kernel.records import Numbers, Record, World, unsigned
from mcpipe.transport.kernel.scores import score
from mcpipe.transport.kernel.secondaries import come_to_rest
from mcpipe.transport.kernel.slowing import cutoff


@inline_kernel
def _stack_charged(world: World, p: Record, kind: int, energy: float) -> Record:
    """Stack a charged particle at the photon's collision, for now in the photon's direction."""
    child = push(world)
    child.kind, child.energy, child.law, child.collided = kind, energy, r.UNCHANGED, 1
    child.scale = p.density / world.space.cells[unsigned(p.cell)].density
    child.safety = child.span = 0.0
    return child


@only_if("charged", 0.0)
def capture(world: World, p: Record, weight: float, numbers: Numbers) -> float:
    """Absorb some of the photon's weight without fluorescence, and return the energy deposited."""
    binding = cross_section(world.physics, p.material, p, r.BINDING)
    return p.energy - _eject(world, p, p.energy - binding, weight, numbers)


@only_if("charged", 0.0)
def free_charged(world: World, p: Record, energy: float, binding: float, numbers: Numbers) -> float:
    """Give the energy that `photons.react` left to charged particles. Return what is deposited."""
    if binding != photons.PAIR:
        return energy - _eject(world, p, p.energy - binding, p.weight, numbers)
    z = world.charged.media[unsigned(p.cell)].atomic_number
    first = pair.sample(z, p.energy, numbers.uniforms)
    for kind, own in ((r.ELECTRON, first), (r.POSITRON, energy - first)):
        turn(_stack_charged(world, p, kind, own), pair.cosine(own, numbers.uniforms), numbers)
    return 0.0


@inline_kernel
def _eject(world: World, p: Record, energy: float, weight: float, numbers: Numbers) -> float:
    """Emit a photoelectron if it is above the cutoff, and return the energy that it takes away."""
    run = world.run[0]
    if energy <= cutoff(world.charged, p, r.ELECTRON):
        return 0.0
    child = _stack_charged(world, p, r.ELECTRON, energy)
    child.weight = weight
    turn(child, photoelectron.cosine(energy, numbers.uniforms), numbers)
    if run.implicit_capture:
        play_roulette(run, child, numbers)
        run.stacked -= child.law == r.DEAD
    return energy


@only_if("charged")
def scatter(world: World, p: Record, numbers: Numbers) -> None:
    """Give the photon the direction and the energy that its `law` calls for."""
    run, physics = world.run[0], world.physics
    if p.law == r.BREMSSTRAHLUNG:
        turn(p, bremsstrahlung.cosine(p.parent_energy, numbers.uniforms), numbers)
        return
    if p.law == r.ANNIHILATION:
        mu, energy = annihilation.sample(p.parent_energy, numbers.uniforms)
        other, incoming = push(world), momentum(r.POSITRON, p.parent_energy)
        other.law, other.collided = r.UNCHANGED, 1
        set_energy(other, p.parent_energy + 2 * ELECTRON_MASS - energy, run, physics)
        turn(p, mu, numbers)
        recoil(other, incoming, p, energy)
    else:
        mu, energy = photons.scatter(physics, run, p, numbers)
        lost = p.energy - energy
        if lost > cutoff(world.charged, p, r.ELECTRON):
            other = _stack_charged(world, p, r.ELECTRON, lost)
            turn(p, mu, numbers)
            recoil(other, p.energy, p, energy)
        else:
            if lost > 0:
                score(world.scoring, r.DEPOSIT, p.cell, p, p.weight * lost, 1 / p.density)
            turn(p, mu, numbers)
    set_energy(p, energy, run, physics)


@only_if("charged", False)
def cut_off(world: World, p: Record, numbers: Numbers) -> bool:
    """End a photon that a collision has left below the cutoff, and tell whether it did."""
    if p.cell != r.NOWHERE and p.energy < cutoff(world.charged, p, r.PHOTON):
        come_to_rest(world, p, numbers)
    return p.law == r.DEAD


@only_if("charged", (0.0, 0.0))
def towards(world: World, p: Record, mu: float) -> tuple[float, float]:
    """As `photons.towards`, for the photons that charged particles make."""
    if p.law == r.BREMSSTRAHLUNG:
        return bremsstrahlung.towards(p.parent_energy, mu), p.energy
    return annihilation.towards(p.parent_energy, mu)
