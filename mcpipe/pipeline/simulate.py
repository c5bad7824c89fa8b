"""The job that trains cases and simulates their batches.

The model runs in a child process, so that even a crash costs only the case that caused it.

On a cluster, a job whose saved work a later round can continue *pauses* at its time limit, which
is no failure. That holds for resumable chains, and for all jobs whose files travel in parcels.
A pilot job, which measures the cost of a batch, pauses much sooner.
"""

import errno
import math
import signal
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path

from mcpipe.analysis.simulation import Simulation, build_model, naming, train_case
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import Killed, McpipeError, SimulationError, StorageError
from mcpipe.models.checkpoint import Checkpoint, Checkpoints
from mcpipe.models.parts import needs_training
from mcpipe.models.seeding import GlobalGenerators
from mcpipe.pipeline.chains import StoredCheckpoints
from mcpipe.pipeline.gpus import claim_gpus
from mcpipe.pipeline.snapshot import PILOT_SECONDS, JobProgress, RunSnapshot, Task
from mcpipe.pipeline.stopping import Stopped, grace_seconds, stopping
from mcpipe.pipeline.supervision import supervise
from mcpipe.provenance.digests import file_digest
from mcpipe.statistics.batches import Batches
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore, BatchWriter
from mcpipe.study.experiment import Case
from mcpipe.system.output import BoundedOutput
from mcpipe.system.processes import tail, thread_count

# The longest time for which finished batches are held only in memory. It is longer on a cluster,
# whose shared file system is slow to sync, and whose jobs get a SIGTERM before they are killed.
_SAVE_SECONDS, _SAVE_SECONDS_ON_A_CLUSTER = 0.25, 60.0
_LEAST_MARGIN, _MOST_MARGIN = 25, 600  # seconds of a time limit, for starting up and for saving
_TRANSIENT_ERRORS = (
    errno.EIO,
    errno.ESTALE,
    errno.ENOMEM,
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EAGAIN,
)


