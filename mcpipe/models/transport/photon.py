"""Photon materials, and their tables."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import xraylib
from pydantic import Field, model_validator

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import Positive, Spec, Text
from mcpipe.models.transport.elements import HEAVIEST, Element, element
from mcpipe.models.transport.kernel import records as r
from mcpipe.models.transport.kernel.photons import HC, HIGHEST_ENERGY, LOWEST_ENERGY

_ATOMS = 0.602214076  # per mole, times a barn in cm^2
_THOMSON = 0.6652458732  # barn
_MOMENTA = np.append(0, np.geomspace(1e-3, 1700, 1023))  # 1/angstrom; 20 MeV reaches 1613


class PhotonMaterial(Spec):
    """Give one of `formula`, `element`, `mixture` and `nist`."""

    formula: Text | None = Field(None, description="such as `Al` or `Ca(OH)2`")
    element: Text | None = Field(None, description="a symbol or an atomic number, up to 98")
    mixture: dict[str, Positive] | None = Field(
        None, min_length=1, description="shares by weight of formulas or NIST compounds"
    )
    nist: Text | None = Field(None, description="a NIST compound, such as `Water, Liquid`")
    density: Positive | None = Field(
        None, description="g/cm3; known already for a NIST compound and for an element"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.composition  # noqa: B018
        return self

    @cached_property
    def composition(self) -> tuple[dict[int, float], float]:
        """The elements' shares by weight, and the density."""
        given = [key for key in ("formula", "element", "mixture", "nist") if getattr(self, key)]
        if len(given) != 1:
            raise StudyError("give exactly one of formula, element, mixture and nist")
        shares: dict[int, float] = {}
        with within(*given):
            parts = self.mixture or {getattr(self, given[0]): 1.0}
            for name, weight in parts.items():
                inner, usual = _nist(name) if self.nist else _substance(name)
                for z, share in inner.items():
                    shares[z] = shares.get(z, 0) + share * weight / sum(parts.values())
        if (density := self.density or (usual if len(parts) == 1 else None)) is None:
            raise StudyError("is missing; add it, in g/cm3", "density")
        return dict(sorted(shares.items())), density

    def attenuation(self, energy: np.ndarray) -> np.ndarray:
        """The total mass attenuation coefficient in cm2/g, as the transport interpolates it."""
        physics = photon_physics([self])
        return (
            np.interp(energy, physics.energies, physics.sections[1, :, r.TOTAL])
            / self.composition[1]
        )


def _nist(name: str) -> tuple[dict[int, float], float | None]:
    known = {compound.lower(): compound for compound in xraylib.GetCompoundDataNISTList()}
    if name.strip().lower() not in known:
        starting = [compound for key, compound in known.items() if key.startswith(name.lower())]
        hint = f"did you mean '{starting[0]}'?" if starting else suggest(name, known.values())
        raise StudyError(f"no NIST compound is named {shown(name)}; {hint}")
    compound = xraylib.GetCompoundDataNISTByName(known[name.strip().lower()])
    return dict(zip(compound["Elements"], compound["massFractions"], strict=True)), compound[
        "density"
    ]


def _substance(name: str) -> tuple[dict[int, float], float | None]:
    """An atomic number, a formula, or a NIST compound, with its density if that is known."""
    if name.isdecimal():
        atoms = {int(name): 1.0}
    else:
        try:
            parsed = xraylib.CompoundParser(name.strip())
        except ValueError:
            try:
                return _nist(name)
            except StudyError as error:
                raise StudyError(
                    f"is not a formula such as H2O or Pb, and {error.message}"
                ) from None
        atoms = dict(zip(parsed["Elements"], parsed["nAtoms"], strict=True))
    if not 1 <= min(atoms) <= max(atoms) <= HEAVIEST:
        raise StudyError(f"the data cover Z = 1 to {HEAVIEST}")
    masses = {z: count * element(z).atomic_weight for z, count in atoms.items()}
    try:
        density = xraylib.ElementDensity(min(atoms)) if len(atoms) == 1 else None
    except ValueError:
        density = None
    return {z: mass / sum(masses.values()) for z, mass in masses.items()}, density


