"""Inelastic scattering to one level of a nucleus of mass A, in the centre-of-mass frame:

E' = (A / (A + 1))^2 (E - threshold).
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.pool import number
from mcpipe.transport.neutrons.records import EV


def read(group: Node) -> np.ndarray:
    return np.array([group.attrs["mass_ratio"], EV * group.attrs["threshold"]])


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, out: Record) -> None:
    out.energy = number(pool, at) * max(energy - number(pool, at + 1), 0.0)
