"""Sources, as a study describes them."""

import math
import re
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from mcpipe.distributions.discrete import Discrete
from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.errors import KeyPath, StudyError, shown
from mcpipe.fields import (
    Count,
    Folded,
    NonNegative,
    Number,
    Positive,
    Spec,
    Text,
    fold,
    in_unit,
    validate,
)
from mcpipe.tables.units import factor, scaled
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HIGHEST_ENERGY, LOWEST_ENERGY
from mcpipe.transport.neutrons import records as neutrons
from mcpipe.transport.physics.nuclides import DecayScheme, decay_scheme
from mcpipe.transport.vectors import Point, to_vector

_HIGHEST_COUPLED = (1e4, 1e4, 1e4, 1e6, 1e6)  # MeV, by kind
# At most this share of a neutron spectrum may lie above the data, and be lowered to their end.
_BEYOND_THE_DATA = 1e-4


Particle = Annotated[Literal["photon", "electron", "positron", "muon", "proton", "neutron"], Folded]


def _to_direction(value: Any) -> Any:
    if isinstance(value, str) and fold(value) != "isotropic":
        raise StudyError(f"expected 'isotropic' or a vector such as [0, 0, 1], got {shown(value)}")
    return "isotropic" if isinstance(value, str) else to_vector(value)


def _to_spectrum(value: Any) -> Any:
    return {"kind": "discrete", "values": value} if isinstance(value, list | tuple) else value


Spectrum = Annotated[
    ScalarDistribution,
    BeforeValidator(_to_spectrum, json_schema_input_type=str | float | list[Any] | dict[str, Any]),
]


def _to_nuclide(name: str) -> str:
    try:
        return decay_scheme(name).name
    except ValueError as error:
        raise StudyError(str(error).rstrip(".")) from None


def _to_becquerels(value: Any) -> Any:
    """A number, or a formula of the study's variables, that may be followed by its unit."""
    match = isinstance(value, str) and re.fullmatch(r"(?i)(.*?[\d\s.)])([^\W\d]?(bq|ci))", value)
    if not match:
        return value
    size = factor(match[2], "Bq")
    if size is None:
        raise StudyError(f"unknown unit {shown(match[2])}; write it as in `3.7 GBq` or `100 mCi`")
    return scaled(validate(Positive, match[1].strip()), size)


Activity = Annotated[Positive, BeforeValidator(_to_becquerels, json_schema_input_type=float | str)]


class Energies(NamedTuple):
    lowest: float
    median: float
    highest: float


