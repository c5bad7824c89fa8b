"""Cylindrical layers in a field along z: hits, multiple scattering, and the fit of a helix.

A track is described by its azimuth phi, its curvature C in the transverse plane (1/cm, positive if
it turns anticlockwise) and its slope dz/ds = cot(theta), where s is the transverse path length.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.normal import standard_normals
from mcpipe.errors import StudyError
from mcpipe.fields import NonNegative, OneOrMore, Positive, Spec
from mcpipe.generators.base import Stream

MEV_PER_TESLA_CM = 2.99792458  # pT = this x charge x field x radius
_ITERATIONS = 3
_FINEST = 1e-6  # cm; the fit assumes no better resolution, or its equations would be singular
_CHUNK_VALUES = 2**20


class _Helix(NamedTuple):
    phi: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray


class Tracks(NamedTuple):
    found: np.ndarray  # whether each crossed every layer; the other fields hold only for those
    momentum: np.ndarray  # (3, n), as fitted
    shift: np.ndarray  # the fitted 1 / pT less the true one, in 1/MeV
    error: np.ndarray  # the fit's own standard error of 1 / pT


class Tracker(Spec):
    """A tracker of cylindrical layers around the z axis, in a uniform magnetic field. It measures
    every charged daughter. Lengths are in cm.
    """

    field: Positive = Field(description="the magnetic field along z, in tesla")
    radii: list[Positive] = Field(
        min_length=3,
        max_length=200,
        description="the radii of the layers, from the innermost outwards",
    )
    hit_resolution: NonNegative = Field(
        description="the standard deviation of a hit's position, both around the axis and along it"
    )
    radiation_lengths: Annotated[list[NonNegative], OneOrMore] = Field(
        [0.0],
        min_length=1,
        description="the thickness of each layer in radiation lengths, or one number for all",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (np.diff(self.radii) > 0).all():
            raise StudyError("must rise from the innermost layer to the outermost", "radii")
        if len(self.radiation_lengths) not in (1, len(self.radii)):
            message = f"give one number, or one for each of the {len(self.radii)} layers"
            raise StudyError(message, "radiation_lengths")
        return self

    def measure(
        self, p: np.ndarray, mass: np.ndarray, charge: float, wanted: np.ndarray, stream: Stream
    ) -> Tracks:
        """Simulate and fit the `wanted` particles, which leave the origin with four-momenta p."""
        n, layers = p.shape[1], len(self.radii)
        noise = standard_normals(stream, np.empty((4, layers, n)))
        bend = -MEV_PER_TESLA_CM * self.field * charge  # C times pT
        found, momentum = np.zeros(n, bool), p[1:].copy()
        shift, error = np.zeros(n), np.ones(n)
        pt = np.hypot(p[1], p[2])
        reaching = np.flatnonzero(wanted & (pt > 0.5 * abs(bend) * self.radii[-1]))
        size = max(_CHUNK_VALUES // (2 * layers) ** 2, 1)
        for start in range(0, len(reaching), size):
            part = reaching[start : start + size]
            true = _Helix(
                np.arctan2(p[2, part], p[1, part]), bend / pt[part], p[3, part] / pt[part]
            )
            hits, crossed = self._hits(true, mass[part], charge, noise[..., part])
            part, hits = part[crossed], hits[..., crossed]
            fitted, variance = self._fit(hits, mass[part], charge)
            fitted_pt = np.abs(bend / fitted.curvature)
            found[part] = True
            momentum[:, part] = fitted_pt * [np.cos(fitted.phi), np.sin(fitted.phi), fitted.slope]
            shift[part] = fitted.curvature / bend - 1 / pt[part]
            error[part] = np.sqrt(variance) / abs(bend)
        return Tracks(found, momentum, shift, error)

    @property
    def _thickness(self) -> np.ndarray:
        return np.broadcast_to(self.radiation_lengths, len(self.radii))

    def _scattering(
        self, helix: _Helix, mass: np.ndarray, charge: float, thickness: np.ndarray
    ) -> np.ndarray:
        """Highland's r.m.s. scattering angle, for this thickness along the transverse path."""
        secant = np.hypot(1, helix.slope)
        p = MEV_PER_TESLA_CM * self.field * abs(charge) / np.abs(helix.curvature) * secant
        beta, x = p / np.hypot(p, mass), thickness * secant
        logarithm = np.log(np.maximum(x, 1e-9) * charge**2 / beta**2)
        return 13.6 * abs(charge) / (beta * p) * np.sqrt(x) * (1 + 0.038 * logarithm)

    def _hits(
        self, helix: _Helix, mass: np.ndarray, charge: float, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The measured azimuth and z, as (2, layer, n), and whether a track met every layer."""
        hits, crossed = np.empty((2, *noise.shape[1:])), np.ones(len(mass), bool)
        inner = 0.0
        z, alpha = np.zeros((2, len(mass)))  # alpha: from the radial direction to the track's
        for i, (radius, thickness) in enumerate(zip(self.radii, self._thickness, strict=True)):
            # Along a circle, r sin(alpha) - C r^2 / 2 is constant.
            c = helix.curvature
            sine = (inner * np.sin(alpha) + c * (radius**2 - inner**2) / 2) / radius
            crossed &= (np.abs(sine) < 1) & (np.cos(alpha) > 0)
            new = np.arcsin(np.clip(sine, -1, 1))
            # The track turns through the same angle as the line to it from its circle's centre.
            turn = np.arctan2(c * radius * np.cos(new), 1 - c * radius * np.sin(new))
            turn -= np.arctan2(c * inner * np.cos(alpha), 1 - c * inner * np.sin(alpha))
            z, phi = z + helix.slope * turn / c, helix.phi + turn
            hits[0, i] = phi - new + self.hit_resolution * noise[0, i] / radius
            hits[1, i] = z + self.hit_resolution * noise[1, i]
            angle = self._scattering(helix, mass, charge, thickness / np.cos(new))
            secant = np.hypot(1, helix.slope)
            dip = np.arctan(helix.slope) + angle * noise[3, i]
            crossed &= np.abs(dip) < np.pi / 2
            kick = angle * noise[2, i] * secant
            helix = _Helix(phi + kick, c / (secant * np.cos(dip)), np.tan(dip))
            inner, alpha = radius, new + kick
        return hits, crossed

    def _fit(self, hits: np.ndarray, mass: np.ndarray, charge: float) -> tuple[_Helix, np.ndarray]:
        """Fit a helix of five parameters by Gauss-Newton, and return it with the variance of C.

        The starting point is free, so that only the layers measure the curvature.
        """
        radii = np.array(self.radii)[:, None]
        inner, outer = self.radii[0], self.radii[-1]
        swing = hits[0, -1] - hits[0, 0]
        chord = np.sqrt(inner**2 + outer**2 - 2 * inner * outer * np.cos(swing))
        helix = _Helix(hits[0, 0], 2 * np.sin(swing) / chord, np.zeros(len(mass)))
        for _ in range(_ITERATIONS):
            size = np.clip(np.abs(helix.curvature), 1e-12 / outer, 1.9999 / outer)
            helix = helix._replace(curvature=np.copysign(size, helix.curvature))
            alpha = np.arcsin(helix.curvature * radii / 2)
            path = 2 * alpha / helix.curvature
            residuals = np.vstack(
                [radii * (hits[0] - helix.phi - alpha), hits[1] - helix.slope * path]
            )
            design = np.transpose(_responses(helix, alpha, path), (2, 1, 0))  # (n, hit, parameter)
            weighted = self._weighted(design, helix, alpha, path, mass, charge)
            covariance = np.linalg.inv(design.mT @ weighted)
            step = (covariance @ weighted.mT @ residuals.T[..., None])[..., 0].T
            helix = _Helix(helix.phi + step[0], helix.curvature + step[1], helix.slope + step[2])
        return helix, covariance[:, 1, 1]

    def _weighted(
        self,
        design: np.ndarray,
        helix: _Helix,
        alpha: np.ndarray,
        path: np.ndarray,
        mass: np.ndarray,
        charge: float,
    ) -> np.ndarray:
        """Multiply the `design` matrix by the inverse covariance of the hits.

        Multiple scattering in each layer adds two independent kicks to that covariance.
        """
        variance = max(self.hit_resolution, _FINEST) ** 2
        secant, kicks = np.hypot(1, helix.slope), []
        for i in np.flatnonzero(self._thickness[:-1]):
            angle = self._scattering(helix, mass, charge, self._thickness[i] / np.cos(alpha[i]))
            turn, bend, rise, *_ = _responses(helix, alpha, np.maximum(path - path[i], 0))
            dip = secant**2 * rise + helix.curvature * helix.slope * bend
            kicks += [angle * secant * turn, angle * dip]
        if not kicks:
            return design / variance
        effects = np.transpose(kicks, (2, 1, 0)).copy()
        return np.linalg.solve(effects @ effects.mT + variance * np.eye(design.shape[1]), design)


def _responses(helix: _Helix, alpha: np.ndarray, path: np.ndarray) -> list[np.ndarray]:
    """The derivatives of the hits' positions, around the axis and then along it.

    They are with respect to phi, C, the slope, a shift sideways and a shift along z. Each change is
    made at the transverse distance `path` before a layer, which the track crosses at angle `alpha`.
    """
    c, turn, nothing = helix.curvature, helix.curvature * path, np.zeros(path.shape)

    def moved(sideways: np.ndarray, forwards: np.ndarray) -> np.ndarray:
        further = sideways * np.tan(alpha) - forwards  # to meet the layer again
        return np.vstack([sideways / np.cos(alpha), helix.slope * further])

    versine = 2 * np.sin(turn / 2) ** 2
    return [
        moved(np.sin(turn) / c, versine / c),
        moved(versine / c**2, (turn - np.sin(turn)) / c**2),
        np.vstack([nothing, path]),
        moved(np.cos(turn), np.sin(turn)),
        np.vstack([nothing, nothing + 1]),
    ]
