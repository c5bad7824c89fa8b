"""Simulating stored batches again, from their file's own record."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mcpipe.analysis.simulation import Simulation
from mcpipe.digests import digest, file_digest
from mcpipe.errors import StudyError
from mcpipe.provenance import provenance
from mcpipe.storage.batch_file import BatchFile, read_batches
from mcpipe.study.cases import deciding_sources, file_path
from mcpipe.study.experiment import Case
from mcpipe.tracking.changes import machine_changes, source_changes


@dataclass(frozen=True)
class Replay:
    title: str
    stored: str  # digests of the batch
    again: str
    changes: list[str]  # since it was stored


def replay(path: Path, batch: int | None = None, study_folder: Path | None = None) -> Replay:
    """One batch of a verified file: the given one, or else its first."""
    if path.parent.name == "merged" or path.is_dir():
        raise StudyError(f"{path} is no batch file; those lie in batches/<experiment>/<case>/")
    file = read_batches(path)
    stored, case = file.batches, Case(**file.case)
    batch = stored.first if batch is None else batch
    if batch not in range(stored.first, stored.stop):
        raise StudyError(f"{path} holds batches {stored.first} to {stored.stop - 1}, not {batch}")
    results = path.resolve().parent.parent.parent.parent
    base = (study_folder or results / file.attributes["study_folder"]).resolve()
    for name in case.files:
        if not file_path(name, base).is_file():
            raise StudyError(f"the batch needs {name}, which is not in {base}; give --study-folder")
    base = base if base.is_dir() else Path.cwd()
    wanted = stored.between(batch, batch + 1)
    again = Simulation(case, base).run(batch, int(wanted.histories[0]))
    return Replay(
        f"{case.title}, batch {batch}", wanted.digest(), again.digest(), list(_changes(file, base))
    )


def _changes(file: BatchFile, base: Path) -> Iterator[str]:
    files = {name: file_digest(file_path(name, base)) for name in file.case["files"]}
    now = json.loads(file.attributes["case"]) | {
        "files": files,
        "code": digest(deciding_sources(file.case["model"])),
    }
    yield from source_changes(file.case, now)
    yield from machine_changes(file.attributes, provenance())
