"""Whether merged files, figures and the summary are current. Content decides, never file times."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mcpipe.digests import digest, file_digest
from mcpipe.sources import package_digest
from mcpipe.storage.files import Damaged, read_json, write_json
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import merged_attributes, read_merged
from mcpipe.study.experiment import Experiment
from mcpipe.study.schema import FigureSettings


def merge_recipe(experiment: Experiment) -> str:
    return digest([experiment.recipe, package_digest("statistics", "analysis")])


def merged_is_current(folder: Folder, experiment: Experiment) -> bool:
    path, stamp = folder.merged(experiment.name), merge_stamp(folder, experiment.name)
    if merged_attributes(path).get("recipe") != merge_recipe(experiment):
        return False
    if stamp.exists:
        return stamp.current
    try:
        read_merged(path)
    except Damaged:
        return False
    return True


class Stamp:
    """A note of what some outputs were made from, and of their digests."""

    def __init__(self, folder: Folder, name: str, made_from: Any) -> None:
        self._root, self._path, self._key = folder.path, folder.state(name), digest(made_from)
        self._note = read_json(self._path) or {}

    @property
    def exists(self) -> bool:
        return bool(self._note)

    @property
    def files(self) -> list[Path]:
        return [self._root / name for name in self._note.get("files", {})]

    @property
    def content(self) -> Any:
        """What the writer noted about the outputs."""
        return self._note.get("content", [])

    @property
    def current(self) -> bool:
        return self._note.get("key") == self._key and all(
            _digest(self._root / name) == expected for name, expected in self._note["files"].items()
        )

    def write(self, files: Iterable[Path], content: Any = ()) -> None:
        digests = {path.relative_to(self._root).as_posix(): _digest(path) for path in files}
        write_json(self._path, {"key": self._key, "files": digests, "content": content})

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


def merge_stamp(folder: Folder, experiment: str) -> Stamp:
    return Stamp(folder, f"merged-{experiment}", None)


def figure_stamp(folder: Folder, experiment: str, settings: FigureSettings) -> Stamp:
    own = settings.model_dump() | {"experiments": settings.experiments.get(experiment, "")}
    made_from = [_digest(folder.merged(experiment)), repr(own), package_digest("figures")]
    return Stamp(folder, f"figures-{experiment}", made_from)


def summary_stamp(folder: Folder, experiments: list[str], settings: FigureSettings) -> Stamp:
    merged = {name: _digest(folder.merged(name)) for name in experiments}
    made_from = [
        merged,
        repr(settings),
        _digest(folder.manifest),
        package_digest("figures", "storage"),
    ]
    return Stamp(folder, "summary", made_from)


def _digest(path: Path) -> str | None:
    return file_digest(path) if path.is_file() else None
