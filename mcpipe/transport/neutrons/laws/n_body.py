"""One of n particles of total mass M that share their phase space evenly, about the centre of mass:

p(E') ~ sqrt(E') (E_max - E')^(3 n / 2 - 4),    E_max = (M - 1) / M (E A / (A + 1) + Q).
"""

import math

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.laws.gamma import gamma_variate
from mcpipe.transport.neutrons.pool import number
from mcpipe.transport.neutrons.records import EV


def read(group: Node) -> np.ndarray:
    given = group.attrs
    mass, share = given["atomic_weight_ratio"], 1 - 1 / given["total_mass"]
    shape = 1.5 * given["n_particles"] - 3
    return np.array([share * mass / (mass + 1), share * EV * given["q_value"], shape])


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    most = max(number(pool, at) * energy + number(pool, at + 1), 0.0)
    own = gamma_variate(1.5, math.inf, uniforms)
    out.energy = most * own / (own + gamma_variate(number(pool, at + 2), math.inf, uniforms))
