"""A material's macroscopic cross sections, on the union of its nuclides' energy grids.

A flight then needs one search, however many nuclides there are. Summing over the nuclides gives the
same result. That is done instead at energies where a nuclide has probability tables, and for
materials whose tables would grow too large.
"""

from collections.abc import Sequence

import numpy as np

from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.cache import smooth_rows
from mcpipe.transport.neutrons.grids import make_guide
from mcpipe.transport.neutrons.mixtures import Mixture
from mcpipe.transport.neutrons.pool import join, part

MOST_POINTS = 3_000_000  # in all materials together, which take about 200 MB
_SUMS = {
    n.UNION_TOTAL: [n.TOTAL],
    n.UNION_YIELD: [n.YIELD],
    n.UNION_ABSORPTION: [n.CAPTURE, n.FISSION],
}


def pack_unions(
    mixtures: Sequence[Mixture | None], photons: bool, table: np.ndarray, constituents: np.ndarray
) -> np.ndarray:
    """Pack the union tables, and store their offsets in each MIXTURE of `table`. Row 0 is void."""
    table["sum_from"], table["sum_to"] = 0, np.inf
    left, parts, served = MOST_POINTS, [], []
    for mixture, record in zip(mixtures, table[1:], strict=True):
        if not mixture:
            continue
        nuclides = [
            (smooth_rows(target, photons), atoms) for target, atoms in mixture.atoms.items()
        ]
        if (points := sum(len(rows) for rows, _ in nuclides)) <= left:
            left -= points
            parts += _union(nuclides)
            served.append(record)
    pool = join(*parts)
    for k, record in enumerate(served):
        record["guide"], record["rows"] = part(pool, 0, 2 * k), part(pool, 0, 2 * k + 1)
        own = constituents[record["first"] : record["last"]]
        banded = own[own["bands_to"] > 0]
        record["sum_from"] = banded["bands_from"].min(initial=np.inf)
        record["sum_to"] = banded["bands_to"].max(initial=0)
    return pool


def _union(nuclides: Sequence[tuple[np.ndarray, float]]) -> list[np.ndarray]:
    """The guide and the rows, from each nuclide's rows and its atoms per barn cm."""
    energies = np.unique(np.concatenate([rows[:, n.ENERGY] for rows, _ in nuclides]))
    columns = np.zeros((n.UNION_COLUMNS, len(energies)))
    columns[n.UNION_ENERGY] = energies
    for rows, atoms in nuclides:
        for column, parts in _SUMS.items():
            if (barns := rows[:, parts].sum(axis=1)).any():
                columns[column] += atoms * np.interp(energies, rows[:, n.ENERGY], barns)
    return [make_guide(energies), columns.T]
