"""Transport tallies, as a study asks for them."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Folded, NonNegative, OneOrMore, Positive, Spec, Text, fold
from mcpipe.statistics.binning import Bins
from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons.isotopes import spelled
from mcpipe.transport.neutrons.rates import Rate, Reaction
from mcpipe.transport.scoring.responses import Response
from mcpipe.transport.source_spec import Particle
from mcpipe.transport.vectors import Direction, Point, either_spelling


class Kind(NamedTuple):
    event: int
    units: str
    what: str
    keys: tuple[str, ...]  # the keys that it takes besides the general ones
    physics: tuple[str, ...] = ("photon", "multigroup", "neutron")  # `coupled` counts as photon


_GENERAL = ("score", "units", "energy_bins")
_PARTICLE = ("particle", "uncollided", "angle_bins", "axis", "time_bins")
_ANYWHERE = (*_PARTICLE, "mesh")
_INSIDE = ("body", "material", *_ANYWHERE)
_PULSE = ("body", "material", "resolution", "noise", "threshold")
_PEAK = ("body", "material", "per_emission")
_WITH_ENERGIES, _WITH_FISSION = ("photon", "neutron"), ("multigroup", "neutron")
SCORES = {
    "track_length": Kind(r.TRACK, "cm", "track length", _INSIDE),
    "fluence": Kind(r.TRACK, "cm-2", "fluence", (*_INSIDE, "volume", "response")),
    "collisions": Kind(r.COLLISION, "1", "collisions", _INSIDE),
    "absorption": Kind(r.ABSORPTION, "1", "absorptions", _INSIDE),
    "fission": Kind(r.TRACK, "1", "fissions", _INSIDE, _WITH_FISSION),
    "reaction_rate": Kind(
        r.TRACK, "1", "reactions", (*_INSIDE, "reaction", "nuclide"), ("neutron",)
    ),
    "energy_deposit": Kind(r.DEPOSIT, "MeV", "energy deposit", _INSIDE, _WITH_ENERGIES),
    "dose": Kind(r.DEPOSIT, "Gy", "dose", (*_INSIDE, "volume"), _WITH_ENERGIES),
    "kerma": Kind(r.TRACK, "Gy", "kerma", (*_INSIDE, "volume"), _WITH_ENERGIES),
    "escape": Kind(r.ESCAPE, "1", "escapes", ("face", *_ANYWHERE)),
    "energy_escape": Kind(r.ESCAPE, "MeV", "escaping energy", ("face", *_ANYWHERE), _WITH_ENERGIES),
    "crossings": Kind(r.CROSSING, "1", "crossings", ("origin", "into", *_ANYWHERE)),
    "point_flux": Kind(r.POINT, "cm-2", "fluence", ("at", "radius", "response", *_PARTICLE)),
    "pulse_height": Kind(r.DEPOSIT, "1", "pulses", _PULSE, ("photon",)),
    "full_energy": Kind(r.DEPOSIT, "1", "full-energy pulses", _PEAK, ("photon",)),
}
Score = Literal[
    "track_length", "fluence", "collisions", "absorption", "fission", "energy_deposit", "dose",
    "kerma", "escape", "energy_escape", "crossings", "point_flux", "pulse_height", "full_energy",
    "reaction_rate",
]  # fmt: skip
_MEANT_FOR = {
    "air_kerma": ("photon",), "fission": ("neutron",), "reaction_rate": ("neutron",),
    **dict.fromkeys(("ambient_dose", "kerma", "point_flux"), ("photon", "neutron")),
}  # fmt: skip
Face = Annotated[Literal["x_min", "x_max", "y_min", "y_max", "z_min", "z_max", "side"], Folded]


class Mesh(Spec):
    """A tally's bins in space.

    They lie along one, two or three axes, in spherical shells, or in rings about one axis.
    """

    x: Bins | None = Field(
        None, description="the bins along x in cm; `from` and `to` are by default the body's extent"
    )
    y: Bins | None = Field(None, description="the bins along y")
    z: Bins | None = Field(None, description="the bins along z")
    radius: Bins | None = Field(
        None, description="spherical shells about `center`, in place of all other bins"
    )
    r: Bins | None = Field(
        None, description="rings about the one axis that also has bins, or else about z"
    )
    center: Point | None = Field(
        None,
        description="the centre for `radius` or `r`; by default that of the body, or of the world",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return either_spelling(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.radius and (self.r or self.straight):
            raise StudyError("makes spherical shells, which take no other bins", "radius")
        if self.r and len(self.straight) > 1:
            raise StudyError("makes rings about one axis; give only one of x, y and z", "r")
        if self.center and not (self.radius or self.r):
            raise StudyError("is only for `radius` and `r`", "center")
        return self

    @property
    def straight(self) -> list[str]:
        return [axis for axis in "xyz" if getattr(self, axis)]

    @property
    def curved(self) -> list[str]:
        """The axes over which its radius is taken."""
        if self.r:
            along = self.straight[0] if self.straight else "z"
            return [axis for axis in "xyz" if axis != along]
        return list("xyz") if self.radius else []


class Resolution(Spec):
    """A detector's energy resolution, such as `{fwhm: 0.07, at: 0.662}`.

    Pulses are broadened by a Gaussian whose width grows as the square root of the energy.
    """

    fwhm: Positive = Field(
        lt=2, description="the full width at half maximum, as a fraction of the energy `at`"
    )
    at: Positive = Field(description="the energy at which it has that width, in MeV")


def _to_groups(value: Any) -> Any:
    return {} if fold(value) == "groups" else value


Particles = Annotated[list[Particle], Field(min_length=1), OneOrMore]


class TallySpec(Spec):
    """One tally.

    Its result is per source particle, per decay of a nuclide, or per second if the source has an
    `activity` or a `rate`.
    """

    score: Annotated[Score, Folded] = Field(description="what is scored")
    body: Text | None = Field(None, description="scores only in this body; by default everywhere")
    material: Text | None = Field(None, description="scores only in this material")
    face: Face | None = Field(
        None, description="counts only escapes through this face of the world"
    )
    origin: Text | None = Field(
        None,
        alias="from",
        description="counts crossings out of this body; by default out of any other",
    )
    into: Text | None = Field(
        None, description="counts crossings into this body; by default into any other"
    )
    particle: Particles | None = Field(
        None, description="counts only these kinds of particle; by default every kind"
    )
    uncollided: bool = Field(
        False,
        description="counts only the source's own particles, and neutral ones only until they "
        "first scatter",
    )
    energy_bins: Annotated[Bins, BeforeValidator(_to_groups)] | None = Field(
        None, description="bins of energy in MeV; for multigroup physics, write `groups`"
    )
    angle_bins: Bins | None = Field(
        None, description="bins of the cosine between the particle's direction and `axis`"
    )
    axis: Direction = Field((0.0, 0.0, 1.0), description="the reference direction for `angle_bins`")
    time_bins: Bins | None = Field(None, description="bins of time, in s")
    mesh: Mesh | None = Field(None, description="bins in space")
    response: Response | None = Field(
        None, description="a function of energy that weights a fluence, such as `ambient_dose`"
    )
    reaction: Reaction | None = Field(
        None,
        description="the reaction of a `reaction_rate`: a name such as `'(n,gamma)'`, or an MT "
        "number",
    )
    nuclide: Annotated[Text, AfterValidator(spelled)] | None = Field(
        None, description="counts only the reactions of this nuclide or element"
    )
    volume: Positive | None = Field(
        None, description="the volume in cm3 to divide by, in place of the body's own"
    )
    at: Point | None = Field(None, description="the position of a point detector, in cm")
    radius: NonNegative = Field(
        0.0,
        description="the radius in cm within which a point detector averages its 1/r² score, to "
        "keep the variance finite",
    )
    resolution: Resolution | None = Field(
        None, description="the detector's energy resolution, which broadens pulses"
    )
    noise: NonNegative = Field(
        0.0,
        description="the standard deviation of Gaussian noise that is added to each pulse, in MeV",
    )
    threshold: NonNegative = Field(0.0, description="the smallest pulse that is counted, in MeV")
    per_emission: bool = Field(
        False, description="for `full_energy`, divides by each line's yield to give the efficiency"
    )
    units: Text | None = Field(
        None, description="the units to which the result is converted, such as `uSv/h`"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        general = ("score", "units") if self.score == "full_energy" else _GENERAL
        if foreign := self.model_fields_set - {*general, *self.kind.keys}:
            key = min(foreign)
            written = type(self).model_fields[key].alias or key
            raise StudyError(f"does not apply to the score `{self.score}`", written)
        missing = f"is missing; `{self.score}` needs it"
        if self.score == "point_flux" and not self.at:
            raise StudyError(missing, "at")
        if self.score == "reaction_rate" and not self.reaction:
            raise StudyError(missing, "reaction")
        if self.counts_pulses and not (self.body or self.material):
            raise StudyError(missing, "body")
        if self.score == "crossings" and not (self.origin or self.into):
            raise StudyError(missing, "into")
        if self.volume and self.mesh:
            raise StudyError(
                "cannot be given with a `mesh`, whose bins have their own volumes; remove it",
                "volume",
            )
        if self.into and self.into == self.origin:
            raise StudyError("must be a different body from `from`", "into")
        what, meant = self._meant_for
        if set(self.particle or ()) - set(meant):
            names = " or ".join(f"`{name}`" for name in meant)
            raise StudyError(
                f"must be {names}, since `{what}` is defined for no other particle", "particle"
            )
        return self

    @property
    def kind(self) -> Kind:
        return SCORES[self.score]

    @property
    def counts_pulses(self) -> bool:
        return self.score in ("pulse_height", "full_energy")

    @property
    def rate(self) -> Rate | None:
        return Rate(self.reaction, self.nuclide) if self.reaction else None

    @property
    def _meant_for(self) -> tuple[str, tuple[str, ...]]:
        """Its response or its score, and the particles for which that has a meaning."""
        what = (self.response and self.response.name) or self.score
        return what, _MEANT_FOR.get(what, r.KINDS)

    @property
    def particles(self) -> list[int]:
        """The kinds of particle that it counts."""
        return [r.KINDS.index(name) for name in self.particle or self._meant_for[1]]
