"""The parameters of the `transport` model."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    field_validator,
    model_validator,
)

from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import Context, Folded, Number, Sorted, Spec
from mcpipe.models.transport.problem import ProblemParams, read_materials, read_sources
from mcpipe.transport.cutoffs import Cutoffs
from mcpipe.transport.geometry.bodies import walk
from mcpipe.transport.kernel import records as r
from mcpipe.transport.layers import Layers
from mcpipe.transport.neutrons.materials import NeutronMaterial
from mcpipe.transport.physics.multigroup import GroupMaterial
from mcpipe.transport.physics.substances import PhotonMaterial
from mcpipe.transport.source_spec import Source, Sources, each_source
from mcpipe.transport.windows.spec import Windows


def _written_out(material: Spec, info: SerializationInfo) -> dict[str, Any]:
    """Serialise a material by its own class, so that a neutron material keeps its extra keys."""
    return material.model_dump(exclude_defaults=info.exclude_defaults, context=info.context)


Material = Annotated[
    PhotonMaterial | NeutronMaterial | GroupMaterial, PlainSerializer(_written_out)
]


class Biasing(Spec):
    """Variance reduction.

    None of these methods changes the expected values. You can also split particles by giving bodies
    an `importance`.
    """

    implicit_capture: bool = Field(
        False, description="whether capture lowers a particle's weight instead of ending it"
    )
    weight_cutoff: Number = Field(
        0.25,
        gt=0,
        le=0.5,
        description="with `implicit_capture`, the share of its weight below which a particle "
        "plays Russian roulette",
    )
    layers: Layers | None = Field(
        None,
        description="automatic splitting in flat or spherical layers; write a direction such as "
        "`[0, 0, 1]`, or `radial`",
    )
    windows: Windows | None = Field(None, description="automatic weight windows, for any geometry")


class TransportParams(ProblemParams):
    physics: Annotated[Literal["photon", "coupled", "neutron", "multigroup"], Folded] = Field(
        description="which particles are followed; `coupled` follows charged particles as well as "
        "photons"
    )
    materials: Annotated[dict[str, Material], Sorted] = Field(
        {}, description="the materials by name, in the form that the `physics` needs"
    )
    source: Sources = Field(
        Source(), description="where particles start: one source, or a list of them"
    )
    biasing: Biasing = Field(Biasing(), description="variance reduction")
    free_electrons: bool = Field(
        False,
        description="for photons, whether Compton scattering is pure Klein-Nishina, without "
        "electron binding",
    )
    rayleigh: bool = Field(
        True, description="for photons, whether there is coherent (Rayleigh) scattering"
    )
    fluorescence: bool = Field(
        True, description="for photons, whether K X-rays are emitted after photoelectric absorption"
    )
    cutoffs: Cutoffs = Field(
        Cutoffs(),
        description="for `coupled` physics, the energies at which particles stop; a body may have "
        "its own",
    )
    step_size: Number = Field(
        1.0,
        ge=0.01,
        le=2,
        description="for `coupled` physics, a factor on charged particles' steps; vary it to "
        "check that results do not depend on them",
    )

    _read_materials = field_validator("materials", mode="before")(read_materials)
    _read_sources = field_validator("source", mode="before")(read_sources)

    def ignored(self) -> tuple[str, ...]:
        return (*super().ignored(), *(() if self.coupled else ("cutoffs", "step_size")))

    @property
    def trains(self) -> bool:
        layers = self.biasing.layers
        return bool(self.biasing.windows or (layers and not layers.ratio))

    @property
    def fixed_source(self) -> Any:
        return self.source

    @property
    def cascades(self) -> bool:
        """Whether each history is a whole decay, rather than a single photon.

        Only pulse tallies need whole decays. A biased or collimated source is more efficient with
        single photons.
        """
        if any(tally.counts_pulses for tally in self.tallies.values()):
            return True
        nuclides = [source for _, source in each_source(self.source) if source.nuclide]
        return not self.biasing.windows and all(s.law == r.BORN_ISOTROPIC for s in nuclides)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.neutrons and "source" not in self.model_fields_set:
            raise StudyError("is missing; add one, with an `energy` in MeV", "source")
        self.check_problem(self.materials, self.source, info.context or Context(Path.cwd()))
        if not self.tallies:
            raise StudyError("is missing; add at least one", "tallies")
        uneven = len({body.importance for _, body in walk(self.geometry)}) > 1
        biasing = self.biasing
        biased = biasing.implicit_capture or biasing.layers or biasing.windows or uneven
        if biasing.windows:
            with within("biasing", "windows"):
                self._check_windows(biasing.windows, uneven)
        sources = [source for _, source in each_source(self.source) if source.weight]
        points = [s.position or (0, 0, 0) for s in sources if not (s.fills_a_volume or s.radius)]
        for name, tally in self.tallies.items():
            if tally.counts_pulses and biased:
                raise StudyError(
                    "cannot be scored with biasing: a pulse is the sum of one whole, unweighted "
                    "history, which weights and split particles do not represent",
                    "tallies",
                    name,
                )
            if tally.at in points and not tally.radius:
                raise StudyError(
                    "is on the source, where the flux is infinite; move the detector, or give it "
                    "a `radius`",
                    "tallies",
                    name,
                    "at",
                )
        return self

    def _check_windows(self, windows: Windows, uneven: bool) -> None:
        if self.biasing.layers or uneven:
            other = "`layers`" if self.biasing.layers else "the bodies' `importance`"
            raise StudyError(f"already decide where particles split; remove {other}")
        for name in windows.tallies or ():
            if name not in self.tallies:
                hint = suggest(name, self.tallies)
                raise StudyError(f"no tally is named {shown(name)}; {hint}", "for")
