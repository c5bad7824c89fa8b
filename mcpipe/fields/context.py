"""The files that a study names, gathered while it is validated."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError, shown, suggest


@dataclass
class Context:
    """Where a study's files are found, and the ones that validation has met so far."""

    base: Path
    files: set[Path] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)  # of the user's code, from mcpipe
    calling: dict[str, Any] = field(default_factory=dict)  # how their function is to be called
    implied: set[Path] = field(default_factory=set)  # of the `files`
    started: set[Path] = field(default_factory=set)  # likewise: programs that Python code starts
    notes: list[str] = field(default_factory=list)  # on how the files were read
    unit: str = ""  # in which the distribution that is being validated must draw, if any

    @contextmanager
    def in_unit(self, unit: str) -> Iterator[None]:
        outer, self.unit = self.unit, unit
        try:
            yield
        finally:
            self.unit = outer

    def imply(self, paths: set[Path]) -> None:
        """Track code that a program's own files refer to."""
        self.implied |= paths - self.files
        self.files |= paths

    def track(self, name: str) -> Path:
        path = self.base / Path(name).expanduser()
        if not path.is_file():
            beside = [
                p.name for p in path.parent.glob("*") if p.suffix == path.suffix and p.is_file()
            ]
            hint = f"; {suggest(path.name, beside)}" if beside else ""
            raise StudyError(f"no file {shown(name)} relative to the study{hint}")
        self.files.add(path)
        return path
