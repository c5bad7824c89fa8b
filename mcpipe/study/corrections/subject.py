"""A case, as a correction sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from mcpipe.fields import Spec

_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Subject:
    model: str  # a built-in's name, or "function" for the user's own
    params: Mapping[str, Any]  # defaults included
    generator: Mapping[str, Any]
    skips: bool  # whether it has `on_failure: skip`
    imports: frozenset[str]  # the dotted names that the user's code imports from mcpipe
    files: frozenset[Path]  # the user's sources and data
    implied: bool = False  # whether a program runs code that the study does not name beside it
    starts_programs: bool = False  # whether the user's Python starts any that the study omits
    spec: Any = None  # the parameters, as validation made them

    def settings_of_type(self, kind: type[_Kind]) -> list[_Kind]:
        """Among a built-in model's parameters, at any depth."""
        specs = _specs_in(self.spec) if self.model != "function" else ()
        return [spec for spec in specs if isinstance(spec, kind)]


def _specs_in(value: Any) -> Iterator[Spec]:
    if isinstance(value, Spec):
        yield value
        value = [getattr(value, name) for name in value.model_fields_set]
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _specs_in(item)
