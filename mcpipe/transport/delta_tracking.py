"""Choosing the bodies of voxels, and the energies, for which delta (Woodcock) tracking is used.

Delta tracking does not stop at each voxel. It can therefore be used wherever no tally needs the
track length in each voxel.
"""

from collections.abc import Collection

import numpy as np

from mcpipe.kernels.compiled import OFF, ON
from mcpipe.transport.geometry.layout import Geometry, Grid
from mcpipe.transport.kernel import records as r
from mcpipe.transport.scoring.tally import TransportTally

# The most trial collisions per voxel. With more, as near a gold filling, stepping is faster.
_MOST_TRIALS = 3
_MOST_BLOCKS = 2**15


def allow_delta_tracking(
    world: r.World, geometry: Geometry, tallies: Collection[TransportTally], top_energy: float
) -> r.World:
    """Turn delta tracking on where it applies, and add each such body's majorant as a material."""
    if world.physics.neutrons:  # a majorant over their resonances would be far too high
        return world
    physics, cells, grids = world.physics, world.space.cells.copy(), world.space.grids.copy()
    cross_sections, blocks = [physics.cross_sections], [world.space.blocks]
    indices = np.arange(physics.cross_sections.shape[1])
    reached = np.ones(len(indices), bool)
    if physics.photons:
        reached = indices <= np.searchsorted(physics.energies, top_energy, side="right")
    for body, grid in geometry.grids.items():
        own, record = np.flatnonzero(geometry.body_of == body), grids[grid.number]
        if not grid.indices.size or any(tally.distinguishes(own) for tally in tallies):
            continue
        rows = physics.cross_sections[cells["material"][own]]
        if physics.groups and world.run[0].timed and np.ptp(rows[..., r.SLOWNESS], axis=0).any():
            continue
        densest, totals = np.zeros(len(own) - 1, np.float32), rows[1:, :, r.TOTAL]
        np.maximum.at(densest, grid.indices, grid.scales if grid.scales.size else np.float32(1))
        majorant = np.zeros_like(rows[:1])
        most = majorant[0, :, r.TOTAL] = (densest[:, None] * totals).max(axis=0)
        slow = indices[reached & (most * record["pitch"].mean() > _MOST_TRIALS)]
        # A photon's energy lies between its row and the next, so its delta tracking can begin
        # at the last slow row.
        record["delta_tracking_from"] = slow[-1] + bool(physics.groups) if len(slow) else 0
        used = (indices >= record["delta_tracking_from"]) & reached & (most > 0)
        shares = (totals[:, used] / most[used]).max(axis=1, initial=0)
        record["majorant"], record["first_block"] = (
            sum(map(len, cross_sections)),
            sum(map(len, blocks)),
        )
        cells["grid"][body] = grid.number
        cross_sections.append(majorant)
        blocks.append(_blocks(grid, record, shares))
    space = world.space._replace(cells=cells, grids=grids, blocks=np.concatenate(blocks))
    return world._replace(
        physics=physics._replace(cross_sections=np.concatenate(cross_sections)),
        space=space._replace(delta_tracking=ON if space.blocks.size else OFF),
    )


def _blocks(grid: Grid, record: r.Record, shares: np.ndarray) -> np.ndarray:
    """Build the grid's coarse BLOCKs, and store their layout in `record`.

    `shares` holds each material's largest cross section, as a share of the majorant.
    """
    count = record["count"]
    bits = next(b for b in range(32) if np.prod(((count - 1) >> b) + 1) <= _MOST_BLOCKS)

    def reduced(function: np.ufunc, values: np.ndarray) -> np.ndarray:
        values = values.reshape(count)
        for axis in range(3):
            values = function.reduceat(values, np.arange(0, count[axis], 1 << bits), axis)
        return values

    rates = (shares * r.WHOLE_RATE).astype(np.float32)[grid.indices]
    if grid.scales.size:
        rates *= grid.scales
    least, most = reduced(np.minimum, grid.indices), reduced(np.maximum, grid.indices)
    blocks = np.zeros(least.shape, r.BLOCK)
    blocks["index"] = np.where(least == most, least, r.MIXED)
    blocks["rate"] = np.minimum(reduced(np.maximum, rates) + 2, r.WHOLE_RATE)  # rounded up
    record["block_bits"], record["block_stride"] = bits, np.divide(blocks.strides, blocks.itemsize)
    return blocks.ravel()
