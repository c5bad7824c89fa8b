"""A charged particle gives an energy W to an electron, taken as free and at rest.

Per electron, d sigma / dW = 2 pi r_e^2 m / (beta^2 W^2) times a shape. Electrons and positrons have
their own. For a muon or a proton of total energy E it is

    1 - beta^2 W / W_max + W^2 / (2 E^2)

(Rossi, High-Energy Particles, 1952, section 2.3). The angles follow from the kinematics.
"""

from typing import Any

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions import bhabha, moller
from mcpipe.transport.interactions.kinematics import MASSES, MOST_TRIALS, momentum, speed
from mcpipe.transport.kernel.records import ELECTRON, POSITRON


@inline_kernel
def largest(kind: int, energy: Any) -> Any:
    """The largest energy transfer, W_max. Of two electrons, the faster counts as the primary."""
    if kind == ELECTRON:
        return energy / 2
    mass, m = MASSES[kind], ELECTRON_MASS
    return 2 * m * energy * (energy + 2 * mass) / ((mass + m) ** 2 + 2 * m * energy)


@inline_kernel
def shape(kind: int, energy: Any, transfer: Any) -> Any:
    if kind == ELECTRON:
        return moller.shape(energy, transfer)
    if kind == POSITRON:
        return bhabha.shape(energy, transfer)
    spin = (transfer / (energy + MASSES[kind])) ** 2 / 2
    return 1 - speed(kind, energy) ** 2 * transfer / largest(kind, energy) + spin


@inline_kernel
def sample(kind: int, energy: float, least: float, uniforms: np.ndarray) -> float:
    """Sample an energy transfer above `least`. Return 0 if none is possible."""
    most = largest(kind, energy)
    if most > least:
        ceiling = max(1.0, shape(kind, energy, most))
        for _ in range(MOST_TRIALS):
            transfer = least / (1 - draw(uniforms) * (1 - least / most))
            if draw(uniforms) * ceiling < shape(kind, energy, transfer):
                return transfer
    return 0.0


@inline_kernel
def cosine(kind: int, energy: float, transfer: float) -> float:
    """The cosine between the struck electron's direction and the incident one."""
    momenta = momentum(kind, energy) * momentum(ELECTRON, transfer)
    return min(transfer * (energy + MASSES[kind] + ELECTRON_MASS) / momenta, 1.0)
