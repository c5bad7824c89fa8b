"""What the materials of photons and charged particles are made of."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import xraylib
from pydantic import Field, model_validator

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import Number, Positive, Spec, Text
from mcpipe.transport.physics.elements import HEAVIEST, element

_SYMBOLS = {xraylib.AtomicNumberToSymbol(z) for z in range(1, HEAVIEST + 1)}
_SELDOM_TWO_ELEMENTS = re.compile(r"PB|CU|SI|SN|NI|BI|IN|SB|NB|YB|PU|CS(?!2)")
_BROMINE = 35
GAS_BELOW = 0.02  # g/cm3
AVOGADRO = 0.602214076  # per mole, times a barn in cm2
DENSEST = 30  # g/cm3; osmium has 22.6


class Composition(NamedTuple):
    shares: dict[int, float]  # by weight, of each atomic number
    density: float


class PhotonMaterial(Spec):
    """A material for photons and charged particles.

    Give exactly one of `formula`, `element`, `mixture` and `nist`.
    """

    formula: Text | None = Field(None, description="a chemical formula, such as `Al` or `Ca(OH)2`")
    element: Text | None = Field(
        None, description="an element's symbol, or its atomic number up to 98"
    )
    mixture: dict[str, Positive] | None = Field(
        None,
        min_length=1,
        description="the shares by weight of formulas or NIST compounds, such as "
        "`{H2O: 0.9, NaCl: 0.1}`",
    )
    nist: Text | None = Field(None, description="a NIST compound, such as `Water, Liquid`")
    density: Positive | None = Field(
        None, description="in g/cm3; a NIST compound or an element has a default"
    )
    excitation_energy: Number | None = Field(
        None,
        ge=10,
        le=1000,
        description="for charged particles, the mean excitation energy in eV; by default that of "
        "NIST's ESTAR",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_composition()
        return self

    def check_composition(self) -> None:
        symbol = (self.element or "").strip()
        if symbol != symbol.title() and symbol.title() in _SYMBOLS:
            hint = f"did you mean '{symbol.title()}'? A compound is a `formula`"
            raise StudyError(f"{shown(symbol)} is not an element's symbol; {hint}", "element")
        self.composition  # noqa: B018

    @cached_property
    def composition(self) -> Composition:
        given = [key for key in ("formula", "element", "mixture", "nist") if getattr(self, key)]
        if len(given) != 1:
            raise StudyError("give exactly one of formula, element, mixture and nist")
        shares: dict[int, float] = {}
        with within(*given):
            parts = self.mixture or {getattr(self, given[0]): 1.0}
            for name, weight in parts.items():
                inner, usual = _nist(name) if self.nist else substance(name)
                for z, share in inner.items():
                    shares[z] = shares.get(z, 0) + share * weight / sum(parts.values())
        density = self.density
        if density is None and len(parts) == 1:
            density = usual
        if density is None:
            raise StudyError("is missing; add it, in g/cm3", "density")
        return Composition(dict(sorted(shares.items())), density)

    @property
    def counts(self) -> dict[int, float]:
        """Atoms per barn cm, of each atomic number."""
        shares, density = self.composition
        return {z: AVOGADRO * density * shares[z] / element(z).atomic_weight for z in shares}

    @property
    def tabulated_density(self) -> float | None:
        """The tabulated density of the one substance that it names, whatever `density` is given."""
        names = list(self.mixture or [self.nist or self.formula or self.element or ""])
        if len(names) > 1:
            return None
        _, density = _nist(names[0]) if self.nist else substance(names[0])
        return density

    def check(self, material: str) -> Iterator[Finding]:
        """Yield findings on likely mistakes in the material, whose name is `material`."""
        yield from self.check_shares(material)
        for name in self.mixture or [self.formula or self.element or ""]:
            if name.isupper() and (found := _SELDOM_TWO_ELEMENTS.search(name)):
                pair = found[0]
                meant = name.replace(pair, pair.title())
                yield Finding.of("two_elements", material=material, pair=pair, meant=meant)
        shares, density = self.composition
        usual = self.tabulated_density
        # A gas's density in kg/m3 could pass for its liquid's, but a liquid is under 900 times as
        # dense as its gas.
        if density > DENSEST or (usual and 950 < density / usual < 1100):
            yield Finding.of("density_in_kg", value=density, material=material, meant=density / 1e3)
        if not self.density and shares.keys() == {_BROMINE} and not self.nist:
            yield Finding.of("density_of_gas", value=density, material=material)

    def check_shares(self, material: str) -> Iterator[Finding]:
        weights = list((self.mixture or {}).values())
        total, in_parts = sum(weights), all(weight.is_integer() for weight in weights)
        if not in_parts and min(abs(total - 1), abs(total / 100 - 1)) > 0.01:
            yield Finding.of("shares_rescaled", value=total, material=material)

    def as_used(self) -> dict[str, Any]:
        shares, density = self.composition
        if self.density:
            origin = "given"
        else:
            origin = "tabulated, as a gas" if density < GAS_BELOW else "tabulated"
        by_weight = {xraylib.AtomicNumberToSymbol(z): share for z, share in shares.items()}
        return {"density": density, "origin": origin, "composition": by_weight}


def _nist(name: str) -> tuple[dict[int, float], float | None]:
    known = {compound.lower(): compound for compound in xraylib.GetCompoundDataNISTList()}
    if name.strip().lower() not in known:
        starting = [compound for key, compound in known.items() if key.startswith(name.lower())]
        hint = f"did you mean '{starting[0]}'?" if starting else suggest(name, known.values())
        raise StudyError(f"no NIST compound is named {shown(name)}; {hint}")
    compound = xraylib.GetCompoundDataNISTByName(known[name.strip().lower()])
    shares = dict(zip(compound["Elements"], compound["massFractions"], strict=True))
    return shares, compound["density"]


def substance(name: str) -> tuple[dict[int, float], float | None]:
    """The mass shares of an atomic number, a formula or a NIST compound, and any known density."""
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
