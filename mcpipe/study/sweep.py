"""Reads the keys and values of a sweep, and follows their dotted paths into `params`."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from mcpipe.errors import KeyPath, StudyError, limits, shown, suggest, within
from mcpipe.fields import Count, Folded, Number, Positive, Spec, check_variable_name, fold, validate

Scalar = bool | int | float | str
CASE = "case"  # the dimension of the rows in `cases`
ABSENT = object()  # marks a value that a row of `cases` omits
_NOT_SWEPT = ("seed", "batches", "model")


class Range(Spec):
    """A range of evenly spaced values for a swept key. It needs either `count` or `step`."""

    start: Number = Field(alias="from", description="the first value")
    to: Number = Field(description="the last value; with `step`, the values stop at or before it")
    count: Count | None = Field(None, ge=2, le=limits.CASES, description="the number of values")
    step: Positive | None = Field(
        None,
        description="the difference between neighbouring values, or on a log scale their ratio",
    )
    scale: Annotated[Literal["linear", "log"], Folded] = Field(
        "linear", description="the scale on which the values are evenly spaced"
    )

    def values(self) -> list[float | int]:
        """Return the values, rounded to 12 digits.

        A computed 0.3 then equals a 0.3 that is written in a list, and reuses its batches.
        """
        if (self.count is None) == (self.step is None):
            raise StudyError("a range needs either `count` or `step`")
        if self.scale == "log" and (min(self.start, self.to) <= 0 or (self.step or 2) <= 1):
            raise StudyError("a log scale needs `from` and `to` above 0, and a `step` above 1")
        forth, back = (math.log, math.exp) if self.scale == "log" else (float, float)
        first, span = forth(self.start), forth(self.to) - forth(self.start)
        if self.step is None:
            assert self.count
            count, step = self.count, span / (self.count - 1)
        else:
            steps = abs(span) / forth(self.step)
            if steps >= limits.CASES:
                raise StudyError(f"gives more than the limit of {limits.CASES:,} cases", "step")
            count, step = int(steps + 1e-9) + 1, math.copysign(forth(self.step), span)
        values = [back(first + i * step) for i in range(count)]
        if self.scale == "linear":  # so that a rounding error such as 1e-17 becomes 0
            digits = 12 - math.floor(math.log10(max(abs(self.start), abs(self.to)) or 1))
            values = [round(value, digits) for value in values]
        values = [float(f"{value:.12g}") + 0.0 for value in values]  # the sum turns -0 into 0
        return [int(x) for x in values] if all(x.is_integer() for x in values) else values


def _as_range(given: Any) -> list[float | int] | None:
    """Return the values of a range, or None for anything else, such as labelled values."""
    keys = {fold(key) for key in given} if isinstance(given, Mapping) else set()
    if {"from", "to"} <= keys and len(keys) > 2:
        return validate(Range, given).values()
    spaced = {"num", "n", "count", "step", "steps", "by", "points", "length"}
    has_start = keys & {"from", "start", "min", "begin"}
    has_end = keys & {"to", "stop", "max", "end"}
    if has_start and has_end and (keys & spaced or keys == {"from", "to"}):
        raise StudyError("did you mean a range, such as {from: 1, to: 2, count: 11}?")
    return None


def spell(value: Any) -> str:
    """Write a value as it appears in the label of a case."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value) if isinstance(value, bool | None | list | dict) else str(value)


