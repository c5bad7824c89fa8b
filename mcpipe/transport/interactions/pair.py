"""A photon of energy k becomes an electron and a positron (Bethe and Heitler, 1934).

With x one particle's share of k, its mass included,

    d sigma / dx ~ (x^2 + (1 - x)^2) (phi_1 - F) + 2/3 x (1 - x) (phi_2 - F).

The screening functions phi of d = 136 m / (Z^(1/3) k x (1 - x)) are Butcher and Messel's fits
(Nucl. Phys. 20, 1960). F is 4/3 ln Z, and above 50 MeV has the Coulomb correction too. The rate is
XCOM's. Each particle leaves isotropically in a frame that moves ahead at its own speed.
"""

import math

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.kinematics import FINE_STRUCTURE, MOST_TRIALS, boosted, speed
from mcpipe.transport.kernel.records import ELECTRON

_FLAT_BELOW = 2.1  # MeV; the formula does not hold so near the threshold


@inline_kernel
def _screening(z: float, energy: float, x: float) -> tuple[float, float]:
    """The screening functions phi_1 - F and phi_2 - F."""
    d, f = 136 * ELECTRON_MASS / (z ** (1 / 3) * energy * x * (1 - x)), 4 / 3 * math.log(z)
    if energy > 50:
        a = (FINE_STRUCTURE * z) ** 2
        f += 4 * a * (1 / (1 + a) + 0.20206 - a * (0.0369 - a * (0.0083 - 0.002 * a)))
    if d > 1:
        both = max(21.12 - 4.184 * math.log(d + 0.952) - f, 0.0)
        return both, both
    return 20.867 - d * (3.242 - 0.625 * d) - f, 20.209 - d * (1.930 + 0.086 * d) - f


@inline_kernel
def shape(z: float, energy: float, x: float) -> float:
    first, second = _screening(z, energy, x)
    return (1 - 2 * x * (1 - x)) * first + 2 / 3 * x * (1 - x) * second


@inline_kernel
def sample(z: float, energy: float, uniforms: np.ndarray) -> float:
    """Sample the electron's kinetic energy."""
    ceiling, kinetic = _screening(z, energy, 0.5)[0], 0.0
    for _ in range(MOST_TRIALS):
        kinetic = draw(uniforms) * (energy - 2 * ELECTRON_MASS)
        x = (kinetic + ELECTRON_MASS) / energy
        if energy < _FLAT_BELOW or draw(uniforms) * ceiling < shape(z, energy, x):
            break
    return kinetic


@inline_kernel
def cosine(energy: float, uniforms: np.ndarray) -> float:
    """Sample the cosine between the photon and an electron or positron of this energy."""
    return boosted(2 * draw(uniforms) - 1, speed(ELECTRON, energy))
