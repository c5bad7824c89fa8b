"""`mcpipe submit` and `mcpipe cancel`."""

import io
import shlex
import time
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from mcpipe.errors import SimulationError, StorageError, StudyError
from mcpipe.pipeline import slurm, submission
from mcpipe.pipeline.coordinator import now, queue_job, start_here
from mcpipe.pipeline.hosts import typed
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.snakemake_adapter import CommandLine
from mcpipe.pipeline.snakemake_process import command_line
from mcpipe.pipeline.submission import Submission, coordinator_lock, queued_jobs
from mcpipe.storage.folder import Folder
from mcpipe.study.study import Study
from mcpipe.system.caches import redirect_library_caches
from mcpipe.system.processes import require_posix

_USUAL_SECONDS, _USUAL_MEMORY = 24 * 3600, "4000M"  # of a coordinator's job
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
    """Start a coordinator for the study. Return the results folder and the coordinator's name."""
    require_posix("running a study")
    redirect_library_caches()
    command = _read_flags(flags, profile)
    study = Study(file, typed(command.config_flags), command.workdir)
    names = study.select(only, "--only") + study.select(redo, "--redo")
    experiments = [study.resolve(name) for name in (names if only else study.names)]
    files = {
        str(study.base / name): content
        for experiment in experiments
        for case in experiment.cases
        for name, content in case.files.items()
    }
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
    folder = Folder(study.folder)
    submission.refuse_if_submitted(folder)
    with coordinator_lock(folder) as lock:
        with FolderLock(folder):  # refuses if an ordinary run is under way
            folder.cancel_request.unlink(missing_ok=True)
        given = (str(file), study.text, str(Path.cwd()), profile, list(flags), cores)
        record = Submission(*given, list(only), list(redo), options, now(), files)
        record.save(folder)
        folder.coordinator_log.parent.mkdir(exist_ok=True)
        if options is None:
            return folder, start_here(folder, lock)
        try:
            return folder, f"SLURM job {queue_job(folder, record)}"
        except SimulationError as error:
            folder.submission.unlink()
            raise SimulationError(
                f"{error}\nThe coordinator's job asked for {shlex.join(options)}; change that "
                'with an option such as --sbatch "--partition=long --time=12:00:00"'
            ) from None


def cancel(folder: Folder) -> bool:
    """Stop the folder's run and its jobs, and wait for them. Return whether any were active."""
    record = Submission.of(folder)

    def left() -> list[str]:
        holders = [FolderLock(folder).holder(), coordinator_lock(folder).holder()]
        if record and record.sbatch is None:
            holders.append(submission.coordinator_of(folder))
        return [*filter(None, holders), *(f"SLURM job {job.id}" for job in queued_jobs(folder))]

    # Without locks, a coordinator shows only in its record.
    if not left() and not (record and not record.outcome):
        return False
    folder.cancel_request.touch()
    deadline = time.monotonic() + _SECONDS_TO_END
    while remaining := left():
        if time.monotonic() > deadline:
            raise StorageError(
                f"{remaining[0]} has not ended after {_SECONDS_TO_END} s. A run that is still "
                "planning will stop when its plan is ready. A run that was started with plain "
                "`snakemake` must be stopped with Ctrl-C"
            )
        slurm.cancel(job for job in queued_jobs(folder) if job.state != "COMPLETING")
        time.sleep(1)
    if (record := Submission.of(folder)) and not record.outcome:
        record.outcome = "cancelled"
        record.save(folder)
    return True


def _read_flags(flags: Sequence[str], profile: str | None) -> CommandLine:
    """Parse Snakemake's flags, showing its output only if it rejects them."""
    try:
        with redirect_stderr(io.StringIO()) as said:
            return command_line(flags, profile)
    except SystemExit:
        reason = said.getvalue().strip().rpartition("\n")[2]
        raise StudyError(f"Snakemake rejected the flags: {reason}") from None


def _request(account: str | None, partition: str | None, cores: int | None) -> list[str]:
    minutes = int(min(slurm.longest_seconds(partition), _USUAL_SECONDS) // 60)
    options = [f"--time={minutes}", f"--mem={_USUAL_MEMORY}", f"--cpus-per-task={cores or 1}"]
    options += [f"--account={account}"] if account else []
    return options + ([f"--partition={partition}"] if partition else [])
