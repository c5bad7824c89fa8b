"""The mass in each bin of a mesh, which a dose is divided by.

Rays run along the mesh's first axis, and the density is integrated exactly along each. Across the
rays the midpoint rule is used, on intervals that end at every flat face. The result is therefore
exact for boxes, slabs and voxels. For curved or slanting surfaces, the error is estimated by
comparison with a coarser rule.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpipe.kernels.compiled import kernel
from mcpipe.transport.geometry.layout import Geometry

# The number of rays where the rule is not exact. A ray in a grid costs more.
_RAYS, _RAYS_IN_GRIDS = 2**20, 2**18
_MOST_FACES = 1024  # along one axis
_MOST_SAMPLES = 2**22  # the most bins, times places sampled along the axes that the mesh lacks
_RAYS_AT_ONCE = 4096
_ROUNDING = 1e-6  # relative; voxels' densities are single precision


class MeshAxis(NamedTuple):
    edges: np.ndarray
    along: list[int]  # one of x, y and z; or the two or three over which a radius is taken
    centre: np.ndarray  # of a radius


class MeshMasses(NamedTuple):
    grams: np.ndarray  # with the mesh's shape; per cm or cm2 of the axes that it lacks
    errors: np.ndarray  # relative
    mixed: bool  # whether any bin is partly filled, or holds several densities
    even_along_lacking: bool  # whether a bin has the same mass all along those axes, or none


class _Across(NamedTuple):
    """One of the two coordinates across the rays."""

    breaks: np.ndarray  # no flat face lies between two of these
    edges: np.ndarray | None  # of its bins; None if the mesh lacks it

    def nodes(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The midpoint rule's places, weights and bins.

        Along an axis that the mesh lacks, each place is a bin of its own.
        """
        widths = np.diff(self.breaks)[:, None] / count
        places = (self.breaks[:-1, None] + widths * (np.arange(count) + 0.5)).ravel()
        if self.edges is None:
            return places, np.ones(len(places)), np.arange(len(places))
        return places, np.repeat(widths, count), np.searchsorted(self.edges[1:-1], places)


