"""A table of outgoing energies at each of some incident energies.

If E lies the fraction f of the way from one to the next, the upper table is sampled with the
chance f. Its value x is then scaled to a unit base, so that the ends of the spectrum move with E:

    E' = low + (x - table's low) (high - low) / (table's high - table's low),

where low and high are interpolated between the two tables. Discrete lines are not scaled.
"""

from collections.abc import Iterable

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons import tables
from mcpipe.transport.neutrons.files import Node, UnsupportedError
from mcpipe.transport.neutrons.functions import Grid, locate
from mcpipe.transport.neutrons.pool import join, part
from mcpipe.transport.neutrons.records import EV


def read(group: Node) -> np.ndarray:
    found = [table for table, _ in tables.read_tables(group["distribution"], EV)]
    if any(table.values.min() < 0 for table in found):
        raise UnsupportedError("a continuous tabular law with negative energies")
    return pack(group, (table.packed() for table in found))


def pack(group: Node, packed_tables: Iterable[np.ndarray]) -> np.ndarray:
    return join(Grid.read(group["energy"]).packed(), *packed_tables)


@leaf_kernel
def outgoing(
    pool: np.ndarray, at: int, energy: float, choice: float, u: float
) -> tuple[float, int, int, float]:
    """Sample with two uniform numbers. Return E', the chosen table, its point k and its value x."""
    i, fraction = locate(pool, part(pool, at, 0), energy)
    lower, upper = part(pool, at, i + 1), part(pool, at, i + 2)
    table = upper if choice < fraction else lower
    x, k = tables.sample(pool, table, u)
    own_low, own_high = tables.extent(pool, table)
    if tables.is_line(pool, table, k) or own_low == own_high:
        return x, table, k, x
    (low, high), (next_low, next_high) = tables.extent(pool, lower), tables.extent(pool, upper)
    low, high = low + fraction * (next_low - low), high + fraction * (next_high - high)
    return low + (x - own_low) * (high - low) / (own_high - own_low), table, k, x


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    out.energy = outgoing(pool, at, energy, draw(uniforms), draw(uniforms))[0]
