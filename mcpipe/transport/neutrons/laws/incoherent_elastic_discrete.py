"""Incoherent elastic scattering, as equally likely `cosines` at each of some incident energies."""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.functions import Grid, locate
from mcpipe.transport.neutrons.laws.cosines import smeared
from mcpipe.transport.neutrons.pool import flat, integer, integers, join, part
from mcpipe.transport.neutrons.records import FIXED


def read(group: Node, grid: Grid) -> np.ndarray:
    cosines = np.sort(group["mu_out"][()], axis=1)
    return join(grid.packed(), flat(integers([cosines.shape[1]]), cosines))


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    i, fraction = locate(pool, part(pool, at, 0), energy)
    rows = part(pool, at, 1)
    count = integer(pool, rows)
    out.energy, out.shape = energy, FIXED
    out.cosine = smeared(pool, rows + 1 + i * count, count, fraction, uniforms)
