"""The history loop: fly, collide, scatter, and go on with whatever was left on the stack."""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import coupling, emission, groups, neutrons, photons, steps
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.aiming import can_be_aimed, in_a_cone, send_copies
from mcpipe.transport.kernel.detectors import score_next_event
from mcpipe.transport.kernel.flights import fly
from mcpipe.transport.kernel.importance import play_roulette
from mcpipe.transport.kernel.particles import cross_section, is_neutron, set_energy, turn
from mcpipe.transport.kernel.records import Numbers, Record, World, unsigned
from mcpipe.transport.kernel.scores import end_history, end_pulses, score
from mcpipe.transport.kernel.streams import begin_history
from mcpipe.transport.kernel.windows import CHECK_DEPTH, apply_window

SPARE_SITES = 4096  # a block ends before the next history could overrun the bank


@leaf_kernel
def run_histories(
    world: World, numbers: Numbers, source: np.ndarray, first: int, scalars: np.ndarray
) -> int:
    """Run histories from column `first` of the source until a buffer is full, and count them.

    Afterwards, the run's `column` is the first column that has not been run.
    """
    run, history = world.run[0], 0
    run.column = first
    while True:
        column = unsigned(run.column)
        if source[r.FOLLOWS, column] == r.NEW_HISTORY:
            begin_history(numbers)
            run.steps, run.history = 0, run.column
        if source[r.WEIGHT, column] > 0:
            _take_from_source(world, world.stack[0], source, column, numbers)
            _follow(world, numbers)
        run.column += 1
        last = run.column == source.shape[1] or run.status != r.RUNNING
        follows = r.NEW_HISTORY if last else source[r.FOLLOWS, run.column]
        if follows == r.DELAYED:
            end_pulses(world.scoring, history)
        elif follows == r.NEW_HISTORY:
            full = end_history(world.scoring, scalars, history)
            full |= run.sites > 0 and run.sites + SPARE_SITES > world.sites.shape[0]
            full |= 0 < run.segments == world.segments.shape[0]
            run.steps_in_all += run.steps
            history += 1
            if full or last or history == scalars.shape[1]:
                return history


@inline_kernel
def _follow(world: World, numbers: Numbers) -> None:
    """Follow the live particle to its end, and then every particle that it leaves on the stack."""
    run, p, physics = world.run[0], world.stack[0], world.physics
    run.stacked = 0
    while run.status == r.RUNNING:
        if emission.is_pending(physics, p):
            emission.prepare(physics, run, p, numbers)
        if world.detectors and p.law != r.UNCHANGED and p.law != r.DEAD:
            score_next_event(world, numbers)
        if r.GROUP_SCATTER <= p.law < r.DEAD:
            aims = bool(world.extras) and p.aims > 0 and can_be_aimed(physics, p)
            if aims:
                send_copies(world, p, numbers)
            if emission.is_pending(physics, p):
                emission.emit(physics, run, p, numbers)
            elif world.charged:
                coupling.scatter(world, p, numbers)
            elif physics.photons:
                _scatter_photon(physics, world, p, numbers)
            else:
                groups.scatter(physics, run, p, numbers)
            p.collided = 1
            if world.extras and aims and in_a_cone(world.windows, p, len(world.windows.spheres)):
                p.law = r.DEAD
        if p.law != r.DEAD:
            p.law = r.UNCHANGED
            if world.charged and p.kind != r.PHOTON:
                steps.follow(world, p, numbers)
            elif _reach_collision(world, p, numbers):
                _collide(world, p, numbers)
        run.steps += 1
        if run.steps > run.max_steps:
            run.status = r.TOO_MANY_STEPS
        elif p.law == r.DEAD:
            if run.stacked == 0 or run.status != r.RUNNING:
                return
            world.stack[0] = world.stack[run.stacked + 1]
            run.stacked -= 1


@inline_kernel
def _reach_collision(world: World, p: Record, numbers: Numbers) -> bool:
    """Move a neutral particle, and return whether it is then to collide.

    Under weight windows a flight stops after a mean free path, so that the window is applied often
    enough. That adds no bias, since the distance to a collision is memoryless.
    """
    if world.extras and p.colliding:
        p.colliding = False
        return True
    if world.charged and coupling.cut_off(world, p, numbers):
        return False
    depth = draw(numbers.depths)
    windows = bool(world.extras) and world.run[0].windows > 0
    stops_short = windows and depth > CHECK_DEPTH
    collides = fly(world, p, CHECK_DEPTH if stops_short else depth, stops_short, numbers)
    if windows and p.cell != r.NOWHERE:
        apply_window(world, p, collides, numbers)
    return collides and p.law != r.DEAD


