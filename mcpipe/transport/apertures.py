"""Rectangular apertures, and aiming a source's particles through them."""

import math
from typing import NamedTuple

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.transport.kernel import records as r
from mcpipe.transport.source import Emitter
from mcpipe.transport.vectors import axes_about, unit_rows


class Aperture(NamedTuple):
    centre: np.ndarray
    narrow: np.ndarray  # from the centre to the middle of a long side
    long: np.ndarray  # from the centre to the middle of a short side

    @classmethod
    def facing(cls, origin: np.ndarray, centre: np.ndarray, radius: float) -> "Aperture":
        """A square that covers a sphere, as seen from a point outside it."""
        across, up, _ = axes_about(centre - origin)
        return cls(centre, radius * across, radius * up)

    def widened(self, times: float) -> "Aperture":
        """The aperture made `times` wider. Its length grows only to keep up with its width."""
        stretch = times * np.linalg.norm(self.narrow) / np.linalg.norm(self.long)
        return Aperture(self.centre, times * self.narrow, max(float(stretch), 1) * self.long)

    def points(self, stream: Stream, n: int) -> np.ndarray:
        u, v = 2 * stream.uniforms(2, n) - 1
        return np.asarray(self.centre[:, None] + np.outer(self.narrow, u) + np.outer(self.long, v))

    @np.errstate(divide="ignore", invalid="ignore")
    def meet(self, origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance along each of (3, n) lines to the aperture's plane, and its projected area.

        The area is 0 for a line that misses the aperture.
        """
        normal = np.cross(self.narrow, self.long)  # its length is a quarter of the area
        offsets, rates = origins - self.centre[:, None], normal @ directions
        distances = -(normal @ offsets) / rates
        crossings, inside = offsets + distances * directions, np.isfinite(distances)
        for side in (self.narrow, self.long):
            inside &= abs(side @ crossings) <= (side @ side) * (1 + 1e-6)
        return distances, np.where(inside, 4 * abs(rates), 0)


def _lines(particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return particles[r.POSITION : r.POSITION + 3], particles[r.DIRECTION : r.DIRECTION + 3]


class AimByDirection:
    """Aims a source that emits into a solid angle. Its densities are per steradian."""

    def __init__(self, emitter: Emitter) -> None:
        self._emitter = emitter

    def aim(self, particles: np.ndarray, aperture: Aperture, stream: Stream) -> None:
        positions, directions = _lines(particles)
        directions[:] = unit_rows((aperture.points(stream, particles.shape[1]) - positions).T).T

    def density(self, particles: np.ndarray, aperture: Aperture) -> np.ndarray:
        """The probability density with which `aim` would produce each of these particles."""
        distances, areas = aperture.meet(*_lines(particles))
        return np.divide(
            distances**2, areas, np.zeros(len(areas)), where=(areas > 0) & (distances > 0)
        )

    def true_density(self, particles: np.ndarray) -> np.ndarray:
        return self._emitter.direction_density(_lines(particles)[1])

    def rays_to(self, points: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Rays from the origins through (n, 3) points, by (ray, origin or direction, axis)."""
        return np.stack([origins, unit_rows(points - origins)], axis=1)

    def beside(self, rays: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The rays, tilted by sideways offsets that are tangents of angles."""
        turned = rays[..., 1, :] + offsets
        turned /= np.linalg.norm(turned, axis=-1, keepdims=True)
        return np.stack(np.broadcast_arrays(rays[..., 0, :], turned), axis=-2)

    def size_of_offset(self, distance: float) -> float:
        """The width in cm of a unit offset, at this distance along a ray."""
        return distance


class AimByPosition:
    """Aims a broad parallel beam by its positions.

    Densities are per cm2 of a disc, or per cm3 of a volume.
    """

    def __init__(self, emitter: Emitter) -> None:
        self._emitter, self._ahead, region = emitter, emitter.axes[2], emitter.region
        self._width = float(np.linalg.norm(region.high - region.low)) if region else 0.0
        self._width = self._width or 2 * (emitter.source.radius or 0)
        self._depth = float(abs(self._ahead) @ (region.high - region.low)) if region else 0.0

    def aim(self, particles: np.ndarray, aperture: Aperture, stream: Stream) -> None:
        n = particles.shape[1]
        starts = self.rays_to(aperture.points(stream, n).T)[:, 0].T
        _lines(particles)[0][:] = starts + np.outer(
            self._ahead, self._depth * (stream.uniforms(n) - 0.5)
        )

    def density(self, particles: np.ndarray, aperture: Aperture) -> np.ndarray:
        sizes = aperture.meet(*_lines(particles))[1] * (self._depth or 1)
        return np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > 0)

    def true_density(self, particles: np.ndarray) -> np.ndarray:
        positions, radius = _lines(particles)[0], self._width / 2
        if region := self._emitter.region:
            return np.asarray(region.holds(positions) / region.amount.volume)
        inside = np.linalg.norm(positions.T - self._emitter.centre, axis=1) <= radius * (1 + 1e-12)
        return np.asarray(inside / (math.pi * radius**2))

    def rays_to(self, points: np.ndarray, origins: np.ndarray | None = None) -> np.ndarray:
        """Rays through the points, which start in the plane that crosses the beam at its centre."""
        starts = points - np.outer((points - self._emitter.centre) @ self._ahead, self._ahead)
        return np.stack(np.broadcast_arrays(starts, self._ahead), axis=1)

    def beside(self, rays: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The rays, shifted sideways by offsets in units of the beam's width."""
        starts = rays[..., 0, :] + self._width * offsets
        return np.stack(np.broadcast_arrays(starts, rays[..., 1, :]), axis=-2)

    def size_of_offset(self, distance: float) -> float:
        return self._width


Aim = AimByDirection | AimByPosition


def aim_for(emitter: Emitter) -> Aim | None:
    """How the source can be aimed, or None for a pencil beam or an infinitely wide beam."""
    if emitter.source.law != r.UNCHANGED:
        return AimByDirection(emitter)
    is_broad = emitter.source.radius or (emitter.region and not emitter.endless)
    return AimByPosition(emitter) if is_broad else None
