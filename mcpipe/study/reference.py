"""Writes the JSON Schema and docs/reference/keys.md from the classes that validate a study."""

import json
import re
import sys
import typing
from collections.abc import Iterator
from dataclasses import dataclass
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
from mcpipe.study.sweep import Range

_INTRODUCTION = """\
# Study keys

This page lists every key of a study. [The study file](study.md) explains how they work together.

A study has three levels. The keys of [the study](#the-study) go at the top of the file. Those of
[an experiment](#an-experiment) go under its name, and those of its model go under its `params`:

```yaml
seed: 1                 # a key of the study
experiments:
  area:                 # a name that you choose
    model: integral     # a key of an experiment
    params:
      f: x^2            # a key of the model `integral`
      over: {x: [0, 1]}
```

- A heading such as `plots.NAME.panels[].data` is the path to a group of keys. `NAME` stands for a
  name that you choose, and `[]` for an item of a list.
- A key that has keys of its own is a link to them. If several places take the same keys, they are
  listed only once.
- The column *default* gives the value that a key has if you leave it out. *Required* means that
  you must give it. *Optional* means that it has no fixed default: leaving it out turns the feature
  off, unless its description says otherwise.

<!-- Do not edit. `make generated` writes this page with mcpipe/study/reference.py. -->
"""
_GENERATORS = (
    "An experiment's `generator` chooses its random number generator. Give the name alone, as in "
    "`generator: pcg64`, or give it as `kind` beside the generator's keys, as in "
    "`generator: {kind: minstd, a: 48271}`."
)
_DISTRIBUTIONS = (
    "A distribution is written in the same way wherever one is needed. Give its name as `kind` "
    "beside its keys, as in `{kind: uniform, bounds: [0, 2]}`."
)


def summary_of(thing: type) -> str:
    """Return a class's docstring on one line."""
    return " ".join((thing.__doc__ or "").split())


def keys_of(spec: type[Spec]) -> Iterator[tuple[str, str, str]]:
    """Yield each key with its default and its description. Built-in keys with none are hidden."""
    for name, field in spec.model_fields.items():
        if field.description is None and spec.__module__.startswith("mcpipe."):
            continue
        about = _with_choices(field.description or "", field.annotation)
        if field.is_required():
            default = "optional" if "by default" in about.lower() else "required"
        elif field.default in (None, {}, []) or isinstance(field.default, Spec):
            default = "optional"
        else:
            default = f"`{json.dumps(field.default, default=str).replace(chr(34), '')}`"
        yield field.alias or name, default, about


def _with_choices(about: str, annotation: Any) -> str:
    """Add the words that a key accepts to its description, unless that names them all."""
    kinds = list(types_in(annotation))
    literals = [kind for kind in kinds if typing.get_origin(kind) is typing.Literal]
    choices = [f"`{choice}`" for literal in literals for choice in typing.get_args(literal)]
    if all(choice in about for choice in choices):
        return about
    takes_more = any(isinstance(kind, type) and kind is not type(None) for kind in kinds)
    listed = f"{'Choices include' if takes_more else 'Choices:'} {', '.join(choices)}"
    return f"{about.removesuffix('.')}. {listed}" if about else listed


def _models() -> dict[str, Any]:
    return {name: find_model(name, Context(Path())) for name in BUILT_IN}


def _nested_specs(annotation: Any, suffix: str = "") -> dict[type[Spec], str]:
    """Return the mappings that a key accepts, each with the path to it, such as `.NAME` or `[]`."""
    origin = typing.get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Spec):
        return {annotation: suffix} if list(keys_of(annotation)) else {}
    suffix += {dict: ".NAME", list: "[]"}.get(origin, "")
    found: dict[type[Spec], str] = {}
    for i, argument in enumerate(typing.get_args(annotation)):
        is_metadata = origin is typing.Annotated and i > 0  # names a mapping, but not its place
        for spec, path in _nested_specs(argument, suffix).items():
            found.setdefault(spec, suffix if is_metadata else path)
    return found


