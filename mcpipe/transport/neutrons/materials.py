"""The materials of neutron physics, as a study describes them."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Self

import xraylib
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, within
from mcpipe.fields import NonNegative, OneOrMore, Positive, Sorted, Text
from mcpipe.transport.neutrons import isotopes
from mcpipe.transport.physics.substances import (
    PhotonMaterial,
    substance,
)


def _with_text_keys(value: Any) -> Any:
    return {str(key): item for key, item in value.items()} if isinstance(value, Mapping) else value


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


Nuclides = Annotated[
    dict[str, NonNegative], BeforeValidator(_with_text_keys), AfterValidator(_to_nuclides), Sorted
]


class NeutronMaterial(PhotonMaterial):
    """A material for neutron physics.

    Give its `nuclides`, or describe it as a photon material to get the natural isotopes of each
    element.
    """

    nuclides: Nuclides | None = Field(
        None,
        description="the atoms per barn cm of each, such as `{U235: 0.045}`, or atom fractions if "
        "there is a `density`",
    )
    thermal: Annotated[list[Text], OneOrMore] = Field(
        [], description="thermal scattering tables, such as `c_H_in_H2O`"
    )
    temperature: Positive = Field(
        293.6, description="in K; the nearest temperature in the library is used"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        others = [key for key in ("formula", "element", "mixture", "nist") if getattr(self, key)]
        if len(others) + bool(self.nuclides) != 1:
            raise StudyError("give exactly one of nuclides, formula, element, mixture and nist")
        for name in self._parts:
            with within(*others):
                if isotopes.names_an_isotope(name):
                    continue
                if re.search(r"[DT](?![a-z])", name) and " " not in name:
                    raise StudyError(
                        "a formula has only natural elements; write heavy water as "
                        "`nuclides: {H2: 2, O: 1}`, with its `density`"
                    )
                substance(name)
        if self.is_natural:
            self.check_composition()
        elif others and not self.density:
            raise StudyError("is missing; add it, in g/cm3", "density")
        return self

    @property
    def _parts(self) -> dict[str, float]:
        """The share by weight of each formula or isotope that it names."""
        single = self.formula or self.element
        return self.mixture or ({single: 1.0} if single else {})

    @property
    def is_natural(self) -> bool:
        """Whether it names no isotope, and so has a `composition` without any library."""
        return not (self.nuclides or any(map(isotopes.names_an_isotope, self._parts)))

    def amounts(self, mass_of: Callable[[str], float]) -> dict[str, float]:
        """Atoms per barn cm of each nuclide or element; only relative if it has a density."""
        if self.nuclides:
            return self.nuclides
        if self.is_natural:
            return {xraylib.AtomicNumberToSymbol(z): count for z, count in self.counts.items()}
        found: dict[str, float] = {}
        for part, weight in self._parts.items():
            if isotopes.names_an_isotope(part):
                shares = {isotopes.spelled(part): 1.0}
            else:
                shares = {xraylib.AtomicNumberToSymbol(z): w for z, w in substance(part)[0].items()}
            for name, share in shares.items():
                found[name] = found.get(name, 0) + weight * share / mass_of(name)
        return found

    def check(self, material: str) -> Iterator[Finding]:
        yield from super().check(material) if self.is_natural else self.check_shares(material)
        for name in self._parts:
            if not isotopes.names_an_isotope(name) and (part := isotopes.isotope_in(name)):
                yield Finding.of("isotope_in_formula", material=material, formula=name, part=part)
