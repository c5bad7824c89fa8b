"""The pilot's groups of neutrons, with constants that are sampled from the real physics."""

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.collision_survey import survey_collisions
from mcpipe.transport.kernel.neutrons import Bank
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.random_numbers import RandomNumbers

# The number of coarse rows in each group, from the slowest; an octave has four rows. Groups are
# narrow from 0.1 to 20 MeV, where neutrons get through a shield, and near 0.025 eV.
_FASTER = (*[4] * 7, *[6] * 8, *[4] * 6, *[2] * 6, *[1] * 19, 2)
_WIDTHS = (n.COARSE_ROWS - sum(_FASTER), *_FASTER)
GROUP_OF_ROW = np.repeat(np.arange(len(_WIDTHS)), _WIDTHS)
_FIRST_ROWS = np.cumsum([0, *_WIDTHS])
EDGES = n.COARSE_EDGES[_FIRST_ROWS]
ENERGIES = np.sqrt(EDGES[:-1] * EDGES[1:])
_SLOWEST = 1e-9  # MeV; few neutrons are slower, so lower energies are left out of group means
_COLLISIONS = 4000  # in each group and material
_STACK = 1000


def in_groups(physics: r.Physics, column: int) -> np.ndarray:
    """A cross section by (material, group), as the mean over the collisions in the group."""
    rows = physics.cross_sections[:, len(physics.energies) :]
    fluence = (n.COARSE_EDGES[1:] > _SLOWEST) / np.maximum(rows[..., r.TOTAL], 1e-100)
    sums = np.add.reduceat(fluence * rows[..., column], _FIRST_ROWS[:-1], axis=1)
    return sums / np.add.reduceat(fluence, _FIRST_ROWS[:-1], axis=1)


def sampled_moments(physics: r.Physics, group_of: np.ndarray, stream: Stream) -> np.ndarray:
    """Sample `Groups.moments` from the neutron groups into all the groups of `group_of`."""
    total, count = in_groups(physics, r.TOTAL), group_of.max() + 1
    bank = Bank(r.records(r.RUN, 1), r.records(r.PARTICLE, _STACK), np.zeros((0, r.SITE_COLUMNS)))
    bank.run[0].guide_start = physics.energies.view(np.int64)[0] >> r.GUIDE_SHIFT
    bank.run[0].implicit_capture = True
    edges = EDGES.clip(_SLOWEST, n.HIGHEST_ENERGY)
    energies = np.geomspace(edges[:-1], edges[1:], _COLLISIONS, endpoint=False, axis=1).ravel()
    moments, numbers = np.zeros((len(total), 3, count, count)), RandomNumbers(stream)
    for material in np.flatnonzero(total.any(axis=1)).tolist():
        own = moments[material]
        survey_collisions(physics, bank, numbers.words, material, energies, group_of, own)
        numbers.check()
    per_collision = moments.swapaxes(0, 1)[:, :, : len(_WIDTHS)] / _COLLISIONS
    return per_collision * total[..., None]
