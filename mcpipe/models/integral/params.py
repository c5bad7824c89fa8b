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
RULES = {"rectangle": 1, "midpoint": 1, "trapezoid": 2, "simpson": 3}  # the fewest nodes on an axis
_WITH_SETTINGS = ("hit_or_miss", "stratified", "importance", "control", "vegas")


class HitOrMiss(Spec):
    """Settings of `method: hit_or_miss`, which throws points into a box around the graph of f.

    The result is unbiased even if f leaves the box.
    """

    bounds: FiniteInterval | None = Field(
        None,
        description="`[low, high]`, the least and greatest values of f; by default from a pilot "
        "run",
    )


class Strata(Spec):
    """Settings of `method: stratified`. The strata are the cells of a regular grid, with nearly the
    same number of divisions along each axis.
    """

    strata: Count | None = Field(
        None,
        le=2**24,
        description="the largest number of strata; by default one for each point of a batch, or "
        "1024 with `allocation: pilot`",
    )
    allocation: Annotated[Literal["equal", "pilot"], Folded] = Field(
        "equal",
        description="how the points are shared among the strata; `pilot` gives more to those "
        "where a pilot run finds that f varies more (Neyman allocation)",
    )


def _to_coefficient(value: Any) -> float | str:
    return "fit" if fold(value) in ("fit", "fitted", "pilot") else validate(Number, value)


class Control(Spec):
    """Settings of `method: control`. A control variate is a function g that resembles f and whose
    integral is known, as in `{g: 1 + x, integral: 1.5}`.
    """

    g: Function = Field(description="the control, a formula or `file.py:function`")
    integral: Number = Field(description="the exact integral of g over the same region")
    coefficient: Annotated[
        Any, PlainValidator(_to_coefficient, json_schema_input_type=float | str)
    ] = Field(
        1.0,
        description="the multiple of g that is subtracted from f: a number, or `fit` to estimate "
        "the best one in a pilot run",
    )


class Vegas(Spec):
    """Settings of `method: vegas`. Its importance map is trained on separate random numbers, and is
    then the same for all batches.
    """

    iterations: Count = Field(10, le=1000, description="the number of training iterations")
    points: Count | None = Field(
        None,
        ge=100,
        description="the points in each iteration; by default 16384 for every four dimensions",
    )
    bins: Count | None = Field(
        None,
        ge=2,
        le=10_000,
        description="the map's bins along each axis; by default 1000, and fewer above 4 dimensions",
    )
    strata: Count = Field(
        4096, le=2**20, description="the largest number of strata, for a stratified `design`"
    )
    design: Annotated[Literal["auto", "stratified", "sobol"], Folded] = Field(
        "auto",
        description="the points that are passed through the map. `auto` means Sobol points with "
        "a fitted control variate, or `stratified` if you change `strata` or there are too many "
        "dimensions for Sobol points",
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
        min_length=1, description="each variable's range, as in `{x: [0, 1], y: [0, inf]}`"
    )
    constants: Constants = Field({}, description="named numbers or vectors for the formulas")
    method: Annotated[Method, Folded] = Field(
        "plain", description="the Monte Carlo method, or a quadrature rule to compare it with"
    )
    units: Text = Field("1", description="the integral's units, for files and axes")
    importance: Annotated[dict[Symbol, AnyDistribution], Sorted] = Field(
        {},
        description="for `method: importance`: the distribution to draw each variable from, as "
        "in `{x: {kind: exponential, mean: 2}}`; other variables stay uniform",
    )
    control: Control | None = Field(None, description="the control variate, for `method: control`")
    stratified: Strata = Field(Strata(), description="the settings of `method: stratified`")
    hit_or_miss: HitOrMiss = Field(HitOrMiss(), description="the settings of `method: hit_or_miss`")
    vegas: Vegas = Field(Vegas(), description="the settings of `method: vegas`")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.constants.keys() & self.over.keys():
            raise StudyError(
                "is also the name of a variable in `over`; rename one of them", "constants", name
            )
        if self.dimensions > limits.DIMENSIONS:
            raise StudyError(
                f"has {self.dimensions:,} dimensions, which is over the limit of "
                f"{limits.DIMENSIONS:,}",
                "over",
            )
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
                f"`{method}` evaluates f at an end of each range, so it needs finite ranges; use "
                "`midpoint`",
                "method",
            )
        for name, distribution in self.importance.items():
            with within("importance", name):
                if name not in self.over:
                    raise StudyError(f"is not a variable; {suggest(name, self.over)}")
                if not distribution.exact:
                    raise StudyError(
                        "has a `method` that draws from it only approximately, which would bias "
                        "the weights; use its default `method`"
                    )
                if not distribution.continuous:
                    raise StudyError("must be a continuous distribution")
                if method == "importance" and distribution.vector not in (
                    (),
                    self.over[name].shape,
                ):
                    raise StudyError(
                        f"draws {distribution.vector[0]} numbers at a time, which does not match "
                        "the `size` of the variable in `over`"
                    )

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
        """The canonical form omits `design: stratified`, which earlier releases had as default.

        Studies that state it then keep their random streams and stored batches.
        """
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
            raise StudyError(
                f"`{self.method}` needs at least {fewest:.3g} points in all, to fill its coarsest "
                "grid; raise the number of histories"
            )