@dataclass(frozen=True)
class Sweep:
    """One swept key, with its values and the name of its dimension in the results."""

    key: str
    dimension: str
    values: list[Any]
    labels: list[str] | None
    in_rows: bool = False  # whether it is a column of `cases`
    variable: str = ""  # the name of the variable that it sets, if it sets one
    # The path of its values in the study, unless they are under `sweep` or `cases`.
    given_at: KeyPath = ()

    @property
    def parts(self) -> list[str]:
        return [part.strip() for part in self.key.split(".")]

    @property
    def is_generator(self) -> bool:
        return fold(self.key) == "generator"

    @property
    def is_size(self) -> bool:
        return fold(self.key) == "histories_per_batch"

    @property
    def place(self) -> KeyPath:
        return self.given_at or (("cases",) if self.in_rows else ("sweep", self.key))

    def place_of(self, index: int) -> KeyPath:
        if self.given_at:
            return self.given_at
        if self.in_rows:
            return ("cases", index, self.key)
        return ("sweep", self.key, self.labels[index] if self.labels else index)

    def explain(self, error: StudyError, path: KeyPath, index: int) -> None:
        """If an error concerns the value that this sweep put at `path`, point it at the sweep."""
        folded, own = [fold(p) for p in error.path], [fold(p) for p in path]
        if folded[: len(own)] == own:
            error.path = (*self.place_of(index), *error.path[len(own) :])
        if error.message.startswith("unknown key") and folded == own[: len(folded)]:
            error.path = self.place
            if fold(self.key) in _NOT_SWEPT:
                error.message = (
                    "only `generator`, `histories_per_batch`, variables and parameters can be swept"
                )


def read_sweeps(sweep: Mapping[str, Any]) -> list[Sweep]:
    lasts = [fold(key.split(".")[-1]) for key in sweep]
    sweeps = []
    for (key, given), last in zip(sweep.items(), lasts, strict=True):
        with within(key):
            name = key.split(".")[-1] if lasts.count(last) == 1 else key.replace(".", "_")
            if name.strip().isdigit():
                name = key.replace(".", "_")
            given = _as_range(given) or given
            labels = [str(label) for label in given] if isinstance(given, Mapping) else None
            if not isinstance(given, Mapping | list):
                raise StudyError(f"expected a list of values; did you mean [{given}]?")
            values = list(given.values() if isinstance(given, Mapping) else given)
            if not values:
                raise StudyError("has no values")
            if labels is None and not all(isinstance(v, Scalar | None) for v in values):
                raise StudyError("values that are lists or mappings need labels: {label: value}")
            sweeps.append(Sweep(key, check_variable_name(name), values, labels))
    return sweeps


def _step(container: Any, part: str) -> str | int | None:
    """Return the key or index that one part of a dotted path names, or None."""
    if isinstance(container, Mapping):
        if part in container:
            return part
        return next((key for key in container if fold(key) == fold(part)), None)
    if isinstance(container, list | tuple):
        names = _names(container)
        if part in names:
            return names.index(part)
        if part.isdecimal() and int(part) < len(container):
            return int(part)
    return None


def _names(items: list[Any] | tuple[Any, ...]) -> list[str]:
    return [str(look_up(item, ["name"]) or "") for item in items]


def look_up(data: Any, parts: list[str]) -> Any:
    for part in parts:
        if (key := _step(data, part)) is None:
            return None
        data = data[key]
    return data


def assign(params: dict[str, Any], parts: list[str], value: Any) -> KeyPath:
    """Set the value at a dotted path, creating mappings as needed. Return its keys and indices."""
    container: Any = params
    path: list[str | int] = []
    for depth, part in enumerate(parts, start=1):
        key: Any = _step(container, part)
        if key is None and isinstance(container, list):
            hint = suggest(part, filter(None, _names(container)))
            raise StudyError(f"'{parts[depth - 2]}' has no item named {shown(part)}; {hint}")
        if not isinstance(container, dict | list):
            raise StudyError(f"'{parts[depth - 2]}' is not a mapping; write it out with its keys")
        if key is None:
            key = part
            container[key] = None
        path.append(key)
        if depth == len(parts):
            container[key] = value
        elif container[key] is None:
            container[key] = {}
        elif isinstance(container[key], str):
            container[key] = {"kind": container[key]}
        container = container[key]
    return tuple(path)


def remove(data: Any, parts: list[str]) -> None:
    """Remove the value at a dotted path, and any mappings that this leaves empty."""
    if (key := _step(data, parts[0])) is None:
        return
    if parts[1:]:
        remove(data[key], parts[1:])
    if not parts[1:] or data[key] == {}:
        if isinstance(data, dict):
            del data[key]
        else:
            data[key] = None
