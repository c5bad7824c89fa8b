"""A positron in flight and a free electron become two photons (Heitler, The Quantum Theory of
Radiation, 1954, section 27).

With x one photon's share of the whole energy, and p = beta gamma, per electron

    d sigma / dx = pi r_e^2 / ((gamma + 1) p^2) [S(x) + S(1 - x)] / 2,
    S(x) = -(gamma + 1)^2 + (gamma^2 + 4 gamma + 1) / x - 1 / x^2,

for x and 1 - x above 1 / (gamma + 1 + p). That photon's cosine is (gamma + 1 - 1 / x) / p.
"""

import math
from typing import Any

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.kinematics import ELECTRON_RADIUS, MOST_TRIALS, log_uniform


@inline_kernel
def _gamma_and_p(energy: Any) -> tuple[Any, Any]:
    tau = energy / ELECTRON_MASS
    return 1 + tau, np.sqrt(tau * (tau + 2))


@inline_kernel
def _shape(gamma: float, x: float) -> float:
    return -((gamma + 1) ** 2) + (gamma * gamma + 4 * gamma + 1) / x - 1 / (x * x)


@inline_kernel
def _integral(gamma: Any, p: Any) -> Any:
    return (gamma * gamma + 4 * gamma + 1) * np.log(gamma + p) - (gamma + 3) * p


def cross_section(energy: np.ndarray) -> np.ndarray:
    """The total cross section, in cm2 per electron."""
    gamma, p = _gamma_and_p(energy)
    return math.pi * ELECTRON_RADIUS**2 * _integral(gamma, p) / ((gamma + 1) * p * p)


@inline_kernel
def sample(energy: float, uniforms: np.ndarray) -> tuple[float, float]:
    """Sample one photon's cosine and energy. The other takes the rest, which symmetrises S."""
    gamma, p = _gamma_and_p(energy)
    least, x = 1 / (gamma + 1 + p), 0.5
    for _ in range(MOST_TRIALS):
        x = log_uniform(least, 1 - least, draw(uniforms))
        if draw(uniforms) * (gamma * gamma + 2 * gamma - 1) < x * _shape(gamma, x):
            break
    return min(max((gamma + 1 - 1 / x) / p, -1.0), 1.0), x * (energy + 2 * ELECTRON_MASS)


@inline_kernel
def towards(energy: float, mu: float) -> tuple[float, float]:
    """The expected number of photons per steradian at the cosine mu, and their energy."""
    gamma, p = _gamma_and_p(energy)
    x = 1 / (gamma + 1 - p * mu)
    density = (_shape(gamma, x) + _shape(gamma, 1 - x)) / _integral(gamma, p)
    return density * x * x * p / (2 * math.pi), x * (energy + 2 * ELECTRON_MASS)
