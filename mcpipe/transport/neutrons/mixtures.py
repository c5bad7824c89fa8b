"""A material as the nuclides of a library, with their thermal tables and temperatures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import xraylib

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.transport.neutrons import isotopes
from mcpipe.transport.neutrons.library import WHERE_FROM, DataFile, Library, contents
from mcpipe.transport.neutrons.materials import NeutronMaterial
from mcpipe.transport.neutrons.targets import Target
from mcpipe.transport.physics.elements import element
from mcpipe.transport.physics.substances import (
    AVOGADRO,
    DENSEST,
    GAS_BELOW,
    Composition,
)

_FAR = 10  # K between a material and its data, for a warning; room temperature is 293.6 to 300
_ENRICHED = 2  # an isotope above this multiple of its natural abundance may not be substituted


@dataclass(frozen=True)
class Mixture:
    """A material, resolved into the targets of a library."""

    material: NeutronMaterial
    atoms: dict[Target, float]  # per barn cm
    composition: Composition
    substitutes: dict[str, str]  # for nuclides that the library lacks

    @classmethod
    def of(cls, material: NeutronMaterial, library: Library) -> "Mixture":
        given = material.amounts(partial(_mass, library=library))
        present = {name: amount for name, amount in given.items() if amount}
        atoms, substitutes = _in_library(present, library)
        grams: dict[int, float] = {}
        for name, amount in present.items():
            z = isotopes.atomic_number(name)
            grams[z] = grams.get(z, 0) + amount * _mass(name, library) / AVOGADRO
        total = sum(grams.values())
        composition = Composition({z: grams[z] / total for z in sorted(grams)}, total)
        if material.is_natural:
            composition = material.composition
        elif material.density:
            atoms = {name: count * material.density / total for name, count in atoms.items()}
            composition = composition._replace(density=material.density)
        with within("thermal"):
            bound = _thermal_tables(material.thermal, [*atoms, *given], library)
        # The most abundant come first, which shortens the search for the nuclide that is struck.
        targets = {
            _target(library.file(name), bound.get(name), material.temperature): atoms[name]
            for name in sorted(atoms, key=lambda name: -atoms[name])
        }
        return cls(material, targets, composition, substitutes)

    @cached_property
    def counts(self) -> dict[int, float]:
        """Atoms per barn cm of each element, which is all that photons see."""
        found = dict.fromkeys(self.composition.shares, 0.0)
        for target, atoms in self.atoms.items():
            found[isotopes.atomic_number(target.nuclide.name)] += atoms
        return found

    @property
    def fissile(self) -> bool:
        return any(contents(target.nuclide).fissile for target in self.atoms)

    @property
    def files(self) -> dict[DataFile, str]:
        """The library's files that it uses, each with the temperature that is taken from it."""
        found = {target.nuclide: target.temperature for target in self.atoms}
        return found | {t.thermal: t.thermal_temperature for t in self.atoms if t.thermal}

    def check(self, material: str) -> Iterator[Finding]:
        """Yield findings on likely mistakes in the material, and on gaps in its data."""
        density, wanted = self.composition.density, self.material.temperature
        yield from self.material.check(material)
        if density > DENSEST and not self.material.is_natural:
            code = "density_in_kg" if self.material.density else "atoms_too_dense"
            yield Finding.of(code, value=density, material=material, meant=density / 1e3)
        taken = {f.name: contents(f).temperatures[name] for f, name in self.files.items()}
        name = max(taken, key=lambda name: abs(taken[name] - wanted))
        if abs(taken[name] - wanted) > _FAR:
            yield Finding.of(
                "temperature_far", value=taken[name], limit=wanted, material=material, data=name
            )
        if density > GAS_BELOW and (table := self._missing_thermal_table()):
            yield Finding.of("no_thermal_table", material=material, table=table)
        if self.substitutes:
            pairs = ", ".join(f"{taken} for {name}" for name, taken in self.substitutes.items())
            yield Finding.of("nuclides_substituted", material=material, pairs=pairs)

    def _missing_thermal_table(self) -> str:
        total, free = sum(self.atoms.values()), dict[str, float]()
        for target, atoms in self.atoms.items():
            name = target.nuclide.name
            key = name if name in ("H1", "H2") else isotopes.symbol_of(name)
            free[key] = free.get(key, 0) + (0 if target.thermal else atoms / total)
        if free.get("H1", 0) > 0.05:
            return "c_H_in_CH2" if self.counts.get(6, 0) > self.counts.get(8, 0) else "c_H_in_H2O"
        if free.get("H2", 0) > 0.05:
            return "c_D_in_D2O"
        return next(
            (t for s, t in (("C", "c_Graphite"), ("Be", "c_Be")) if free.get(s, 0) > 0.9), ""
        )

    def as_used(self) -> dict[str, Any]:
        shares, density = self.composition
        if not self.material.is_natural:
            origin = "given" if self.material.density else "from its atoms"
        else:
            origin = self.material.as_used()["origin"]
        return {
            "density": density,
            "origin": origin,
            "composition": {xraylib.AtomicNumberToSymbol(z): share for z, share in shares.items()},
            "nuclides": {target.nuclide.name: atoms for target, atoms in self.atoms.items()},
            "tables": {file.name: temperature for file, temperature in self.files.items()},
        }


