"""What a model's parameter takes, so that a column of `cases` can be read as that."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mcpipe.fields import Spec, fold, types_in
from mcpipe.models.base import Model
from mcpipe.models.parts import TakesAnyKey
from mcpipe.tables.records import Expected


def specs_of(model: type[Model]) -> list[type[Spec]]:
    """Its `Params`, or its `variants` of them where those differ by `kind`."""
    return list(getattr(model, "variants", {}).values()) or [model.Params]


def expected_at(
    model: type[Model], path: Sequence[str], params: Mapping[str, Any], base: Path
) -> Expected:
    """`params` are the study's, not yet validated."""
    if issubclass(model, TakesAnyKey):
        return Expected(model.type_wanted(path, params, base))
    types = _types_at(specs_of(model), path)
    is_text = str in types and not types & {int, float, dict}
    return Expected(str if is_text else float, _unit_at(model.units, list(map(fold, path))))


def _unit_at(units: Mapping[str, str], path: list[str]) -> str:
    """A distribution's `mean`, or an item of a list, has the unit of what holds it."""
    for end in range(len(path), 0, -1):
        for key in (".".join(path[max(end - 2, 0) : end]), path[end - 1]):
            if key in units:
                return units[key]
    return ""


def _types_at(specs: list[Any], path: Sequence[str]) -> set[Any]:
    """Those of the last field on the path. Its other parts are names and indices of items."""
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
