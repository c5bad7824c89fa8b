"""A photon of one line. A primary photon also takes the neutron's energy about the centre of mass:

E' = E_line + E A / (A + 1).
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.pool import number
from mcpipe.transport.neutrons.records import EV

_PRIMARY = 2


def read(group: Node) -> np.ndarray:
    mass = group.attrs["atomic_weight_ratio"]
    taken = mass / (mass + 1) if group.attrs["primary_flag"] == _PRIMARY else 0.0
    return np.array([EV * group.attrs["energy"], taken])


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, out: Record) -> None:
    out.energy = number(pool, at) + energy * number(pool, at + 1)
