"""Waiting for a node's files, which a shared file system may show only a while after the job."""

import time

from mcpipe.errors import StorageError
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case

_PAUSE = 1.0  # seconds


def await_round(run: FrozenRun, tag: str, number: int) -> None:
    """Snakemake has waited for the jobs' receipts, which are all that they declare."""
    if not run.settings.remote:
        return
    deadline = time.monotonic() + run.settings.latency
    late = [job.name for job in run.round(tag, number)]
    late = [name for name in late if (run.path / "simulated" / name).exists()]
    while late := [name for name in late if not _has_arrived(run, name)]:
        if time.monotonic() >= deadline:
            raise StorageError(
                f"job {late[0]} has ended, but its files have not appeared in {run.results} "
                f"after {run.settings.latency:g} s; run the study again, with a longer "
                "`-- --latency-wait SECONDS`"
            )
        time.sleep(_PAUSE)


def _has_arrived(run: FrozenRun, job: str) -> bool:
    """A job that has paused is not waited for, since the next round looks for its files again."""
    progress = run.progress_of(job)
    if progress is None or progress.state not in ("finished", "paused"):
        return False
    if progress.state == "paused":
        return True
    store = BatchStore(Folder(run.results), progress.experiment)
    for task in run.job(job).tasks:
        case = Case.from_record(task.case)
        if case.label in progress.failures:
            continue
        if not task.sizes and not any(path.exists() for path in store.training_files(case)):
            return False
        if not all(stretch.entry for stretch in store.cover(case, task.sizes, task.first)):
            return False
    return True