@inline_kernel
def _take_from_source(
    world: World, p: Record, source: np.ndarray, column: int, numbers: Numbers
) -> None:
    for k in range(3):
        p.position[k] = source[r.POSITION + k, column]
        p.direction[k] = source[r.DIRECTION + k, column]
    if world.physics.neutrons:
        p.kind, p.salt = int(source[r.KIND, column]), draw(numbers.uniforms)
    if world.physics.groups:
        p.group = int(source[r.GROUP, column])
    else:
        emission.give_energy(world.physics, world.run[0], p, source[r.ENERGY, column])
    p.weight = p.nominal = source[r.WEIGHT, column]
    p.collided, p.law, p.cell = 0, r.UNCHANGED, r.NOWHERE
    p.start = -math.inf if world.run[0].source_outside else 0.0
    if world.charged:
        p.kind = world.beams[int(source[r.BEAM_INDEX, column])].kind
        p.span = p.scattered = 0.0
    if world.extras:
        p.time, p.beam = source[r.TIME, column], int(source[r.BEAM_INDEX, column])
        p.colliding, p.aims = False, 0
        p.importance, p.came_from, p.law = 0.0, r.NOWHERE, world.beams[p.beam].law


@inline_kernel
def _collide(world: World, p: Record, numbers: Numbers) -> None:
    run, physics = world.run[0], world.physics
    score(world.scoring, r.COLLISION, p.cell, p, p.weight, 1.0)
    if is_neutron(physics, p):
        bank = neutrons.Bank(world.run, world.stack, world.sites)
        absorbed, deposit = neutrons.collide(physics, bank, p, numbers)
    else:
        absorbed, deposit = _collide_by_table(world, p, numbers)
    if absorbed > 0:
        score(world.scoring, r.ABSORPTION, p.cell, p, absorbed, 1.0)
    if physics.photons and (absorbed > 0 or is_neutron(physics, p)):
        score(world.scoring, r.DEPOSIT, p.cell, p, deposit, 1 / p.density)
    if run.implicit_capture and p.law != r.DEAD and not run.windows:
        play_roulette(run, p, numbers)


@inline_kernel
def _collide_by_table(world: World, p: Record, numbers: Numbers) -> tuple[float, float]:
    """Collide a photon or a multigroup particle. Return the weight absorbed and the deposit."""
    run, physics, material = world.run[0], world.physics, p.material
    total = cross_section(physics, material, p, r.TOTAL)
    capture = cross_section(physics, material, p, r.CAPTURE)
    if physics.groups and run.sites_per_neutron > 0:
        groups.bank_sites(physics, run, world.sites, p, numbers)
    captured, pick = 0.0, draw(numbers.uniforms)
    if run.implicit_capture:
        captured, pick = p.weight * capture / total, pick * (total - capture)
    else:
        pick = pick * total - capture
    if pick < 0 or captured > 0:
        captured = p.weight if pick < 0 else captured
        p.weight -= captured
        # In neutron physics, only captured neutrons are counted.
        run.captured += 0.0 if physics.neutrons else captured
    absorbed, deposit = captured, captured * p.energy
    if world.charged and captured > 0:
        deposit = captured * coupling.capture(world, p, captured, numbers)
    if p.weight <= 0:
        p.law = r.DEAD
    else:
        if physics.photons:
            left, binding = photons.react(physics, world, p, pick, numbers)
            if world.charged and left > 0:
                left = coupling.free_charged(world, p, left, binding, numbers)
            deposit += p.weight * left
        else:
            groups.react(physics, world, p, pick, numbers)
        absorbed += p.weight * (p.law == r.DEAD)
    return absorbed, deposit


@only_if("photons")
def _scatter_photon(physics: r.Physics, world: World, p: Record, numbers: Numbers) -> None:
    """Scatter a photon, and deposit the recoil electron's energy on the spot."""
    mu, energy = photons.scatter(physics, world.run[0], p, numbers)
    if energy < photons.LOWEST_ENERGY:
        energy, p.law = 0.0, r.DEAD
        score(world.scoring, r.ABSORPTION, p.cell, p, p.weight, 1.0)
    if energy < p.energy:
        score(world.scoring, r.DEPOSIT, p.cell, p, p.weight * (p.energy - energy), 1 / p.density)
        set_energy(p, energy, world.run[0], physics)
    turn(p, mu, numbers)
