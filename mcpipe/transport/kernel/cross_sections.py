"""Looking up macroscopic cross sections of neutral particles, and those of each nuclide."""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel.particles import cross_section, is_neutron
from mcpipe.transport.kernel.records import Physics, Record, unsigned
from mcpipe.transport.neutrons import grids, rates, unresolved
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.grids import between_rows
from mcpipe.transport.neutrons.records import Neutrons


@inline_kernel
def macroscopic(physics: Physics, material: int, p: Record, column: int) -> float:
    """A macroscopic cross section of the material for this particle, in 1/cm."""
    if is_neutron(physics, p):
        return _of_neutron(physics, material, p, column)
    return cross_section(physics, material, p, column)


@only_if("neutrons", 0.0)
def _of_neutron(physics: Physics, material: int, p: Record, column: int) -> float:
    neutrons = physics.neutrons
    if column == n.TOTAL:
        return look_up(neutrons, material, p).total
    if column == n.YIELD:
        return look_up(neutrons, material, p).nu_fission
    mixture = neutrons.mixtures[unsigned(material)]
    return _sum(neutrons.pool, neutrons.constituents, neutrons.rates, mixture, p, column)


@inline_kernel
def look_up(neutrons: Neutrons, material: int, p: Record) -> Record:
    """The material's MIXTURE, with its cross sections for this neutron."""
    mixture = neutrons.mixtures[unsigned(material)]
    if mixture.energy != p.energy or mixture.salt != p.salt:
        mixture.energy, mixture.salt = p.energy, p.salt
        if mixture.sum_from < p.energy < mixture.sum_to:
            _from_nuclides(neutrons.pool, neutrons.constituents, mixture, p)
        else:
            _from_union(neutrons.unions, mixture, p.energy)
    return mixture


@leaf_kernel
def _from_union(unions: np.ndarray, mixture: Record, energy: float) -> None:
    rows, width = mixture.rows, n.UNION_COLUMNS
    i, fraction = grids.find(unions, mixture.guide, rows + n.UNION_ENERGY, width, energy)
    mixture.total = between_rows(unions, rows + n.UNION_TOTAL, width, i, fraction)
    mixture.nu_fission = between_rows(unions, rows + n.UNION_YIELD, width, i, fraction)
    mixture.absorption = between_rows(unions, rows + n.UNION_ABSORPTION, width, i, fraction)


@leaf_kernel
def _from_nuclides(pool: np.ndarray, constituents: np.ndarray, mixture: Record, p: Record) -> None:
    total = nu_fission = absorption = 0.0
    for i in range(mixture.first, mixture.last):
        own = look_up_nuclide(pool, constituents, i, p)
        total += own.atoms * microscopic(pool, own, n.TOTAL)
        nu_fission += own.atoms * microscopic(pool, own, n.YIELD)
        absorption += own.atoms * (
            microscopic(pool, own, n.CAPTURE) + microscopic(pool, own, n.FISSION)
        )
    mixture.total, mixture.nu_fission, mixture.absorption = total, nu_fission, absorption


@inline_kernel
def look_up_nuclide(pool: np.ndarray, constituents: np.ndarray, i: int, p: Record) -> Record:
    """That CONSTITUENT, ready to give its cross sections for this neutron."""
    own, energy = constituents[unsigned(i)], p.energy
    if own.energy != energy or own.salt != p.salt:
        own.energy, own.salt = energy, p.salt
        own.index, own.fraction = grids.find(
            pool, own.guide, own.rows + n.ENERGY, n.COLUMNS, energy
        )
        own.in_band = own.bands_from < energy < own.bands_to
        if own.in_band:
            _find_band(pool, own)
    return own


@leaf_kernel
def _find_band(pool: np.ndarray, own: Record) -> None:
    for column in range(n.COLUMNS):
        own.band[column] = smooth(pool, own, column)
    u = unresolved.band_number(own.energy, own.salt, own.identity)
    unresolved.apply_band(pool, own.bands, own.energy, u, own.band)


@inline_kernel
def microscopic(pool: np.ndarray, own: Record, column: int) -> float:
    """A microscopic cross section in barns, for a constituent that has been looked up."""
    return own.band[unsigned(column)] if own.in_band else smooth(pool, own, column)


@inline_kernel
def smooth(pool: np.ndarray, own: Record, column: int) -> float:
    """The same as `microscopic`, but ignoring any probability table."""
    return between_rows(pool, own.rows + column, n.COLUMNS, own.index, own.fraction)


@leaf_kernel
def _sum(
    pool: np.ndarray,
    constituents: np.ndarray,
    places: np.ndarray,
    mixture: Record,
    p: Record,
    column: int,
) -> float:
    """A macroscopic cross section or reaction rate, summed over the material's nuclides."""
    total = 0.0
    for i in range(mixture.first, mixture.last):
        if column < n.COLUMNS:
            own = look_up_nuclide(pool, constituents, i, p)
            total += own.atoms * microscopic(pool, own, column)
        elif places[column - n.COLUMNS, i] >= 0:
            own = look_up_nuclide(pool, constituents, i, p)
            total += own.atoms * _of_reaction(pool, own, places[column - n.COLUMNS, i])
    return total


@inline_kernel
def _of_reaction(pool: np.ndarray, own: Record, at: int) -> float:
    total = 0.0
    for k in range(rates.PARTS):
        barns = between_rows(pool, at + k, rates.PARTS, own.index, own.fraction)
        if own.in_band and k < len(rates.SCALED) and barns > 0:
            barns *= own.band[rates.SCALED[k]] / smooth(pool, own, rates.SCALED[k])
        total += barns
    return total
