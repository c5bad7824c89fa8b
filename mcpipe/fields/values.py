"""Single values of a study: numbers, names, formulas, intervals and files."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    WrapValidator,
)

from mcpipe.errors import StudyError, limits, shown, suggest
from mcpipe.fields.context import Context
from mcpipe.formula import Formula, check_symbol, evaluate, variables_in_scope


def fold(word: Any) -> Any:
    """Normalise a word, so that `Box-Muller` and `box muller` both become `box_muller`."""
    return re.sub(r"[\s-]+", "_", word.strip().lower()) if isinstance(word, str) else word


def to_number(value: Any) -> float:
    """Convert a number, or a formula of constants and the study's variables, to a float."""
    if isinstance(value, str):
        formula = Formula(value)
        if formula.unknowns and (variables := variables_in_scope()):
            name = min(formula.unknowns)
            raise StudyError(
                f"expected a number or a formula of `variables`, and {shown(name)} is not one of "
                f"them; {suggest(name, variables)}"
            )
        if formula.unknowns:
            raise StudyError(f"expected a number or a constant such as pi / 2, got {shown(value)}")
        number = float(evaluate(formula))
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, int) and value.bit_length() > 1023:
            raise StudyError("the number is too large")
        number = float(value)
    else:
        raise StudyError(f"expected a number, got {shown(value)}")
    if math.isnan(number):
        raise StudyError(f"{shown(value)} is not a number")
    return number