def mesh_masses(geometry: Geometry, cells: np.ndarray, axes: Sequence[MeshAxis]) -> MeshMasses:
    """The mass of the selected `cells` in each bin. A radial axis must come first in `axes`."""
    rays = _Rays(geometry, cells, axes)
    binned = [len(each.breaks) - 1 for each in rays.across if each.edges is not None]
    count = 1
    if not rays.exact and binned:
        lacking = math.prod(len(each.breaks) - 1 for each in rays.across if each.edges is None)
        budget = _RAYS_IN_GRIDS if geometry.grids else _RAYS
        count = 2 * max(int((budget / lacking / math.prod(binned)) ** (1 / len(binned)) / 2), 1)
    volumes, masses, squares, whole = rays.integrate(count)
    filled = volumes > 1e-9 * whole
    # The Cauchy-Schwarz inequality is an equality only if one density fills the bin.
    mixed = bool((filled & (masses**2 < (1 - _ROUNDING) * squares * whole)).any())
    masses *= filled
    grams = masses.max(axis=rays.lacking)
    uniform = bool(
        (~filled | (masses >= (1 - _ROUNDING) * masses.max(rays.lacking, keepdims=True))).all()
    )
    errors = np.zeros(grams.shape)
    if mixed and uniform and count > 1:
        coarse = rays.integrate(count // 2)[1].max(axis=rays.lacking)
        np.divide(abs(coarse - grams), grams, out=errors, where=grams > 0)
    shape = [len(axis.edges) - 1 for axis in axes]
    return MeshMasses(grams.reshape(shape), errors.reshape(shape), mixed, uniform)


class _Rays:
    def __init__(self, geometry: Geometry, cells: np.ndarray, axes: Sequence[MeshAxis]) -> None:
        self._geometry, self._first = geometry, axes[0]
        self._densities = geometry.cells["density"] * (geometry.cells["material"] > 0) * cells
        self._box = geometry.box(self._densities > 0)
        table = geometry.table
        self._flat = not (
            table["curved"].any() or table["turned"].any() or table["cuts"].any()
        ) and all(grid.indices.size and i in geometry.top for i, grid in geometry.grids.items())
        self.exact = self._flat and len(self._first.along) == 1
        self._straight = [k for k in range(3) if k not in self._first.along]
        edges = {axis.along[0]: axis.edges for axis in axes[1:]}
        self.across = [self._along(k, edges.get(k)) for k in self._straight]
        # Rings have an azimuth, and shells a polar cosine as well.
        for low, high in ((0, 2 * math.pi), (-1, 1))[: len(self._first.along) - 1]:
            self.across.append(_Across(np.linspace(low, high, 5), np.array([low, high])))
        self.lacking = tuple(i + 1 for i, each in enumerate(self.across) if each.edges is None)
        self._limit_samples(math.prod(len(axis.edges) - 1 for axis in axes))

    def _along(self, k: int, edges: np.ndarray | None) -> _Across:
        geometry = self._geometry
        faces = [geometry.low[:, k], geometry.high[:, k]]
        for i, grid in geometry.grids.items():
            ends = geometry.table["low"][i, k], geometry.table["high"][i, k]
            if np.isfinite(ends).all():
                faces.append(np.linspace(*ends, grid.record["count"][k] + 1))
        places = np.unique(np.concatenate(faces))
        places = places[np.isfinite(places)]
        if len(places) > _MOST_FACES:
            places, self.exact = np.linspace(places[0], places[-1], _MOST_FACES), False
        if edges is None:
            # Where the cells are infinite, one place beyond the last face represents the rest.
            low = max(self._box[0][k], places.min(initial=0) - 1)
            high = min(self._box[1][k], places.max(initial=0) + 1)
            low, high = (low, high) if low < high else (0, 1)
            given = np.linspace(low, high, 2 if self._flat or geometry.uniform_along(k) else 16)
        else:
            given = edges
        places = places[(given[0] < places) & (places < given[-1])]
        breaks = np.union1d(given, places)
        distinct = np.append(True, np.diff(breaks) > 1e-12 * (breaks[-1] - breaks[0]))
        return _Across(breaks[distinct], edges)

    def _limit_samples(self, bins: int) -> None:
        for i in self.lacking:
            most = max(int((_MOST_SAMPLES / bins) ** (1 / len(self.lacking))), 3)
            breaks = self.across[i - 1].breaks
            kept = np.unique(np.linspace(0, len(breaks) - 1, most + 1).round().astype(int))
            self.across[i - 1] = _Across(breaks[kept], None)

    def integrate(self, count: int) -> tuple[np.ndarray, ...]:
        """By bin: the integrals of 1, the density and its square over the matter, and the volume.

        The rule has `count` nodes in each interval.
        """
        nodes = [each.nodes(1 if each.edges is None else count) for each in self.across]
        (u, u_weights, u_bins), (v, v_weights, v_bins) = nodes
        edges, power = self._first.edges, len(self._first.along)
        start = edges[0] if power == 1 else 0.0
        sums = np.zeros((3, len(edges) - 1, u_bins.max() + 1, v_bins.max() + 1))
        for first in range(0, len(u) * len(v), _RAYS_AT_ONCE):
            i, j = np.divmod(np.arange(first, min(first + _RAYS_AT_ONCE, len(u) * len(v))), len(v))
            met = self._geometry.trace(*self._lines(u[i], v[j]))
            densities = self._densities[met["cell"].astype(int)] * met["scale"]
            ray = met["ray"].astype(int)
            i, j = i[ray], j[ray]
            ends = start + met["start"], start + met["stop"]
            weights = u_weights[i] * v_weights[j]
            _add_stretches(sums, edges, power, *ends, densities, weights, u_bins[i], v_bins[j])
        across = np.outer(np.bincount(u_bins, u_weights), np.bincount(v_bins, v_weights))
        return *sums, np.multiply.outer(np.diff(edges**power) / power, across)

    def _lines(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The origins and directions of the rays at these places."""
        along = self._first.along
        origins, directions = np.tile(self._first.centre, (len(u), 1)), np.zeros((len(u), 3))
        for k, places in zip(self._straight, (u, v), strict=False):
            origins[:, k] = places
        if len(along) == 1:
            origins[:, along[0]], directions[:, along[0]] = self._first.edges[0], 1
        elif len(along) == 2:
            directions[:, along] = np.column_stack([np.cos(v), np.sin(v)])
        else:
            sine = np.sqrt(1 - v**2)
            directions[:] = np.column_stack([sine * np.cos(u), sine * np.sin(u), v])
        return origins, directions


@kernel
def _add_stretches(
    sums: np.ndarray,
    edges: np.ndarray,
    power: int,
    starts: np.ndarray,
    stops: np.ndarray,
    densities: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> None:
    """A stretch of a ray from a to b holds the volume (b^power - a^power) / power."""
    for k in range(len(starts)):
        index = max(np.searchsorted(edges, starts[k]) - 1, 0)
        while densities[k] > 0 and index < len(edges) - 1 and edges[index] < stops[k]:
            a, b = max(starts[k], edges[index]), min(stops[k], edges[index + 1])
            amount = weights[k] * max(b**power - a**power, 0.0) / power
            for moment in range(3):
                sums[moment, index, rows[k], columns[k]] += amount
                amount *= densities[k]
            index += 1
