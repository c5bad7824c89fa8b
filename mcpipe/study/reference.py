"""The JSON Schema and the reference page, both made from the classes that validate a study."""

import json
import sys
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from mcpipe.distributions.registry import DISTRIBUTIONS
from mcpipe.distributions.truncated import Truncated
from mcpipe.fields import Context, OneOrMore, Spec, types_in
from mcpipe.generators.registry import GENERATORS
from mcpipe.models.expected import specs_of
from mcpipe.models.registry import BUILT_IN, find_model
from mcpipe.study.schema import ExperimentSettings, StudySettings


def summary_of(thing: type) -> str:
    return " ".join((thing.__doc__ or "").split())


def keys_of(spec: type[Spec]) -> Iterator[tuple[str, str, str]]:
    """Each key with its default and its description."""
    for name, field in spec.model_fields.items():
        if field.description is None and spec.__module__.startswith("mcpipe."):
            continue
        about = field.description or ""
        literals = [t for t in types_in(field.annotation) if typing.get_origin(t) is typing.Literal]
        if choices := [choice for literal in literals for choice in typing.get_args(literal)]:
            about += ": " + ", ".join(f"`{choice}`" for choice in choices)
        if field.is_required():
            default = "optional" if "by default" in about else "required"
        elif field.default in (None, {}, []) or isinstance(field.default, Spec):
            default = "optional"
        else:
            default = f"`{json.dumps(field.default, default=str).replace(chr(34), '')}`"
        yield field.alias or name, default, about


def _models() -> dict[str, Any]:
    return {name: find_model(name, Context(Path())) for name in BUILT_IN}


def reference_page() -> str:
    lines = ["# Study reference", "", "Generated from the schema by `make generated`.", ""]
    seen: set[type] = set()

    def section(title: str, spec: type[Spec], about: str, level: int) -> None:
        seen.add(spec)
        lines.extend([f"{'#' * level} {title}", "", about, ""])
        if rows := [f"| `{key}` | {default} | {text} |" for key, default, text in keys_of(spec)]:
            lines.extend(["| key | default | meaning |", "|---|---|---|", *rows, ""])
        for name, field in spec.model_fields.items():
            for inner in types_in(field.annotation):
                is_spec = isinstance(inner, type) and issubclass(inner, Spec)
                if is_spec and inner not in seen and list(keys_of(inner)):
                    path = f"`{field.alias or name}` in {title.partition(' in ')[0]}"
                    section(path, inner, summary_of(inner), min(level + 1, 4))

    section("the study", StudySettings, summary_of(StudySettings), 2)
    section("an experiment", ExperimentSettings, summary_of(ExperimentSettings), 2)
    for name, model in _models().items():
        variants = getattr(model, "variants", {})
        if variants:
            lines.extend([f"## model `{name}`", "", summary_of(model), ""])
        else:
            section(f"model `{name}`", model.Params, summary_of(model), 2)
        for kind, spec in variants.items():
            section(f"`{kind}`", spec, summary_of(spec), 3)
    for title, kinds in _vocabularies().items():
        lines.extend([f"## {title}", "", "Chosen by `kind`.", ""])
        if kinds is DISTRIBUTIONS:
            section("any distribution of numbers", Truncated, summary_of(Truncated), 3)
        for name, spec in kinds.items():
            section(f"`{name}`", spec, summary_of(spec), 3)
    return "\n".join(lines)


def _vocabularies() -> dict[str, Mapping[str, type[Spec]]]:
    return {"generators": GENERATORS, "distributions": DISTRIBUTIONS}


class _ForEditors(GenerateJsonSchema):
    """Editors should accept all that mcpipe does: shorthands, and keys left to `defaults`."""

    def model_schema(self, schema: Any) -> Any:
        described = super().model_schema(schema)
        described.pop("required", None)
        if getattr(schema["cls"], "takes_any_key", False):
            described["additionalProperties"] = True
        if schema["cls"].expand.__func__ is not Spec.expand.__func__:  # type: ignore[attr-defined]
            described.pop("type", None)
        return described

    def function_before_schema(self, schema: Any) -> Any:
        described = super().function_before_schema(schema)
        if schema["function"]["function"] is OneOrMore.func and "items" in described:
            return {"anyOf": [described, described["items"]]}
        return described

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def emit_warning(self, kind: Any, detail: str) -> None:
        """A default that JSON cannot hold is simply left out."""


def json_schema() -> dict[str, Any]:
    models = _models()
    specs: list[Any] = [
        StudySettings,
        ExperimentSettings,
        *(p for m in models.values() for p in specs_of(m)),
    ]
    references, schema = TypeAdapter.json_schemas(
        [(spec, "validation", TypeAdapter(spec)) for spec in specs], schema_generator=_ForEditors
    )
    definitions = schema["$defs"]
    experiment = definitions["ExperimentSettings"]
    experiment["properties"]["model"]["examples"] = list(models)
    experiment["properties"]["generator"]["examples"] = list(GENERATORS)
    experiment["allOf"] = [
        {
            "if": {"properties": {"model": {"const": name}}, "required": ["model"]},
            "then": {
                "properties": {
                    "params": {"anyOf": [references[p, "validation"] for p in specs_of(model)]}
                }
            },
        }
        for name, model in models.items()
    ]
    study, each = definitions.pop("StudySettings"), references[ExperimentSettings, "validation"]
    study["properties"]["experiments"]["additionalProperties"] = each
    study["properties"]["defaults"] |= each
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return draft | study | {"title": "mcpipe study", "required": ["seed", "experiments"]} | schema


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(json_schema(), indent=1) + "\n", encoding="utf-8")
    Path(sys.argv[2]).write_text(reference_page(), encoding="utf-8")
