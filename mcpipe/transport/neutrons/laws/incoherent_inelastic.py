"""Thermal scattering by S(alpha, beta), with a density of outgoing energies.

The table of the nearest incident energy E_i gives a value x, which is moved to suit E:

    E' = x + E - E_i  if x > E_i / 2,    and otherwise  E' = x (2 E / E_i - 1).

Each point of that table has equally likely `cosines`, which are interpolated between two points.
"""

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons import tables
from mcpipe.transport.neutrons.files import Node, UnsupportedError
from mcpipe.transport.neutrons.functions import Grid, energy_at, locate
from mcpipe.transport.neutrons.laws.correlated import with_cosines
from mcpipe.transport.neutrons.laws.cosines import smeared
from mcpipe.transport.neutrons.pool import integer, integers, join, part
from mcpipe.transport.neutrons.records import FIXED

_GRID, _COUNT, _TABLES = range(3)
_DISCRETE = 0  # in place of an interpolation rule


def read(group: Node) -> np.ndarray:
    found = list(with_cosines(group))
    forms = {(len(each.values), each.rule) for _, cosines in found for each in cosines}
    (count, rule), *others = forms
    if others or rule != _DISCRETE or any(table.lines for table, _ in found):
        raise UnsupportedError("an incoherent inelastic law without equally likely cosines")
    packed = [table.packed(np.sort([each.values for each in own])) for table, own in found]
    return join(Grid.read(group["energy"]).packed(), integers([count]), *packed)


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    grid = part(pool, at, _GRID)
    i, fraction = locate(pool, grid, energy)
    i += fraction > 0.5
    table, nearest, u = part(pool, at, _TABLES + i), energy_at(pool, grid, i), draw(uniforms)
    x, k = tables.sample(pool, table, u)
    moved = x + energy - nearest if 2 * x > nearest else x * (2 * energy / nearest - 1)
    count = integer(pool, part(pool, at, _COUNT))
    row = tables.place(pool, table, tables.FURTHER, k * count)
    out.energy, out.shape = max(moved, 0.0), FIXED
    out.cosine = smeared(pool, row, count, tables.progress(pool, table, k, u), uniforms)
