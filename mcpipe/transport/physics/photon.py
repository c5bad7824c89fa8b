"""The tables of photon materials."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import OFF, ON
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HC, HIGHEST_ENERGY, LOWEST_ENERGY, MOMENTA
from mcpipe.transport.physics.elements import Element, Fluorescence, element
from mcpipe.transport.physics.substances import PhotonMaterial

_THOMSON = 0.6652458732  # barn


class Matter(Protocol):
    @property
    def counts(self) -> dict[int, float]:
        """Atoms per barn cm, of each atomic number."""


class _Atom(NamedTuple):
    """An element's cross sections on the grid of energies, and its angular data on MOMENTA."""

    photoelectric: np.ndarray  # barn, like the next three
    pair: np.ndarray
    incoherent: np.ndarray
    coherent: np.ndarray
    binding: np.ndarray  # MeV
    scattering_function: np.ndarray
    form_squared: np.ndarray


def photon_physics(
    materials: Sequence[Matter | None],
    free_electrons: bool = False,
    rayleigh: bool = True,
    fluorescence: bool = True,
    top_energy: float = HIGHEST_ENERGY,
) -> r.Physics:
    """Tabulate all the materials on one grid, on which linear interpolation is good to 1e-4.

    None stands for a material that no photon will enter.
    """
    elements = {z: element(z) for material in materials if material for z in material.counts}
    grid, atoms = _atoms_on_grid(tuple(elements), top_energy, free_electrons)
    emitters = {}
    for z, each in elements.items():
        if fluorescence and (found := each.fluorescence()):
            emitters[z] = found
    cross_sections = np.zeros((len(materials) + 1, len(grid), r.FLUORESCENT + len(emitters)))
    angular = np.zeros((len(materials) + 1, 3, len(MOMENTA)))
    for i, material in enumerate(materials, start=1):
        if not material:
            continue
        table, counts = cross_sections[i].T, material.counts
        _fill_reactions(table, counts, atoms, emitters, grid, rayleigh)
        _fill_angles(angular[i], counts, atoms, free_electrons)
        norms = _cached_norms(angular[i].tobytes(), grid.tobytes())
        table[r.INCOHERENT_NORM], table[r.COHERENT_NORM], recoil = norms
        _fill_transfer(table, recoil, emitters.values(), grid)
    return r.Physics(
        ON, OFF, cross_sections, angular, _lines(emitters.values()), grid, _guide(grid)
    )


# Each draw of uncertain inputs builds the tables again, mostly from the same elements.
@lru_cache(maxsize=4)
def _atoms_on_grid(
    numbers: tuple[int, ...], top_energy: float, free_electrons: bool
) -> tuple[np.ndarray, dict[int, _Atom]]:
    grid = _grid([element(z) for z in numbers], top_energy)
    return grid, {z: _atom(element(z), grid, free_electrons) for z in numbers}


@lru_cache(maxsize=64)
def _cached_norms(angular: bytes, grid: bytes) -> list[np.ndarray]:
    return _norms(np.frombuffer(angular).reshape(3, -1), np.frombuffer(grid))


def _grid(elements: Collection[Element], top_energy: float) -> np.ndarray:
    """Energies at equal logarithmic steps, on both sides of each edge, and XCOM's lowest ones."""
    even = np.geomspace(LOWEST_ENERGY, 1.01 * HIGHEST_ENERGY, 1200)
    pieces = [even]
    if top_energy > HIGHEST_ENERGY:
        pieces.append(even[-1] * 1.01 ** np.arange(2 + math.log(top_energy / HIGHEST_ENERGY, 1.01)))
    for each in elements:
        knots = each.table["energy"]
        pieces += [each.edges, np.nextafter(each.edges, 0), knots[knots < 0.2]]
    return np.unique(np.concatenate(pieces))


def _guide(grid: np.ndarray) -> np.ndarray:
    """For each value of an energy's leading bits, the first interval that it can lie in."""
    first, last = grid[[0, -1]].view(np.int64) >> r.GUIDE_SHIFT
    starts = (np.arange(first, last + 1) << r.GUIDE_SHIFT).view(float)
    return np.clip(np.searchsorted(grid, starts, side="right") - 1, 0, len(grid) - 2)


def _fill_reactions(
    table: np.ndarray,
    counts: Mapping[int, float],
    atoms: Mapping[int, _Atom],
    emitters: Mapping[int, Fluorescence],
    grid: np.ndarray,
    rayleigh: bool,
) -> None:
    """`counts` are atoms per barn cm. A capture that gives a K line has its element's column."""
    for z, count in counts.items():
        table[r.CAPTURE] += count * atoms[z].photoelectric
        table[r.PRODUCE] += count * atoms[z].pair
        table[r.INCOHERENT] += count * atoms[z].incoherent
        if rayleigh:
            table[r.COHERENT] += count * atoms[z].coherent
        table[r.BINDING] += count * atoms[z].photoelectric * atoms[z].binding
    table[r.TOTAL] = table[r.CAPTURE : r.COHERENT + 1].sum(axis=0)
    for column, (z, emitter) in enumerate(emitters.items(), start=r.FLUORESCENT):
        captures = counts.get(z, 0) * atoms[z].photoelectric
        table[column] = captures * emitter.chance * (grid >= emitter.edge)
        table[r.CAPTURE] -= table[column]
        table[r.BINDING] -= table[column] * emitter.edge
    table[r.BINDING] /= table[r.CAPTURE]


