"""`mcpipe submit` and `mcpipe cancel`, and the coordinator, which runs a study with no terminal.

Under SLURM the coordinator is a job. Before its time limit it queues a successor, which starts once
the jobs that are under way have ended. So those lose neither their work nor their place in the
queue, and the successor plans what is left, as any second run would.
"""

import io
import math
import os
import shlex
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from datetime import datetime
from pathlib import Path

from mcpipe.errors import McpipeError, SimulationError, StorageError, StudyError
from mcpipe.pipeline import launcher, slurm, submission
from mcpipe.pipeline.engine import CommandLine
from mcpipe.pipeline.hosts import typed
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.outline import queue_name
from mcpipe.pipeline.standby import command_line
from mcpipe.pipeline.submission import COORDINATOR, Submission, coordinator_lock, queued_jobs
from mcpipe.provenance.digests import digest
from mcpipe.storage.folder import Folder
from mcpipe.study.study import Study
from mcpipe.system.processes import python_command

_MODULE = "mcpipe.pipeline.coordinator"
_USUAL_SECONDS, _USUAL_MEMORY = 24 * 3600, "4000M"  # of a coordinator's job
_LEAST_MARGIN, _MOST_MARGIN = 15, 900  # seconds before its time limit, at which it hands over
_SECONDS_BETWEEN_LOOKS = 60  # at its time limit, which an administrator may change
_MOST_IDLE_HAND_OVERS = 3
_SECONDS_TO_END = 90  # that `cancel` waits


def submit(
    file: Path,
    *,
    profile: str | None = None,
    flags: Sequence[str] = (),
    cores: int | None = None,
    only: Sequence[str] = (),
    redo: Sequence[str] = (),
    sbatch: Sequence[str] = (),
) -> tuple[Folder, str]:
    """Returns the results folder, and the name of the coordinator."""
    command = _read_flags(flags, profile)
    study = Study(file, typed(command.config_flags), command.workdir)
    names = study.select(only, "--only") + study.select(redo, "--redo")
    experiments = [study.resolve(name) for name in (names if only else study.names)]
    options = None
    if command.executor == "slurm":
        asked = [experiment.settings.resources for experiment in experiments]
        account = next((each.account for each in asked if each.account), None)
        partition = next((r.partition for r in asked if r.partition and not r.gpus), None)
        account = command.default_resource("slurm_account") or account
        partition = command.default_resource("slurm_partition") or partition
        options = [*_request(account, partition, cores), *sbatch]
    elif sbatch:
        raise StudyError("--sbatch needs a profile whose executor is slurm, as in --profile slurm")
    folder, now = Folder(study.folder), _now()
    submission.refuse_if_submitted(folder)
    with coordinator_lock(folder) as lock:
        with FolderLock(folder):  # refuses if an ordinary run is under way
            folder.cancel_request.unlink(missing_ok=True)
        given = (str(file), study.text, str(Path.cwd()), profile, list(flags), cores)
        record = Submission(*given, list(only), list(redo), options, now)
        record.save(folder)
        folder.coordinator_log.parent.mkdir(exist_ok=True)
        if options is None:
            return folder, _start_here(folder, lock)
        try:
            return folder, f"SLURM job {_queue(folder, record)}"
        except SimulationError as error:
            folder.submission.unlink()
            raise SimulationError(
                f"{error}\nThe coordinator's job asked for {shlex.join(options)}; change that "
                'with an option such as --sbatch "--partition=long --time=12:00:00"'
            ) from None


def cancel(folder: Folder) -> bool:
    """End the folder's run and its jobs, and wait for that. Says whether there was anything."""
    record = Submission.of(folder)

    def left() -> list[str]:
        holders = [FolderLock(folder).holder(), coordinator_lock(folder).holder()]
        return [*filter(None, holders), *(f"SLURM job {job.id}" for job in queued_jobs(folder))]

    # Without locks, a coordinator shows only in its record.
    if not left() and not (record and not record.outcome):
        return False
    folder.cancel_request.touch()
    deadline = time.monotonic() + _SECONDS_TO_END
    while remaining := left():
        if time.monotonic() > deadline:
            raise StorageError(
                f"{remaining[0]} has not ended after {_SECONDS_TO_END} s. A run ends once it has "
                "made its plan; one that a plain `snakemake` started needs Ctrl-C"
            )
        slurm.cancel(job for job in queued_jobs(folder) if job.state != "COMPLETING")
        time.sleep(1)
    if (record := Submission.of(folder)) and not record.outcome:
        record.outcome = "cancelled"
        record.save(folder)
    return True


