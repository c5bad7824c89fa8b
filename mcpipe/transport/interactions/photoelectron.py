"""The direction of a photoelectron, by Sauter's formula for the K shell (Ann. Phys. 403, 1931):

    sin^2 / (1 - beta cos)^4 [1 + gamma (gamma - 1) (gamma - 2) (1 - beta cos) / 2].

In t = 1 - cos and a = 1 / beta - 1 that is t / (a + t)^3, which can be inverted, times a factor
that is greatest at t = 0.
"""

import math

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.kinematics import MOST_TRIALS, speed
from mcpipe.transport.kernel.records import ELECTRON


@inline_kernel
def cosine(energy: float, uniforms: np.ndarray) -> float:
    """Sample the cosine between the photon and a photoelectron of this energy."""
    gamma, beta = 1 + energy / ELECTRON_MASS, speed(ELECTRON, energy)
    a, c = 1 / (gamma * gamma * beta * (1 + beta)), beta * gamma * (gamma - 1) * (gamma - 2) / 2
    t = 0.0
    for _ in range(MOST_TRIALS):
        root = math.sqrt(draw(uniforms))
        t = 2 * a * root / (a + 2 - 2 * root)
        if draw(uniforms) * 2 * (1 / a + c) < (2 - t) * (1 / (a + t) + c):
            break
    return 1 - t
