"""Numbers that the user supplies for testing: in a file, or from a function."""

import inspect
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from mcpipe.errors import SimulationError, StudyError, limits, shown
from mcpipe.fields import DataFile, FileName, validate
from mcpipe.generators.classic import keep_inside
from mcpipe.models.callables import Function, PythonFunction
from mcpipe.system.text import read_text


def _to_source(value: Any, info: ValidationInfo) -> FileName | PythonFunction:
    is_function = callable(value) or re.fullmatch(r".*\w:[^\W\d]\w*", str(value))
    return validate(Function if is_function else DataFile, value, info.context)


def _spell(source: FileName | PythonFunction) -> Any:
    return source.name if isinstance(source, FileName) else source.reference


Source = Annotated[
    Any, PlainValidator(_to_source, json_schema_input_type=str), PlainSerializer(_spell)
]


def read_numbers(path: Path) -> np.ndarray:
    """In reading order. Text may have comments, and a heading above its first number."""
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path).ravel()
        except (ValueError, EOFError, AttributeError):
            raise StudyError(f"{path.name} holds no NumPy array of numbers") from None
    numbers: list[float] = []
    lines = read_text(path, limits.TABLE_BYTES, numbers=True).splitlines()
    lines = [line.partition("#")[0] for line in lines]
    decimal_commas = not any("." in line for line in lines if re.match(r"\s*[\d.]", line)) and any(
        re.match(r"\s*0,\d+\s*(;|\s|$)", line) for line in lines
    )
    for place, line in enumerate(lines, start=1):
        line = line.replace(",", "." if decimal_commas else " ")
        try:
            numbers += [float(word) for word in line.replace(";", " ").split()]
        except ValueError:
            if numbers:
                message = f"expected only numbers, got {shown(line.strip())}"
                raise StudyError(f"line {place} of {path.name}: {message}") from None
    return np.array(numbers)


def takes_seed(function: PythonFunction) -> bool:
    return "seed" in _parameters(function)


def _parameters(function: PythonFunction) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function.code.function).parameters)
    except ValueError:  # one that is built into Python, such as random.random
        return {}


def call_for_numbers(function: PythonFunction, count: int, seed: int) -> np.ndarray:
    """It may return them all, yield them, or return one at each call."""
    arguments = {}
    for name, parameter in _parameters(function).items():
        if name == "seed":
            arguments[name] = seed
        elif name in ("n", "size", "count"):
            arguments[name] = count
        elif parameter.default is parameter.empty and parameter.kind not in (
            parameter.VAR_POSITIONAL,
            parameter.VAR_KEYWORD,
        ):
            raise SimulationError(f"the generator can take `n` and `seed`, but not `{name}`")
    with function.code.active():
        returned = function.code.function(**arguments)
        if isinstance(returned, Iterator):
            returned = list(itertools.islice(returned, count))
        elif np.ndim(returned) == 0 and not arguments:
            returned = [returned, *(function.code.function() for _ in range(count - 1))]
    numbers = np.ravel(returned)
    if len(numbers) != count:
        raise SimulationError(
            f"the generator gave {len(numbers):,} numbers, not {count:,}; let it take `n` and "
            "return that many, or yield them without end"
        )
    return numbers


def as_uniforms(numbers: np.ndarray, modulus: int | None) -> np.ndarray:
    """Integers go to the middles of their shares of [0, 1]. A mistake raises a ValueError."""
    try:
        values = numbers.astype(float)
    except (TypeError, ValueError):
        raise ValueError("expected only numbers") from None
    if modulus is None:
        wrong = ~((values >= 0) & (values <= 1))
        rule = "between 0 and 1; for integers, give their `modulus`"
    else:
        # Large integers round, some of them up to the modulus.
        top = modulus - 1 if modulus < 2**53 else float(modulus)
        wrong = ~((values >= 0) & (values <= top) & (values == np.floor(values)))
        rule = f"a whole number from 0 to {modulus - 1}"
    if wrong.any():
        first = int(wrong.argmax())
        raise ValueError(f"number {first + 1:,} is {values[first]:.12g}, but must be {rule}")
    return keep_inside((values + 0.5) / float(modulus) if modulus else values)
