"""Finding streaming paths: narrow lines of sight with far less optical depth than those nearby.

A duct can carry most of a dose although a run's histories hardly ever head along it, so random
sampling cannot be relied on to find one. Rays are therefore aimed at the middle and the faces of
each body, and at the tallies. A ring of rays round each one shows whether it is much thinner than
its neighbours, and leads the search to the thinnest line nearby.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.apertures import Aim, Aperture, aim_for
from mcpipe.transport.attenuation import Attenuation
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r
from mcpipe.transport.source import Emitter
from mcpipe.transport.vectors import axes_about

# Most rays round a path must be thicker than it by this many mean free paths.
_CONTRAST = math.log(10)
_ALIKE = 0.3  # mean free paths
# The rings' radii, in radians or in widths of a parallel beam. Any run samples a wider path well.
_OFFSETS = np.geomspace(0.05, 3e-6, 15)
_AZIMUTHS = 2 * math.pi * (np.arange(8) + 0.3) / 8  # off the axes, along which cracks tend to run
_LONGEST_CRACK = 1.0  # the largest offset to each side
_MOST_BODIES = 300  # that are aimed at, the thinnest first
_ORIGINS = 32  # in a source that is not a point
_TALLY_POINTS = 2000
_MOST_CANDIDATES, _MOST_PATHS = 60, 24


class Path(NamedTuple):
    opening: Aperture  # covers the path, halfway through the matter that it penetrates
    depth: float  # the optical depth along the path
    depth_beside: float


def streaming_paths(
    attenuation: Attenuation, emitter: Emitter, tallied: Sequence[Box]
) -> list[Path]:
    """The source's streaming paths, with the strongest contrast first.

    `tallied` holds finite bounding boxes of the places where tallies score.
    """
    aim, is_charged = aim_for(emitter), emitter.source.kind not in r.NEUTRAL
    if not aim or is_charged or not attenuation.by_cell.any():
        return []
    search = _Search(attenuation, emitter, aim, tallied)
    rays = search.first_rays()
    contrasts = search.contrasts(rays)
    paths: list[Path] = []
    for i in np.argsort(-contrasts, kind="stable")[:_MOST_CANDIDATES]:
        if contrasts[i] < _CONTRAST or len(paths) == _MOST_PATHS:
            break
        if not _is_known(paths, rays[i]):
            ray = search.thinnest_near(rays[i])
            if not _is_known(paths, ray):
                paths += search.path_along(ray)
    return paths


def _is_known(paths: Sequence[Path], ray: np.ndarray) -> bool:
    met = (path.opening.meet(ray[0, :, None], ray[1, :, None]) for path in paths)
    return any(distance > 0 and area > 0 for (distance,), (area,) in met)


class _Search:
    """The search for one source's paths.

    Rays are arrays whose last two axes hold an origin and a direction.
    """

    def __init__(
        self, attenuation: Attenuation, emitter: Emitter, aim: Aim, tallied: Sequence[Box]
    ) -> None:
        self._attenuation, self._emitter, self._aim = attenuation, emitter, aim
        self._tallied, geometry = tallied, attenuation.geometry
        corners = np.vstack([geometry.low, geometry.high, *(end for box in tallied for end in box)])
        away = np.nan_to_num(abs(corners - emitter.centre), posinf=0).max(axis=0)
        self._reach = 2 * float(np.linalg.norm(away)) or 1.0
        # Two rays are compared all along their way, since a detector may lie at the end of one.
        self._ends = np.geomspace(self._reach / 1000, self._reach, 32)

    def first_rays(self) -> np.ndarray:
        """Candidate rays, towards the bodies and the tallies.

        Each point of a body is aimed at from the source point with the least optical depth to it.
        """
        emitter, stream, aims = self._emitter, Sfc64().stream(Seed(0)), self._body_points()
        count = _ORIGINS if emitter.region or emitter.source.radius else 1
        origins = np.tile(emitter.positions(stream, count).T, (len(aims), 1))
        found = [self._thinnest(self._aim.rays_to(np.repeat(aims, count, 0), origins), len(aims))]
        for low, high in self._tallied:
            points = low + stream.uniforms(_TALLY_POINTS, 3) * (high - low)
            origins = emitter.positions(stream, _TALLY_POINTS).T
            found.append(self._thinnest(self._aim.rays_to(points, origins), 10))
        rays = np.vstack(found)
        return rays[self._aim.true_density(rays.reshape(-1, 6).T) > 0]

    def _body_points(self) -> np.ndarray:
        """The middles of the thinnest bodies, and points just outside their faces.

        A crack between two bodies is not a body itself, but it runs along their faces.
        """
        geometry = self._attenuation.geometry
        present = np.flatnonzero((geometry.low <= geometry.high).all(axis=1))
        thinnest = present[np.argsort(geometry.sizes[present].min(axis=1), kind="stable")]
        middles = geometry.middles[thinnest[:_MOST_BODIES], None]
        sizes = np.nan_to_num(geometry.sizes[thinnest[:_MOST_BODIES], None], posinf=0)
        steps = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * (0.5 + 1e-6)
        return np.unique((middles + steps * sizes).reshape(-1, 3), axis=0)

    def _depths(self, rays: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The rays' optical depths up to each of the `ends`, which form the last axis."""
        flat = rays.reshape(-1, 2, 3)
        depths = self._attenuation.depths(flat[:, 0], flat[:, 1], ends)
        return depths.reshape(*rays.shape[:-2], len(ends))

    def _thinnest(self, rays: np.ndarray, groups: int) -> np.ndarray:
        """Divide the rays into this many equal groups, and return the thinnest of each."""
        rays = rays.reshape(groups, -1, 2, 3)
        return rays[np.arange(groups), self._depths(rays, self._ends[-1:])[..., 0].argmin(axis=1)]

    def _rings(
        self, rays: np.ndarray, offsets: np.ndarray, azimuths: np.ndarray = _AZIMUTHS
    ) -> np.ndarray:
        """Rings of rays round each ray, indexed by (ray, offset, azimuth)."""
        axes = np.reshape([axes_about(direction) for _, direction in rays], (-1, 1, 3, 3))
        sideways = np.column_stack([np.cos(azimuths), np.sin(azimuths)]) @ axes[..., :2, :]
        return self._aim.beside(rays[:, None, None], offsets[:, None, None] * sideways)

    def _excess(self, rays: np.ndarray, offsets: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """By (ray, offset, end), the depth by which three quarters of a ring exceed its ray."""
        beside = np.sort(self._depths(self._rings(rays, offsets), ends), axis=2)[:, :, 2]
        return np.asarray(beside - self._depths(rays, ends)[:, None])

    def contrasts(self, rays: np.ndarray) -> np.ndarray:
        return np.asarray(self._excess(rays, _OFFSETS[:1], self._ends).max(axis=(1, 2)))

    def thinnest_near(self, ray: np.ndarray) -> np.ndarray:
        for _ in range(4):
            end = self._ends[[self._excess(ray[None], _OFFSETS[:1], self._ends).argmax()]]
            tried = np.vstack([ray[None], self._rings(ray[None], _OFFSETS[1:]).reshape(-1, 2, 3)])
            depths = self._depths(tried, end * 1.3)[:, 0]
            if depths.min() > depths[0] - _ALIKE:
                break
            ray = tried[depths.argmin()]
        return ray

    def path_along(self, ray: np.ndarray) -> list[Path]:
        """A list of the one path along the ray, which is empty if the contrast is too low."""
        ends = np.geomspace(self._ends[0] / 10, self._reach, 400)
        (excess,) = self._excess(ray[None], _OFFSETS, ends)
        contrast = excess[0].max()
        if contrast < _CONTRAST:
            return []
        end = ends[[np.argmax(excess[0] >= 0.99 * contrast)]]
        depth, distance = self._depths(ray, end)[0], ends[np.argmax(excess[0] >= contrast / 2)]
        # The path's edge is the narrowest ring that has most of the depth beside the path.
        width = _OFFSETS[excess.max(axis=1) >= min(0.8 * contrast, 3 * _CONTRAST)].min()
        azimuth, length = self._crack(ray, width, end, depth + 0.8 * contrast)
        (origin, direction), size = ray, self._aim.size_of_offset(distance)
        long = size * np.array([math.cos(azimuth), math.sin(azimuth)]) @ axes_about(direction)[:2]
        sides = width * np.cross(direction, long), length * long
        return [Path(Aperture(origin + distance * direction, *sides), depth, depth + contrast)]

    def _crack(
        self, ray: np.ndarray, width: float, end: np.ndarray, limit: float
    ) -> tuple[float, float]:
        """The azimuth along which rays stay thinner than `limit`, and the offset that they reach.

        Each ring is twice as wide as the last, and is searched only near where the last was thin.
        """
        azimuth, spread, offset = 0.0, math.pi / 2, width
        while offset < _LONGEST_CRACK:
            tried = azimuth + np.linspace(-spread, spread, 33)
            ring = self._rings(ray[None], np.array([2 * offset]), np.append(tried, tried + math.pi))
            depths = self._depths(ring, end).reshape(2, -1).min(axis=0)
            if depths.min() > limit:
                break
            # Opposite azimuths belong to the same crack.
            near = abs(tried - tried[depths.argmin()]) < math.pi / 2
            azimuth = float(np.median(tried[near & (depths < depths.min() + _ALIKE)]))
            spread, offset = min(spread, width / offset), 2 * offset
        return azimuth, min(2 * offset, _LONGEST_CRACK) if offset > width else width