def _read_flags(flags: Sequence[str], profile: str | None) -> CommandLine:
    """Snakemake's own words are shown only if it refuses them."""
    try:
        with redirect_stderr(io.StringIO()) as said:
            return command_line(flags, profile)
    except SystemExit:
        reason = said.getvalue().strip().rpartition("\n")[2]
        raise StudyError(f"Snakemake refuses its flags: {reason}") from None


def _request(account: str | None, partition: str | None, cores: int | None) -> list[str]:
    minutes = int(min(slurm.longest_seconds(partition), _USUAL_SECONDS) // 60)
    options = [f"--time={minutes}", f"--mem={_USUAL_MEMORY}", f"--cpus-per-task={cores or 1}"]
    options += [f"--account={account}"] if account else []
    return options + ([f"--partition={partition}"] if partition else [])


def _command(folder: Folder) -> list[str]:
    return [*python_command(_MODULE), str(folder.path.resolve())]


def _start_here(folder: Folder, lock: FolderLock) -> str:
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


def _queue(folder: Folder, record: Submission, after: Sequence[str] = ()) -> str:
    """The script opens the log itself, since sbatch would read a `%` in its path as a pattern."""
    log = shlex.quote(str(folder.coordinator_log.resolve()))
    script = f"#!/bin/sh\nexec {shlex.join(_command(folder))} >>{log} 2>&1\n"
    options = ["--output=/dev/null", "--nodes=1", "--ntasks=1", *(record.sbatch or ())]
    options += [f"--job-name={queue_name(folder.path)}{COORDINATOR}"]
    options += [f"--dependency=afterany:{':'.join(after)}"] if after else []
    return slurm.submit(options, script)


def _now() -> str:
    return datetime.now().astimezone().isoformat(" ", timespec="seconds")


class _Coordinator:
    def __init__(self, folder: Folder, record: Submission) -> None:
        self._folder, self._record = folder, record
        self._job = os.environ.get("SLURM_JOB_ID", "") if record.sbatch is not None else ""
        self._deadline, self._looked = math.inf, -math.inf

    def run(self) -> int:
        record = self._record
        print(f"{_now()}: the coordinator begins{f' as job {self._job}' if self._job else ''}.")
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
            print(f"{_now()}: the run has ended: {record.outcome}.")
        return 1 if record.error else 0

    def _launch(self) -> str:
        """Returns the outcome, or nothing if another coordinator is to go on."""
        record, folder = self._record, self._folder
        os.chdir(record.directory)
        if folder.cancel_request.exists():
            return "cancelled"
        try:
            launcher.launch(
                launcher.Request(record.file, list(record.only), list(record.redo), record.text),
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
        if begun and (redo := self._record.redo):  # their batches must not be set aside again
            self._record.only += redo if self._record.only else []
            self._record.redo = []
            self._record.save(self._folder)
        if self._is_due():
            raise launcher.HandOver

    def _is_due(self) -> bool:
        if self._job and time.monotonic() - self._looked >= _SECONDS_BETWEEN_LOOKS:
            self._looked = time.monotonic()
            with suppress(SimulationError, ValueError):  # the controller may be busy
                left, limit = slurm.seconds_left(self._job)
                margin = min(max(limit / 10, _LEAST_MARGIN), _MOST_MARGIN)
                self._deadline = self._looked + left - margin
        return time.monotonic() >= self._deadline

    def _hand_over(self) -> None:
        record, folder = self._record, self._folder
        saved = digest(sorted(str(path) for path in (folder.path / "batches").rglob("*.n*")))
        record.unchanged = [*(each for each in record.unchanged if each == saved), saved]
        if len(record.unchanged) > _MOST_IDLE_HAND_OVERS:
            slurm.cancel(job for job in self._jobs() if job.id != self._job)
            raise SimulationError(
                f"{_MOST_IDLE_HAND_OVERS} coordinators in turn ran out of time, and nothing new "
                "was saved. `mcpipe check` tells whether a batch outlasts its job; if none does, "
                'give the coordinator longer, as in --sbatch "--time=2-00:00:00"'
            )
        record.save(folder)
        successor = _queue(folder, record, sorted({job.id for job in self._jobs()}))
        print(f"{_now()}: handed over to job {successor}.")

    def _jobs(self) -> list[slurm.QueuedJob]:
        return slurm.queue(queue_name(self._folder.path))


def _main(results: Path) -> int:
    sys.stdout.reconfigure(errors="replace", line_buffering=True)  # type: ignore[union-attr]
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell in the background ignores the first
        signal.signal(number, signal.default_int_handler)
    submission.coordinated = results
    record = Submission.of(Folder(results))
    if record is None:
        sys.exit(f"error: {Folder(results).submission} is gone, so there is nothing to run")
    return _Coordinator(Folder(results), record).run()


if __name__ == "__main__":
    sys.exit(_main(Path(sys.argv[1])))
