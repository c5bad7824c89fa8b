"""The pilot's energy groups, and its cross sections in them.

They need only be rough. Whatever they leave out makes the windows less efficient, but never biased.
"""

from typing import NamedTuple

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.generators.base import Stream
from mcpipe.transport.arrays import ratio
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HC, LOWEST_ENERGY
from mcpipe.transport.kernel.pilot import GroupTables
from mcpipe.transport.neutrons.records import HARDEST_CAPTURE
from mcpipe.transport.windows import neutron_groups

_WINDOW_GROUPS = 12
_PHOTON_GROUPS = 3 * _WINDOW_GROUPS
_PHOTON_GROUPS_WITH_NEUTRONS = 24  # these fill four window groups, and the neutrons fill eight
_LOWEST_GROUP = 0.03  # MeV; softer photons do not go far, unless the source has no others


class Groups(NamedTuple):
    """With neutron physics, the groups of neutrons come first, and those of any photons follow."""

    energies: np.ndarray  # at the middle of each group; empty for multigroup physics
    total: np.ndarray  # (material, group)
    # (moment, material, from, to): the particles that come out in a cm, times cosine^moment.
    moments: np.ndarray
    neutrons: int = 0  # the number of neutron groups

    @property
    def window_group(self) -> np.ndarray:
        return window_groups(self.total.shape[1])

    def tables(self, adjoint: bool) -> GroupTables:
        """The pilot's tables. For the adjoint problem, the scattering matrices are transposed."""
        transfer, first, second = np.swapaxes(self.moments, 2, 3) if adjoint else self.moments
        made = transfer.sum(axis=2)
        mean, square = ratio(first, transfer), ratio(second, transfer)
        half_width = np.sqrt(3 * np.maximum(square - mean**2, 0)).clip(0, 1 - abs(mean))
        return GroupTables(
            np.ascontiguousarray(self.total),
            np.ascontiguousarray(ratio(made, self.total)),
            np.ascontiguousarray(ratio(np.cumsum(transfer, axis=2), made[..., None])),
            np.ascontiguousarray(np.stack([mean, half_width], axis=-1)),
            self.window_group,
        )


def window_groups(count: int) -> np.ndarray:
    """The window group of each of `count` groups. If there are many, neighbours share one."""
    return np.arange(count) * min(count, _WINDOW_GROUPS) // count


def group_of_rows(physics: r.Physics, energies: np.ndarray) -> np.ndarray:
    """The pilot's group for each row of the real cross sections."""
    if physics.groups:
        return np.arange(physics.angular.shape[1])
    first = len(neutron_groups.ENERGIES) if physics.neutrons else 0
    own = energies[first:]
    of_photons = first + np.searchsorted(np.sqrt(own[1:] * own[:-1]), physics.energies)
    if not physics.neutrons:
        return of_photons
    return np.append(of_photons.clip(max=len(energies) - 1), neutron_groups.GROUP_OF_ROW)


def pilot_groups(physics: r.Physics, materials: int, top_energy: float, stream: Stream) -> Groups:
    if physics.neutrons:
        return _of_neutrons(physics, materials, stream)
    if physics.groups:
        return _of_groups(physics, materials)
    return _of_photons(physics, materials, top_energy, _PHOTON_GROUPS)


def at_energies(physics: r.Physics, column: int, energies: np.ndarray) -> np.ndarray:
    """A photon cross section, by (material, energy)."""
    tables = physics.cross_sections[:, : len(physics.energies), column]
    return np.array([np.interp(energies, physics.energies, table) for table in tables])


def _of_neutrons(physics: r.Physics, materials: int, stream: Stream) -> Groups:
    first, photons = (
        len(neutron_groups.ENERGIES),
        Groups(np.zeros(0), np.zeros((materials, 0)), np.zeros(1)),
    )
    if physics.cross_sections[:, : len(physics.energies)].any():
        photons = _of_photons(physics, materials, HARDEST_CAPTURE, _PHOTON_GROUPS_WITH_NEUTRONS)
    energies = np.append(neutron_groups.ENERGIES, photons.energies)
    moments = np.zeros((3, materials, len(energies), len(energies)))
    group_of = group_of_rows(physics, energies)
    moments[:, :, :first] = neutron_groups.sampled_moments(physics, group_of, stream)
    moments[:, :, first:, first:] = photons.moments
    total = np.hstack([neutron_groups.in_groups(physics, r.TOTAL), photons.total])
    return Groups(energies, total, moments, first)


def _of_groups(physics: r.Physics, materials: int) -> Groups:
    scatter = np.diff(physics.angular, axis=2, prepend=0)
    table = physics.cross_sections[:materials, : scatter.shape[1]]
    cosine = np.repeat(table[..., r.ANISOTROPY, None], scatter.shape[2], axis=2)
    shaped = physics.distribution_of >= 0
    series = physics.distributions["series"][physics.distribution_of[shaped]]
    cosine[shaped] = np.clip(2 / 3 * series[:, 1], -1, 1)
    fission = table[..., r.YIELD, None] * np.diff(physics.emission, axis=2, prepend=0)
    square = cosine**2 + (1 - abs(cosine)) ** 2 / 3
    moments = np.array([scatter + fission, scatter * cosine, scatter * square + fission / 3])
    return Groups(np.zeros(0), table[..., r.TOTAL], moments)


def _of_photons(physics: r.Physics, materials: int, top_energy: float, count: int) -> Groups:
    """The photon groups. Rayleigh scattering hardly deflects a photon, so it is left out."""
    top = max(top_energy, 2 * LOWEST_ENERGY)
    energies = np.geomspace(np.clip(top / 8, LOWEST_ENERGY, _LOWEST_GROUP), top, count)
    total, coherent, incoherent, pair = (
        at_energies(physics, column, energies)[:materials]
        for column in (r.TOTAL, r.COHERENT, r.INCOHERENT, r.PRODUCE)
    )
    edges = np.append(0, np.geomspace(1e-5, 2, 400))
    drop, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)  # 1 less the cosine
    kept = 1 / (1 + energies[:, None] / ELECTRON_MASS * drop)
    klein_nishina = kept**2 * (kept + 1 / kept - drop * (2 - drop)) * widths
    into, powers = _shares(energies, energies[:, None] * kept), (1 - drop) ** np.arange(3)[:, None]
    annihilation = 2 * np.outer([1, 0, 1 / 3], _shares(energies, np.array(ELECTRON_MASS)))
    moments = np.zeros((3, materials, len(energies), len(energies)))
    for m, angular in enumerate(physics.angular[1:materials], start=1):
        momenta = (energies[:, None] / HC) ** 2 * drop / 2
        if not incoherent[m].any():  # no body has this material
            continue
        chances = klein_nishina * np.interp(momenta, *angular[[r.MOMENTUM, r.SCATTERING_FUNCTION]])
        chances *= (incoherent[m] / chances.sum(axis=1))[:, None]
        moments[:, m] = np.einsum("kc,fc,fct->kft", powers, chances, into)
        moments[:, m] += pair[m, :, None] * annihilation[:, None]
    return Groups(energies, total - coherent, moments)


def _shares(groups: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Each energy, divided between the two nearest groups so as to keep its mean logarithm."""
    place = np.interp(np.log(energies), np.log(groups), np.arange(len(groups)))
    return np.maximum(1 - abs(place[..., None] - np.arange(len(groups))), 0)
