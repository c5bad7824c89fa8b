"""Energy and angle together. The energy is `continuous`, and each of its points has a table p(mu).

Where the density of the energy is linear, the point that is nearer in probability gives the table.
"""

from collections.abc import Iterator

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons import tables
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.laws import continuous
from mcpipe.transport.neutrons.pool import integer, integers, join, part
from mcpipe.transport.neutrons.records import EV, TABULATED
from mcpipe.transport.neutrons.tables import Table


def with_cosines(group: Node) -> Iterator[tuple[Table, list[Table]]]:
    """For each incident energy: the outgoing energies, and the cosines at each of those."""
    found, cosines = list(tables.read_tables(group["energy_out"], EV)), group["mu"][()]
    starts = np.concatenate([own_starts for _, (_, own_starts) in found]).astype(int)
    pieces = iter(np.split(cosines, starts[1:], axis=1))
    for table, (rules, _) in found:
        own = zip(rules, pieces, strict=False)
        yield table, [Table(rows[0], rows[1], rows[2], int(rule)) for rule, rows in own]


def read(group: Node) -> np.ndarray:
    spectra, cosines = [], list[np.ndarray]()
    for table, own in with_cosines(group):
        spectra.append(table.packed(integers(len(cosines) + np.arange(len(own)))))
        cosines += [each.packed() for each in own]
    return join(continuous.pack(group, spectra), join(*cosines))


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    u = draw(uniforms)
    out.energy, table, k, _ = continuous.outgoing(
        pool, part(pool, at, 0), energy, draw(uniforms), u
    )
    if tables.is_linear(pool, table, k) and tables.progress(pool, table, k, u) > 0.5:
        k += 1
    which = integer(pool, tables.place(pool, table, tables.FURTHER, k))
    out.shape, out.table = TABULATED, part(pool, part(pool, at, 1), which)
