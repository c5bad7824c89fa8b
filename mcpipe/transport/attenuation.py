"""Optical depths along straight lines, for a source's more penetrating particles."""

import copy

import numpy as np

from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.compiled import kernel
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons.records import COARSE_EDGES
from mcpipe.transport.source import Sampler

_CAPTURE_PHOTON = 5.0  # MeV, a typical one


def table_rows(physics: r.Physics, particles: np.ndarray) -> np.ndarray:
    """The row of the cross sections for each source particle's group, or next to its energy."""
    if physics.groups:
        return particles[r.GROUP].astype(int)
    rows = np.searchsorted(physics.energies[:-1], particles[r.ENERGY])
    if not physics.neutrons:
        return rows
    coarse = np.searchsorted(COARSE_EDGES[1:-1], particles[r.ENERGY], side="right")
    return np.where(particles[r.KIND] == r.NEUTRON, len(physics.energies) + coarse, rows)


class Attenuation:
    """Straight-line attenuation of a source's more penetrating particles.

    Each material is given the 10th percentile of its total cross section over the source's
    spectrum.
    """

    def __init__(self, geometry: Geometry, physics: r.Physics, source: Sampler) -> None:
        self.geometry, self._physics = geometry, physics
        born = source.sample(Sfc64().stream(Seed(0)), 200)
        rows = table_rows(physics, born[:, born[r.WEIGHT] > 0] if born[r.WEIGHT].any() else born)
        by_material = np.quantile(physics.cross_sections[:, rows, r.TOTAL], 0.1, axis=1)
        # Groups are numbered from the fastest, and energies from the lowest.
        self.penetrating_row = int(
            np.quantile(rows, 0.1 if physics.groups else 0.9, method="nearest")
        )
        self.by_cell = by_material[geometry.cells["material"]]  # in 1/cm

    def with_secondaries(self) -> "Attenuation":
        """A copy that uses the cross section of capture photons wherever that is the smaller."""
        physics, found = self._physics, copy.copy(self)
        if physics.neutrons and physics.cross_sections[:, : len(physics.energies)].any():
            row = np.searchsorted(physics.energies, _CAPTURE_PHOTON)
            of_photons = physics.cross_sections[self.geometry.cells["material"], row, r.TOTAL]
            found.by_cell = np.minimum(self.by_cell, of_photons)
        return found

    def of(self, stretches: np.ndarray) -> np.ndarray:
        return stretches["scale"] * self.by_cell[stretches["cell"].astype(int)]

    def depths_to(
        self, origins: np.ndarray, directions: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        """The optical depth along each of (n, 3) rays, up to its own finite length."""
        found = self.geometry.trace(origins, directions)
        rays = found["ray"].astype(int)
        inside = np.clip(lengths[rays], found["start"], found["stop"]) - found["start"]
        return np.bincount(rays, self.of(found) * inside, len(lengths))

    def depths(self, origins: np.ndarray, directions: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Optical depths of (n, 3) rays up to each of the increasing `ends`, by (ray, end)."""
        rates = self.by_cell[:, None]
        return optical_depths(self.geometry, rates, origins, directions, ends)[..., 0]


def optical_depths(
    geometry: Geometry,
    rates: np.ndarray,
    origins: np.ndarray,
    directions: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    """Optical depths by (ray, end, energy), up to each of the increasing `ends`.

    `rates` are the cross sections, by (cell, energy).
    """
    found = geometry.trace(np.broadcast_to(origins, directions.shape), directions)
    steps = np.zeros((len(directions), len(ends), rates.shape[1]))
    _add_depths(found, rates, ends, steps)
    return np.cumsum(steps, axis=1)


@kernel
def _add_depths(
    stretches: np.ndarray, rates: np.ndarray, ends: np.ndarray, steps: np.ndarray
) -> None:
    """Add to `steps` the optical depth between each end and the one before it."""
    for stretch in stretches:
        t, i = stretch.start, np.searchsorted(ends, stretch.start)
        while t < stretch.stop and i < ends.size:
            until = min(stretch.stop, ends[i])
            for energy in range(rates.shape[1]):
                rate = stretch.scale * rates[int(stretch.cell), energy]
                steps[int(stretch.ray), i, energy] += rate * (until - t)
            t, i = until, i + 1
