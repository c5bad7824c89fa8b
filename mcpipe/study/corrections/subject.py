"""The facts about a case from which a correction decides whether it applies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from mcpipe.fields import Spec

_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Subject:
    """The case that a correction is asked about."""

    model: str  # a built-in's name, or "function" for the user's own
    params: Mapping[str, Any]  # defaults included
    generator: Mapping[str, Any]
    skips: bool  # whether it has `on_failure: skip`
    imports: frozenset[str]  # the dotted names that the user's code imports from mcpipe
    files: frozenset[Path]  # the user's sources and data
    implied: bool = False  # whether its program runs code that the study does not list
    # Whether the user's Python code starts a program that the study does not list.
    starts_programs: bool = False
    spec: Any = None  # the model's validated parameters

    def settings_of_type(self, kind: type[_Kind]) -> list[_Kind]:
        """Return the settings of this type in a built-in model's parameters, at any depth."""
        specs = _specs_in(self.spec) if self.model != "function" else ()
        return [spec for spec in specs if isinstance(spec, kind)]


def _specs_in(value: Any) -> Iterator[Spec]:
    if isinstance(value, Spec):
        yield value
        value = [getattr(value, name) for name in value.model_fields_set]
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _specs_in(item)
