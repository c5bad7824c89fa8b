"""The tables of charged particles: a row for each kind, material and set of cutoffs."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mcpipe.transport.interactions import annihilation, knock_on, tails
from mcpipe.transport.interactions.kinematics import speed
from mcpipe.transport.interactions.octaves import COARSE, FINE, points
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics import spectra, stopping
from mcpipe.transport.physics.atoms import Atoms
from mcpipe.transport.physics.elements import data

# A step ends at whichever of these limits it reaches first.
_MOST_STRENGTH = 0.2  # transport mean free paths; the error in depth is this squared, over 12
_MOST_LOSS = 0.1  # of the energy
_MOST_CHANGE = 0.025  # of the stopping power
_LONG_LOSS = 0.3  # the only limit for a slow particle whose motion no tally can resolve
_LAST_STEP = 1.3  # times the range, below twice the cutoff, so that few survive it by straggling
_SLOW = 0.25  # MeV; a faster particle radiates enough for its position to matter
_NEVER = 1e30  # cm


class Row(NamedTuple):
    rates: np.ndarray
    angles: np.ndarray
    losses: np.ndarray
    spectra: np.ndarray


def charged_physics(
    materials: Sequence[Atoms],
    filling: np.ndarray,
    cutoffs: np.ndarray,
    thickness: Sequence[float],
    kinds: Collection[int],
    top_energy: float,
    step_size: float,
) -> r.Charged:
    """Build the kernel's tables for charged particles.

    For each cell, `filling` has its material, counted from 1, and `cutoffs` has the cutoff of each
    kind of particle.
    """
    media, rows = np.zeros(len(filling), r.MEDIUM), list[Row]()
    media["cutoffs"], media["thickness"] = cutoffs, thickness
    keys, members = np.unique(np.column_stack([filling, cutoffs]), axis=0, return_inverse=True)
    for i, (material, *own) in enumerate(keys):
        if material:
            atoms, cells = materials[int(material) - 1], members.ravel() == i
            weights = atoms.counts * atoms.z * (atoms.z + 1)
            media["atomic_number"][cells] = np.exp(np.average(np.log(atoms.z), weights=weights))
            for kind in sorted(set(kinds) - {r.PHOTON}):
                media["rows"][cells, kind] = len(rows)
                rows.append(tabulate(atoms, kind, own, top_energy, step_size))
    if rows:
        rates, angles, losses, radiated = (np.array(column) for column in zip(*rows, strict=True))
    else:  # all is void, but the kernel still needs each table's dimensions
        rates, angles, losses, radiated = (np.zeros((0,) * ndim) for ndim in (3, 4, 4, 3))
    return r.Charged(media, rates, angles, losses, radiated, data("bremsstrahlung")["share"])


def tabulate(
    atoms: Atoms, kind: int, cutoffs: Sequence[float], top_energy: float, step_size: float
) -> Row:
    from scipy.interpolate import PchipInterpolator

    fine, coarse = points(FINE, top_energy), points(COARSE, top_energy)
    rates = np.zeros((r.RATE_COLUMNS, len(fine)))
    _fill_collisions(rates, atoms, kind, cutoffs, fine)
    s, density = spectra.deflections(atoms, kind, coarse, cutoffs[r.ELECTRON])
    for column, summed, power in ((r.STRENGTH, 2 * s * density, 1), (r.ELASTIC_PATH, density, -1)):
        totals = ((summed[:, 1:] + summed[:, :-1]) / 2 * np.diff(np.log(s))).sum(axis=1)
        smooth = PchipInterpolator(np.log(coarse), power * np.log(totals))
        rates[column] = np.exp(smooth(np.log(fine)))
    _fill_steps(rates, fine, cutoffs[kind], step_size)
    lost = spectra.losses(atoms, kind, coarse, cutoffs[r.ELECTRON])
    radiated = stopping.radiation(atoms, kind, coarse)
    return Row(
        np.ascontiguousarray(rates.T),
        np.array(list(map(tails.tabulate, s, density))),
        np.array(list(map(tails.tabulate, *lost))),
        radiated / radiated.max(axis=1, keepdims=True).clip(min=1e-300),
    )


def _fill_collisions(
    rates: np.ndarray, atoms: Atoms, kind: int, cutoffs: Sequence[float], energy: np.ndarray
) -> None:
    """Fill in the rates of collisions above the cutoffs, and the restricted stopping power."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    most = knock_on.largest(kind, energy)[:, None]
    width = np.log(most / cutoffs[r.ELECTRON]).clip(min=0)
    w = most * np.exp(-width * (nodes + 1) / 2)
    losing = knock_on.shape(kind, energy[:, None], w) * width * weights / 2
    losing *= atoms.rutherford(speed(kind, energy))[:, None]
    rates[r.KNOCK_ON] = (losing / w).sum(axis=1)
    radiated, rates[r.RADIATE] = stopping.radiation_split(atoms, kind, energy, cutoffs[r.PHOTON])
    if kind == r.POSITRON:
        rates[r.ANNIHILATE] = atoms.electrons * annihilation.cross_section(energy)
    whole = stopping.collision_stopping(atoms, kind, energy)
    rates[r.STOPPING] = whole - losing.sum(axis=1) + radiated
    rates[r.STOPPING_EXPONENT] = np.gradient(np.log(rates[r.STOPPING]), np.log(energy))
    total = rates[[r.KNOCK_ON, r.RADIATE, r.ANNIHILATE]].sum(axis=0)
    octave = 2 ** FINE[0]
    behind = np.lib.stride_tricks.sliding_window_view(np.pad(total, (octave, 0)), octave + 1)
    rates[r.MAJORANT] = behind.max(axis=1)


def _fill_steps(rates: np.ndarray, energy: np.ndarray, cutoff: float, step_size: float) -> None:
    path = energy / rates[r.STOPPING]
    share = 1 / np.maximum(1 / _MOST_LOSS, abs(rates[r.STOPPING_EXPONENT]) / _MOST_CHANGE)
    rates[r.STEP] = step_size * np.minimum(share * path, _MOST_STRENGTH / rates[r.STRENGTH])
    widths = np.diff(np.log(energy), prepend=np.log(energy[0]))
    reach = np.cumsum(path * widths * (energy > cutoff))
    rates[r.REACH] = np.where(energy < _SLOW, reach, _NEVER)
    long = np.where(energy < 2 * cutoff, _LAST_STEP * reach, _LONG_LOSS * path)
    rates[r.LONG_STEP] = np.maximum(min(step_size, 1) * long, rates[r.STEP])