def _in_library(
    amounts: dict[str, float], library: Library
) -> tuple[dict[str, float], dict[str, str]]:
    """The amounts of the library's nuclides, and the substitute for each missing nuclide."""
    atoms: dict[str, float] = {}
    substitutes: dict[str, str] = {}
    for name, amount in amounts.items():
        shares = isotopes.shares_in(name, library.nuclides)
        z = isotopes.atomic_number(name)
        of_element = sum(own for each, own in amounts.items() if isotopes.atomic_number(each) == z)
        is_enriched = amount > _ENRICHED * isotopes.abundance(name) * of_element
        needs_itself = is_enriched and not isotopes.is_element(name)
        _require([name] if needs_itself else [share.taken for share in shares], name, library)
        for wanted, taken, fraction in shares:
            atoms[taken] = atoms.get(taken, 0) + amount * fraction
            substitutes |= {wanted: taken} if wanted != taken else {}
    return atoms, substitutes


def _mass(name: str, library: Library) -> float:
    """The atomic mass in u. For a trace that the library lacks, the mass number is good enough."""
    if isotopes.is_element(name):
        return element(isotopes.atomic_number(name)).atomic_weight
    if name in library.nuclides:
        return contents(library.file(name)).mass
    return isotopes.mass_number(name)


def _require(nuclides: list[str], given: str, library: Library) -> None:
    if missing := [name for name in nuclides if name not in library.nuclides]:
        symbol = isotopes.symbol_of(given)
        kin = [name for name in library.nuclides if isotopes.symbol_of(name) == symbol]
        has = f"of that element it has {', '.join(kin)}" if kin else "it has none of that element"
        of = f", of natural {symbol}" if isotopes.is_element(given) else ""
        raise StudyError(
            f"the library {library.index} lacks {', '.join(missing)}{of}; {has}. Complete "
            f"libraries, such as ENDF/B-VIII.0, are at {WHERE_FROM}"
        )


def _thermal_tables(names: list[str], nuclides: list[str], library: Library) -> dict[str, DataFile]:
    """The thermal scattering table of each nuclide to which one of those named applies."""
    bound: dict[str, DataFile] = {}
    for name in dict.fromkeys(names):
        if name not in library.thermal:
            hint = suggest(name, library.thermal) if library.thermal else "it has none"
            raise StudyError(
                f"the library {library.index} lacks the thermal table {shown(name)}; {hint}. "
                f"Complete libraries are at {WHERE_FROM}"
            )
        file = library.file(name)
        binds = contents(file).binds
        if not set(binds) & set(nuclides):
            raise StudyError(f"{name} is for {', '.join(binds)}, which the material does not have")
        for nuclide in set(binds) & set(nuclides):
            if bound.setdefault(nuclide, file) != file:
                raise StudyError(
                    f"{bound[nuclide].name} and {name} are both for {nuclide}; keep one"
                )
    return bound


def _target(nuclide: DataFile, thermal: DataFile | None, kelvin: float) -> Target:
    def nearest(file: DataFile) -> str:
        known = contents(file).temperatures
        return min(known, key=lambda name: abs(known[name] - kelvin))

    return Target(nuclide, nearest(nuclide), thermal, nearest(thermal) if thermal else "")
