"""The settings of `propagate`."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    SerializationInfo,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from mcpipe.designs.choice import check_design
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.errors import StudyError, limits, shown, suggest
from mcpipe.fields import (
    Constant,
    Count,
    Folded,
    Number,
    OneOrMore,
    Sorted,
    Spec,
    Symbol,
    Text,
    in_natural_order,
    validate,
)
from mcpipe.formula import Formula
from mcpipe.models.base import Params
from mcpipe.models.callables import Function, PythonFunction, spell_function
from mcpipe.models.calling import CallingOptions
from mcpipe.models.propagate.event import PROBABILITY, Event
from mcpipe.models.propagate.inputs import Inputs
from mcpipe.models.propagate.outputs import Outputs
from mcpipe.models.propagate.program import ProgramOutput
from mcpipe.statistics.binning import Bins
from mcpipe.statistics.shape import RAREST_QUANTILE

FEW_DIMENSIONS = 10  # up to this, widely scattered points are enough to find every failure mode
_MOST_RARE_DIMENSIONS = 1000


def uncontrolled(name: str) -> str:
    """The name of the tally that holds an output's mean without its controls."""
    return f"{name}_uncontrolled"


class Control(Spec):
    """A control variate: another output that is correlated with this one and whose mean is known,
    as in `{output: stock, mean: 100}`.
    """

    output: Symbol = Field(description="the name of the output that serves as the control")
    mean: Number = Field(description="the exact mean of that output")


def _to_pairs(value: Any) -> Any:
    pairs = [value] if isinstance(value, list) and value and isinstance(value[0], str) else value
    if not isinstance(pairs, list):
        return pairs
    for i, pair in enumerate(pairs):
        if not (isinstance(pair, list) and len(pair) == 3 and isinstance(pair[0], str)):
            raise StudyError(f"expected [input, input, coefficient], got {shown(pair)}", i)
    return pairs


