"""The macroscopic cross sections of any neutral particle, and a neutron's nuclide by nuclide."""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel.particles import cross_section, is_neutron
from mcpipe.transport.kernel.records import Physics, Record, unsigned
from mcpipe.transport.neutrons import grids, rates, unresolved
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.pool import number
from mcpipe.transport.neutrons.records import Neutrons


@inline_kernel
def macroscopic(physics: Physics, material: int, p: Record, column: int) -> float:
    """In 1/cm."""
    if is_neutron(physics, p):
        return _of_neutron(physics, material, p, column)
    return cross_section(physics, material, p, column)


@only_if("neutrons", 0.0)
def _of_neutron(physics: Physics, material: int, p: Record, column: int) -> float:
    neutrons = physics.neutrons
    mixture = look_up(neutrons, material, p)
    if column == n.TOTAL:
        return mixture.total
    if column == n.YIELD:
        return mixture.nu_fission
    return _sum_over_nuclides(neutrons.pool, neutrons.constituents, neutrons.rates, mixture, column)


@inline_kernel
def look_up(neutrons: Neutrons, material: int, p: Record) -> Record:
    """The material's MIXTURE, which with its constituents now holds for this neutron."""
    mixture = neutrons.mixtures[unsigned(material)]
    if mixture.energy != p.energy or mixture.salt != p.salt:
        _interpolate(neutrons.pool, neutrons.constituents, mixture, p.energy, p.salt)
    return mixture


@leaf_kernel
def _interpolate(
    pool: np.ndarray, constituents: np.ndarray, mixture: Record, energy: float, salt: float
) -> None:
    total = nu_fission = 0.0
    for i in range(unsigned(mixture.first), unsigned(mixture.last)):
        own = constituents[i]
        own.index, own.fraction = grids.find(pool, own.guide, own.rows, energy)
        own.in_band = own.bands_from < energy < own.bands_to
        if own.in_band:
            for column in range(n.COLUMNS):
                own.band[column] = smooth(pool, own, column)
            u = unresolved.band_number(energy, salt, own.identity)
            unresolved.apply_band(pool, own.bands, energy, u, own.band)
        total += own.atoms * microscopic(pool, own, n.TOTAL)
        nu_fission += own.atoms * microscopic(pool, own, n.YIELD)
        own.cumulative = total
    mixture.energy, mixture.salt = energy, salt
    mixture.total, mixture.nu_fission = total, nu_fission


@inline_kernel
def microscopic(pool: np.ndarray, own: Record, column: int) -> float:
    """In barns, for a constituent that has been looked up."""
    return own.band[unsigned(column)] if own.in_band else smooth(pool, own, column)


@inline_kernel
def smooth(pool: np.ndarray, own: Record, column: int) -> float:
    return _between_rows(pool, own, own.rows + column, n.COLUMNS)


@inline_kernel
def _between_rows(pool: np.ndarray, own: Record, at: int, width: int) -> float:
    low = number(pool, at + own.index * width)
    return low + own.fraction * (number(pool, at + (own.index + 1) * width) - low)


@leaf_kernel
def _sum_over_nuclides(
    pool: np.ndarray, constituents: np.ndarray, places: np.ndarray, mixture: Record, column: int
) -> float:
    total = 0.0
    for i in range(mixture.first, mixture.last):
        own = constituents[i]
        if column < n.COLUMNS:
            total += own.atoms * microscopic(pool, own, column)
        elif places[column - n.COLUMNS, i] >= 0:
            total += own.atoms * _of_reaction(pool, own, places[column - n.COLUMNS, i])
    return total


@inline_kernel
def _of_reaction(pool: np.ndarray, own: Record, at: int) -> float:
    total = 0.0
    for k in range(rates.PARTS):
        barns = _between_rows(pool, own, at + k, rates.PARTS)
        if own.in_band and k < len(rates.SCALED) and barns > 0:
            barns *= own.band[rates.SCALED[k]] / smooth(pool, own, rates.SCALED[k])
        total += barns
    return total
