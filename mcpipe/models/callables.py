"""The type of a parameter that may be either a formula or the user's Python function."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from mcpipe.fields import Context, Expression, validate
from mcpipe.formula import Formula
from mcpipe.models.user_code import UserCode, load_function


@dataclass(frozen=True)
class PythonFunction:
    reference: Any
    code: UserCode
    files: set[Path]


def _to_function(value: Any, info: ValidationInfo) -> Formula | PythonFunction:
    context = info.context or Context(Path.cwd())
    if callable(value) or (isinstance(value, str) and re.fullmatch(r"[^()]*\w:[^\W\d]\w*", value)):
        return PythonFunction(value, load_function(value, context), context.files)
    return validate(Expression, value)


def spell_function(function: Formula | PythonFunction, info: Any) -> Any:
    if isinstance(function, PythonFunction):
        return function.reference
    return function.canonical if (info.context or {}).get("canonical") else function.text


Function = Annotated[
    Any,
    PlainValidator(_to_function, json_schema_input_type=str | float),
    PlainSerializer(spell_function),
]
