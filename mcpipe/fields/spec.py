"""The base class of a study's mappings, their validation, and the wording of their errors."""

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
    """Return `given` with each key in its `known` spelling. Unknown or repeated keys raise."""
    names = list(known)
    folded = {fold(name): name for name in names}
    matched: dict[str, Any] = {}
    for key, value in given.items():
        name = key if key in names else folded.get(fold(key))
        if name is None:
            hint = suggest(key, names)
            if value is None and not hint.startswith("did you"):
                hint += (
                    "; if this is the rest of a value that contains a comma, put quotes round "
                    "that value"
                )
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
        """Return the mapping that a shorthand stands for. Subclasses define the shorthands."""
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
        """Return the non-default settings, as plain data that validates to an equal Spec.

        The `canonical` form normalises the spelling of formulas, and is used only for hashing.
        """
        return self.model_dump(exclude_defaults=True, context={"canonical": canonical})

    def ignored(self) -> tuple[str, ...]:
        """Return the keys that have no effect with the chosen method."""
        return ()

    def unread(self) -> Iterator[str]:
        """Yield the dotted path of each ignored key that the study sets, at any depth."""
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
    """Convert Python data to what YAML would give: arrays to lists, and paths to strings."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def texts_in(value: Any) -> Iterator[str]:
    """Yield every string among a setting's values, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from texts_in(item)


def types_in(annotation: Any) -> Iterator[Any]:
    """Yield a type annotation and, recursively, its type arguments."""
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for argument in typing.get_args(annotation):
            yield from types_in(argument)


def validate(kind: Any, value: Any, context: Context | None = None) -> Any:
    """Return `value` validated as the type `kind`, or raise a StudyError for its first mistake."""
    is_spec = isinstance(kind, type) and issubclass(kind, BaseModel)
    check = kind.model_validate if is_spec else _adapter(kind).validate_python
    try:
        return check(as_plain(value), context=context or Context(Path.cwd()))
    except ValidationError as errors:
        raise _explain(errors.errors()[0]) from None


@lru_cache(maxsize=256)
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Return a cached TypeAdapter. Building one takes milliseconds, which adds up in a sweep."""
    return TypeAdapter(kind)


def _explain(error: Any) -> StudyError:
    """Reword one of pydantic's errors as a StudyError."""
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
            raise StudyError(f"expected a mapping with the key '{tag}', got {shown(value)}")
        word = next((v for k, v in value.items() if fold(k) == tag), None)
        if word is None:
            raise StudyError("is missing; add it", tag)
        try:
            kind = lookup(fold(str(word)))
        except StudyError as error:
            raise StudyError(error.message, tag) from None
        rest = {k: v for k, v in value.items() if fold(k) != tag}
        # If a kind has aliases, this field's default is its canonical name.
        field = kind.model_fields[tag]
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
