"""Mappings of a study: their keys, their validation, and their mistakes in plain words."""

import re
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields.context import Context
from mcpipe.fields.values import fold, to_number


def match_keys(given: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """`given` under the known spelling of each key. Unknown and repeated keys are errors."""
    names = list(known)
    folded = {fold(name): name for name in names}
    matched: dict[str, Any] = {}
    for key, value in given.items():
        name = key if key in names else folded.get(fold(key))
        if name is None:
            hint = suggest(key, names)
            if value is None and not hint.startswith("did you"):
                hint += "; if it ends a value that has a comma, put quotes round that value"
            raise StudyError(f"unknown key {shown(key)}; {hint}", str(key))
        if name in matched:
            raise StudyError(f"'{name}' is given twice; remove one", str(key))
        matched[name] = value
    return matched


class Spec(BaseModel):
    """A mapping in a study. A key left empty counts as not given."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        serialize_by_alias=True,
        arbitrary_types_allowed=True,
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        """The mapping that a shorthand stands for."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, value: Any) -> Any:
        value = cls.expand(value)
        if not isinstance(value, Mapping):
            return value
        known = [info.alias or name for name, info in cls.model_fields.items()]
        return {k: v for k, v in match_keys(value, known).items() if v is not None}

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """What differs from the defaults, as plain data that validates to the same again.

        The `canonical` form spells formulas one way, and serves only for hashing.
        """
        return self.model_dump(exclude_defaults=True, context={"canonical": canonical})

    def ignored(self) -> tuple[str, ...]:
        """Its keys that the chosen method does not read."""
        return ()

    def unread(self) -> Iterator[str]:
        """The paths of those keys that are given all the same, at any depth."""
        for key in self.model_fields_set & type(self).model_fields.keys():
            value = getattr(self, key)
            if key in self.ignored():
                if value != type(self).model_fields[key].default:
                    yield key
                continue
            parts = {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {}
            for path, part in (parts or {key: value}).items():
                if isinstance(part, Spec):
                    yield from (f"{path}.{inner}" for inner in part.unread())


def as_plain(value: Any) -> Any:
    """Data from Python as YAML would give it: lists for arrays, and text for paths."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def texts_in(value: Any) -> Iterator[str]:
    """The texts among a setting's values, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from texts_in(item)


def types_in(annotation: Any) -> Iterator[Any]:
    """The annotation, and all that it is made of."""
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for argument in typing.get_args(annotation):
            yield from types_in(argument)


def validate(kind: Any, value: Any, context: Context | None = None) -> Any:
    """`value` as a Spec or any other type, or else a StudyError about its first mistake."""
    is_spec = isinstance(kind, type) and issubclass(kind, BaseModel)
    check = kind.model_validate if is_spec else _adapter(kind).validate_python
    try:
        return check(as_plain(value), context=context or Context(Path.cwd()))
    except ValidationError as errors:
        raise _explain(errors.errors()[0]) from None


@lru_cache(maxsize=256)
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Building one takes milliseconds, which a sweep would pay several times for each case."""
    return TypeAdapter(kind)


def _explain(error: Any) -> StudyError:
    path = [part for part in error["loc"] if part != "[key]"]
    kind, details, given = error["type"], error.get("ctx", {}), shown(error["input"])
    if isinstance(cause := details.get("error"), StudyError):
        return StudyError(cause.message, *path, *cause.path)
    if kind == "missing":
        message = "is missing; add it"
    elif kind == "literal_error":
        choices = re.findall(r"'([^']*)'", details["expected"])
        message = f"unknown choice {given}; {suggest(error['input'], choices)}"
    elif kind in ("model_type", "dict_type"):
        message = f"expected a mapping of key: value pairs, got {given}"
    elif kind in ("list_type", "tuple_type"):
        message = f"expected a list such as [a, b], got {given}"
    else:
        message = f"{error['msg'].replace('Input should', 'must')}, got {given}"
    return StudyError(message, *path)


def tagged(tag: str, lookup: Callable[[Any], type[Spec]], shorthand: str = "") -> Any:
    """Annotations for a field that holds one of several Specs, chosen by the key `tag`.

    A bare word stands for `{tag: word}`, and a number for `{tag: shorthand, value: number}`.
    """

    def choose(value: Any, info: ValidationInfo) -> Spec:
        if isinstance(value, Spec):
            return value
        if shorthand and not isinstance(value, Mapping) and _is_number(value):
            value = {tag: shorthand, "value": value}
        if isinstance(value, str):
            value = {tag: value}
        if not isinstance(value, Mapping):
            raise StudyError(f"expected a mapping with '{tag}', got {shown(value)}")
        word = next((v for k, v in value.items() if fold(k) == tag), None)
        if word is None:
            raise StudyError("is missing; add it", tag)
        try:
            kind = lookup(fold(str(word)))
        except StudyError as error:
            raise StudyError(error.message, tag) from None
        rest = {k: v for k, v in value.items() if fold(k) != tag}
        field = kind.model_fields[tag]  # its default is the one spelling of a kind with aliases
        name = fold(str(word)) if field.is_required() else field.default
        return validate(kind, {tag: name, **rest}, info.context)

    def dump(spec: Spec, info: SerializationInfo) -> dict[str, Any]:
        options: dict[str, Any] = {
            "exclude_defaults": info.exclude_defaults,
            "context": info.context,
        }
        return {tag: getattr(spec, tag), **spec.model_dump(**options)}

    given = str | float | dict[str, Any]
    return PlainValidator(choose, json_schema_input_type=given), PlainSerializer(dump)


def _is_number(value: Any) -> bool:
    try:
        to_number(value)
    except StudyError:
        return False
    return True