class Rectangle(Spec):
    """A rectangular field, centred on the source's `direction`.

    Particles are emitted isotropically within it. An example is `{x: 10, y: 10, at: 100}`.
    """

    x: Positive = Field(description="the full width in cm; for a beam along x, it lies along z")
    y: Positive = Field(description="the full height in cm; for a beam along y, it lies along z")
    at: Positive = Field(
        description="the distance in cm from the source at which the field has that size"
    )

    @property
    def solid_angle(self) -> float:
        a, b = self.x / 2, self.y / 2
        return 4 * math.atan2(a * b, self.at * math.hypot(a, b, self.at))

    @property
    def tangents(self) -> tuple[float, float]:
        """The tangents of its two half angles."""
        return self.x / 2 / self.at, self.y / 2 / self.at

    def directions(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Directions that are uniform over the field, from two arrays of uniform numbers.

        Up to an azimuth a, the solid angle is 2 asin(sin a sin b), for a vertical half angle b.
        """
        half = self.y / 2
        sine = np.sin((2 * u - 1) * self.solid_angle / 4) * math.hypot(half, self.at) / half
        cosine = np.sqrt(np.maximum(1 - sine**2, 0))
        rise = (2 * v - 1) * half * cosine / np.hypot(half * cosine, self.at)
        level = np.sqrt(1 - rise**2)
        return np.array([level * sine, rise, level * cosine])


class Source(Spec):
    """A source of particles.

    It is a point, a disc or a volume, and it emits isotropically, as a parallel beam, or into a
    cone or a rectangular field.
    """

    particle: Particle = Field(
        "photon",
        description="the kind of particle; it is `neutron` by default in neutron physics, and "
        "charged ones need `coupled` physics",
    )
    position: Point | None = Field(
        None, description="the position in cm, such as `[0, 0, 10]`; by default the origin"
    )
    body: Text | None = Field(
        None, description="in place of `position`, a body through which the source is uniform"
    )
    material: Text | None = Field(
        None,
        description="in place of `position`, a material through which the source is uniform, "
        "within `body` if that is given",
    )
    direction: Annotated[Any, PlainValidator(_to_direction, json_schema_input_type=str | Point)] = (
        Field("isotropic", description="`isotropic`, or a vector such as `[0, 0, 1]`")
    )
    half_angle: Number | None = Field(
        None, gt=0, le=180, description="the half angle in degrees of a cone about the `direction`"
    )
    field: Rectangle | None = Field(None, description="a rectangular field about the `direction`")
    radius: Positive | None = Field(
        None,
        description="turns the point into a disc of this radius in cm, perpendicular to the "
        "`direction`",
    )
    energy: Annotated[Spectrum, in_unit("MeV")] | None = Field(
        None,
        description="the kinetic energy in MeV: a number, a list of equally likely lines, or any "
        "distribution",
    )
    nuclide: Annotated[Text, AfterValidator(_to_nuclide)] | None = Field(
        None,
        description="in place of `energy`, a radionuclide such as `Co-60`; tallies are then per "
        "decay",
    )
    group: Count | None = Field(
        None,
        description="for multigroup physics, the particles' group; by default 1, which is the "
        "fastest",
    )
    spectrum: list[NonNegative] | None = Field(
        None, description="for multigroup physics, the relative intensity of each group"
    )
    time: Annotated[Spectrum, in_unit("s")] | None = Field(
        None,
        description="the time of emission in s: a number, a list of equally likely times, or any "
        "distribution; by default 0",
    )
    weight: NonNegative = Field(
        1.0, description="its strength relative to the other sources in a list"
    )
    activity: Activity | None = Field(
        None, description="in Bq, or with a unit, such as `100 Ci`; tallies are then per second"
    )
    rate: Positive | None = Field(
        None, description="the particles that it emits per second; tallies are then per second"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("body", "material"):
            if getattr(self, key) and (self.position or self.radius):
                raise StudyError(f"give either a {key}, or a position", key)
        if self.group and self.spectrum:
            raise StudyError("give either a group or a spectrum", "group")
        if self.half_angle and self.field:
            raise StudyError("give either a half_angle or a field", "field")
        for key in ("half_angle", "field", "radius"):
            if getattr(self, key) and self.direction == "isotropic":
                raise StudyError("needs a `direction` vector", key)
        self._check_strength()
        return self

    def _check_strength(self) -> None:
        if self.nuclide and self.energy:
            raise StudyError("give either a nuclide or an energy", "nuclide")
        if self.nuclide and self.particle != "photon":
            raise StudyError(
                "must be `photon`, since only a nuclide's photons are known", "particle"
            )
        if self.nuclide and self.rate:
            raise StudyError(
                "counts particles, so it cannot be used with a `nuclide`; give a nuclide's decays "
                "as its `activity`",
                "rate",
            )
        if self.activity and self.particle == "neutron":
            message = (
                "counts decays, few of which give a neutron; give the neutrons per second as `rate`"
            )
            raise StudyError(message, "activity")
        if self.activity and self.rate:
            raise StudyError("give either an activity or a rate", "rate")
        if (self.activity or self.rate) and self.weight != 1:
            raise StudyError("is not needed, since the activity or the rate sets it", "weight")
        if (self.nuclide or self.activity) and self.law == r.UNCHANGED:
            raise StudyError(
                "decays emit in all directions, and none exactly along a line. Add `half_angle` or "
                "`field` for a collimator, or give a beam an `energy` and a `rate`",
                "direction",
            )

    def check_physics(self, groups: int | None, kinds: Collection[int]) -> None:
        """Check the source against the physics, which follows these `kinds` of particle.

        `groups` is None unless the physics is multigroup.
        """
        if self.kind not in kinds:
            raise StudyError(how_to_follow(self.kind, groups), "particle")
        if groups is None:
            self._check_energy(r.ELECTRON in kinds)
        else:
            self._check_groups(groups)

    def _check_groups(self, groups: int) -> None:
        for key in ("energy", "nuclide"):
            if getattr(self, key):
                raise StudyError("is not for multigroup physics, which has no energies", key)
        if (self.group or 1) > groups:
            raise StudyError(f"must be at most {groups}, the number of groups", "group")
        if self.spectrum is not None and (len(self.spectrum) != groups or not any(self.spectrum)):
            raise StudyError(
                f"needs {groups} weights, one for each group, and not all zero", "spectrum"
            )

    def _check_energy(self, coupled: bool) -> None:
        for key in ("group", "spectrum"):
            if getattr(self, key):
                raise StudyError("is only for multigroup physics", key)
        if self.nuclide:
            return
        if self.energy is None:
            raise StudyError("is missing; add it, in MeV, or name a `nuclide`", "energy")
        if self.kind == r.NEUTRON:
            self._check_neutron_energy()
        else:
            self._check_other_energy(coupled)

    def _check_neutron_energy(self) -> None:
        lowest, median, highest = self.energies
        rule = f"must lie from {neutrons.LOWEST_ENERGY:g} to {neutrons.HIGHEST_ENERGY:g} MeV"
        above = 1 - self.energy_distribution.cdf(np.array([neutrons.HIGHEST_ENERGY]))[0]
        if above > _BEYOND_THE_DATA:
            message = f"{rule}, but {100 * above:.3g}% of it lies higher, up to {highest:g}"
            raise StudyError(message, "energy")
        if lowest < 0 or median < neutrons.LOWEST_ENERGY:
            raise StudyError(f"{rule}, but reaches {lowest:g}", "energy")

    def _check_other_energy(self, coupled: bool) -> None:
        lowest, median, highest = self.energies
        most = _HIGHEST_COUPLED[self.kind] if coupled else HIGHEST_ENERGY
        rule = f"must lie from 0.001 to {most:,.0f} MeV"
        if highest > most:
            hint = "" if coupled else "; `physics: coupled` goes higher"
            raise StudyError(f"{rule}, but reaches {highest:g}{hint}", "energy")
        if lowest < 0 or median < LOWEST_ENERGY:
            raise StudyError(f"{rule}, but reaches {lowest:g}", "energy")

    @property
    def kind(self) -> int:
        return r.KINDS.index(self.particle)

    @property
    def top_energy(self) -> float:
        """The most energy that a history can carry, including a positron's annihilation."""
        if self.kind == r.POSITRON:
            return self.energies.highest + 2 * ELECTRON_MASS
        return self.energies.highest

    @property
    def energies(self) -> Energies:
        if not self.energy_distribution:
            return Energies(0.0, 0.0, 0.0)
        return Energies(*self.energy_distribution.ppf(np.array([1e-12, 0.5, 1 - 1e-12])))

    @property
    def scheme(self) -> DecayScheme | None:
        return decay_scheme(self.nuclide) if self.nuclide else None

    @cached_property
    def energy_distribution(self) -> Any:
        """The distribution of a single particle's energy, or None for a multigroup source."""
        if not self.scheme:
            return self.energy
        energies, yields = self.scheme.lines()
        return validate(Discrete, {"values": energies, "weights": yields})

    @property
    def fills_a_volume(self) -> bool:
        return bool(self.body or self.material)

    @property
    def per_second(self) -> float | None:
        """The source's decays or particles per second, if the study gives them."""
        return self.activity or self.rate

    @property
    def strength(self) -> float:
        """The source's weight relative to the other sources in a list."""
        return self.per_second or self.weight

    @property
    def solid_angle(self) -> float:
        """The solid angle into which it emits. It has no meaning for a parallel beam."""
        if self.field:
            return self.field.solid_angle
        return 4 * math.pi * math.sin(math.radians(self.half_angle or 180) / 2) ** 2

    @property
    def law(self) -> int:
        if self.direction == "isotropic":
            return r.BORN_ISOTROPIC
        if self.half_angle:
            return r.BORN_IN_CONE
        return r.BORN_IN_FIELD if self.field else r.UNCHANGED


def how_to_follow(kind: int, groups: int | None = None) -> str:
    """A message that says which setting is needed to follow this kind of particle."""
    if kind == r.NEUTRON and groups:
        return "multigroup physics takes no `particle`; for nuclear data, use `physics: neutron`"
    needed = {r.NEUTRON: "`physics: neutron`", r.PHOTON: "`photons: true`"}
    return f"{r.KINDS[kind]}s need {needed.get(kind, '`physics: coupled`')}"


def _to_sources(value: Any, info: ValidationInfo) -> Any:
    if value is None:
        return None
    found = validate(list[Source] if isinstance(value, list) else Source, value, info.context)
    if not any(source.weight for _, source in each_source(found)):
        raise StudyError("needs a source with a weight above 0")
    timed = [bool(source.per_second) for _, source in each_source(found) if source.weight]
    if any(timed) != all(timed):
        raise StudyError("give every source an `activity` or a `rate`, or none of them")
    return found


Sources = Annotated[Source | list[Source], BeforeValidator(_to_sources)]


def each_source(given: Source | list[Source] | None) -> Iterator[tuple[KeyPath, Source]]:
    """Yield each source with its key path in the study."""
    if isinstance(given, Source):
        yield ("source",), given
    elif given:
        for i, source in enumerate(given):
            yield ("source", i), source


class Normalisation(NamedTuple):
    """What the tallies are normalised to."""

    per_second: float | None = None  # the rate of all the sources together, if the study gives it
    per: str = "source particle"  # what a tally is per, if there is no rate


def normalisation(given: Source | list[Source] | None) -> Normalisation:
    sources = [source for _, source in each_source(given) if source.weight]
    rate = sum(source.per_second or 0 for source in sources)
    decays = bool(sources) and all(source.nuclide for source in sources)
    return Normalisation(rate or None, "decay" if decays else "source particle")


def top_energy(given: Source | list[Source]) -> float:
    return max(source.top_energy for _, source in each_source(given) if source.weight)
