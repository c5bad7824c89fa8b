"""The parameters of `integral`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from mcpipe.designs.choice import check_design
from mcpipe.designs.sobol import MOST_DIMENSIONS
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.errors import StudyError, limits, suggest, within
from mcpipe.fields import (
    Constants,
    Count,
    FiniteInterval,
    Folded,
    Number,
    Sorted,
    Spec,
    Symbol,
    Text,
    fold,
    validate,
)
from mcpipe.formula import Formula, Program
from mcpipe.models.base import Params
from mcpipe.models.callables import Function, PythonFunction
from mcpipe.models.integral.domain import Domain, Range

Method = Literal[
    "plain", "antithetic", "hit_or_miss", "stratified", "importance", "control",
    "latin_hypercube", "sobol", "vegas", "rectangle", "midpoint", "trapezoid", "simpson",
]  # fmt: skip
RULES = {"rectangle": 1, "midpoint": 1, "trapezoid": 2, "simpson": 3}  # fewest points on an axis
_WITH_SETTINGS = ("hit_or_miss", "stratified", "importance", "control", "vegas")


class HitOrMiss(Spec):
    """The box that points are thrown into. The result is unbiased even if f leaves it."""

    bounds: FiniteInterval | None = Field(
        None, description="the least and greatest values of f; by default from a pilot"
    )


class Strata(Spec):
    """A grid of equal cells, as fine along each axis as their number allows."""

    strata: Count | None = Field(
        None,
        le=2**24,
        description="the most cells; by default one for each point, or 1024 with a pilot",
    )
    allocation: Annotated[Literal["equal", "pilot"], Folded] = Field(
        "equal", description="`pilot` gives more points to cells where f varies more"
    )


def _to_coefficient(value: Any) -> float | str:
    return "fit" if fold(value) in ("fit", "fitted", "pilot") else validate(Number, value)


class Control(Spec):
    """A function that resembles f, and whose integral is known."""

    g: Function = Field(description="the control, a formula or `file.py:function`")
    integral: Number = Field(description="its exact integral over the same region")
    coefficient: Annotated[
        Any, PlainValidator(_to_coefficient, json_schema_input_type=float | str)
    ] = Field(1.0, description="a number, or `fit` to take the best from a pilot")


class Vegas(Spec):
    """The map is trained on its own stream, and then frozen."""

    iterations: Count = Field(10, le=1000, description="rounds of training")
    points: Count | None = Field(
        None, ge=100, description="in each; by default 16384 for every four dimensions"
    )
    bins: Count | None = Field(
        None,
        ge=2,
        le=10_000,
        description="along each axis; by default 1000, and fewer above 4 dimensions",
    )
    strata: Count = Field(4096, le=2**20, description="the most cells of the stratification")
    design: Annotated[Literal["auto", "stratified", "sobol"], Folded] = Field(
        "auto",
        description="the points that go through the map; `auto` is Sobol's with a fitted control, "
        "or `stratified` if `strata` is changed or there are too many dimensions",
    )

    def design_in(self, dimensions: int) -> str:
        if self.design != "auto":
            return self.design
        usual = self.strata == Vegas.model_fields["strata"].default
        return "sobol" if usual and dimensions <= MOST_DIMENSIONS else "stratified"

    def ignored(self) -> tuple[str, ...]:
        return ("strata",) if self.design == "sobol" else ()


class IntegralParams(Params):
    f: Function = Field(description="the integrand, a formula or `file.py:function`")
    over: Annotated[dict[Symbol, Range], Sorted] = Field(
        min_length=1, description="each variable's range"
    )
    constants: Constants = Field({}, description="named numbers or vectors for the formulas")
    method: Annotated[Method, Folded] = Field("plain", description="how points are chosen")
    units: Text = Field("1", description="the integral's units, for files and axes")
    importance: Annotated[dict[Symbol, AnyDistribution], Sorted] = Field(
        {}, description="for that method: distributions of the variables; the others stay uniform"
    )
    control: Control | None = Field(None, description="for that method")
    stratified: Strata = Field(Strata(), description="for that method")
    hit_or_miss: HitOrMiss = Field(HitOrMiss(), description="for that method")
    vegas: Vegas = Field(Vegas(), description="for that method")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.constants.keys() & self.over.keys():
            raise StudyError("is a variable too; rename one", "constants", name)
        if self.dimensions > limits.DIMENSIONS:
            raise StudyError(f"is over the limit of {limits.DIMENSIONS:,} dimensions", "over")
        with within("f"):
            self.program(self.f)
        if self.control:
            with within("control", "g"):
                self.program(self.control.g)
        self._check_method()
        return self

    def _check_method(self) -> None:
        method = self.method
        check_design(self.vegas.design if method == "vegas" else method, self.dimensions)
        if method in ("importance", "control") and not getattr(self, method):
            raise StudyError(f"is missing; the method `{method}` needs it", method)
        if (
            method in RULES
            and method != "midpoint"
            and not all(r.finite for r in self.over.values())
        ):
            raise StudyError(
                "evaluates f at the ends, so needs finite ranges; use `midpoint`", "method"
            )
        for name, distribution in self.importance.items():
            with within("importance", name):
                if name not in self.over:
                    raise StudyError(f"is not a variable; {suggest(name, self.over)}")
                if not distribution.exact:
                    raise StudyError("is drawn only approximately, which would bias the weights")
                if not distribution.continuous:
                    raise StudyError("must be a continuous distribution")
                if method == "importance" and distribution.vector not in (
                    (),
                    self.over[name].shape,
                ):
                    raise StudyError(f"draws {distribution.vector[0]} numbers, unlike the variable")

    @property
    def dimensions(self) -> int:
        return Domain(self.over).dimensions

    def program(self, function: Formula | PythonFunction) -> Program | None:
        if isinstance(function, PythonFunction):
            return None
        shapes = {name: span.shape for name, span in self.over.items()}
        return Program(function, shapes, self.constants).scalar()

    def ignored(self) -> tuple[str, ...]:
        return tuple(name for name in _WITH_SETTINGS if name != self.method)

    def deciding(self) -> Params:
        return self.model_copy(
            update={name: IntegralParams.model_fields[name].default for name in self.ignored()}
        )

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """Stratified points were once VEGAS's default, so stating them leaves the streams alone."""
        settings = super().settings(canonical)
        if canonical and self.vegas.design == "stratified":
            del settings["vegas"]["design"]
            if not settings["vegas"]:
                del settings["vegas"]
        return settings

    @property
    def trains(self) -> bool:
        return {
            "vegas": True,
            "hit_or_miss": self.hit_or_miss.bounds is None,
            "stratified": self.stratified.allocation == "pilot",
            "control": self.control is not None and self.control.coefficient == "fit",
        }.get(self.method, False)

    @property
    def calls_user_code(self) -> bool:
        functions = [self.f, self.control and self.control.g]
        return any(isinstance(function, PythonFunction) for function in functions)

    @property
    def deterministic(self) -> bool:
        return self.method in RULES

    def check_batch(self, histories: int) -> None:
        if (fewest := RULES.get(self.method, 1) ** self.dimensions) > histories:
            raise StudyError(f"`{self.method}` needs at least {fewest:.3g} points in all")
