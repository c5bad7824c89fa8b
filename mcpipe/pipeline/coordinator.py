"""The coordinator, which runs a submitted study without a terminal.

Under SLURM the coordinator is itself a job. Shortly before its time limit it queues a successor,
which starts once the queued and running jobs have ended. Those jobs therefore lose neither their
work nor their place in the queue. The successor plans what is left, as any second run would.
"""

import math
import os
import platform
import shlex
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from mcpipe.errors import McpipeError, SimulationError
from mcpipe.pipeline import launcher, slurm, submission
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.outline import queue_name
from mcpipe.pipeline.stamps import digest_if_there
from mcpipe.pipeline.submission import COORDINATOR, Submission
from mcpipe.provenance.digests import digest
from mcpipe.storage.folder import Folder
from mcpipe.system.processes import python_command

_LEAST_MARGIN, _MOST_MARGIN = 15, 900  # seconds before its time limit, at which it hands over
_POLL_SECONDS = 60  # the time limit is read again, since an administrator may change it
_SECONDS_BETWEEN_TRIES = 3
_MOST_IDLE_HAND_OVERS = 3


def _command(folder: Folder) -> list[str]:
    return [*python_command(submission.MODULE), str(folder.path.resolve())]


def start_here(folder: Folder, lock: FolderLock) -> str:
    """Start the coordinator as a background process that inherits `lock`, and return its name."""
    with folder.coordinator_log.open("ab") as log:
        process = subprocess.Popen(
            _command(folder),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[lock.fileno()],
            start_new_session=True,
        )
    lock.sign(process.pid)
    return f"process {process.pid}"


def queue_job(folder: Folder, record: Submission, after: Sequence[str] = ()) -> str:
    """Submit the coordinator to SLURM, to start once the jobs in `after` end. Return its job id.

    The script opens the log itself, since sbatch would read a `%` in the path as a pattern.
    """
    log = shlex.quote(str(folder.coordinator_log.resolve()))
    script = f"#!/bin/sh\nexec {shlex.join(_command(folder))} >>{log} 2>&1\n"
    options = ["--output=/dev/null", "--nodes=1", "--ntasks=1", *(record.sbatch or ())]
    options += [f"--job-name={queue_name(folder.path)}{COORDINATOR}"]
    options += [f"--dependency=afterany:{':'.join(after)}"] if after else []
    return slurm.submit(options, script)


def now() -> str:
    return datetime.now().astimezone().isoformat(" ", timespec="seconds")


