"""The state that is shared while a study is validated, such as the files that it names."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError, shown, suggest


@dataclass
class Context:
    """The folder of a study, and what validation has found out about its files so far."""

    base: Path
    files: set[Path] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)  # what the user's code imports from mcpipe
    # The experiment's keys that say how the user's function is called.
    calling: dict[str, Any] = field(default_factory=dict)
    # Those `files` that only a program's own scripts refer to.
    implied: set[Path] = field(default_factory=set)
    # Those `files` that are programs started by the user's Python code.
    started: set[Path] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)  # notes on how the files were read
    unit: str = ""  # the unit required of the distribution that is being validated, if any

    @contextmanager
    def in_unit(self, unit: str) -> Iterator[None]:
        outer, self.unit = self.unit, unit
        try:
            yield
        finally:
            self.unit = outer

    def imply(self, paths: set[Path]) -> None:
        """Track code that the study does not name, but that a program's scripts refer to."""
        self.implied |= paths - self.files
        self.files |= paths

    def track(self, name: str) -> Path:
        """Return the path of a file that the study names, and add it to the fingerprinted files."""
        path = self.base / Path(name).expanduser()
        if not path.is_file():
            beside = [
                p.name for p in path.parent.glob("*") if p.suffix == path.suffix and p.is_file()
            ]
            hint = f"; {suggest(path.name, beside)}" if beside else ""
            raise StudyError(f"no file {shown(name)} relative to the study's folder{hint}")
        self.files.add(path)
        return path
