"""How the user's function is called: its signature, its parameters' types, and its warnings."""

import contextlib
import inspect
import re
import typing
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError
from mcpipe.fields import Text, to_number, to_whole, types_in, validate, with_variables_evaluated
from mcpipe.models.pairing import InStep, OutOfStep, Pairing
from mcpipe.statistics.incidents import WARNING, Incident, Incidents

_GENERATOR_NAMES = ("rng", "generator", "gen", "prng", "random_state", "rs", "rand")
ONE_HISTORY = "if the function simulates one history per call, set `vectorized: false`"
ONE_CHAIN = (
    "with `correlated: true`, one call simulates a whole chain and returns a row for each step"
)
RESUMABLE = "write it as `f(rng, n, state, ...)`, and end it with `return scores, state`"
_LEADING = (
    ("first", "random generator"),
    ("second", "number of histories"),
    ("third", "state of the chain"),
)
SKIP = "to leave out the histories that fail, set `on_failure: skip`"


@dataclass(frozen=True)
class CallingOptions:
    """The keys of an experiment that concern only the user's own function."""

    vectorized: bool = True
    on_failure: str = "stop"
    correlated: bool = False
    burn_in: int = 0
    resumable: bool = False
    conditional: Sequence[str] = ()

    @property
    def advice(self) -> str:
        """The advice for a function whose arguments do not fit these keys."""
        if self.resumable:
            return RESUMABLE
        return ONE_CHAIN if self.correlated else ONE_HISTORY

    @property
    def pairing(self) -> Pairing:
        if self.correlated:
            return OutOfStep("each step of a chain depends on those before it")
        if self.vectorized:
            return OutOfStep(
                "the function does not simulate one history at a time, but many in one call (see "
                "`vectorized: false`)"
            )
        return InStep.OWN_STREAMS


@dataclass(frozen=True)
class Signature:
    """The arguments of the user's function: those that mcpipe fills, and its parameters."""

    # The names of its arguments for the generator, the number of histories and a chain's state, as
    # far as it takes them.
    leading: list[str]
    named: dict[str, inspect.Parameter]
    takes_any: bool  # whether it has **kwargs

    @classmethod
    def of(cls, function: Callable[..., Any], calling: CallingOptions) -> "Signature":
        signature = signature_of(function)
        parameters = list(signature.parameters.values())
        if calling.resumable:
            try:
                leading = list(signature.bind_partial(None, 1, None).arguments)
            except TypeError:
                raise StudyError(
                    f"a resumable chain must begin with three arguments; {RESUMABLE}"
                ) from None
            if "state" in leading[:2]:
                raise StudyError(f"a chain's state must be its third argument; {RESUMABLE}")
        elif calling.vectorized:
            try:
                leading = list(signature.bind_partial(None, 1).arguments)
            except TypeError:
                raise StudyError(
                    f"the function must begin with two arguments, (rng, n, ...); {calling.advice}"
                ) from None
        elif parameters and _is_generator(parameters[0]):
            leading = [parameters[0].name]
        else:
            leading = []
        rest = [p for p in parameters if p.name not in leading]
        named = {p.name: p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        return cls(leading, named, any(p.kind is p.VAR_KEYWORD for p in rest))

    def refuse_leading(self, given: Collection[str], advice: str) -> None:
        """Raise a StudyError if the study sets an argument that mcpipe fills itself."""
        if len(self.leading) < 2:
            return
        for name, (place, gets) in zip(self.leading, _LEADING, strict=False):
            if name in given:
                raise StudyError(
                    f"is the function's {place} argument, which mcpipe fills with the {gets}; "
                    f"{advice}",
                    name,
                )


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    function = getattr(function, "py_func", function)  # behind numba's decorator
    with contextlib.suppress(Exception):  # annotations may name what is not imported
        return inspect.signature(function, eval_str=True)
    return inspect.signature(function)


def _is_generator(parameter: inspect.Parameter) -> bool:
    positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    annotated = "Generator" in str(parameter.annotation)
    named = parameter.name.strip("_").lower() in (*_GENERATOR_NAMES, "")
    return positional and (annotated or named)


def convert(value: Any, parameter: inspect.Parameter) -> Any:
    """Convert `value` to the type of the parameter's annotation, or else of its default."""
    kind, default = parameter.annotation, parameter.default
    if type_wanted(parameter) is not str and not isinstance(default, str):
        value = with_variables_evaluated(value)
    if kind is parameter.empty:
        if isinstance(default, bool) and isinstance(value, str):
            with contextlib.suppress(StudyError):  # other words, such as "auto", stay words
                return validate(bool, value)
        if isinstance(default, bool) or not isinstance(default, int | float):
            return value
        with contextlib.suppress(StudyError):
            number = to_number(value)
            return to_whole(value) if isinstance(default, int) and number.is_integer() else number
        return value
    options = typing.get_args(kind)
    if type(None) in options and len(options) == 2:
        if value is None:
            return None
        kind = next(option for option in options if option is not type(None))
    if kind is int:
        return to_whole(value)
    if kind is float:
        return to_number(value)
    if kind in (bool, "bool"):  # the annotation stays text if another could not be evaluated
        return validate(bool, value)
    if kind in (str, list[int], list[float]) or typing.get_origin(kind) is typing.Literal:
        return validate(Text if kind is str else kind, value)
    return value


def type_wanted(parameter: inspect.Parameter) -> type | None:
    """Return `str` or `float` if the annotation or a numeric default tells which, else None."""
    if parameter.annotation is parameter.empty:
        return float if type(parameter.default) in (int, float) else None
    kinds = set()
    for kind in types_in(parameter.annotation):
        if typing.get_origin(kind) is typing.Literal:
            kinds |= {type(choice).__name__ for choice in typing.get_args(kind)}
        else:  # it stays text if another annotation could not be evaluated
            kinds |= set(re.findall(r"\w+", getattr(kind, "__name__", str(kind))))
    if kinds & {"int", "float"}:
        return float
    return str if kinds & {"str", "Path"} else None


def is_default(value: Any, defaults: Mapping[str, Any], name: str) -> bool:
    plain = isinstance(value, bool | int | float | str | list | dict | None)
    default = defaults.get(name, inspect.Parameter.empty)
    comparable = isinstance(default, bool | int | float | str | list | dict | None)
    return plain and comparable and value == default


@contextlib.contextmanager
def noting_warnings(incidents: Incidents) -> Iterator[None]:
    """Record Python's warnings as incidents, instead of printing them."""

    def note(message: Any, category: type, file: str, line: int, *more: Any) -> None:
        text = f"{category.__name__}: {' '.join(str(message).split())[:300]}"
        incidents.add(Incident(WARNING, f"{text} (at {Path(file).name}:{line})"))

    with warnings.catch_warnings():  # this also resets Python's record of warnings already shown
        warnings.showwarning = note  # type: ignore[assignment]
        yield