class _Coordinator:
    def __init__(self, folder: Folder, record: Submission) -> None:
        self._folder, self._record = folder, record
        self._job = os.environ.get("SLURM_JOB_ID", "") if record.sbatch is not None else ""
        self._deadline = self._end = math.inf  # when to hand over, and its time limit
        self._polled_at = -math.inf

    def run(self) -> int:
        record = self._record
        print(f"{now()}: the coordinator begins{f' as job {self._job}' if self._job else ''}.")
        try:
            record.outcome = self._launch()
        except McpipeError as error:
            record.outcome, record.error = "failed", str(error)
            print(f"error: {error}")
        except Exception as error:
            record.outcome, record.error = "failed", repr(error)
            traceback.print_exc()
        if record.outcome:
            record.save(self._folder)
            print(f"{now()}: the run has ended: {record.outcome}.")
        return 1 if record.error else 0

    def _launch(self) -> str:
        """Run the study. Return the outcome, or "" if another coordinator will continue the run."""
        record, folder = self._record, self._folder
        os.chdir(record.directory)
        if folder.cancel_request.exists():
            return "cancelled"
        if not self._job:
            record.host, record.process = platform.node(), os.getpid()
            record.save(folder)
        for name, content in record.files.items():
            if digest_if_there(Path(name)) != content:
                raise SimulationError(
                    f"{name} changed after the study was submitted. Undo the edit to reuse the "
                    "stored batches, or keep the edit to simulate them again. Then submit the "
                    "study again"
                )
        try:
            launcher.launch(
                launcher.RunRequest(record.file, list(record.only), list(record.redo), record.text),
                cores=record.cores or (1 if self._job else None),
                profile=record.profile,
                snakemake_args=record.flags,
                watch=self._watch,
            )
        except (KeyboardInterrupt, launcher.HandOver):
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            if not folder.cancel_request.exists() and self._is_due():
                self._hand_over()
                return ""
            if self._job:
                slurm.cancel(job for job in self._jobs() if job.id != self._job)
            # SLURM may queue this job again, if it was preempted.
            return "cancelled" if folder.cancel_request.exists() or not self._job else ""
        return "finished"

    def _watch(self, begun: bool) -> None:
        # So that a successor does not set the new batches aside too.
        if begun and (redo := self._record.redo):
            self._record.only += redo if self._record.only else []
            self._record.redo = []
            self._record.save(self._folder)
        if self._is_due():
            raise launcher.HandOver

    def _is_due(self) -> bool:
        """Return whether the coordinator is close enough to its time limit to hand over."""
        if self._job and time.monotonic() - self._polled_at >= _POLL_SECONDS:
            self._polled_at = time.monotonic()
            with suppress(SimulationError, ValueError):  # the controller may be busy
                left, limit = slurm.seconds_left(self._job)
                margin = min(max(limit / 10, _LEAST_MARGIN), _MOST_MARGIN)
                self._end = self._polled_at + left
                self._deadline = self._end - margin
        return time.monotonic() >= self._deadline

    def _hand_over(self) -> None:
        """Queue a successor, unless several coordinators in a row have saved nothing new."""
        record, folder = self._record, self._folder
        saved = digest(sorted(str(path) for path in (folder.path / "batches").rglob("*.n*")))
        record.unchanged = [*(each for each in record.unchanged if each == saved), saved]
        if len(record.unchanged) > _MOST_IDLE_HAND_OVERS:
            slurm.cancel(job for job in self._jobs() if job.id != self._job)
            raise SimulationError(
                f"{_MOST_IDLE_HAND_OVERS} coordinator jobs in a row reached their time limit, and "
                "nothing new was saved. Run `mcpipe check` to see whether one batch takes longer "
                "than a job's time limit. If none does, give the coordinator more time, as in "
                '--sbatch "--time=2-00:00:00"'
            )
        record.save(folder)
        while True:  # a controller may be busy, or the user's share of the queue full
            try:
                print(f"{now()}: handed over to job {self._successor()}.")
                return
            except SimulationError as error:
                if time.monotonic() + 2 * _SECONDS_BETWEEN_TRIES > self._end:
                    raise SimulationError(
                        f"the coordinator could not queue its successor: {error}; submit the "
                        "study again to go on"
                    ) from None
                time.sleep(_SECONDS_BETWEEN_TRIES)

    def _successor(self) -> str:
        """Return the successor's job id, queueing one only if there is none yet.

        An earlier sbatch may have queued it even though the command timed out.
        """
        jobs = self._jobs()
        queued = (job.id for job in jobs if job.name.endswith(COORDINATOR) and job.id != self._job)
        after = sorted({job.id for job in jobs})
        return next(queued, None) or queue_job(self._folder, self._record, after)

    def _jobs(self) -> list[slurm.QueuedJob]:
        return slurm.queue(queue_name(self._folder.path))


def _main(results: Path) -> int:
    sys.stdout.reconfigure(errors="replace", line_buffering=True)  # type: ignore[union-attr]
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell in the background ignores the first
        signal.signal(number, signal.default_int_handler)
    submission.coordinated = results
    record = Submission.of(Folder(results))
    if record is None:
        sys.exit(
            f"error: {Folder(results).submission} is missing or unreadable; submit the study again"
        )
    return _Coordinator(Folder(results), record).run()


if __name__ == "__main__":
    sys.exit(_main(Path(sys.argv[1])))
