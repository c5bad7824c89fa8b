"""Bragg scattering in a powder of crystals. Each edge E_i below E has a structure factor s_i:

    sigma(E) = sum_i s_i / E,    mu = 1 - 2 E_i / E,

and the edge is chosen in proportion to its factor.
"""

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.pool import flat, integer, integers, number, search
from mcpipe.transport.neutrons.records import EV, FIXED


def edges_and_sums(dataset: Node) -> tuple[np.ndarray, np.ndarray]:
    """The Bragg edges, and the cumulative sums of their structure factors, starting from 0."""
    edges, sums = EV * dataset[()]
    return edges, np.append(0, sums)


def cross_section(dataset: Node, energies: np.ndarray) -> np.ndarray:
    edges, sums = edges_and_sums(dataset)
    return sums[np.searchsorted(edges, energies, side="right")] / energies


def read(dataset: Node) -> np.ndarray:
    edges, sums = edges_and_sums(dataset)
    return flat(integers([len(edges)]), edges, sums)


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    count = integer(pool, at)
    edges, sums = at + 1, at + 1 + count
    below = search(pool, edges, count, energy) + 1
    i = search(pool, sums, below, draw(uniforms) * number(pool, sums + below))
    out.energy, out.shape = energy, FIXED
    out.cosine = max(1 - 2 * number(pool, edges + i) / energy, -1.0)