def _in_words(spec: type[Spec]) -> str:
    """Return a class's name as words, such as "photon material"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spec.__name__).lower()


@dataclass(frozen=True)
class _Section:
    level: int
    title: str
    about: str
    spec: type[Spec] | None = None

    @property
    def anchor(self) -> str:
        return "#" + re.sub(r"[^\w -]", "", self.title).lower().replace(" ", "-")


class _Page:
    """The sections of the reference page. A nested mapping gets one where it is first used."""

    def __init__(self) -> None:
        self.sections: list[_Section] = []
        self._by_spec: dict[type[Spec], _Section] = {}

    def add(self, section: _Section, owner: str = "", prefix: str = "") -> None:
        """Add a section, and one for each mapping below it, headed by `prefix`, key and `owner`."""
        self.sections.append(section)
        if section.spec is None:
            return
        self._by_spec.setdefault(section.spec, section)
        for name, field in section.spec.model_fields.items():
            nested = _nested_specs(field.annotation)
            for spec, suffix in nested.items():
                if spec not in self._by_spec:
                    path = f"{prefix}{field.alias or name}{suffix}"
                    form = f" ({_in_words(spec)})" if len(nested) > 1 else ""
                    title, level = f"`{path}` of {owner}{form}", min(section.level + 1, 4)
                    self.add(_Section(level, title, summary_of(spec), spec), owner, f"{path}.")

    def lines(self) -> Iterator[str]:
        for section in self.sections:
            yield from (f"{'#' * section.level} {section.title}", "", section.about, "")
            if section.spec and (rows := list(self._rows(section.spec))):
                yield from ("| key | default | description |", "|---|---|---|", *rows, "")

    def _rows(self, spec: type[Spec]) -> Iterator[str]:
        fields = {field.alias or name: field for name, field in spec.model_fields.items()}
        for key, default, about in keys_of(spec):
            anchors = {
                _in_words(inner): self._by_spec[inner].anchor
                for inner in _nested_specs(fields[key].annotation)
            }
            cell = f"`{key}`"
            if len(anchors) == 1:
                cell = f"[{cell}]({anchors.popitem()[1]})"
            elif anchors:
                links = ", ".join(f"[{words}]({anchor})" for words, anchor in anchors.items())
                about = f"{about.removesuffix('.')}. Forms: {links}"
            yield f"| {cell} | {default} | {about} |"


def reference_page() -> str:
    """Return the Markdown of docs/reference/keys.md."""
    page = _Page()

    def add(level: int, title: str, spec: type[Spec], prefix: str = "") -> None:
        owner = title[0].lower() + title[1:]
        page.add(_Section(level, title, summary_of(spec), spec), owner, prefix)

    add(2, "The study", StudySettings)
    add(2, "An experiment", ExperimentSettings)
    add(3, "`sweep.NAME` of an experiment", Range)
    for name, model in _models().items():
        variants = getattr(model, "variants", {})
        spec = None if variants else model.Params
        page.add(_Section(2, f"Model `{name}`", summary_of(model), spec), f"`{name}`", "params.")
        for kind, spec in variants.items():
            add(3, f"Model `{name}` with `kind: {kind}`", spec, "params.")
    page.add(_Section(2, "Generators", _GENERATORS))
    for name, spec in GENERATORS.items():
        add(3, f"Generator `{name}`", spec)
    page.add(_Section(2, "Distributions", _DISTRIBUTIONS))
    add(3, "Any distribution of numbers", Truncated)
    for name, spec in DISTRIBUTIONS.items():
        add(3, f"Distribution `{name}`", spec)
    return "\n".join([_INTRODUCTION, *page.lines()])


class _ForEditors(GenerateJsonSchema):
    """Loosens the schema, so that editors accept shorthands, and keys left to `defaults`."""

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
