"""The type and unit of a model's parameter, which decide how a column of `cases` is read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mcpipe.fields import Spec, fold, types_in
from mcpipe.models.base import Model
from mcpipe.models.parts import TakesAnyKey
from mcpipe.tables.records import Expected


def specs_of(model: type[Model]) -> list[type[Spec]]:
    """Return the model's `Params` class, or all its `variants` if it has one for each `kind`."""
    return list(getattr(model, "variants", {}).values()) or [model.Params]


def expected_at(
    model: type[Model], path: Sequence[str], params: Mapping[str, Any], base: Path
) -> Expected:
    """Return the type and unit of the parameter at `path`. `params` are not yet validated."""
    if issubclass(model, TakesAnyKey):
        return Expected(model.type_wanted(path, params, base))
    types = _types_at(specs_of(model), path)
    is_text = str in types and not types & {int, float, dict}
    return Expected(str if is_text else float, _unit_at(model.units, list(map(fold, path))))


def _unit_at(units: Mapping[str, str], path: list[str]) -> str:
    """Return the unit at `path`. A distribution's `mean`, or a list's item, has its parent's."""
    for end in range(len(path), 0, -1):
        for key in (".".join(path[max(end - 2, 0) : end]), path[end - 1]):
            if key in units:
                return units[key]
    return ""


def _types_at(specs: list[Any], path: Sequence[str]) -> set[Any]:
    """Return the types that the last field on the path accepts.

    Parts of the path that are not fields, such as the names and indices of items, are skipped.
    """
    types: list[Any] = []
    for part in map(fold, path):
        fields = [
            field
            for spec in specs
            for name, field in spec.model_fields.items()
            if (field.alias or name) == part
        ]
        if fields:
            types = [each for field in fields for each in types_in(field.annotation)]
            types = [each for each in types if isinstance(each, type)]
            specs = [each for each in types if issubclass(each, Spec)]
    return set() if specs else set(types)
