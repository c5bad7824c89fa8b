"""Whether merged files, figures and the summary are current. Content decides, never file times."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.pipeline.synopsis import Synopsis
from mcpipe.provenance import release
from mcpipe.provenance.digests import digest, remembered_digest
from mcpipe.storage.files import Damaged, read_json, write_json
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_for_rows, schedule_from
from mcpipe.study.experiment import Experiment
from mcpipe.study.figures import FigureSettings


def merge_recipe(experiment: Experiment) -> str:
    """Return a digest of all that a merged file depends on: the experiment and the release."""
    return digest([experiment.recipe, release()])


def current_schedule(folder: Folder, experiment: Experiment) -> Schedule | None:
    """Return the schedule in the experiment's merged file, or None if that file is not current."""
    stamp = merge_stamp(folder, experiment.name)
    if not folder.merged(experiment.name).is_file():
        return None
    try:
        synopsis = synopsis_of(folder, experiment.name)
    except Damaged:
        return None
    if synopsis.recipe != merge_recipe(experiment) or (stamp.exists and not stamp.current):
        return None
    return schedule_from(synopsis.schedule, experiment)


def synopsis_of(folder: Folder, experiment: str) -> Synopsis:
    stamp = merge_stamp(folder, experiment)
    if stamp.current and stamp.content and stamp.content["release"] == release():
        return Synopsis(**stamp.content)
    return Synopsis.of(read_for_rows(folder.merged(experiment)), experiment)


class Stamp:
    """A record of what some outputs were made from, and of their digests.

    The outputs are `intact` if they still have those digests. They are `current` if they were also
    made from the present inputs.
    """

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
        return self._note.get("key") == self._key and self.intact

    @property
    def intact(self) -> bool:
        return self.exists and all(
            digest_if_there(self._root / name) == expected
            for name, expected in self._note["files"].items()
        )

    def write(self, files: Iterable[Path], content: Any = ()) -> None:
        digests = {path.relative_to(self._root).as_posix(): digest_if_there(path) for path in files}
        write_json(self._path, {"key": self._key, "files": digests, "content": content})

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


def merge_stamp(folder: Folder, experiment: str) -> Stamp:
    return Stamp(folder, f"merged-{experiment}", None)


class FigureStamps:
    """One experiment's list of figures, and a stamp for each figure, which holds its caption."""

    def __init__(self, folder: Folder, experiment: str, settings: FigureSettings) -> None:
        self._folder, self._experiment, self._settings = folder, experiment, settings

    @cached_property
    def _made_from(self) -> str:
        words = self._settings.experiments.get(self._experiment, "")
        own = self._settings.model_dump() | {"experiments": words}
        return digest(
            [digest_if_there(self._folder.merged(self._experiment)), repr(own), release()]
        )

    def listing(self) -> Stamp:
        return Stamp(self._folder, f"figure-lists/{self._experiment}", self._made_from)

    def figure(self, name: str) -> Stamp:
        return Stamp(self._folder, f"figures/{self._experiment}/{name}", self._made_from)

    def drawn(self) -> dict[str, Stamp]:
        """The figures that are current, in the order of the list."""
        return {name: stamp for name, stamp in self._figures().items() if stamp.current}

    def images(self) -> list[tuple[Path, str]]:
        """Return the report's images with their captions.

        Images that an earlier release drew are used until the next merge.
        """
        old = self._of_the_first_release()
        if old.intact:
            return [(self._folder.path / shown["image"], shown["caption"]) for shown in old.content]
        return [(s.files[0], s.content) for s in self._figures().values() if s.intact]

    def files(self) -> list[Path]:
        """Return the files in figures/ that are unchanged since they were drawn."""
        stamps = [self._of_the_first_release(), *self._figures().values()]
        drawn = [path for stamp in stamps if stamp.intact for path in stamp.files]
        return [path for path in drawn if path.parent == self._folder.figures(self._experiment)]

    @property
    def complete(self) -> bool:
        if not self._settings.formats:
            return not self._stamped()
        listing = self.listing()
        return listing.current and set(listing.content) <= self.drawn().keys()

    def remove_outdated(self) -> None:
        for stamp in [self._of_the_first_release(), self.listing(), *self._figures().values()]:
            if stamp.exists and not stamp.current:
                for path in stamp.files:
                    path.unlink(missing_ok=True)
                stamp.remove()

    def _figures(self) -> dict[str, Stamp]:
        return {name: self.figure(name) for name in [*self.listing().content, *self._stamped()]}

    def _of_the_first_release(self) -> Stamp:
        """Return the single stamp that the first release kept for all an experiment's figures."""
        return Stamp(self._folder, f"figures-{self._experiment}", None)

    def _stamped(self) -> list[str]:
        stamps = self._folder.state(f"figures/{self._experiment}/any").parent
        return sorted(path.stem for path in stamps.glob("*.json"))


def summary_stamp(folder: Folder, experiments: list[str], settings: FigureSettings) -> Stamp:
    merged = {name: digest_if_there(folder.merged(name)) for name in experiments}
    return Stamp(
        folder, "summary", [merged, repr(settings), digest_if_there(folder.manifest), release()]
    )


def digest_if_there(path: Path) -> str | None:
    return remembered_digest(path) if path.is_file() else None
