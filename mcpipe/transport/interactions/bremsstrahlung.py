"""An electron or a positron radiates a photon that takes a share x of its energy.

    d sigma / dx = (Z / beta)^2 chi(Z, E, x) / x,

with chi from Seltzer and Berger's table (At. Data Nucl. Data Tables 35, 1986), straight between
its shares. The photon's angle is that of a dipole, 1 + cos^2, in the electron's own frame. The
electron keeps its direction, since elastic scattering already accounts for that deflection.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.statistics.binning import bin_of
from mcpipe.transport.interactions.kinematics import MOST_TRIALS, boosted, log_uniform, speed
from mcpipe.transport.kernel.records import ELECTRON


@inline_kernel
def sample(shares: np.ndarray, chi: np.ndarray, least: float, uniforms: np.ndarray) -> float:
    """Sample the photon's share x of the energy, above `least`. Return 0 if none is possible.

    `chi` must be scaled so that it never exceeds 1.
    """
    if not least < 1:
        return 0.0
    for _ in range(MOST_TRIALS):
        x = min(log_uniform(least, 1.0, draw(uniforms)), 1.0)
        i = bin_of(shares, 0, shares.size - 1, x)
        between = (x - shares[i]) / (shares[i + 1] - shares[i])
        if draw(uniforms) < chi[i] + between * (chi[i + 1] - chi[i]):
            return x
    return 0.0


@inline_kernel
def cosine(energy: float, uniforms: np.ndarray) -> float:
    """Sample the photon's cosine. The dipole is a mixture of 3/4 uniform and 1/4 cos^2."""
    own = 2 * draw(uniforms) - 1
    if draw(uniforms) > 0.75:
        own = np.cbrt(own)
    return boosted(own, speed(ELECTRON, energy))


@inline_kernel
def towards(energy: float, mu: float) -> float:
    """The photon's probability density per steradian at the cosine mu."""
    beta = speed(ELECTRON, energy)
    own = boosted(mu, -beta)
    return 3 / (16 * math.pi) * (1 + own * own) * (1 - beta * beta) / (1 - beta * mu) ** 2
