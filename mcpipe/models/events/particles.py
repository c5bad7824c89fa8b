"""The settings of the particles in a decay chain. Masses and momenta are in MeV."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.discrete import Constant
from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.errors import StudyError
from mcpipe.fields import (
    FiniteInterval,
    Folded,
    NonNegative,
    Number,
    Positive,
    Spec,
    Symbol,
    in_unit,
)

MOST_DAUGHTERS = 10
_WIDTHS = 25  # by default, a Breit-Wigner is cut off this many widths from its peak


class LineShape(Spec):
    """The distribution of a particle's mass: a fixed value, or a Breit-Wigner."""

    mass: NonNegative = Field(
        description="the mass in MeV, or the peak of its Breit-Wigner if it has a `width`"
    )
    width: NonNegative = Field(0.0, description="the full width of its Breit-Wigner, in MeV")
    shape: Annotated[Literal["cauchy", "relativistic"], Folded] = Field(
        "cauchy", description="the form of the Breit-Wigner"
    )
    mass_range: FiniteInterval | None = Field(
        None,
        description="`[low, high]`, where the Breit-Wigner is cut off; by default 25 widths on "
        "either side, but not below the decay's threshold",
    )

    @property
    def is_wide(self) -> bool:
        """Whether the mass is drawn. A long-lived particle's width would be lost in rounding."""
        return self.width > 1e-9 * self.mass

    @property
    def reach(self) -> tuple[float, float]:
        """Its least and greatest mass, before its decay or its mother limits them."""
        if not self.is_wide:
            return self.mass, self.mass
        return self.mass_range or (
            self.mass - _WIDTHS * self.width,
            self.mass + _WIDTHS * self.width,
        )

    def density(self, m: np.ndarray) -> np.ndarray:
        peak, width = self.mass, self.width
        if self.shape == "cauchy":
            return 1 / (1 + (2 * (m - peak) / width) ** 2)
        return 1 / (1 + ((m - peak) * (m + peak) / (peak * width)) ** 2)


class Parent(LineShape):
    """The particle that decays. Formulas call it `parent`. Masses and momenta are in MeV."""

    mass: Positive = Field(
        description="the mass in MeV, or the peak of its Breit-Wigner if it has a `width`"
    )
    momentum: Annotated[ScalarDistribution, in_unit("MeV")] = Field(
        Constant(value=0),
        description="its momentum in the laboratory, as a number or a distribution",
    )
    direction: Annotated[Literal["z", "isotropic"], Folded] = Field(
        "z", description="its direction of flight"
    )
    lifetime: Positive | None = Field(None, description="its mean lifetime at rest, in seconds")

    @property
    def greatest_boost(self) -> float:
        """The largest momentum over mass, apart from a negligible share of the events."""
        return float(abs(self.momentum.ppf(np.array([1e-9, 1 - 1e-9]))).max()) / self.mass


class Daughter(LineShape):
    """A decay product. Write its mass alone, or a mapping such as `{name: muon, mass: 105.66,
    charge: -1}`.
    """

    name: Symbol | None = Field(
        None, description="the name by which formulas and sweeps refer to it"
    )
    charge: Number = Field(
        0.0, description="its charge in units of e; a tracker measures only charged particles"
    )
    visible: bool = Field(
        True,
        description="whether the detector must see it, or its own daughters; set it to false for "
        "a neutrino",
    )
    daughters: list["Daughter"] = Field(
        [],
        max_length=MOST_DAUGHTERS,
        description="the 2 to 10 particles that it decays to, if it decays in turn",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Daughter) else {"mass": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.width and not self.mass:
            raise StudyError(
                "needs a `mass` above 0; a massless particle cannot have a width", "width"
            )
        if len(self.daughters) == 1:
            raise StudyError(
                "must be two or more, since a particle cannot decay to just one", "daughters"
            )
        if self.daughters:
            check_can_decay(self, self.daughters, "mass")
        return self

    @cached_property
    def lightest(self) -> float:
        return max(self.reach[0], threshold(self.daughters))


def threshold(daughters: list[Daughter]) -> float:
    return sum(daughter.lightest for daughter in daughters)


def check_can_decay(mother: LineShape, daughters: list[Daughter], *path: str) -> None:
    if mother.reach[1] <= threshold(daughters):
        wide = any(daughter.is_wide for daughter in daughters)
        hint = " at least; a `mass_range` would let a wide one be lighter" if wide else ""
        weight = f"{threshold(daughters):g} MeV{hint}"
        raise StudyError(f"is too light to decay: the daughters weigh {weight}", *path)


def descendants(daughters: list[Daughter]) -> Iterator[Daughter]:
    for daughter in daughters:
        yield daughter
        yield from descendants(daughter.daughters)
