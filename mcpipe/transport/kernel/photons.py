"""Photon collisions."""

import math

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS, klein_nishina_chance
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, only_if
from mcpipe.statistics.binning import bin_of
from mcpipe.transport.kernel.particles import cross_section, emit_back_to_back, emit_photon
from mcpipe.transport.kernel.records import (
    COHERENT,
    COHERENT_NORM,
    COMPTON,
    DEAD,
    FLUORESCENT,
    FORM_FACTOR_SUM,
    INCOHERENT,
    INCOHERENT_NORM,
    MOMENTUM,
    PRODUCE,
    RAYLEIGH,
    SAMPLING_STUCK,
    SCATTERING_FUNCTION,
    Numbers,
    Physics,
    Record,
    World,
    unsigned,
)

HC = 0.01239841984  # MeV angstrom
LOWEST_ENERGY, HIGHEST_ENERGY = 1e-3, 20.0  # in MeV; coupled physics goes higher
PAIR = -1.0  # returned in place of a binding energy, for pair production
_MOST_TRIALS = 1_000_000

# The angular tables' momenta, in 1/angstrom; 20 MeV reaches 1613.
MOMENTA = np.append(0, np.geomspace(1e-3, 1700, 1023))
_FIRST_LOG, _PER_LOG = 2 * math.log(MOMENTA[1]), 0.5 / math.log(MOMENTA[2] / MOMENTA[1])


@only_if("photons", (0.0, 0.0))
def react(
    physics: Physics, world: World, p: Record, pick: float, numbers: Numbers
) -> tuple[float, float]:
    """Choose the reaction. `pick` is uniform over all but plain capture, in 1/cm.

    Returns the energy that an absorption leaves to electrons, and the binding energy of the
    electron that it frees.
    """
    material = p.material
    p.law = COMPTON
    pick -= cross_section(physics, material, p, INCOHERENT)
    if pick < 0:
        return 0.0, 0.0
    p.law = RAYLEIGH
    pick -= cross_section(physics, material, p, COHERENT)
    if pick < 0:
        return 0.0, 0.0
    p.law = DEAD
    pick -= cross_section(physics, material, p, PRODUCE)
    if pick < 0 and p.energy > 2 * ELECTRON_MASS:
        if not world.charged:
            emit_back_to_back(world, ELECTRON_MASS, numbers)
        return p.energy - 2 * ELECTRON_MASS, PAIR
    for element in range(physics.emission.shape[0]):
        pick -= cross_section(physics, material, p, FLUORESCENT + element)
        if pick < 0:
            lines, line, u = physics.emission[element], 0, draw(numbers.uniforms)
            while lines[line, 1] < u:
                line += 1
            if lines[line, 0] < p.energy:
                left = p.energy - emit_photon(world, lines[line, 0], numbers).energy
                return left, max(lines[-1, 0], lines[line, 0])
    return p.energy, 0.0


@inline_kernel
def momentum_squared(energy: float, mu: float) -> float:
    """q^2, for q = sin(theta / 2) / wavelength in 1/angstrom."""
    return (energy / HC) ** 2 * max(1 - mu, 0.0) / 2


@inline_kernel
def _interval_of(momentum: float) -> int:
    """The interval of the angular tables that holds a squared momentum."""
    place = (math.log(momentum + 1e-300) - _FIRST_LOG) * _PER_LOG + 1
    return int(min(max(place, 0.0), MOMENTA.size - 2))


@inline_kernel
def _between(table: np.ndarray, known: int, wanted: int, interval: int, value: float) -> float:
    """Linear interpolation from one row of a material's angular table to another."""
    i, j = unsigned(interval), unsigned(interval + 1)
    share = (value - table[known, i]) / max(table[known, j] - table[known, i], 1e-300)
    return table[wanted, i] + min(share, 1.0) * (table[wanted, j] - table[wanted, i])


@inline_kernel
def _binding(run: Record, table: np.ndarray, energy: float, mu: float) -> float:
    """The incoherent scattering function per electron, S(q, Z) / Z."""
    if not run.bound_electrons:
        return 1.0
    momentum = momentum_squared(energy, mu)
    return _between(table, MOMENTUM, SCATTERING_FUNCTION, _interval_of(momentum), momentum)


@inline_kernel
def scatter(physics: Physics, run: Record, p: Record, numbers: Numbers) -> tuple[float, float]:
    """Sample a Rayleigh or Compton scattering, and return its cosine and the energy after it."""
    table, uniforms = physics.angular[p.material], numbers.uniforms
    energy = max(p.energy, LOWEST_ENERGY)
    if p.law == RAYLEIGH:
        backwards = momentum_squared(energy, -1.0)
        reach = _between(table, MOMENTUM, FORM_FACTOR_SUM, _interval_of(backwards), backwards)
        for _ in range(_MOST_TRIALS):
            share = reach * draw(uniforms)
            interval = bin_of(table[FORM_FACTOR_SUM], 0, MOMENTA.size - 1, share)
            mu = 1 - 2 * _between(table, FORM_FACTOR_SUM, MOMENTUM, interval, share) / backwards
            if 2 * draw(uniforms) < 1 + mu * mu:
                return max(mu, -1.0), p.energy
    else:
        k = energy / ELECTRON_MASS
        least_squared = 1 / (1 + 2 * k) ** 2
        first, second = math.log(1 + 2 * k), (1 - least_squared) / 2
        for _ in range(_MOST_TRIALS):
            if draw(uniforms) * (first + second) < first:
                eps = math.exp(-first * draw(uniforms))
            else:
                eps = math.sqrt(least_squared + (1 - least_squared) * draw(uniforms))
            mu, u, chance = 1 - (1 - eps) / (k * eps), draw(uniforms), klein_nishina_chance(eps, k)
            if u < chance and u < chance * _binding(run, table, energy, mu):
                return max(mu, -1.0), eps * p.energy
    run.status = SAMPLING_STUCK
    return 1.0, p.energy


@only_if("photons", (0.0, 0.0))
def towards(physics: Physics, run: Record, p: Record, mu: float) -> tuple[float, float]:
    """The probability per steradian of scattering by the cosine mu, and the energy after it."""
    material, energy = p.material, max(p.energy, LOWEST_ENERGY)
    table = physics.angular[material]
    if p.law == RAYLEIGH:
        q, total = table[MOMENTUM], table[FORM_FACTOR_SUM]
        i = _interval_of(momentum_squared(energy, mu))
        form_squared = (total[i + 1] - total[i]) / (q[i + 1] - q[i])
        return (1 + mu * mu) * form_squared / cross_section(
            physics, material, p, COHERENT_NORM
        ), p.energy
    eps = 1 / (1 + energy / ELECTRON_MASS * (1 - mu))
    shape = eps * eps * (eps + 1 / eps - 1 + mu * mu) * _binding(run, table, energy, mu)
    return shape / cross_section(physics, material, p, INCOHERENT_NORM), eps * p.energy
