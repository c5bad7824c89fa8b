"""A run's snapshot: the copy of the study that its jobs read, and the JSON notes that they leave.

Simulation jobs declare only marker files in this folder as their outputs. Snakemake deletes a job's
outputs before it runs and after it fails, which must never happen to a finished batch.
"""

import json
import os
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from mcpipe.errors import StorageError
from mcpipe.pipeline.outline import Capacity, JobOutline

RUNS = ".runs"
PILOT_SECONDS = 300
HANDED_OVER = "handed over"  # the outcome of a run whose coordinator has passed it to a successor


@dataclass(frozen=True)
class RunSettings:
    release: str
    slots: int
    remote: bool
    retries: int  # of a simulation job
    figures: dict[str, Any]
    tags: dict[str, str]  # of the experiments, by name
    gpus: list[str]  # the devices that local jobs share
    pool: str | None  # the address of the run's warm workers
    staged: bool = False  # as in `Capacity`
    latency: float = 0

    @property
    def capacity(self) -> Capacity:
        return Capacity(self.slots, self.remote, self.staged, self.latency)


@dataclass(frozen=True)
class Task:
    """Consecutive batches of one case. A task without any only trains the case."""

    case: dict[str, Any]  # its record
    first: int
    sizes: list[int]  # in histories
    # On a node without our folders: its copies of each of the case's files.
    places: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class JobSnapshot:
    outline: JobOutline
    base: str  # the folder of the study's own files
    tasks: list[Task]
    pilot: bool = False  # whether it pauses early, so that its timing can size later jobs


@dataclass(frozen=True)
class JobFailure:
    message: str
    log: str = ""  # its name among the run's logs
    experiment: str = ""
    case: str = ""  # its label, if one case is at fault


@dataclass
class JobProgress:
    """How far a simulation job has come."""

    experiment: str
    attempt: int = 1
    done: int = 0  # batches
    task: int = 0  # its index among the job's
    case: str = ""  # its label
    title: str = ""  # how messages name it
    batch: int = 0
    seconds: float = 0.0  # since it began
    state: str = "running"  # then "finished", "interrupted", "terminated" or "paused"
    failures: dict[str, str] = field(default_factory=dict)  # by case
    may_pass: bool = False  # whether a failure may be transient, so that a retry might succeed
    may_pause: bool = False  # whether it has saved new work, from which a later round can go on
    planned: int = 0  # batches
    rows: int = 0  # that the chain of `batch` has saved


class RunSnapshot:
    """The folder `<output>/<study>/.runs/<id>/`, through which a run and its jobs communicate."""

    def __init__(self, path: Path) -> None:
        self.path, self.id = path, path.name
        self.results = path.parent.parent
        self.logs = self.results / "logs" / self.id

    @cached_property
    def settings(self) -> RunSettings:
        return RunSettings(**self.read("settings"))

    @property
    def superseded(self) -> bool:
        """Whether the run has ended or a later one has begun, leaving this job an orphan."""
        return not (self.path / "settings.json").exists()

    def read(self, name: str, patience: float = 0) -> Any:
        """Return a note's content, waiting up to `patience` seconds for it to appear."""
        deadline = time.monotonic() + patience
        while (data := self.find(name)) is None:
            if time.monotonic() >= deadline:
                raise StorageError(
                    f"{self.path} is gone, because this run has ended or another run has begun"
                )
            time.sleep(1)
        return data

    def find(self, name: str) -> Any:
        """A note's content, or None if there is no such note."""
        try:
            return json.loads((self.path / f"{name}.json").read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, name: str, data: Any) -> None:
        """Write plain data or dataclasses as a note, unsynced since it need not outlive a crash."""
        path = self.path / f"{name}.json"
        draft = path.with_suffix(f".draft{os.getpid()}")
        try:
            path.parent.mkdir(exist_ok=True)
            draft.write_text(json.dumps(data, default=vars))
            draft.replace(path)
        except OSError as error:
            raise StorageError(f"cannot write {path}: {error.strerror}") from error

    def notes(self, kind: str) -> dict[str, Any]:
        """All the notes in one folder, by name."""
        names = sorted(path.stem for path in self.path.glob(f"{kind}/*.json"))
        notes = {name: self.find(f"{kind}/{name}") for name in names}
        return {name: note for name, note in notes.items() if note is not None}

    def job(self, name: str, patience: float = 0) -> JobSnapshot:
        note = self.read(f"jobs/{name}", patience)
        tasks = [Task(**task) for task in note["tasks"]]
        return JobSnapshot(
            JobOutline(**note["outline"]), note["base"], tasks, note.get("pilot", False)
        )

    def progress_of(self, job: str) -> JobProgress | None:
        """Return a job's progress, or None until its first attempt begins."""
        note = self.find(f"progress/{job}")
        return JobProgress(**note) if note else None

    def progress(self) -> dict[str, JobProgress]:
        """Return the progress of every job that has begun, by the job's name."""
        return {job: JobProgress(**note) for job, note in self.notes("progress").items()}

    def round(self, tag: str, number: int) -> list[JobOutline]:
        """Return the jobs of one round of the experiment with this tag."""
        return [JobOutline(**job) for job in self.find(f"rounds/{tag}.{number}") or ()]

    def batches(self) -> tuple[int, int]:
        """Return the numbers of batches done and planned.

        The batches that a paused job left are planned again in a later round, but counted only
        once.
        """
        progress = self.progress().values()
        left = sum(job.planned - job.done for job in progress if job.state == "paused")
        planned = sum(job["batches"] for jobs in self.notes("rounds").values() for job in jobs)
        return sum(job.done for job in progress), planned - left