def _keep_whole(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    """Keep an integer constant an integer, since a function may use it as a count."""
    checked = check(value)
    return value if type(value) is int else checked


def _to_output(value: Any, info: ValidationInfo) -> Any:
    return validate(ProgramOutput if isinstance(value, Mapping) else Function, value, info.context)


def _spell_output(output: Any, info: SerializationInfo) -> Any:
    if isinstance(output, ProgramOutput):
        return output.settings(bool((info.context or {}).get("canonical")))
    return spell_function(output, info)


_Output = Annotated[
    Any,
    PlainValidator(_to_output, json_schema_input_type=str | float | ProgramOutput),
    PlainSerializer(_spell_output),
    list[ProgramOutput],  # validation passes over this, and the reference page finds its keys
]
_Pair = tuple[Text, Text, Annotated[Number, Field(ge=-1, le=1)]]
_Constants = Annotated[dict[Symbol, Annotated[Constant, WrapValidator(_keep_whole)]], Sorted]
_Method = Literal["plain", "antithetic", "stratified", "latin_hypercube", "sobol", "rare_event"]


class PropagateParams(Params):
    inputs: dict[Symbol, AnyDistribution] = Field(
        min_length=1,
        description="each input's distribution, as in `{load: {kind: normal, mean: 10, sigma: 2}}`",
    )
    outputs: Annotated[dict[Symbol, _Output], Sorted] = Field(
        min_length=1,
        description="each output's definition: a formula, a `file.py:function` or a program. It "
        "may use the inputs and other outputs, as in `{stress: load / area}`",
    )
    constants: _Constants = Field({}, description="named numbers or vectors for the outputs")
    sizes: dict[Symbol, Count] = Field(
        {}, description="makes an input a vector of that many independent draws, as in `{x: 10}`"
    )
    quantiles: Annotated[
        list[Annotated[Number, Field(ge=RAREST_QUANTILE, le=1 - RAREST_QUANTILE)]], OneOrMore
    ] = Field(
        [0.025, 0.5, 0.975],
        description="the probabilities at which each output's quantiles are estimated, from "
        "0.0001 to 0.9999",
    )
    bins: dict[Symbol, Bins] = Field(
        {},
        description="the bins of each output's histogram, by its name; by default from a pilot run",
    )
    units: dict[Symbol, Text] = Field(
        {}, description="the units of each output, as in `{stress: MPa}`"
    )
    method: Annotated[_Method, Folded] = Field("plain", description="the sampling method")
    rank_correlation: Annotated[list[_Pair], BeforeValidator(_to_pairs)] = Field(
        [],
        description="Spearman's rank correlations between pairs of inputs, as in `[[load, area, "
        "0.5]]`",
    )
    controls: Annotated[dict[Symbol, Annotated[list[Control], OneOrMore]], Sorted] = Field(
        {},
        description="one control variate or a list of them, under the name of the output that "
        "they correct",
    )
    sensitivity: Annotated[list[Symbol], OneOrMore] = Field(
        [], description="the outputs that get first-order and total Sobol indices"
    )
    event: Event | None = Field(
        None, description="an event whose probability is wanted, as the tally `probability`"
    )
    pilot: Annotated[Count, Field(ge=64, le=100_000)] | None = Field(
        None,
        description="the number of points in each stage of training; by default it depends on "
        "the method",
    )

    _calling: CallingOptions = PrivateAttr(CallingOptions())

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._calling = CallingOptions(**(info.context.calling if info.context else {}))
        for key, known in (("sizes", self.inputs), ("bins", self.outputs), ("units", self.outputs)):
            for name in getattr(self, key).keys() - known.keys():
                raise StudyError(f"unknown name; {suggest(name, known)}", key, name)
        for name in self.constants.keys() & (self.inputs | self.outputs).keys():
            raise StudyError(
                "is also the name of an input or an output; rename one of them", "constants", name
            )
        for name in self.sizes:
            if self.inputs[name].vector:
                raise StudyError(
                    "is a vector already, since its distribution is of vectors; remove its size",
                    "sizes",
                    name,
                )
        if self.dimensions > limits.DIMENSIONS:
            raise StudyError(
                f"the inputs have {self.dimensions:,} dimensions, which is over the limit of "
                f"{limits.DIMENSIONS:,}",
                "sizes",
            )
        check_design(self.method, self.design_dimensions)
        self._check_event()
        self._check_controls()
        self._check_sensitivity()
        self._check_failures(self.make_outputs())
        return self

    def _check_output(self, name: str, *path: str | int) -> None:
        if name not in self.tallied:
            raise StudyError(f"unknown output {shown(name)}; {suggest(name, self.tallied)}", *path)

    def _check_event(self) -> None:
        if self.event and PROBABILITY in self.outputs:
            raise StudyError(
                "is the name of the tally that `event` adds; rename this output",
                "outputs",
                PROBABILITY,
            )
        if self.event and (name := self.event.output) not in self.outputs:
            hint = suggest(name, self.outputs)
            raise StudyError(f"unknown output {shown(name)}; {hint}", "event", "output")
        if self.rare and not self.event:
            raise StudyError(
                "`rare_event` needs an `event`, such as {output: margin, below: 0}", "method"
            )
        if self.rare and self.dimensions > _MOST_RARE_DIMENSIONS:
            raise StudyError(
                f"`rare_event` goes up to {_MOST_RARE_DIMENSIONS:,} dimensions, but the inputs "
                f"have {self.dimensions:,}",
                "method",
            )

    def _check_failures(self, outputs: Outputs) -> None:
        if not self.failure_is_event:
            return
        if not self.event:
            raise StudyError("is missing, and `on_failure: event` needs it", "event")
        for control in self.controls.get(PROBABILITY, ()):
            if not outputs.is_formula(control.output):
                raise StudyError(
                    f"'{control.output}' has no value in a history that fails, and "
                    "`on_failure: event` counts those; use a formula of the inputs as the control",
                    "controls",
                    PROBABILITY,
                )

    def _check_controls(self) -> None:
        for name, controls in self.controls.items():
            self._check_output(name, "controls", name)
            used = [name]
            for control in controls:
                self._check_output(control.output, "controls", name, "output")
                if control.output in used:
                    fault = "cannot control itself" if control.output == name else "is there twice"
                    raise StudyError(f"{shown(control.output)} {fault}", "controls", name, "output")
                used.append(control.output)

    def _check_sensitivity(self) -> None:
        for i, name in enumerate(self.sensitivity):
            self._check_output(name, "sensitivity", i)
        for first, second, value in self.rank_correlation:
            if value and self.sensitivity:
                raise StudyError(
                    f"Sobol indices need independent inputs, but {first} and {second} are "
                    "correlated; remove `rank_correlation`, or make them one vector input",
                    "sensitivity",
                )
        if self.sensitivity and self.rare:
            raise StudyError(
                "cannot be used with `method: rare_event`; compute the Sobol indices in an "
                "experiment with another method",
                "sensitivity",
            )

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """The canonical form leaves out what changes no result.

        That is the order of the inputs, and whether a formula's constant is an integer.
        """
        settings = super().settings(canonical)
        if canonical:
            settings["inputs"] = {k: settings["inputs"][k] for k in in_natural_order(self.inputs)}
        if canonical and not self.calls_user_code:
            for name, value in settings.get("constants", {}).items():
                settings["constants"][name] = float(value) if type(value) is int else value
        return settings

    def ignored(self) -> tuple[str, ...]:
        return ("quantiles", "bins") if self.rare else ()

    def unread(self) -> Iterator[str]:
        """Adds each input's `method` that is ignored, since all but `plain` draw by inversion."""
        yield from super().unread()
        for name, d in self.inputs.items():
            if self.method != "plain" and d.settings().get("method", "inversion") != "inversion":
                yield f"inputs.{name}.method"

    def heeded(self, calling: Mapping[str, Any]) -> dict[str, Any]:
        has_functions = any(isinstance(each, PythonFunction) for each in self.outputs.values())
        keys = ("on_failure", "vectorized") if has_functions else ("on_failure",)
        return {key: value for key, value in calling.items() if key in keys}

    def check_keep(self) -> None:
        if self.rare:
            raise StudyError(
                "needs unweighted histories, but those of `method: rare_event` are weighted; "
                "remove this key, or use another method"
            )

    def check_uncertain(self) -> None:
        if self.sensitivity:
            raise StudyError(
                "cannot be used with `sensitivity`; list the uncertain values under `inputs` "
                "instead"
            )

    def check_summary(self, tally: str) -> None:
        self.check_keep()
        if tally in self.controls:
            raise StudyError(
                f"the scores of '{tally}' are corrected by a control variate, which changes their "
                f"distribution; summarise '{uncontrolled(tally)}'"
            )

    @property
    def calls_user_code(self) -> bool:
        return not all(isinstance(output, Formula) for output in self.outputs.values())

    @property
    def programs(self) -> list[ProgramOutput]:
        return [output for output in self.outputs.values() if isinstance(output, ProgramOutput)]

    def state(self) -> str:
        return "".join(program.state() for program in self.programs)

    @property
    def trains(self) -> bool:
        return bool(self.calls_user_code or self.controls or self.sensitivity or self.rare)

    @property
    def provisional(self) -> bool:
        return self.trains

    @property
    def rare(self) -> bool:
        return self.method == "rare_event"

    @property
    def skips(self) -> bool:
        """Whether the run goes on after a history fails, and leaves it out of the outputs."""
        return self._calling.on_failure != "stop"

    @property
    def failure_is_event(self) -> bool:
        return self._calling.on_failure == "event"

    def counts_failed(self, tally: str) -> bool:
        """Whether failed histories score in this tally too."""
        return self.failure_is_event and tally in (PROBABILITY, uncontrolled(PROBABILITY))

    @property
    def tallied(self) -> list[str]:
        """The names of the tallied means: the event's probability first, and then the outputs."""
        return [PROBABILITY, *self.outputs] if self.event else list(self.outputs)

    @property
    def dimensions(self) -> int:
        return sum(d.uniforms * self.sizes.get(name, 1) for name, d in self.inputs.items())

    @property
    def design_dimensions(self) -> int:
        """The dimensions of a history's point. Sobol indices need two sets of inputs in each."""
        return self.dimensions * (2 if self.sensitivity else 1)

    @property
    def pilot_size(self) -> int:
        if self.pilot:
            return self.pilot
        if self.programs:  # programs are slow, and a plain pilot run only has to choose the bins
            return 256 if self.rare or self.controls or self.sensitivity else 64
        if self.rare:
            return 1024 if self.dimensions <= FEW_DIMENSIONS else 2048
        rarest = min([0.5, *self.quantiles, *(1 - level for level in self.quantiles)])
        return max(512, round(5 / rarest)) if self.calls_user_code else 4096

    @cached_property
    def random_inputs(self) -> Inputs:
        return Inputs(self.inputs, self.sizes, self.rank_correlation)

    def shape(self, name: str) -> tuple[int, ...]:
        return self.random_inputs.shapes[name]

    def make_outputs(self) -> Outputs:
        return Outputs(self.outputs, self.random_inputs, self.constants, self._calling, self.event)
