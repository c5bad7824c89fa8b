"""Elastic scattering off hydrogen in a solid, with the Debye-Waller integral W:

sigma(E) = sigma_bound (1 - exp(-4 E W)) / (4 E W),    p(mu) ~ exp(2 E W mu).
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.pool import number
from mcpipe.transport.neutrons.records import EV, EXPONENTIAL


def cross_section(dataset: Node, energies: np.ndarray) -> np.ndarray:
    bound, debye_waller = dataset[()]
    exponent = 4 * energies * debye_waller / EV
    return -bound * np.expm1(-exponent) / exponent


def read(group: Node) -> np.ndarray:
    return np.array([group["debye_waller"][()] / EV])


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, out: Record) -> None:
    out.energy, out.shape = energy, EXPONENTIAL
    out.slope, out.forward = 2 * energy * number(pool, at), 1.0
