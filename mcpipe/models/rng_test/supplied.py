"""Numbers that the user supplies for testing: in a file, or from a function."""

import inspect
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from mcpipe.errors import SimulationError, StudyError, limits, shown
from mcpipe.fields import DataFile, FileName, validate
from mcpipe.generators.base import Stream
from mcpipe.generators.classic import keep_inside
from mcpipe.models.callables import Function, PythonFunction
from mcpipe.system.text import read_text

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
_MOST_DECIMALS = 7  # the tests cannot detect rounding to more decimals than this


def _to_source(value: Any, info: ValidationInfo) -> FileName | PythonFunction:
    is_function = callable(value) or re.fullmatch(r".*\w:[^\W\d]\w*", str(value))
    return validate(Function if is_function else DataFile, value, info.context)


def _spell(source: FileName | PythonFunction) -> Any:
    return source.name if isinstance(source, FileName) else source.reference


Source = Annotated[
    Any, PlainValidator(_to_source, json_schema_input_type=str), PlainSerializer(_spell)
]


def read_numbers(path: Path, whole: bool) -> np.ndarray:
    """All the numbers of a file, in reading order. `whole` says that they are integers.

    A text file may have comments, and headings above its first number.
    """
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path).ravel()
        except (ValueError, EOFError, AttributeError):
            raise StudyError(f"{path.name} holds no NumPy array of numbers") from None
    text = unicodedata.normalize("NFKC", read_text(path, limits.TABLE_BYTES, numbers=True))
    text = re.sub(r"#.*|[][()\"']", " ", text)
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]\d)", "e", text)  # Fortran's exponent
    if not whole:
        text = re.sub(r"\A0\n(?=0\.)", "\n", text)  # the heading that pandas gives a Series
    numbers: list[float] = []
    for place, line in enumerate(_without_commas(text, whole).splitlines(), start=1):
        words = line.replace(";", " ").split()
        found = [float(word) for word in words if _NUMBER.fullmatch(word)]
        if len(found) == len(words):
            numbers += found
        elif numbers or not _is_heading(line, len(found)):
            message = f"expected only numbers, got {shown(line.strip())}"
            raise StudyError(f"line {place} of {path.name}: {message}")
    return np.array(numbers)


def _is_heading(line: str, numbers: int) -> bool:
    """Whether a line is only words, or a setting such as `seed: 42`, and not a faulty row."""
    return numbers == 0 or (numbers == 1 and re.search("[:=]", line) is not None)


def _without_commas(text: str, whole: bool) -> str:
    """Treat commas as separators, unless the file shows that they mark thousands or decimals."""
    if whole and re.search(r"\d,0\d\d\b", text) and not re.search(r",(?!\d{3}\b)\d", text):
        return text.replace(",", "")
    if not whole and re.search(r"\b0,\d", text) and not re.search(r"\d\.\d", text):
        return text.replace(",", ".")
    return text.replace(",", " ")


def takes_seed(function: PythonFunction) -> bool:
    return "seed" in _parameters(function)


def _parameters(function: PythonFunction) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function.code.function).parameters)
    except ValueError:  # one that is built into Python, such as random.random
        return {}


def call_for_numbers(function: PythonFunction, count: int, seed: int) -> np.ndarray:
    """Get `count` numbers from a function that returns all, yields them, or returns one a call."""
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
            raise SimulationError(
                "the function in `numbers` can take the arguments `n` and `seed`, but not "
                f"`{name}`; remove that argument, or give it a default"
            )
    with function.code.active():
        returned = function.code.function(**arguments)
        if isinstance(returned, Iterator):
            returned = list(itertools.islice(returned, count))
        elif np.ndim(returned) == 0 and not arguments:
            returned = [returned, *(function.code.function() for _ in range(count - 1))]
    numbers = np.ravel(returned)
    if len(numbers) != count:
        raise SimulationError(
            f"the function in `numbers` gave {len(numbers):,} numbers, not {count:,}; let it take "
            "`n` and return that many, or yield them without end"
        )
    return numbers


def _steps(numbers: np.ndarray, modulus: int | None) -> int | None:
    """How many values the numbers can take between 0 and 1, if they are integers or rounded."""
    if modulus:
        return modulus
    for decimals in range(1, _MOST_DECIMALS + 1):
        scaled = numbers.astype(float) * 10**decimals
        if np.abs(scaled - np.rint(scaled)).max() < 1e-3:
            return 10**decimals
    return None


def check_numbers(numbers: np.ndarray, modulus: int | None) -> np.ndarray:
    """Return the numbers as doubles, or raise a ValueError if any is out of range."""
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
    return values


def as_uniforms(values: np.ndarray, modulus: int | None, filler: Stream) -> np.ndarray:
    """Convert the values to uniforms, spreading integers and rounded numbers over their steps.

    `filler` picks a place within each step. Otherwise the tests would detect the steps, and even a
    fair die would fail.
    """
    steps = _steps(values, modulus)
    if steps is None:
        return keep_inside(values.copy())
    # 0 and 1 each get half a step, so join them
    whole = values if modulus else np.rint(values * steps) % steps
    return keep_inside((whole + filler.uniforms(len(whole))) / float(steps))
