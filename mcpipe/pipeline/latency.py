"""Waiting for a node's files, which a shared file system may show only a while after the job."""

import time

from mcpipe.errors import StorageError
from mcpipe.pipeline.snapshot import RunSnapshot
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case

_PAUSE = 1.0  # seconds


def await_round(run: RunSnapshot, tag: str, number: int) -> None:
    """Wait until the files that a round's cluster jobs wrote are visible on this machine.

    Snakemake waits only for a job's declared output, which is its marker file.
    """
    if not run.settings.remote:
        return
    deadline = time.monotonic() + run.settings.latency
    late = [job.name for job in run.round(tag, number)]
    late = [name for name in late if (run.path / "simulated" / name).exists()]
    while late := [name for name in late if not _has_arrived(run, name)]:
        if time.monotonic() >= deadline:
            break
        time.sleep(_PAUSE)
    for name in late:
        # A paused job may have been killed before it saved. The next round repeats that work.
        if not (progress := run.progress_of(name)) or progress.state != "paused":
            raise StorageError(
                f"job {name} has ended, but its files have not appeared in {run.results} "
                f"after {run.settings.latency:g} s; run the study again, with a longer "
                "`-- --latency-wait SECONDS`"
            )


def _has_arrived(run: RunSnapshot, job: str) -> bool:
    """Return whether all the batches, training and checkpoints that a job reported are visible."""
    progress = run.progress_of(job)
    if progress is None or progress.state not in ("finished", "paused"):
        return False
    store = BatchStore(Folder(run.results), progress.experiment)
    for number, task in enumerate(run.job(job).tasks[: progress.task + 1]):
        case, sizes = Case.from_record(task.case), task.sizes
        if case.label in progress.failures:
            continue
        if progress.state == "paused" and number == progress.task:
            sizes = sizes[: progress.batch - task.first]
            chain = store.checkpoints(case, dict(enumerate(task.sizes, task.first)))
            saved = max((file.rows for file in chain.get(progress.batch, ())), default=0)
            if saved < progress.rows:
                return False
        elif not sizes and not any(path.exists() for path in store.training_files(case)):
            return False
        if not all(stretch.entry for stretch in store.cover(case, sizes, task.first)):
            return False
    return True
