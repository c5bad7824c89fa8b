"""What a detector makes of particles."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcpipe.distributions.normal import standard_normals
from mcpipe.fields import NonNegative, Number, Probability, Spec
from mcpipe.generators.base import Stream
from mcpipe.models.events.tracker import Tracker, Tracks


class Measured(NamedTuple):
    seen: np.ndarray
    momentum: np.ndarray  # (4, n)
    tracks: Tracks | None


class EnergyResolution(Spec):
    """sigma / E is stochastic / sqrt(E / MeV) and constant, added in quadrature."""

    stochastic: NonNegative = Field(0.0, description="the term that falls with energy")
    constant: NonNegative = Field(0.0, description="the term that does not")


class Detector(Spec):
    """An event counts if every visible daughter is seen. By default the detector is perfect."""

    max_cos_theta: Probability = Field(
        1.0, description="accepts abs(cos(theta)) below this, about z"
    )
    efficiency: Probability = Field(1.0, description="the chance of seeing an accepted daughter")
    resolution: EnergyResolution = Field(EnergyResolution(), description="of the total energy")
    angle_resolution: NonNegative = Field(0.0, description="in radians, in each of two directions")
    noise: NonNegative = Field(0.0, description="an added standard deviation, in MeV")
    calibration: Number = Field(0.0, gt=-1, description="the relative error of the energy scale")
    threshold: NonNegative = Field(0.0, description="the least measured energy, in MeV")
    tracker: Tracker | None = Field(None, description="measures the charged daughters instead")

    def measure(self, p: np.ndarray, mass: np.ndarray, charge: float, stream: Stream) -> Measured:
        """Of particles whose masses are known."""
        n, terms = p.shape[1], self.resolution
        direction = p[1:] / np.maximum(np.linalg.norm(p[1:], axis=0), 1e-300)
        seen = np.abs(direction[2]) <= self.max_cos_theta * (1 + 1e-15)
        if self.efficiency < 1:
            seen &= stream.uniforms(n) < self.efficiency
        if self.tracker and charge:
            tracks = self.tracker.measure(p, mass, charge, seen, stream)
            energy = np.hypot(mass, np.linalg.norm(tracks.momentum, axis=0))
            seen = tracks.found & self._reaches_threshold(energy)
            return Measured(seen, np.vstack([energy, tracks.momentum]), tracks)
        sigma = np.sqrt(terms.stochastic**2 * p[0] + (terms.constant * p[0]) ** 2 + self.noise**2)
        energy = (1 + self.calibration) * (p[0] + sigma * standard_normals(stream, np.empty(n)))
        seen &= self._reaches_threshold(energy)
        if self.angle_resolution:
            kick = self.angle_resolution * standard_normals(stream, np.empty((3, n)))
            kick -= direction * (kick * direction).sum(axis=0)
            angle = np.linalg.norm(kick, axis=0)
            direction = direction * np.cos(angle) + kick * np.sinc(angle / np.pi)
        energy = np.maximum(energy, mass)
        return Measured(seen, np.vstack([energy, direction * np.sqrt(energy**2 - mass**2)]), None)

    def _reaches_threshold(self, energy: np.ndarray) -> np.ndarray:
        """An energy of exactly that does, though the kinematics may have rounded it down."""
        return energy > self.threshold * (1 - 1e-12)
