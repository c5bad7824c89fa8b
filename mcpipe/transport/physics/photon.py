"""The tables of photon materials."""

import math
from collections.abc import Sequence

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import OFF, ON
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HC, HIGHEST_ENERGY, LOWEST_ENERGY, MOMENTA
from mcpipe.transport.physics.elements import Element, element
from mcpipe.transport.physics.substances import PhotonMaterial

_ATOMS = 0.602214076  # per mole, times a barn in cm^2
_THOMSON = 0.6652458732  # barn


def photon_physics(
    materials: Sequence[PhotonMaterial],
    free_electrons: bool = False,
    rayleigh: bool = True,
    fluorescence: bool = True,
    top_energy: float = HIGHEST_ENERGY,
) -> r.Physics:
    """All materials on one grid, fine enough for straight lines to be exact to 1e-4."""
    elements = {z: element(z) for material in materials for z in material.composition[0]}
    edges = np.concatenate([e.edges for e in elements.values()] + [np.zeros(0)])
    knots = [e.table["energy"][e.table["energy"] < 0.2] for e in elements.values()]
    even = np.geomspace(LOWEST_ENERGY, 1.01 * HIGHEST_ENERGY, 1200)
    beyond = even[-1] * 1.01 ** np.arange(2 + math.log(top_energy / HIGHEST_ENERGY, 1.01))
    even = np.append(even, beyond if top_energy > HIGHEST_ENERGY else [])
    grid = np.unique(np.concatenate([even, edges, np.nextafter(edges, 0), *knots]))
    emitters = {z: k for z, e in elements.items() if fluorescence and (k := e.fluorescence())}
    sections = np.zeros((len(materials) + 1, len(grid), r.FLUORESCENT + len(emitters)))
    angular = np.zeros((len(materials) + 1, 3, len(MOMENTA)))
    barns = {z: _element_sections(e, grid, free_electrons) for z, e in elements.items()}
    atomic = {
        z: (e.scattering_function(MOMENTA), e.form_factor(MOMENTA) ** 2)
        for z, e in elements.items()
    }
    for i, material in enumerate(materials, start=1):
        (shares, density), table = material.composition, sections[i].T
        atoms = {
            z: _ATOMS * density * share / elements[z].atomic_weight for z, share in shares.items()
        }
        for z, count in atoms.items():
            table[[r.CAPTURE, r.PRODUCE, r.INCOHERENT, r.COHERENT]] += count * barns[z]
            table[r.BINDING] += count * barns[z][0] * elements[z].binding(grid)
        table[r.COHERENT] *= rayleigh
        table[r.TOTAL] = table[r.CAPTURE : r.COHERENT + 1].sum(axis=0)
        for column, (z, (edge, chance, _)) in enumerate(emitters.items(), start=r.FLUORESCENT):
            table[column] = atoms.get(z, 0) * barns[z][0] * chance * (grid >= edge)
            table[r.CAPTURE] -= table[column]
            table[r.BINDING] -= table[column] * edge
        table[r.BINDING] /= table[r.CAPTURE]
        electrons = sum(z * count for z, count in atoms.items())
        binding = sum(count * atomic[z][0] for z, count in atoms.items()) / electrons
        form = sum(count * atomic[z][1] for z, count in atoms.items()) * np.ones(len(MOMENTA))
        angular[i, r.MOMENTUM] = MOMENTA**2
        angular[i, r.SCATTERING_FUNCTION] = 1 if free_electrons else binding
        angular[i, r.FORM_FACTOR_SUM, 1:] = np.cumsum(
            (form[:-1] + form[1:]) / 2 * np.diff(MOMENTA**2)
        )
        table[r.INCOHERENT_NORM], table[r.COHERENT_NORM], recoil = _norms(angular[i], grid)
        table[r.TRANSFER] = table[r.CAPTURE] + table[r.INCOHERENT] * recoil
        table[r.TRANSFER] += table[r.PRODUCE] * (1 - 2 * ELECTRON_MASS / grid)
        for column, (_, _, found) in enumerate(emitters.values(), start=r.FLUORESCENT):
            table[r.TRANSFER] += table[column] * (
                1 - np.average(found[:, 0], 0, found[:, 1]) / grid
            )
    lines = np.ones((len(emitters), 1 + max((len(k[2]) for k in emitters.values()), default=0), 2))
    for row, (edge, _, found) in zip(lines, emitters.values(), strict=True):
        rates, row[-1, 0] = np.cumsum(found[:, 1]), edge
        row[: len(found)] = np.column_stack([found[:, 0], rates / rates[-1]])
    first, last = grid[[0, -1]].view(np.int64) >> r.GUIDE_SHIFT
    starts = (np.arange(first, last + 1) << r.GUIDE_SHIFT).view(float)
    guide = np.clip(np.searchsorted(grid, starts, side="right") - 1, 0, len(grid) - 2)
    return r.Physics(ON, OFF, sections, angular, lines, grid, guide)


def per_gram(material: PhotonMaterial, column: int, energy: np.ndarray) -> np.ndarray:
    """A cross section in cm2/g, as the transport interpolates it."""
    physics = photon_physics([material], top_energy=max(np.max(energy), HIGHEST_ENERGY))
    found = np.interp(energy, physics.energies, physics.sections[1, :, column])
    return found / material.composition[1]


def _element_sections(data: Element, grid: np.ndarray, free_electrons: bool) -> np.ndarray:
    """Beyond XCOM's end, where only pairs matter, they stay as they are."""
    grid = np.minimum(grid, data.table["energy"][-1])
    incoherent = (
        data.z * klein_nishina_barns(grid)
        if free_electrons
        else data.scattering("incoherent", grid)
    )
    return np.array(
        [data.photoelectric(grid), data.pair(grid), incoherent, data.scattering("coherent", grid)]
    )


def klein_nishina_barns(energy: np.ndarray) -> np.ndarray:
    k = energy / ELECTRON_MASS
    log, wide = np.log1p(2 * k), 1 + 2 * k
    terms = (1 + k) / k**2 * (2 * (1 + k) / wide - log / k) + log / (2 * k) - (1 + 3 * k) / wide**2
    return 0.75 * _THOMSON * terms


def _norms(angular: np.ndarray, grid: np.ndarray) -> list[np.ndarray]:
    """The integrals over all directions of the two shapes that `photons.towards` evaluates, and
    the mean share of the energy that Compton's electron takes."""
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