class SimulationJob:
    def __init__(
        self, run: RunSnapshot, name: str, limit: float = math.inf, attempt: int | None = None
    ) -> None:
        """`limit` is the time limit in seconds. `attempt` defaults to one more than the last."""
        self._run, self._name = run, name
        job = run.job(name)
        self._tasks, self._base = job.tasks, Path(job.base)
        self._resources = job.outline.resources
        # Snakemake gives a rule's threads in this variable, but scales them down to its cores.
        self._threads = self._resources.get("threads") or thread_count()
        earlier = run.progress_of(name)
        attempt = attempt or (earlier.attempt + 1 if earlier else 1)
        first = Case.from_record(self._tasks[0].case)
        self._progress = JobProgress(first.experiment, attempt, planned=job.outline.batches)
        self._began, self._grace = time.monotonic(), grace_seconds(run.settings.remote)
        self._can_pause = job.pilot or run.settings.capacity.can_pause(first.resumable)
        margin = min(max(limit / 10, _LEAST_MARGIN), _MOST_MARGIN)
        self._deadline = self._began + limit - margin if self._can_pause else math.inf
        if job.pilot:
            self._deadline = self._began + min(limit / 3, PILOT_SECONDS)
        self._seen: dict[tuple[Path, str], tuple[int, int]] = {}  # sources' size and ctime
        self._output = BoundedOutput()

    def run(self) -> int:
        """Run the job's tasks, and return its exit status.

        A failed case gives status 0, unless a retry is left and might succeed. The other cases can
        then go on to their later rounds, and the merge job reports the failure.
        """
        self._begin_task(0)
        with claim_gpus(self._run, self._resources.get("gpus", 0)):
            while self._progress.state == "running":
                if self._progress.task < len(self._tasks):
                    self._supervise()
                else:
                    self._progress.state = "finished"
                    self._report()
        if self._pauses():
            return 0
        again = self._progress.may_pass and self._progress.attempt <= self._run.settings.retries
        return 0 if self._progress.state == "finished" and not again else 1

    def _pauses(self) -> bool:
        """Mark the job as paused if a later round can continue its work, and return whether it did.

        A staged job also pauses instead of being retried, since a retry would lose its results.
        """
        progress = self._progress
        in_place_of_retry = self._run.settings.staged and progress.may_pass
        if not (progress.may_pause and (progress.state == "terminated" or in_place_of_retry)):
            return False
        progress.state = "paused"
        if progress.may_pass:  # the next round tries these cases again
            progress.failures, progress.may_pass = {}, False
        self._report()
        return True

    def _supervise(self) -> None:
        """Run the remaining tasks in a child process. If that dies, fail its case and skip it."""
        status = supervise(self._work, self._output, self._grace)
        self._progress = progress = JobProgress(**self._run.read(f"progress/{self._name}"))
        if progress.state == "running" and stopping.received:  # it had to be killed
            progress.state = _state_after(stopping.received)
            self._report()
        if progress.state != "running":
            return
        if status < 0:
            cause = f"by signal {-status} ({signal.strsignal(-status)})"
        else:
            cause = f"with exit status {status}"
        if status == -signal.SIGKILL:
            cause += ", perhaps because memory ran out"
            progress.may_pass = True
        log = tail(self._run.logs / f"simulate-{self._name}.log")
        progress.failures[progress.case] = (
            f"{progress.title}: the job died at or after batch {progress.batch}, {cause}{log}"
        )
        progress.task += 1

    def _work(self) -> None:
        GlobalGenerators.restoring = False
        progress = self._progress
        store = BatchStore(Folder(self._run.results), progress.experiment)
        try:
            with thread_limit(self._threads):
                for number in range(progress.task, len(self._tasks)):
                    self._begin_task(number)
                    self._try_task(self._tasks[number], store)
            progress.state = "finished"
        except Stopped as stop:
            progress.state = _state_after(stop.signal)
        with suppress(StorageError):
            self._report()

    def _begin_task(self, number: int) -> None:
        task = self._tasks[number]
        self._progress.task, self._progress.batch = number, task.first
        case = Case.from_record(task.case)
        self._progress.case, self._progress.title = case.label, case.title
        self._report()

    def _try_task(self, task: Task, store: BatchStore) -> None:
        case, first, sizes = Case.from_record(task.case), task.first, task.sizes
        if case.label in self._progress.failures:
            return
        # An earlier attempt at this job may have finished some of its batches.
        missing = [
            (index, sizes[index - first])
            for stretch in store.cover(case, sizes, first)
            if stretch.entry is None
            for index in range(stretch.first, stretch.stop)
        ]
        self._progress.done += len(sizes) - len(missing)
        if sizes and not missing:
            return
        seconds = _SAVE_SECONDS_ON_A_CLUSTER if self._run.settings.remote else _SAVE_SECONDS
        try:
            simulation = self._prepare(case, store, self._checkpoints(store, case, dict(missing)))
            self._simulate(simulation, missing, BatchWriter(store, case, self._base, seconds))
        except McpipeError as error:
            traceback.print_exc()
            named = str(error).startswith(case.title)
            text = str(error) if named else f"{case.title}: {error}"
            if self._run.settings.staged and isinstance(error.__cause__, FileNotFoundError):
                text += "; a node gets only the files that mcpipe tracks, so list it under `files:`"
            self._progress.failures[case.label] = text
            self._progress.may_pass |= may_pass(error)

    def _checkpoints(self, store: BatchStore, case: Case, sizes: dict[int, int]) -> Checkpoints:
        def saved(checkpoint: Checkpoint) -> None:
            self._progress.may_pause, self._progress.rows = self._can_pause, checkpoint.rows
            if not checkpoint.at_end:  # at its end, the batch is finished before stopping
                self._report()
                self._stop_if_due()

        def check() -> None:
            self._check_sources(case)

        return StoredCheckpoints(store, case, sizes, self._grace, self._must_stop, check, saved)

    def _must_stop(self) -> bool:
        return stopping.received is not None or time.monotonic() >= self._deadline

    def _stop_if_due(self) -> None:
        if self._must_stop():
            raise Stopped(stopping.received or signal.SIGTERM)

    def _prepare(self, case: Case, store: BatchStore, checkpoints: Checkpoints) -> Simulation:
        """Build the case's simulation with its stored training, or else train it and store that."""
        self._check_sources(case)
        with naming(case, "before its first batch"):
            model = build_model(case, self._base)
        model.places = store.places(case)
        training = store.training(case)
        if needs_training(model) and not training:
            training = train_case(case, model)
            with stopping.deferred():
                self._check_sources(case)
                store.save_training(case, training)
                self._progress.may_pause = self._can_pause
        return Simulation(case, self._base, model, store.places(case), training, checkpoints)

    def _simulate(
        self, simulation: Simulation, missing: list[tuple[int, int]], writer: BatchWriter
    ) -> None:
        case = simulation.case
        try:
            for index, histories in missing:
                if self._progress.may_pause or writer.has_batches:
                    self._stop_if_due()
                self._progress.batch = index
                # A chain can be saved only between calls, so signals wait for a checkpoint.
                with stopping.deferred() if case.resumable else nullcontext():
                    self._keep(simulation.run(index, histories), case, writer)
        finally:
            with stopping.deferred():
                self._save(case, writer, writer.close)

    def _keep(self, batch: Batches, case: Case, writer: BatchWriter) -> None:
        with stopping.deferred():
            if not writer.fits(batch):
                self._save(case, writer, writer.close)
            writer.add(batch)
            self._progress.done += 1
            self._progress.batch, self._progress.rows = batch.stop, 0
            if writer.due:
                self._save(case, writer, writer.checkpoint)
                self._report()

    def _save(self, case: Case, writer: BatchWriter, write: Callable[[], None]) -> None:
        self._check_sources(case)
        is_new = writer.has_batches
        write()
        self._progress.may_pause |= is_new and self._can_pause

    def _check_sources(self, case: Case) -> None:
        """Raise if the case's files have changed, since its fingerprint would then be wrong."""
        places = self._tasks[self._progress.task].places
        for name, expected in case.files.items():
            for path in (self._base / place for place in places.get(name, [name])):
                if self._is_unchanged(path, expected):
                    continue
                if places:
                    raise SimulationError(
                        f"on this node, {path} is not the file with which the run was planned. If "
                        "the nodes have another version of it, keep it beside the study and name "
                        "it by a relative path; if it was edited, run the study again"
                    )
                raise SimulationError(
                    f"{path} changed after the run began; run the study again. "
                    "(If the model itself writes that file, name it by an absolute path.)"
                )

    def _is_unchanged(self, path: Path, digest: str) -> bool:
        try:
            status = path.stat()
            signature = (status.st_size, status.st_ctime_ns)
            if self._seen.get((path, digest)) != signature and file_digest(path) != digest:
                return False
        except OSError:
            return False
        self._seen[path, digest] = signature
        return True

    def _report(self) -> None:
        if self._run.superseded:
            raise StorageError("the run that started this job has ended")
        self._progress.seconds = time.monotonic() - self._began
        self._run.write(f"progress/{self._name}", self._progress)


def _state_after(number: int) -> str:
    return "terminated" if number == signal.SIGTERM else "interrupted"


def may_pass(error: BaseException | None) -> bool:
    """Whether an error may be transient, such as a lack of memory, so a retry could succeed."""
    while error is not None:
        if isinstance(error, MemoryError | StorageError | Killed):
            return True
        if isinstance(error, OSError) and error.errno in _TRANSIENT_ERRORS:
            return True
        error = error.__cause__
    return False
