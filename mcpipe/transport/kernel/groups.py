"""Multigroup collisions."""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.particles import cross_section, emit, point_isotropically, turn
from mcpipe.transport.kernel.records import Numbers, Physics, Record, World, signed, unsigned

_MOST_TRIALS = 1_000_000


@only_if("groups")
def react(physics: Physics, world: World, p: Record, pick: float, numbers: Numbers) -> None:
    """Choose fission or scattering. `pick` is uniform over their cross sections, in 1/cm."""
    run, material = world.run[0], unsigned(p.material)
    fission = cross_section(physics, material, p, r.PRODUCE)
    if pick >= fission:
        p.law, p.next_group = r.GROUP_SCATTER, 0
        if physics.angular.shape[1] > 1:
            p.next_group = pick_group(physics.angular[material, unsigned(p.group)], pick - fission)
        return
    p.law = r.DEAD
    run.fissioned += p.weight
    if run.sites_per_neutron == 0:
        nu = cross_section(physics, material, p, r.YIELD) / fission
        for _ in range(int(nu + draw(numbers.uniforms))):
            group = pick_group(physics.emission[material, 0], draw(numbers.uniforms))
            emit(world, numbers).group = group


@inline_kernel
def pick_group(cumulative: np.ndarray, pick: float) -> int:
    """The index of the first cumulative value above `pick`, found by branchless bisection."""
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
    """At a collision, bank sites for the next generation in proportion to nu fission / total."""
    expected = cross_section(physics, p.material, p, r.YIELD) / cross_section(
        physics, p.material, p, r.TOTAL
    )
    count = int(p.weight * expected * run.sites_per_neutron + draw(numbers.uniforms))
    if run.sites + count >= sites.shape[0]:
        run.status = r.BANK_FULL
        return
    row, run.sites = unsigned(run.sites), run.sites + count
    while True:  # a site is written even if none is kept, which avoids an unpredictable branch
        for k in range(3):
            sites[row, k] = p.position[k]
        sites[row, r.SITE_MATERIAL], sites[row, r.SITE_PARENT] = p.material, run.history
        row += unsigned(1)
        if row >= unsigned(run.sites):
            return


@only_if("groups")
def scatter(physics: Physics, run: Record, p: Record, numbers: Numbers) -> None:
    g, distribution = cross_section(physics, p.material, p, r.ANISOTROPY), _distribution(physics, p)
    if g == 0 and distribution < 0:
        point_isotropically(p, numbers)
    else:
        if distribution >= 0:
            mu = _draw_cosine(physics.distributions[distribution], run, numbers.uniforms)
        else:  # Henyey and Greenstein's inverse CDF, in a form that holds as g nears 0
            s = 2 * draw(numbers.uniforms) - 1
            mu = (s + g * (0.5 * (s * s + 3) + g * (s + 0.5 * g * (s * s - 1)))) / (1 + g * s) ** 2
        turn(p, mu, numbers)
    p.group = p.next_group


@only_if("groups", 0.0)
def towards(physics: Physics, p: Record, mu: float) -> float:
    """The probability per steradian of scattering by the cosine mu."""
    distribution = _distribution(physics, p)
    if distribution >= 0:
        return _density(physics.distributions[distribution], mu) / (2 * math.pi)
    g = cross_section(physics, p.material, p, r.ANISOTROPY)
    base = 1 + g * g - 2 * g * mu
    return (1 - g * g) / (4 * math.pi * base * math.sqrt(base))


@inline_kernel
def _distribution(physics: Physics, p: Record) -> int:
    return (
        signed(physics.distribution_of[p.material, p.group, p.next_group])
        if physics.distributions.size
        else -1
    )


@inline_kernel
def _density(distribution: Record, mu: float) -> float:
    """The density of the cosine, by Bonnet's recursion for the Legendre polynomials."""
    before, now, total = 0.0, 1.0, distribution.series[0]
    for n in range(1, distribution.order + 1):
        before, now = now, ((2 * n - 1) * mu * now - (n - 1) * before) / n
        total += distribution.series[n] * now
    return max(total, 0.0)


@leaf_kernel
def _draw_cosine(distribution: Record, run: Record, uniforms: np.ndarray) -> float:
    for _ in range(_MOST_TRIALS):
        i = pick_group(distribution.cumulative, draw(uniforms))
        mu = 2 * (i + draw(uniforms)) / r.COSINE_BINS - 1
        if draw(uniforms) * distribution.ceilings[i] < _density(distribution, mu):
            return mu
    run.status = r.SAMPLING_STUCK
    return 1.0
