"""Streaming paths: narrow lines of sight from a source that are far thinner than the rest.

A duct can carry most of a dose while a run's histories hardly ever aim along it, so random
sampling cannot be relied on to find one. Rays are therefore aimed at the middle and the faces of
each body, and at the places that are tallied. Rings of rays about each then tell whether it is
alone in being thin, and lead it on to the thinnest line nearby.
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

_CONTRAST = math.log(10)  # mean free paths, by which most rays round a path are thicker than it
_ALIKE = 0.3  # mean free paths
# Of the rings, in radians or in widths of a parallel beam. Any run samples a wider path well.
_OFFSETS = np.geomspace(0.05, 3e-6, 15)
_AZIMUTHS = 2 * math.pi * (np.arange(8) + 0.3) / 8  # off the axes, along which cracks tend to run
_LONGEST_CRACK = 1.0  # to each side
_MOST_BODIES = 300  # that are aimed at, the thinnest first
_ORIGINS = 32  # in a source that is not a point
_TALLY_POINTS = 2000
_MOST_CANDIDATES, _MOST_PATHS = 60, 24


class Path(NamedTuple):
    opening: Aperture  # which covers it, in the middle of the matter that it passes through
    depth: float  # optical, along it
    depth_beside: float


def streaming_paths(
    attenuation: Attenuation, emitter: Emitter, tallied: Sequence[Box]
) -> list[Path]:
    """The most marked first. `tallied` are finite boxes round the places that matter."""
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
    """Its rays are arrays whose last two axes hold an origin and a direction."""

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
        """Each point of a body is seen from the origin that has the thinnest line to it."""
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
        """A crack between two bodies is no body, but it runs along their faces."""
        geometry = self._attenuation.geometry
        present = np.flatnonzero((geometry.low <= geometry.high).all(axis=1))
        thinnest = present[np.argsort(geometry.sizes[present].min(axis=1), kind="stable")]
        middles = geometry.middles[thinnest[:_MOST_BODIES], None]
        sizes = np.nan_to_num(geometry.sizes[thinnest[:_MOST_BODIES], None], posinf=0)
        steps = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * (0.5 + 1e-6)
        return np.unique((middles + steps * sizes).reshape(-1, 3), axis=0)

    def _depths(self, rays: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Along a last axis of the ends."""
        flat = rays.reshape(-1, 2, 3)
        depths = self._attenuation.depths(flat[:, 0], flat[:, 1], ends)
        return depths.reshape(*rays.shape[:-2], len(ends))

    def _thinnest(self, rays: np.ndarray, groups: int) -> np.ndarray:
        """The one of least depth in each of so many groups."""
        rays = rays.reshape(groups, -1, 2, 3)
        return rays[np.arange(groups), self._depths(rays, self._ends[-1:])[..., 0].argmin(axis=1)]

    def _rings(
        self, rays: np.ndarray, offsets: np.ndarray, azimuths: np.ndarray = _AZIMUTHS
    ) -> np.ndarray:
        """Rays by (ray, offset, azimuth)."""
        axes = np.reshape([axes_about(direction) for _, direction in rays], (-1, 1, 3, 3))
        sideways = np.column_stack([np.cos(azimuths), np.sin(azimuths)]) @ axes[..., :2, :]
        return self._aim.beside(rays[:, None, None], offsets[:, None, None] * sideways)

    def _excess(self, rays: np.ndarray, offsets: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """By (ray, offset, end): how much thicker three quarters of the ring are, at least."""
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
        """One, or none if the line no longer stands out."""
        ends = np.geomspace(self._ends[0] / 10, self._reach, 400)
        (excess,) = self._excess(ray[None], _OFFSETS, ends)
        contrast = excess[0].max()
        if contrast < _CONTRAST:
            return []
        end = ends[[np.argmax(excess[0] >= 0.99 * contrast)]]
        depth, distance = self._depths(ray, end)[0], ends[np.argmax(excess[0] >= contrast / 2)]
        # Its edge is the narrowest ring that is most of the way to the thickness beside it.
        width = _OFFSETS[excess.max(axis=1) >= min(0.8 * contrast, 3 * _CONTRAST)].min()
        azimuth, length = self._crack(ray, width, end, depth + 0.8 * contrast)
        (origin, direction), size = ray, self._aim.size_of_offset(distance)
        long = size * np.array([math.cos(azimuth), math.sin(azimuth)]) @ axes_about(direction)[:2]
        sides = width * np.cross(direction, long), length * long
        return [Path(Aperture(origin + distance * direction, *sides), depth, depth + contrast)]

    def _crack(
        self, ray: np.ndarray, width: float, end: np.ndarray, limit: float
    ) -> tuple[float, float]:
        """The azimuth along which rays stay thinner than the limit, and the offset up to which.

        Each ring is twice as wide as the last, and is searched only near where that one was thin.
        """
        azimuth, spread, offset = 0.0, math.pi / 2, width
        while offset < _LONGEST_CRACK:
            tried = azimuth + np.linspace(-spread, spread, 33)
            ring = self._rings(ray[None], np.array([2 * offset]), np.append(tried, tried + math.pi))
            depths = self._depths(ring, end).reshape(2, -1).min(axis=0)
            if depths.min() > limit:
                break
            near = abs(tried - tried[depths.argmin()]) < math.pi / 2  # its two ends are one line
            azimuth = float(np.median(tried[near & (depths < depths.min() + _ALIKE)]))
            spread, offset = min(spread, width / offset), 2 * offset
        return azimuth, min(2 * offset, _LONGEST_CRACK) if offset > width else width
