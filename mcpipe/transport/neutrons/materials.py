"""The materials of neutrons: as a study gives them, and as the nuclides of a library."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import xraylib
from pydantic import AfterValidator, Field, model_validator

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import NonNegative, OneOrMore, Positive, Sorted, Text
from mcpipe.transport.neutrons import isotopes
from mcpipe.transport.neutrons.library import WHERE_FROM, DataFile, Library, contents
from mcpipe.transport.neutrons.targets import Target
from mcpipe.transport.physics.elements import element
from mcpipe.transport.physics.substances import (
    AVOGADRO,
    DENSEST,
    GAS_BELOW,
    Composition,
    PhotonMaterial,
)

_FAR = 10  # K, between a material and its data; libraries put the room at 293.6 to 300


def _to_nuclides(given: dict[str, float]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, amount in given.items():
        with within(name):
            if isotopes.spelled(name) in found:
                raise StudyError("is given twice; remove one")
            found[isotopes.spelled(name)] = amount
    if not any(found.values()):
        raise StudyError("needs an amount above 0; an empty region is `void`")
    return found


class NeutronMaterial(PhotonMaterial):
    """Give `nuclides`, or else one of the keys of a photon material, for natural isotopes."""

    nuclides: Annotated[dict[str, NonNegative], AfterValidator(_to_nuclides), Sorted] | None = (
        Field(None, description="atoms per barn cm, or atom fractions if there is a `density`")
    )
    thermal: Annotated[list[Text], OneOrMore] = Field(
        [], description="thermal scattering tables, such as `c_H_in_H2O`"
    )
    temperature: Positive = Field(293.6, description="in K; the library's nearest is taken")

    @model_validator(mode="after")
    def _check(self) -> Self:
        others = [key for key in ("formula", "element", "mixture", "nist") if getattr(self, key)]
        if len(others) + bool(self.nuclides) != 1:
            raise StudyError("give exactly one of nuclides, formula, element, mixture and nist")
        if others:
            self.check_composition()
        return self


@dataclass(frozen=True)
class Mixture:
    """A material, as the targets of a library."""

    material: NeutronMaterial
    atoms: dict[Target, float]  # per barn cm
    composition: Composition
    substitutes: dict[str, str]  # for nuclides that the library lacks

    @classmethod
    def of(cls, material: NeutronMaterial, library: Library) -> "Mixture":
        given = material.nuclides or {
            xraylib.AtomicNumberToSymbol(z): count for z, count in material.counts.items()
        }
        atoms: dict[str, float] = {}
        grams: dict[int, float] = {}
        substitutes: dict[str, str] = {}
        for name, amount in given.items():
            if not amount:
                continue
            z, shares = isotopes.atomic_number(name), isotopes.shares_in(name, library.nuclides)
            _require([share.taken for share in shares], name, library)
            for wanted, taken, fraction in shares:
                atoms[taken] = atoms.get(taken, 0) + amount * fraction
                substitutes |= {wanted: taken} if wanted != taken else {}
            if isotopes.is_element(name):
                mass = element(z).atomic_weight
            else:
                mass = contents(library.file(shares[0].taken)).mass
            grams[z] = grams.get(z, 0) + amount * mass / AVOGADRO
        total = sum(grams.values())
        composition = Composition({z: grams[z] / total for z in sorted(grams)}, total)
        if not material.nuclides:
            composition = material.composition
        elif material.density:
            atoms = {name: count * material.density / total for name, count in atoms.items()}
            composition = composition._replace(density=material.density)
        with within("thermal"):
            bound = _thermal_tables(material.thermal, list(atoms), library)
        # The commonest come first, which shortens the search for the one that a neutron strikes.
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
        """With the temperature that is taken from each."""
        found = {target.nuclide: target.temperature for target in self.atoms}
        return found | {t.thermal: t.thermal_temperature for t in self.atoms if t.thermal}

    def check(self, material: str) -> Iterator[Finding]:
        """What it probably does not mean, and where the data differ from it."""
        density, wanted = self.composition.density, self.material.temperature
        if not self.material.nuclides:
            yield from self.material.check(material)
        elif density > DENSEST:
            code = "density_in_kg" if self.material.density else "atoms_too_dense"
            yield Finding.of(code, value=density, material=material, meant=density / 1e3)
        taken = {f.name: contents(f).temperatures[name] for f, name in self.files.items()}
        name = max(taken, key=lambda name: abs(taken[name] - wanted))
        if abs(taken[name] - wanted) > _FAR:
            yield Finding.of(
                "temperature_far", value=taken[name], limit=wanted, material=material, data=name
            )
        if density > GAS_BELOW and (table := self._lacking_table()):
            yield Finding.of("no_thermal_table", material=material, table=table)
        if self.substitutes:
            pairs = ", ".join(f"{taken} for {name}" for name, taken in self.substitutes.items())
            yield Finding.of("nuclides_substituted", material=material, pairs=pairs)

    def _lacking_table(self) -> str:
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
        if self.material.nuclides:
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
    """The table of each nuclide that one of them binds."""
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
