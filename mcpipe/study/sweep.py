"""A sweep's keys and values, and the dotted paths by which they reach into `params`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcpipe.errors import KeyPath, StudyError, shown, suggest, within
from mcpipe.fields import check_variable_name, fold

Scalar = bool | int | float | str
_NOT_SWEPT = ("seed", "batches", "histories_per_batch", "model")


@dataclass(frozen=True)
class Sweep:
    """One swept key."""

    key: str
    dimension: str
    values: list[Any]
    labels: list[str] | None

    @property
    def parts(self) -> list[str]:
        return [part.strip() for part in self.key.split(".")]

    @property
    def is_generator(self) -> bool:
        return fold(self.key) == "generator"

    def explain(self, error: StudyError, path: KeyPath, index: int) -> None:
        """Point an error about the key at `path`, which this sweep set, at the sweep."""
        folded, own = [fold(p) for p in error.path], [fold(p) for p in path]
        if folded[: len(own)] == own:
            item = self.labels[index] if self.labels else index
            error.path = ("sweep", self.key, item, *error.path[len(own) :])
        if error.message.startswith("unknown key") and folded == own[: len(folded)]:
            error.path = ("sweep", self.key)
            if fold(self.key) in _NOT_SWEPT:
                error.message = "only `generator` and the model's parameters can be swept"


def read_sweeps(sweep: Mapping[str, Any]) -> list[Sweep]:
    lasts = [fold(key.split(".")[-1]) for key in sweep]
    sweeps = []
    for (key, given), last in zip(sweep.items(), lasts, strict=True):
        with within(key):
            name = key.split(".")[-1] if lasts.count(last) == 1 else key.replace(".", "_")
            if name.strip().isdigit():
                name = key.replace(".", "_")
            labels = [str(label) for label in given] if isinstance(given, Mapping) else None
            if not isinstance(given, Mapping | list):
                raise StudyError(f"expected a list of values; did you mean [{given}]?")
            values = list(given.values() if isinstance(given, Mapping) else given)
            if not values:
                raise StudyError("has no values")
            if labels is None and not all(isinstance(v, Scalar | None) for v in values):
                raise StudyError("values that are lists or mappings need labels: {label: value}")
            sweeps.append(Sweep(key, check_variable_name(name), values, labels))
    return sweeps


def _step(container: Any, part: str) -> str | int | None:
    """The key or index that `part` names, if there is one."""
    if isinstance(container, Mapping):
        return (
            part
            if part in container
            else next((key for key in container if fold(key) == fold(part)), None)
        )
    if isinstance(container, list | tuple):
        if part in (names := _names(container)):
            return names.index(part)
        if part.isdecimal() and int(part) < len(container):
            return int(part)
    return None


def _names(items: list[Any] | tuple[Any, ...]) -> list[str]:
    return [str(look_up(item, ["name"]) or "") for item in items]


def look_up(data: Any, parts: list[str]) -> Any:
    for part in parts:
        if (key := _step(data, part)) is None:
            return None
        data = data[key]
    return data


def assign(params: dict[str, Any], parts: list[str], value: Any) -> KeyPath:
    """Set a value, making mappings on the way. Returns its path by key and index."""
    container: Any = params
    path: list[str | int] = []
    for depth, part in enumerate(parts, start=1):
        key = _step(container, part)
        if key is None and isinstance(container, list):
            hint = suggest(part, filter(None, _names(container)))
            raise StudyError(f"'{parts[depth - 2]}' has no item named {shown(part)}; {hint}")
        if not isinstance(container, dict | list):
            raise StudyError(f"'{parts[depth - 2]}' is not a mapping; write it out with its keys")
        path.append(part if key is None else key)
        if depth == len(parts):
            container[path[-1]] = value  # type: ignore[index]
        elif key is None or container[key] is None:  # type: ignore[index]
            container[path[-1]] = {}  # type: ignore[index]
        elif isinstance(word := container[key], str):  # type: ignore[index]
            container[key] = {"kind": word}  # type: ignore[index]
        container = container[path[-1]]  # type: ignore[index]
    return tuple(path)


def remove(data: Any, parts: list[str]) -> None:
    """Take out a value, and the mappings that this leaves empty."""
    if (key := _step(data, parts[0])) is None:
        return
    if parts[1:]:
        remove(data[key], parts[1:])
    if not parts[1:] or data[key] == {}:
        if isinstance(data, dict):
            del data[key]
        else:
            data[key] = None
