"""The parameters of the `criticality` model."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Context, Count, Folded, Sorted, Spec, Whole, fold
from mcpipe.models.transport.problem import ProblemParams, each_with, read_materials, read_sources
from mcpipe.transport import source_convergence
from mcpipe.transport.geometry.bodies import walk
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.neutrons.materials import NeutronMaterial
from mcpipe.transport.physics.multigroup import GroupMaterial
from mcpipe.transport.source_spec import Sources, each_source

FATES = {
    "captured": "fraction captured",
    "fissioned": "fraction fissioned",
    "escaped": "fraction escaped",
}
_FEWEST, _MOST = 20, 2_000_000  # neutrons in a generation
# The fission spectrum of U-235, for the first generation.
FIRST_SPECTRUM = {"kind": "watt", "a": 0.988, "b": 2.249}


def _or_auto(value: Any) -> Any:
    return None if isinstance(value, str) and fold(value) == "auto" else value


class Generations(Spec):
    """The generations of the power iteration.

    Each batch runs all of them from its own first source, so batches are independent.
    """

    inactive: Annotated[Annotated[Whole, Field(le=10**5)] | None, BeforeValidator(_or_auto)] = (
        Field(
            None,
            description="generations that are discarded while the source converges; by default, "
            "or with `auto`, mcpipe chooses enough",
        )
    )
    active: Count = Field(
        20,
        le=10**5,
        description="generations that are scored; a batch's histories are divided among them",
    )


class CriticalityParams(ProblemParams):
    physics: Annotated[Literal["multigroup", "neutron"], Folded] = Field(
        "multigroup",
        description="`multigroup` for your own group constants, or `neutron` for a library of "
        "nuclear data",
    )
    materials: Annotated[dict[str, GroupMaterial | NeutronMaterial], Sorted] = Field(
        description="the materials by name, in the form that the `physics` needs"
    )
    generations: Generations = Field(
        Generations(), description="the numbers of generations in each batch"
    )
    source: Sources | None = Field(
        None, description="the source of the first generation; by default uniform through the fuel"
    )

    _read_materials = field_validator("materials", mode="before")(read_materials)

    @field_validator("source", mode="before")
    @classmethod
    def _read_sources(cls, value: Any, info: ValidationInfo) -> Any:
        if info.data.get("physics") == "neutron":
            value = each_with(value, {"energy": FIRST_SPECTRUM}, unless=("energy", "nuclide"))
        return read_sources(value, info)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self.check_problem(self.materials, self.source, info.context or Context(Path.cwd()))
        for key, source in each_source(self.source):
            if self.neutrons and source.particle != "neutron":
                raise StudyError("must emit neutrons, to start the first generation", *key)
            if source.per_second:
                message = (
                    "has no effect, since the tallies of `criticality` are per fission neutron"
                )
                raise StudyError(message, *key, "activity" if source.activity else "rate")
        if not self.used & set(self.fuels):
            raise StudyError(
                "no body has a material with fission, so there is no k to find", "geometry"
            )
        for name in self.tallies:
            if name in ("k_eff", "k_generation", "entropy", *FATES):
                message = "is a tally of this model already; choose another name"
                raise StudyError(message, "tallies", name)
        return self

    @property
    def fuels(self) -> list[str]:
        return [name for name, material in self.matter.items() if material.fissile]

    @property
    def is_infinite_homogeneous(self) -> bool:
        """Whether the problem is an infinite homogeneous medium that starts from a uniform source.

        Such a source is converged from the first generation.
        """
        alike = len(self.used) == 1 and not any(body.densities for _, body in walk(self.geometry))
        return alike and not self.source and set(self.mirrors) == set(self.geometry[0].faces)

    @property
    def trains(self) -> bool:
        return self.needs_pilot

    @property
    def needs_pilot(self) -> bool:
        """Whether a pilot run must choose the number of inactive generations.

        It must if the study gives no number, and the usual number may be too few.
        """
        if self.generations.inactive is not None or self.is_infinite_homogeneous:
            return False
        *others, body = self.geometry
        has_grids = any(each.map or each.file for each in self.geometry)
        if self.neutrons or has_grids or any(other.material in self.fuels for other in others):
            return True
        geometry = Geometry([self.geometry[0], body] if others else [body], {})
        low, high = geometry.box(geometry.named(body.name))
        widths = (high - low)[np.isfinite(high - low)]
        diameter = widths.max(initial=0) if body.shape == "sphere" else np.linalg.norm(widths)
        return not source_convergence.converges_quickly(
            self.matter[str(body.material)], float(diameter)
        )

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """Leave the usual number of inactive generations out of the canonical settings.

        Earlier releases had it as the default, so stating it must not change the random streams.
        """
        found = super().settings(canonical)
        if canonical and self.generations.inactive == source_convergence.USUAL:
            del found["generations"]["inactive"]
            if not found["generations"]:
                del found["generations"]
        return found

    def check_batch(self, histories: int) -> None:
        size = histories // self.generations.active
        if not _FEWEST <= size <= _MOST:
            raise StudyError(
                f"makes generations of {size:,} neutrons, but a generation needs {_FEWEST} to "
                f"{_MOST:,}; change this number, or `generations.active`"
            )
