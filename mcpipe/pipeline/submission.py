"""The record of a submitted study, and how to tell whether it is still under way."""

import platform
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mcpipe.errors import McpipeError, StorageError
from mcpipe.pipeline import slurm
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.outline import queue_name
from mcpipe.storage.files import read_json, write_json
from mcpipe.storage.folder import Folder

MODULE = "mcpipe.pipeline.coordinator"
COORDINATOR = "-coordinator"  # ends the name of its SLURM job
_ON_SLURM = "on-slurm"  # a note that the latest run sent its jobs there

coordinated: Path | None = None  # the results folder, in the process that is its coordinator


@dataclass
class Submission:
    """All that a coordinator needs to run the study as it was when it was submitted."""

    file: str
    text: str
    directory: str
    profile: str | None
    flags: list[str]  # for Snakemake
    cores: int | None
    only: list[str]
    redo: list[str]
    sbatch: list[str] | None  # the options of the coordinator's job; None if it is no SLURM job
    submitted: str  # the time
    files: dict[str, str]  # the digests of the models' sources and data, by their paths
    host: str = ""  # of a coordinator that is no SLURM job, once it has started
    process: int = 0
    outcome: str = ""  # once it has ended
    error: str = ""
    # Digests of the list of saved files at each hand-over since that list last changed.
    unchanged: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Folder) -> "Submission | None":
        try:
            return cls(**read_json(folder.submission))
        except TypeError:  # there is none, or it is of another release
            return None

    def save(self, folder: Folder) -> None:
        write_json(folder.submission, vars(self))


def coordinator_lock(folder: Folder) -> FolderLock:
    """Return the lock that a coordinator outside SLURM holds for as long as it runs."""
    return FolderLock(folder, ".coordinator.lock")


def coordinator_of(folder: Folder) -> str:
    """Return the name of the coordinator that is running or queued, or "" if there is none."""
    submission = Submission.of(folder)
    if submission is None or submission.outcome:
        return ""
    if submission.sbatch is None:
        return coordinator_lock(folder).holder() or _alive_here(submission)
    jobs = [job for job in queued_jobs(folder) if job.name.endswith(COORDINATOR)]
    return ", ".join(f"SLURM job {job.id}" for job in jobs)


def _alive_here(submission: Submission) -> str:
    """Find the coordinator among this machine's processes, for file systems without locks."""
    import psutil

    with suppress(psutil.Error):
        is_here = submission.host == platform.node()
        if is_here and MODULE in psutil.Process(submission.process).cmdline():
            return f"process {submission.process} on {submission.host}"
    return ""


def refuse_if_submitted(folder: Folder) -> None:
    """Raise a `StorageError` if a submitted run is using the folder.

    The folder's lock cannot show this, since it is free while a coordinator waits in the queue.
    """
    if folder.path.resolve() == coordinated:
        return
    try:
        coordinator = coordinator_of(folder)
    except McpipeError:  # this machine cannot ask SLURM, and the folder's lock has to do
        return
    if coordinator:
        raise StorageError(
            f"a submitted run is using {folder.path} ({coordinator}); follow it with "
            "`mcpipe status`, or end it with `mcpipe cancel`"
        )


def note_run(folder: Folder, on_slurm: bool) -> None:
    """Record whether a new run uses SLURM. An ordinary run also clears any older submission."""
    if on_slurm:
        write_json(folder.state(_ON_SLURM), True)
    else:
        folder.state(_ON_SLURM).unlink(missing_ok=True)
    if folder.path.resolve() != coordinated:
        folder.submission.unlink(missing_ok=True)


def queued_jobs(folder: Folder) -> list[slurm.QueuedJob]:
    """Return the study's jobs in SLURM's queue. SLURM is asked only if the study has used it."""
    record = Submission.of(folder)
    under_way = record is not None and record.sbatch is not None and not record.outcome
    if under_way or (folder.state(_ON_SLURM).exists() and slurm.is_here()):
        return slurm.queue(queue_name(folder.path))
    return []
