"""Multigroup collisions."""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.particles import emit, point_anywhere, section, turn
from mcpipe.transport.kernel.records import Numbers, Physics, Record, World, signed, unsigned

_MOST_TRIALS = 1_000_000


@only_if("groups")
def react(physics: Physics, world: World, p: Record, pick: float, numbers: Numbers) -> None:
    """Fission or scatter, by `pick` in 1/cm past capture."""
    run, material = world.run[0], unsigned(p.material)
    fission = section(physics, material, p, r.PRODUCE)
    if pick >= fission:
        p.law, p.next_group = r.GROUP_SCATTER, 0
        if physics.angular.shape[1] > 1:
            p.next_group = pick_group(physics.angular[material, unsigned(p.cell)], pick - fission)
        return
    p.law = r.DEAD
    run.fissioned += p.weight
    if run.sites_per_neutron == 0:
        nu = section(physics, material, p, r.YIELD) / fission
        for _ in range(int(nu + draw(numbers.uniforms))):
            emit(world, pick_group(physics.emission[material, 0], draw(numbers.uniforms)), numbers)


@inline_kernel
def pick_group(cumulative: np.ndarray, pick: float) -> int:
    """Bisection, without a branch that depends on `pick`."""
    group, count = 0, cumulative.size
    while count > 1:
        half = count >> 1
        group += half * (cumulative[unsigned(group + half - 1)] <= pick)
        count -= half
    return group


@only_if("groups")
def bank_sites(
    physics: Physics, run: Record, sites: np.ndarray, p: Record, numbers: Numbers
) -> None:
    """Every collision leaves sites for the next generation, in proportion to nu fission / total."""
    expected = section(physics, p.material, p, r.YIELD) / section(physics, p.material, p, r.TOTAL)
    count = int(p.weight * expected * run.sites_per_neutron + draw(numbers.uniforms))
    if run.sites + count >= sites.shape[0]:
        run.status = r.BANK_FULL
        return
    row, run.sites = unsigned(run.sites), run.sites + count
    while True:  # a site is written even if none is kept, which spares a random branch
        for k in range(3):
            sites[row, k] = p.position[k]
        sites[row, r.SITE_MATERIAL], sites[row, r.SITE_PARENT] = p.material, run.history
        row += unsigned(1)
        if row >= unsigned(run.sites):
            return


@only_if("groups")
def scatter(physics: Physics, run: Record, p: Record, numbers: Numbers) -> None:
    g, lobe = section(physics, p.material, p, r.ANISOTROPY), _lobe(physics, p)
    if g == 0 and lobe < 0:
        point_anywhere(p, numbers)
    else:
        if lobe >= 0:
            mu = _draw_from_lobe(physics.lobes[lobe], run, numbers.uniforms)
        else:  # Henyey and Greenstein's inverse CDF, in a form that holds as g nears 0
            s = 2 * draw(numbers.uniforms) - 1
            mu = (s + g * (0.5 * (s * s + 3) + g * (s + 0.5 * g * (s * s - 1)))) / (1 + g * s) ** 2
        turn(p, mu, numbers)
    p.energy, p.cell = p.next_group, p.next_group


@only_if("groups", 0.0)
def towards(physics: Physics, p: Record, mu: float) -> float:
    """The chance per steradian of scattering by mu."""
    lobe = _lobe(physics, p)
    if lobe >= 0:
        return _density(physics.lobes[lobe], mu) / (2 * math.pi)
    g = section(physics, p.material, p, r.ANISOTROPY)
    base = 1 + g * g - 2 * g * mu
    return (1 - g * g) / (4 * math.pi * base * math.sqrt(base))


@inline_kernel
def _lobe(physics: Physics, p: Record) -> int:
    return signed(physics.lobe_of[p.material, p.cell, p.next_group]) if physics.lobes.size else -1


@inline_kernel
def _density(lobe: Record, mu: float) -> float:
    """By Bonnet's recursion for Legendre's polynomials."""
    before, now, total = 0.0, 1.0, lobe.series[0]
    for n in range(1, lobe.order + 1):
        before, now = now, ((2 * n - 1) * mu * now - (n - 1) * before) / n
        total += lobe.series[n] * now
    return max(total, 0.0)


@leaf_kernel
def _draw_from_lobe(lobe: Record, run: Record, uniforms: np.ndarray) -> float:
    for _ in range(_MOST_TRIALS):
        i = pick_group(lobe.cumulative, draw(uniforms))
        mu = 2 * (i + draw(uniforms)) / r.LOBE_BINS - 1
        if draw(uniforms) * lobe.ceilings[i] < _density(lobe, mu):
            return mu
    run.status = r.SAMPLING_STUCK
    return 1.0
