"""Kalbach and Mann's systematics. The energy is `continuous`, and the cosine has the density

    p(mu) = a [cosh(a mu) + r sinh(a mu)] / (2 sinh a),

with a precompound fraction r and a slope a that are tabulated beside each outgoing energy.
"""

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons import tables
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.laws import continuous
from mcpipe.transport.neutrons.records import EV, EXPONENTIAL
from mcpipe.transport.neutrons.tables import FURTHER, VALUE, entry

_PRECOMPOUND, _SLOPE = FURTHER, FURTHER + 1


def read(group: Node) -> np.ndarray:
    found = tables.read_tables(group["distribution"], EV)
    return continuous.pack(group, (table.packed(further) for table, further in found))


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    out.energy, table, k, x = continuous.outgoing(pool, at, energy, draw(uniforms), draw(uniforms))
    r, a = entry(pool, table, _PRECOMPOUND, k), entry(pool, table, _SLOPE, k)
    if tables.is_linear(pool, table, k):
        below = entry(pool, table, VALUE, k)
        share = (x - below) / (entry(pool, table, VALUE, k + 1) - below + 1e-300)
        r += share * (entry(pool, table, _PRECOMPOUND, k + 1) - r)
        a += share * (entry(pool, table, _SLOPE, k + 1) - a)
    out.shape, out.slope, out.forward = EXPONENTIAL, a, (1 + r) / 2