def with_variables_evaluated(value: Any) -> Any:
    """Replace each formula of the study's variables in `value` by its number.

    This serves parameters whose type is not known. The number is an int if it is whole and all the
    variables in the formula are ints.
    """
    if not variables_in_scope():
        return value
    if isinstance(value, list):
        return [with_variables_evaluated(item) for item in value]
    if isinstance(value, dict):
        return {key: with_variables_evaluated(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    try:
        formula = Formula(value)
    except StudyError:
        return value
    if formula.unknowns or not formula.bound:
        return value
    number = to_number(value)
    whole = number.is_integer() and all(isinstance(x, int) for x in formula.bound.values())
    return int(number) if whole else number


def _finite(value: Any) -> float:
    if math.isinf(number := to_number(value)):
        raise StudyError(f"must be finite, got {shown(value)}")
    return number


def to_whole(value: Any) -> int:
    """Convert to an int without rounding. `1e6`, `1_000_000` and `"1000000"` give the same."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    try:
        exact = Decimal(value if isinstance(value, str) else _finite(value))
    except InvalidOperation:
        exact = Decimal(_finite(value))
    if not exact.is_finite() or exact.adjusted() > 300 or exact != exact.to_integral_value():
        raise StudyError(f"expected a whole number, got {shown(value)}")
    return int(exact)


def _at_least(least: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        if (number := to_whole(value)) < least:
            fix = f"; did you mean {-number}?" if number < 0 else ""
            raise StudyError(f"must be {least} or more, got {number}{fix}")
        return number

    return check


def _to_text(value: Any) -> Any:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return str(value) if is_number else value


def check_name(value: Any) -> str:
    """Return the name, after checking that it is valid for a file and in netCDF on any system."""
    if not isinstance(text := _to_text(value), str):
        raise StudyError(f"expected a name, got {shown(value)}")
    name = unicodedata.normalize("NFC", text.strip())
    if not name or name.startswith(".") or re.search(r"[/\\]", name) or not name.isprintable():
        plain = re.sub(r"\W+", "_", name).strip("_")
        fix = f"; did you mean '{plain}'?" if plain else ""
        raise StudyError(
            f"{shown(name)} cannot be a name: a name must not be empty, begin with a dot, or "
            f"contain slashes or control characters{fix}"
        )
    if len(name.encode()) > limits.NAME_BYTES:
        raise StudyError(f"{shown(name)} is longer than the limit of {limits.NAME_BYTES} bytes")
    return name


def check_variable_name(value: Any) -> str:
    """Check the name of a tally or an axis, whose first character netCDF restricts."""
    name = check_name(value)
    if not name[0].isalnum():
        raise StudyError(f"{shown(name)} must begin with a letter or a digit")
    return name


def _to_formula(value: Any) -> Formula:
    if isinstance(value, Formula):
        return value
    if not isinstance(text := _to_text(value), str):
        raise StudyError(f"expected a formula, got {shown(value)}")
    return Formula(text)


def _spell_formula(formula: Formula, info: SerializationInfo) -> str:
    return formula.canonical if (info.context or {}).get("canonical") else formula.text


def _to_interval(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise StudyError(
            "expected [low, high], such as [0, 1.5], with decimal points and not commas; got "
            f"{shown(value)}"
        )
    low, high = map(to_number, value)
    if not low < high:
        fix = f"; did you mean [{high:g}, {low:g}]?" if low > high else ""
        raise StudyError(f"the low end must be below the high end{fix}")
    return low, high


def _finite_interval(interval: tuple[float, float]) -> tuple[float, float]:
    if not math.isfinite(interval[1] - interval[0]):
        raise StudyError("both ends must be finite")
    return interval


@dataclass(frozen=True)
class FileName:
    """A file's name as the study gives it, and its path on disk."""

    name: str
    path: Path


def _to_file(value: Any, info: ValidationInfo) -> FileName:
    if not isinstance(value, str | Path):
        raise StudyError(f"expected a file name, got {shown(value)}")
    context = info.context or Context(Path.cwd())
    return FileName(str(value), context.track(str(value)))


def in_unit(unit: str) -> WrapValidator:
    """Annotate a distribution field, so that numbers read from a file are converted to `unit`."""

    def check(value: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
        with (info.context or Context(Path.cwd())).in_unit(unit):
            return handler(value)

    return WrapValidator(check)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _to_constant(value: Any) -> float | list[float]:
    return [_finite(v) for v in value] if isinstance(value, list | tuple) else _finite(value)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sort names with their digits compared as numbers, so that x2 comes before x10."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(12), name), name))


def _sorted(mapping: dict[str, Any]) -> dict[str, Any]:
    """Sort by key. YAML mappings are unordered, so no result may depend on their order."""
    return {key: mapping[key] for key in in_natural_order(mapping)}


Folded = BeforeValidator(fold)
OneOrMore = BeforeValidator(_as_list)
Sorted = AfterValidator(_sorted)
Spelled = PlainSerializer(_spell_formula)

Number = Annotated[float, BeforeValidator(_finite, json_schema_input_type=float | str)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_at_least(0), json_schema_input_type=float | str)]
Count = Annotated[int, BeforeValidator(_at_least(1), json_schema_input_type=float | str)]
Text = Annotated[str, BeforeValidator(_to_text)]
Name = Annotated[str, BeforeValidator(check_name)]
VariableName = Annotated[str, BeforeValidator(check_variable_name)]
Symbol = Annotated[str, AfterValidator(check_symbol)]
Expression = Annotated[
    Formula,
    PlainValidator(_to_formula, json_schema_input_type=str | float),
    Spelled,
]
Interval = Annotated[
    tuple[float, float],
    PlainValidator(_to_interval, json_schema_input_type=tuple[float | str, float | str]),
    PlainSerializer(lambda ends: [x if math.isfinite(x) else str(x) for x in ends]),
]
FiniteInterval = Annotated[Interval, AfterValidator(_finite_interval)]
DataFile = Annotated[
    FileName,
    PlainValidator(_to_file, json_schema_input_type=str),
    PlainSerializer(lambda file: file.name),
]
Constant = Annotated[
    Any, PlainValidator(_to_constant, json_schema_input_type=float | str | list[float | str])
]
Constants = Annotated[dict[Symbol, Constant], Sorted]