def _fill_angles(
    table: np.ndarray, counts: Mapping[int, float], atoms: Mapping[int, _Atom], free_electrons: bool
) -> None:
    electrons = sum(z * count for z, count in counts.items())
    scattering, form = np.zeros((2, len(MOMENTA)))
    for z, count in counts.items():
        scattering += count * atoms[z].scattering_function
        form += count * atoms[z].form_squared
    table[r.MOMENTUM] = MOMENTA**2
    table[r.SCATTERING_FUNCTION] = 1 if free_electrons else scattering / electrons
    table[r.FORM_FACTOR_SUM, 1:] = np.cumsum((form[:-1] + form[1:]) / 2 * np.diff(MOMENTA**2))


def _fill_transfer(
    table: np.ndarray, recoil: np.ndarray, emitters: Collection[Fluorescence], grid: np.ndarray
) -> None:
    table[r.TRANSFER] = table[r.CAPTURE] + table[r.INCOHERENT] * recoil
    table[r.TRANSFER] += table[r.PRODUCE] * (1 - 2 * ELECTRON_MASS / grid)
    for column, emitter in enumerate(emitters, start=r.FLUORESCENT):
        emitted = np.average(emitter.energies, weights=emitter.rates)
        table[r.TRANSFER] += table[column] * (1 - emitted / grid)


def _lines(emitters: Collection[Fluorescence]) -> np.ndarray:
    """The table of K lines, in the layout of `Physics.emission`."""
    most = max((len(emitter.energies) for emitter in emitters), default=0)
    lines = np.ones((len(emitters), most + 1, 2))
    for row, emitter in zip(lines, emitters, strict=True):
        rates = np.cumsum(emitter.rates)
        row[: len(rates)] = np.column_stack([emitter.energies, rates / rates[-1]])
        row[-1, 0] = emitter.edge
    return lines


def per_gram(material: PhotonMaterial, column: int, energy: np.ndarray) -> np.ndarray:
    """A cross section in cm2/g, as the transport interpolates it."""
    physics = photon_physics([material], top_energy=max(np.max(energy), HIGHEST_ENERGY))
    found = np.interp(energy, physics.energies, physics.cross_sections[1, :, column])
    return found / material.composition.density


def _atom(data: Element, grid: np.ndarray, free_electrons: bool) -> _Atom:
    """Tabulate one element. Beyond XCOM's last energy, its cross sections are held constant."""
    known = np.minimum(grid, data.table["energy"][-1])
    if free_electrons:
        incoherent = data.z * klein_nishina_barns(known)
    else:
        incoherent = data.scattering("incoherent", known)
    return _Atom(
        photoelectric=data.photoelectric(known),
        pair=data.pair(known),
        incoherent=incoherent,
        coherent=data.scattering("coherent", known),
        binding=data.binding(grid),
        scattering_function=data.scattering_function(MOMENTA),
        form_squared=data.form_factor(MOMENTA) ** 2,
    )


def klein_nishina_barns(energy: np.ndarray) -> np.ndarray:
    k = energy / ELECTRON_MASS
    log, wide = np.log1p(2 * k), 1 + 2 * k
    terms = (1 + k) / k**2 * (2 * (1 + k) / wide - log / k) + log / (2 * k) - (1 + 3 * k) / wide**2
    return 0.75 * _THOMSON * terms


def _norms(angular: np.ndarray, grid: np.ndarray) -> list[np.ndarray]:
    """The normalisations of the two angular shapes that `photons.towards` evaluates.

    The third array is the mean share of the energy that a Compton electron takes.
    """
    energies = np.geomspace(grid[0], grid[-1], 240)[:, None]
    edges = np.unique(np.concatenate([np.geomspace(1e-13, 2, 500), np.linspace(0, 2, 200)]))
    t, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)  # t = 1 - mu
    scale, squares = (energies / HC) ** 2 / 2, angular[r.MOMENTUM]
    eps = 1 / (1 + energies / ELECTRON_MASS * t)
    binding = np.interp(scale * t, squares, angular[r.SCATTERING_FUNCTION])
    shape = eps**2 * (eps + 1 / eps - t * (2 - t)) * binding
    incoherent, recoil = shape @ widths, (shape * (1 - eps)) @ widths
    form = np.diff(np.interp(scale * edges, squares, angular[r.FORM_FACTOR_SUM])) / scale
    coherent = form @ (1 + (1 - t) ** 2)
    return [
        np.exp(np.interp(np.log(grid), np.log(energies[:, 0]), np.log(values)))
        for values in (2 * math.pi * incoherent, 2 * math.pi * coherent, recoil / incoherent)
    ]
