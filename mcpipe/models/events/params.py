"""The parameters of `events`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_serializer, model_validator

from mcpipe.errors import StudyError, shown, within
from mcpipe.fields import Constants, Positive, Sorted, Spec, Symbol, Text
from mcpipe.models.base import Params
from mcpipe.models.events.chain import PARENT
from mcpipe.models.events.detector import Detector
from mcpipe.models.events.formulas import CompiledFormula, EventExpression, EventFormula
from mcpipe.models.events.particles import (
    MOST_DAUGHTERS,
    Daughter,
    Parent,
    check_can_decay,
    descendants,
)
from mcpipe.statistics.binning import Bins


class Observable(Spec):
    """A quantity to tally. Write its formula alone, or a mapping if it needs `units` or `bins`."""

    value: EventExpression = Field(
        description="a formula of the named particles, such as `electron_e` or `mass(a, b)`"
    )
    units: Text | None = Field(None, description="its units, for files and axes")
    bins: Bins | None = Field(
        None, description="the bins of its spectra; by default from a pilot run"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Observable) else {"value": value}


class EventsParams(Params):
    parent: Parent = Field(description="the particle that decays")
    daughters: list[Daughter] = Field(
        min_length=2,
        max_length=MOST_DAUGHTERS,
        description="the 2 to 10 particles that it decays to, each as a mass in MeV or as a "
        "mapping",
    )
    detector: Detector = Field(
        Detector(), description="the detector that measures the final particles"
    )
    mass_bins: Bins = Field(
        Bins(count=40), description="the bins of the mass spectra and of the response matrix"
    )
    weight: EventExpression | None = Field(
        None, description="the squared matrix element, as a formula of the true particles"
    )
    max_weight: Positive | None = Field(
        None,
        description="an upper bound on `weight`, for rejection sampling; by default from a pilot "
        "run",
    )
    observables: Annotated[dict[Symbol, Observable], Sorted] = Field(
        {}, description="formulas of the particles, tallied as true and as reconstructed"
    )
    constants: Constants = Field({}, description="named numbers for the formulas")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_can_decay(self.parent, self.daughters, "parent", "mass")
        for name in self.names:
            if self.names.count(name) > 1:
                raise StudyError(f"two particles are named {shown(name)}; rename one", "daughters")
        if self.detector.tracker and not _has_tracks(self.daughters):
            message = "has nothing to measure; give a visible daughter a `charge`"
            raise StudyError(message, "detector", "tracker")
        if self.weight:
            with within("weight"):
                self.quantity(self.weight)
        for name, observable in self.observables.items():
            with within("observables", name):
                self.quantity(observable.value)
        return self

    @field_serializer("daughters", mode="wrap")
    def _dump_daughters(
        self, daughters: list[Daughter], dump: SerializerFunctionWrapHandler
    ) -> Any:
        """Dump a daughter that has only a mass as that number, which the stream keys depend on."""
        pairs = zip(daughters, dump(daughters), strict=True)
        return [d.mass if d.settings().keys() == {"mass"} else mapping for d, mapping in pairs]

    def ignored(self) -> tuple[str, ...]:
        return () if self.weight else ("max_weight",)

    @property
    def names(self) -> list[str]:
        return [PARENT, *(d.name for d in descendants(self.daughters) if d.name)]

    def quantity(self, formula: EventFormula) -> CompiledFormula:
        below = {d.name: d.daughters for d in descendants(self.daughters)}
        below[PARENT] = self.daughters
        for names in formula.masses.values():
            within_them = [d.name for name in names for d in descendants(below.get(name, []))]
            for name in names:
                if names.count(name) > 1 or name in within_them:
                    raise StudyError(f"mass({', '.join(names)}) counts {shown(name)} twice")
        return CompiledFormula(formula, self.names, self.constants)


def _has_tracks(daughters: list[Daughter]) -> bool:
    visible = [daughter for daughter in daughters if daughter.visible]
    return any(_has_tracks(d.daughters) if d.daughters else d.charge for d in visible)
