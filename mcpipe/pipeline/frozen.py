"""A run's frozen copy of the study, which is all that its rules and jobs read.

Rules declare only receipts in this folder as their outputs. Snakemake deletes a job's outputs
before it runs and after it fails, and remembers locks and half-written files by path; with paths
that no other run shares, none of that can touch a finished batch or block the next run.
"""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

from mcpipe.errors import StorageError
from mcpipe.storage.files import read_json
from mcpipe.storage.folder import Folder

RUNS = ".runs"


class FrozenRun:
    """`<output>/<study>/.runs/<id>/`. Experiments go by their index in the study."""

    def __init__(self, path: Path) -> None:
        self.path, self.id = path, path.name
        self.folder = Folder(path.parent.parent)
        self.logs = self.folder.path / "logs" / self.id

    @cached_property
    def outline(self) -> dict[str, Any]:
        return self.read("outline")

    @property
    def superseded(self) -> bool:
        """Whether the run has ended or a later one has begun, leaving this job an orphan."""
        return not (self.path / "outline.json").exists()

    def read(self, name: str) -> Any:
        if (data := read_json(self.path / f"{name}.json")) is None:
            raise StorageError(f"{self.path} is gone: this run has ended, or another has begun")
        return data

    def write(self, name: str, data: Any) -> None:
        """Scratch data that no crash has to outlive, so it skips the wait for the disk."""
        path = self.path / f"{name}.json"
        try:
            path.parent.mkdir(exist_ok=True)
            (draft := path.with_suffix(".draft")).write_text(json.dumps(data))
            draft.replace(path)
        except OSError as error:
            raise StorageError(f"cannot write {path}: {error.strerror}") from error

    def notes(self, kind: str) -> dict[str, Any]:
        """What steps have written under `progress` or `failures`, by step."""
        notes = {path.stem: read_json(path) for path in sorted(self.path.glob(f"{kind}/*.json"))}
        return {name: note for name, note in notes.items() if note is not None}

    def receipt(self, step: str, name: object) -> str:
        return str(self.path / "receipts" / f"{step}-{name}")

    def log(self, step: str, name: object) -> str:
        return str(self.logs / f"{step}-{name}.log")
