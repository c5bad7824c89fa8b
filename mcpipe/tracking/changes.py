"""Describing in words what differs between two records of an experiment."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from mcpipe.errors import shown
from mcpipe.study.corrections import explain
from mcpipe.study.schema import ExperimentSettings

_ABSENT = object()
_SIZES = {k: ExperimentSettings.model_fields[k].default for k in ("batches", "histories_per_batch")}


def setting_changes(before: Any, after: Any, path: str = "") -> Iterator[str]:
    if _are_lists_of_mappings(before, after):
        names = [str(item.get("name", i)) for i, item in enumerate(after)]
        before = dict(zip(names, before, strict=True))
        after = dict(zip(names, after, strict=True))
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        for key in dict.fromkeys([*before, *after]):
            inner = f"{path}.{key}".lstrip(".")
            yield from setting_changes(before.get(key, _ABSENT), after.get(key, _ABSENT), inner)
    elif before != after:
        yield f"{path}: {_spelled(before)} -> {_spelled(after)}"


def _spelled(setting: Any) -> str:
    return "the default" if setting is _ABSENT else shown(setting)


def _are_lists_of_mappings(a: Any, b: Any) -> bool:
    alike = isinstance(a, list) and isinstance(b, list) and len(a) == len(b)
    return alike and all(isinstance(item, Mapping) for item in a + b)


def source_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    """Yield the differences between two cases in seed, user files, code and corrections."""
    if before["seed"] != after["seed"]:
        yield f"seed: {before['seed']} -> {after['seed']}"
    for name in sorted(before["files"].keys() & after["files"].keys()):
        if before["files"][name] != after["files"][name]:
            yield f"the file {name} changed"
    if before.get("state", "") != after.get("state", ""):
        yield "files were added, edited or removed"
    if before["model"] == after["model"]:
        only_in_one = set(before.get("corrections", ())) ^ set(after.get("corrections", ()))
        yield from map(explain, sorted(only_in_one))
        if before["code"] != after["code"] and after.get("own_class"):
            yield f"the model's package: {before['code']} -> {after['code']}"
        elif before["code"] != after["code"]:
            yield "mcpipe's code for the model differs, and one version is not from a release"


def experiment_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    before, after = json.loads(json.dumps([before, after]))  # as stored, where a tuple is a list
    found = list(setting_changes(_SIZES | before["given"], _SIZES | after["given"]))
    earlier = {case["label"]: case for case in before["cases"]}
    for case in after["cases"]:
        found += source_changes(earlier.get(case["label"], before["cases"][0]), case)
    return list(dict.fromkeys(found))


def machine_changes(before: Mapping[Any, Any], after: Mapping[Any, Any]) -> Iterator[str]:
    """Yield the differences in library versions, platform and CPU between two files' attributes."""

    def described(attributes: Mapping[Any, Any]) -> dict[str, str]:
        versions = json.loads(attributes["versions"])
        del versions["mcpipe"]  # what counts is the release that simulated the batches
        return versions | {k: attributes[k] for k in ("platform", "cpu_model")}

    return setting_changes(described(before), described(after))
