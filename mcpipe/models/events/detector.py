"""The detector's response: acceptance, efficiency, and the smearing of energies and angles."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcpipe.distributions.normal import standard_normals
from mcpipe.fields import NonNegative, Number, Probability, Spec
from mcpipe.generators.base import Stream
from mcpipe.models.events.tracker import Tracker, Tracks


class DetectedParticle(NamedTuple):
    seen: np.ndarray
    momentum: np.ndarray  # (4, n)
    tracks: Tracks | None


class EnergyResolution(Spec):
    """The energy resolution of a calorimeter: sigma / E is `stochastic` / sqrt(E / MeV) and
    `constant`, added in quadrature.
    """

    stochastic: NonNegative = Field(
        0.0, description="the stochastic term, which is sigma / E at 1 MeV"
    )
    constant: NonNegative = Field(0.0, description="the constant term, such as 0.01 for 1%")


class Detector(Spec):
    """The detector that measures the final particles. An event is reconstructed only if every
    visible daughter is detected. By default the detector is perfect.
    """

    max_cos_theta: Probability = Field(
        1.0,
        description="the acceptance: the largest abs(cos(theta)) of a detected particle, with "
        "theta measured from the z axis",
    )
    efficiency: Probability = Field(
        1.0, description="the probability of detecting a particle within the acceptance"
    )
    resolution: EnergyResolution = Field(
        EnergyResolution(), description="the resolution of a particle's total energy"
    )
    angle_resolution: NonNegative = Field(
        0.0,
        description="the standard deviation of a measured direction, in radians, in each of two "
        "perpendicular planes",
    )
    noise: NonNegative = Field(
        0.0,
        description="a standard deviation in MeV that is added in quadrature to the energy "
        "resolution",
    )
    calibration: Number = Field(0.0, gt=-1, description="the relative error of the energy scale")
    threshold: NonNegative = Field(
        0.0, description="the least measured energy at which a particle is detected, in MeV"
    )
    tracker: Tracker | None = Field(
        None,
        description="a magnetic tracker, which measures the charged daughters in place of the "
        "energy and angle resolutions",
    )

    def measure(
        self, p: np.ndarray, mass: np.ndarray, charge: float, stream: Stream
    ) -> DetectedParticle:
        """Measure particles with the true four-momenta p. Their masses are taken as known."""
        n, terms = p.shape[1], self.resolution
        direction = p[1:] / np.maximum(np.linalg.norm(p[1:], axis=0), 1e-300)
        seen = np.abs(direction[2]) <= self.max_cos_theta * (1 + 1e-15)
        if self.efficiency < 1:
            seen &= stream.uniforms(n) < self.efficiency
        if self.tracker and charge:
            tracks = self.tracker.measure(p, mass, charge, seen, stream)
            energy = np.hypot(mass, np.linalg.norm(tracks.momentum, axis=0))
            seen = tracks.found & self._reaches_threshold(energy)
            return DetectedParticle(seen, np.vstack([energy, tracks.momentum]), tracks)
        sigma = np.sqrt(terms.stochastic**2 * p[0] + (terms.constant * p[0]) ** 2 + self.noise**2)
        energy = (1 + self.calibration) * (p[0] + sigma * standard_normals(stream, np.empty(n)))
        seen &= self._reaches_threshold(energy)
        if self.angle_resolution:
            kick = self.angle_resolution * standard_normals(stream, np.empty((3, n)))
            kick -= direction * (kick * direction).sum(axis=0)
            angle = np.linalg.norm(kick, axis=0)
            direction = direction * np.cos(angle) + kick * np.sinc(angle / np.pi)
        energy = np.maximum(energy, mass)
        return DetectedParticle(
            seen, np.vstack([energy, direction * np.sqrt(energy**2 - mass**2)]), None
        )

    def _reaches_threshold(self, energy: np.ndarray) -> np.ndarray:
        """Whether each energy is at least the threshold, allowing for rounding."""
        return energy > self.threshold * (1 - 1e-12)
