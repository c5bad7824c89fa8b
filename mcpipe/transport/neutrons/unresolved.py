"""Probability tables, for the energies at which resonances are too dense to be resolved.

At each of some energies, a table gives the cross sections in bands, each with its probability. One
random number picks the band at the energies on both sides, between which they are interpolated.

A neutron must meet the same band of a nuclide for as long as it keeps its energy, in whichever
material, and so must a point detector's ray. So that number is not drawn. It is a hash of the
energy, of the nuclide, and of a `salt` that is drawn once for each source particle.
"""

from typing import Any

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.kernel.records import Record, bits_of
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.functions import LOG_LOG, Grid, locate
from mcpipe.transport.neutrons.pool import flat, integer, integers, join, number, part, search

_BELOW, _ELASTIC, _FISSION, _CAPTURE, _HEATING, _ROWS = range(6)  # each has a number for each band
_BANDS, _MULTIPLIES, _LOGARITHMIC, _HEADER = range(4)


def read(
    group: Node, smooth_energies: np.ndarray, other_capture: np.ndarray
) -> tuple[Grid, np.ndarray]:
    """Pack the probability tables.

    Their capture is only (n,gamma), so `other_capture` gives the rest, such as (n,p).
    """
    rule, multiplies = group.attrs["interpolation"], bool(group.attrs["multiply_smooth"])
    energies = group["energy"][()]
    grid = Grid.of(energies, [len(energies)], [rule])
    cumulative, total, elastic, fission, capture, heating = group["table"][()].swapaxes(0, 1)
    if not multiplies:
        capture = capture + np.interp(grid.energies, smooth_energies, other_capture)[:, None]
    # Libraries differ in the units of the heating, so it is kept as a factor whose mean is 1.
    chances, heating = np.diff(cumulative, axis=1, prepend=0), heating * total
    mean = (chances * heating).sum(axis=1, keepdims=True)
    heating = np.divide(heating, mean, out=np.ones(heating.shape), where=mean > 0)
    rows = np.stack([cumulative - chances, elastic, fission, capture, heating], axis=1).clip(min=0)
    header = integers([rows.shape[2], multiplies, rule == LOG_LOG])
    return grid, join(grid.packed(), flat(header, rows))


@inline_kernel
def band_number(energy: float, salt: float, identity: int) -> float:
    """A hash that is uniform on [0, 1), from two rounds of SplitMix64's finaliser."""
    bits = _mixed(np.uint64(bits_of(salt)) + identity) ^ np.uint64(bits_of(energy))
    return (_mixed(bits) >> np.uint64(11)) * 2.0**-53


@inline_kernel
def _mixed(bits: Any) -> Any:
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@leaf_kernel
def apply_band(pool: np.ndarray, at: int, energy: float, u: float, values: Record) -> None:
    """Turn a nuclide's smooth cross sections, by column, into those of the band that u picks."""
    i, fraction = locate(pool, part(pool, at, 0), energy)
    header = part(pool, at, 1)
    bands, logarithmic = integer(pool, header + _BANDS), integer(pool, header + _LOGARITHMIC)
    lower = header + _HEADER + i * _ROWS * bands
    upper = lower + _ROWS * bands
    ends = lower + search(pool, lower, bands, u), upper + search(pool, upper, bands, u)
    elastic = _between(pool, ends, _ELASTIC * bands, fraction, logarithmic)
    fission = _between(pool, ends, _FISSION * bands, fraction, logarithmic)
    capture = _between(pool, ends, _CAPTURE * bands, fraction, logarithmic)
    if integer(pool, header + _MULTIPLIES):
        elastic *= values[n.ELASTIC]
        fission *= values[n.FISSION]
        capture *= values[n.CAPTURE]
    smooth = values[n.TOTAL] - values[n.ELASTIC]
    inelastic = max(smooth - values[n.FISSION] - values[n.CAPTURE], 0.0)
    if values[n.FISSION] > 0:
        values[n.YIELD] *= fission / values[n.FISSION]
    else:
        fission = 0.0
    if smooth > 0:
        values[n.PHOTONS] *= (inelastic + fission + capture) / smooth
    values[n.HEATING] *= _between(pool, ends, _HEATING * bands, fraction, logarithmic)
    values[n.ELASTIC], values[n.FISSION], values[n.CAPTURE] = elastic, fission, capture
    values[n.TOTAL] = elastic + inelastic + fission + capture


@inline_kernel
def _between(
    pool: np.ndarray, ends: tuple[int, int], offset: int, fraction: float, logarithmic: int
) -> float:
    low, high = number(pool, ends[0] + offset), number(pool, ends[1] + offset)
    if logarithmic:
        return low * (high / low) ** fraction if low > 0 else 0.0
    return low + fraction * (high - low)
