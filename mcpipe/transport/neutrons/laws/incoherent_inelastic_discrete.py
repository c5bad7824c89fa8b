"""Thermal scattering by S(alpha, beta), as discrete energies that each have some discrete cosines.

One of n outgoing energies is picked, and one of its equally likely cosines. Both are interpolated
between two incident energies. The energies are equally likely too, unless the table is skewed:
their weights are then 1, 4, 10, 10, ..., 10, 4, 1, which resolves the tails better.
"""

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.functions import Grid, locate
from mcpipe.transport.neutrons.laws.cosines import between
from mcpipe.transport.neutrons.pool import flat, integer, integers, join, part
from mcpipe.transport.neutrons.records import EV, FIXED

_GRID, _LOOKUP, _ROWS = range(3)


def read(group: Node, grid: Grid) -> np.ndarray:
    energies, cosines = EV * group["energy_out"][()], group["mu_out"][()]
    weights = np.ones(energies.shape[1], int)
    if group["skewed"][()]:
        weights[1:-1], weights[2:-2] = 4, 10
    indices = np.repeat(np.arange(len(weights)), weights)  # each index, as often as its weight
    rows = np.concatenate([energies[..., None], cosines], axis=2)
    return join(
        grid.packed(), integers([len(indices), *indices]), flat(integers(cosines.shape[1:]), rows)
    )


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    i, fraction = locate(pool, part(pool, at, _GRID), energy)
    lookup, rows = part(pool, at, _LOOKUP), part(pool, at, _ROWS)
    j = integer(pool, lookup + 1 + int(draw(uniforms) * integer(pool, lookup)))
    cosines = integer(pool, rows + 1)
    stride = integer(pool, rows) * (cosines + 1)
    row = rows + 2 + i * stride + j * (cosines + 1)
    out.energy, out.shape = between(pool, row, stride, fraction), FIXED
    out.cosine = between(pool, row + 1 + int(draw(uniforms) * cosines), stride, fraction)