def photon_physics(
    materials: Sequence[PhotonMaterial],
    free_electrons: bool = False,
    rayleigh: bool = True,
    fluorescence: bool = True,
) -> r.Physics:
    """All materials on one grid, fine enough for straight lines to be exact to 1e-4."""
    elements = {z: element(z) for material in materials for z in material.composition[0]}
    edges = np.concatenate([e.edges for e in elements.values()] + [np.zeros(0)])
    knots = [e.table["energy"][e.table["energy"] < 0.2] for e in elements.values()]
    even = np.geomspace(LOWEST_ENERGY, 1.01 * HIGHEST_ENERGY, 1200)
    grid = np.unique(np.concatenate([even, edges, np.nextafter(edges, 0), *knots]))
    emitters = {z: k for z, e in elements.items() if fluorescence and (k := e.fluorescence())}
    sections = np.zeros((len(materials) + 1, len(grid), r.FLUORESCENT + len(emitters)))
    angular = np.zeros((len(materials) + 1, 3, len(_MOMENTA)))
    barns = {z: _element_sections(e, grid, free_electrons) for z, e in elements.items()}
    atomic = {
        z: (e.scattering_function(_MOMENTA), e.form_factor(_MOMENTA) ** 2)
        for z, e in elements.items()
    }
    for i, material in enumerate(materials, start=1):
        (shares, density), table = material.composition, sections[i].T
        atoms = {
            z: _ATOMS * density * share / elements[z].atomic_weight for z, share in shares.items()
        }
        for z, count in atoms.items():
            table[[r.CAPTURE, r.PRODUCE, r.INCOHERENT, r.COHERENT]] += count * barns[z]
        table[r.COHERENT] *= rayleigh
        table[r.TOTAL] = table[r.CAPTURE : r.COHERENT + 1].sum(axis=0)
        for column, (z, (edge, chance, _)) in enumerate(emitters.items(), start=r.FLUORESCENT):
            table[column] = atoms.get(z, 0) * barns[z][0] * chance * (grid >= edge)
            table[r.CAPTURE] -= table[column]
        electrons = sum(z * count for z, count in atoms.items())
        binding = sum(count * atomic[z][0] for z, count in atoms.items()) / electrons
        form = sum(count * atomic[z][1] for z, count in atoms.items()) * np.ones(len(_MOMENTA))
        angular[i, r.MOMENTUM] = _MOMENTA**2
        angular[i, r.SCATTERING_FUNCTION] = 1 if free_electrons else binding
        angular[i, r.FORM_FACTOR_SUM, 1:] = np.cumsum(
            (form[:-1] + form[1:]) / 2 * np.diff(_MOMENTA**2)
        )
        table[r.INCOHERENT_NORM], table[r.COHERENT_NORM] = _norms(angular[i], grid)
    lines = np.ones((len(emitters), max((len(k[2]) for k in emitters.values()), default=0), 2))
    for row, (_, _, found) in zip(lines, emitters.values(), strict=True):
        rates = np.cumsum(found[:, 1])
        row[: len(found)] = np.column_stack([found[:, 0], rates / rates[-1]])
    first, last = grid[[0, -1]].view(np.int64) >> r.GUIDE_SHIFT
    starts = (np.arange(first, last + 1) << r.GUIDE_SHIFT).view(float)
    guide = np.clip(np.searchsorted(grid, starts, side="right") - 1, 0, len(grid) - 2)
    return r.Physics(sections, grid, guide, angular, lines)


def _element_sections(data: Element, grid: np.ndarray, free_electrons: bool) -> np.ndarray:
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
    """The integrals over all directions of the shapes that `photons.towards` evaluates."""
    energies = np.geomspace(grid[0], grid[-1], 240)[:, None]
    edges = np.unique(np.concatenate([np.geomspace(1e-13, 2, 500), np.linspace(0, 2, 200)]))
    t, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)  # t = 1 - mu
    scale, squares = (energies / HC) ** 2 / 2, angular[r.MOMENTUM]
    eps = 1 / (1 + energies / ELECTRON_MASS * t)
    binding = np.interp(scale * t, squares, angular[r.SCATTERING_FUNCTION])
    incoherent = (eps**2 * (eps + 1 / eps - t * (2 - t)) * binding) @ widths
    form = np.diff(np.interp(scale * edges, squares, angular[r.FORM_FACTOR_SUM])) / scale
    return [
        2 * math.pi * np.exp(np.interp(np.log(grid), np.log(energies[:, 0]), np.log(norm)))
        for norm in (incoherent, form @ (1 + (1 - t) ** 2))
    ]
