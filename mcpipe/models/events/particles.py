"""The particles of a decay chain. Masses and momenta are in MeV."""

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
_WIDTHS = 25  # how far a Breit-Wigner reaches by default


class Line(Spec):
    """A fixed mass, or a Breit-Wigner."""

    mass: NonNegative = Field(description="or the peak of its Breit-Wigner")
    width: NonNegative = Field(0.0, description="the Breit-Wigner's full width")
    shape: Annotated[Literal["cauchy", "relativistic"], Folded] = Field(
        "cauchy", description="which Breit-Wigner"
    )
    mass_range: FiniteInterval | None = Field(
        None, description="by default 25 widths either side, down to the threshold"
    )

    @property
    def is_wide(self) -> bool:
        """A long-lived particle's width is lost in the rounding of its mass."""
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


class Parent(Line):
    """Masses and momenta are in MeV. In formulas it is `parent`."""

    mass: Positive = Field(description="or the peak of its Breit-Wigner")
    momentum: Annotated[ScalarDistribution, in_unit("MeV")] = Field(
        Constant(value=0), description="a number or a distribution"
    )
    direction: Annotated[Literal["z", "isotropic"], Folded] = Field("z", description="of flight")
    lifetime: Positive | None = Field(None, description="the mean, at rest, in seconds")

    @property
    def greatest_boost(self) -> float:
        """Momentum over mass, in all but a negligible share of the events."""
        return float(abs(self.momentum.ppf(np.array([1e-9, 1 - 1e-9]))).max()) / self.mass


class Daughter(Line):
    """A mass alone, or a mapping."""

    name: Symbol | None = Field(None, description="for formulas and sweeps")
    charge: Number = Field(0.0, description="in units of e; a tracker measures charged ones")
    visible: bool = Field(True, description="whether the detector must see it, and its daughters")
    daughters: list["Daughter"] = Field(
        [], max_length=MOST_DAUGHTERS, description="2 to 10, if it decays in turn"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Daughter) else {"mass": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.width and not self.mass:
            raise StudyError("needs a mass above 0", "width")
        if len(self.daughters) == 1:
            raise StudyError("must be two or more", "daughters")
        if self.daughters:
            check_can_decay(self, self.daughters, "mass")
        return self

    @cached_property
    def lightest(self) -> float:
        return max(self.reach[0], threshold(self.daughters))


def threshold(daughters: list[Daughter]) -> float:
    return sum(daughter.lightest for daughter in daughters)


def check_can_decay(mother: Line, daughters: list[Daughter], *path: str) -> None:
    if mother.reach[1] <= threshold(daughters):
        wide = any(daughter.is_wide for daughter in daughters)
        hint = " at least; a `mass_range` would let a wide one be lighter" if wide else ""
        weight = f"{threshold(daughters):g} MeV{hint}"
        raise StudyError(f"is too light: the daughters weigh {weight}", *path)


def descendants(daughters: list[Daughter]) -> Iterator[Daughter]:
    for daughter in daughters:
        yield daughter
        yield from descendants(daughter.daughters)
