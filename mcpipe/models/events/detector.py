"""What a detector makes of particles."""

import numpy as np
from pydantic import Field

from mcpipe.distributions.normal import standard_normals
from mcpipe.fields import NonNegative, Number, Probability, Spec
from mcpipe.generators.base import Stream


class EnergyResolution(Spec):
    """sigma / E is stochastic / sqrt(E / MeV) and constant, added in quadrature."""

    stochastic: NonNegative = Field(0.0, description="the term that falls with energy")
    constant: NonNegative = Field(0.0, description="the term that does not")


class Detector(Spec):
    """An event counts if every daughter is seen. By default the detector is perfect."""

    max_cos_theta: Probability = Field(1.0, description="accepts |cos(theta)| below this, about z")
    efficiency: Probability = Field(1.0, description="the chance of seeing an accepted daughter")
    resolution: EnergyResolution = Field(EnergyResolution(), description="of the total energy")
    angle_resolution: NonNegative = Field(0.0, description="in radians, in each of two directions")
    noise: NonNegative = Field(0.0, description="an added standard deviation, in MeV")
    calibration: Number = Field(0.0, gt=-1, description="the relative error of the energy scale")
    threshold: NonNegative = Field(0.0, description="the least measured energy, in MeV")

    def measure(self, p: np.ndarray, mass: float, stream: Stream) -> tuple[np.ndarray, np.ndarray]:
        """Whether each particle is seen, and its four-momentum as measured, given its mass."""
        n, terms = p.shape[1], self.resolution
        direction = p[1:] / np.maximum(np.linalg.norm(p[1:], axis=0), 1e-300)
        seen = np.abs(direction[2]) <= self.max_cos_theta * (1 + 1e-15)
        if self.efficiency < 1:
            seen &= stream.uniforms(n) < self.efficiency
        sigma = np.sqrt(terms.stochastic**2 * p[0] + (terms.constant * p[0]) ** 2 + self.noise**2)
        energy = (1 + self.calibration) * (p[0] + sigma * standard_normals(stream, np.empty(n)))
        seen &= energy > self.threshold
        if self.angle_resolution:
            kick = self.angle_resolution * standard_normals(stream, np.empty((3, n)))
            kick -= direction * (kick * direction).sum(axis=0)
            angle = np.linalg.norm(kick, axis=0)
            direction = direction * np.cos(angle) + kick * np.sinc(angle / np.pi)
        energy = np.maximum(energy, mass)
        return seen, np.vstack([energy, direction * np.sqrt(energy**2 - mass**2)])
