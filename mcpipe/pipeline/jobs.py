"""Splitting missing batches into jobs: a long case spreads over many, and short cases share one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.errors import within
from mcpipe.pipeline.failures import failed_cases
from mcpipe.pipeline.inventory import Inventory
from mcpipe.pipeline.missing import MissingBatches
from mcpipe.pipeline.outline import Capacity, JobOutline
from mcpipe.pipeline.snapshot import JobProgress, JobSnapshot, RunSnapshot, Task
from mcpipe.pipeline.trial import Cost
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Experiment


@dataclass
class BatchRange:
    """Consecutive batches of one case. An empty range stands for training the case."""

    case: int  # its index in `Inventory.needs`
    first: int = 0
    stop: int = 0


@dataclass
class Job:
    ranges: list[BatchRange] = field(default_factory=list)
    batches: int = 0
    seconds: float = 0.0  # 0 where unknown
    pilot: bool = False  # as in `JobSnapshot`

    def add(self, case: int, batch: int, seconds: float) -> None:
        last = self.ranges[-1] if self.ranges else None
        if last and last.case == case and last.stop == batch:
            last.stop += 1
        else:
            self.ranges.append(BatchRange(case, batch, batch + 1))
        self.batches += 1
        self.seconds += seconds


class JobSplitter:
    """Splits work into jobs of decreasing length, as in guided self-scheduling.

    Jobs are made in waves of equal length, with one job for each slot. Each wave takes 75% of the
    work that is left. This needs few job start-ups, and the short last jobs even out errors in the
    estimated costs.
    """

    def __init__(self, seconds: float, slots: int, remote: bool) -> None:
        self._left, self._slots = seconds, slots
        self._shortest, self._longest = (60.0, 3600.0) if remote else (1.0, 600.0)  # seconds
        self._goal, self._begun = 0.0, 0

    def cut(
        self,
        needs: Sequence[MissingBatches],
        batches_per_job: int | None,
        minutes: int | None = None,
    ) -> list[Job]:
        """Return jobs for the missing batches, each planned for at most a third of the time limit.

        `minutes` is that limit. If `batches_per_job` is given, it sets the size of the jobs
        instead.
        """
        longest = min(self._longest, 20 * (minutes or math.inf))
        if batches_per_job is None and any(need.cost_unknown for need in needs):
            missing = sum(need.missing_batches for need in needs)
            batches_per_job = math.ceil(missing / (2 * self._slots))
        jobs: list[Job] = []
        for case, batch, seconds in _missing(needs):
            if not jobs:
                full = True
            elif batches_per_job:
                full = jobs[-1].batches >= batches_per_job
            else:
                full = jobs[-1].seconds + seconds / 2 > min(self._goal, longest)
            if full:
                jobs.append(Job())
                self._begin_job()
            jobs[-1].add(case, batch, seconds)
            self._left -= seconds
        return jobs

    def _begin_job(self) -> None:
        if self._begun % self._slots == 0:
            share = self._left / self._slots
            last = self._slots == 1 or share < 3 * self._shortest
            self._goal = max(1.02 * share if last else 0.75 * share, self._shortest)
        self._begun += 1


def _missing(needs: Sequence[MissingBatches]) -> Iterator[tuple[int, int, float]]:
    """Yield the case's index, the batch number and the expected seconds of each missing batch."""
    for case, need in enumerate(needs):
        for batch in need.missing_numbers:
            yield case, batch, need.seconds_of(batch)


def _training_jobs(needs: Sequence[MissingBatches], slots: int) -> list[Job]:
    cases = [i for i, need in enumerate(needs) if need.untrained]
    count = min(len(cases), 2 * slots)
    return [Job([BatchRange(case) for case in cases[k::count]]) for k in range(count)]


def _pilot_job(needs: Sequence[MissingBatches]) -> Job:
    """Return a job that times the batches. It gets all of them, in case they are short."""
    job = Job(pilot=True)
    for missing in _missing(needs):
        job.add(*missing)
    return job


def cut_jobs(inventories: Sequence[Inventory], capacity: Capacity) -> list[list[Job]]:
    """Return each experiment's next jobs.

    Experiments that can run equally many jobs at once are split together, to share the slots.
    """

    def slots(inventory: Inventory) -> int:
        threads = inventory.experiment.settings.resources.threads or 1
        return capacity.slots if capacity.remote else max(capacity.slots // threads, 1)

    jobs: dict[Inventory, list[Job]] = {}
    for inventory in inventories:
        if inventory.trains_first:
            jobs[inventory] = _training_jobs(inventory.needs, slots(inventory))
        elif capacity.remote and inventory.wants_pilot:
            jobs[inventory] = [_pilot_job(inventory.needs)]
    for count in set(map(slots, inventories)):
        alike = [
            inventory
            for inventory in inventories
            if slots(inventory) == count and inventory not in jobs
        ]
        splitter = JobSplitter(
            sum(inventory.missing_seconds for inventory in alike), count, capacity.remote
        )
        for inventory in sorted(alike, key=lambda inventory: -inventory.missing_seconds):
            settings = inventory.experiment.settings
            jobs[inventory] = splitter.cut(
                inventory.needs, settings.batches_per_job, settings.resources.time
            )
    return [jobs[inventory] for inventory in inventories]


def outline_round(
    tag: str, number: int, experiment: Experiment, jobs: Sequence[Job]
) -> list[JobOutline]:
    resources = experiment.settings.resources.settings()
    return [
        JobOutline(f"{tag}.{number}.{k}", job.seconds, job.batches, resources)
        for k, job in enumerate(jobs)
    ]


def save_round(run: RunSnapshot, number: int, inventory: Inventory, jobs: Sequence[Job]) -> None:
    """Write a round's jobs into the run's snapshot, and then the list of those jobs."""
    experiment, needs = inventory.experiment, inventory.needs
    tag = run.settings.tags[experiment.name]
    for need in needs:
        if need.fresh_training:
            inventory.store.save_training(need.case, need.fresh_training)
    inventory.save_timings()
    run.write(f"schedules/{tag}", inventory.schedule.record())
    outlines = outline_round(tag, number, experiment, jobs)
    for outline, job in zip(outlines, jobs, strict=True):
        tasks = []
        for batch_range in job.ranges:
            need = needs[batch_range.case]
            tasks.append(
                Task(
                    vars(need.case),
                    batch_range.first,
                    need.sizes[batch_range.first : batch_range.stop],
                )
            )
        run.write(
            f"jobs/{outline.name}", JobSnapshot(outline, str(experiment.base), tasks, job.pilot)
        )
    run.write(f"rounds/{tag}.{number}", outlines)


def save_experiment(run: RunSnapshot, experiment: Experiment) -> None:
    saved = {"record": experiment.record(), "base": str(experiment.base)}
    run.write(f"experiments/{run.settings.tags[experiment.name]}", saved)


def load_experiment(run: RunSnapshot, name: str) -> Experiment:
    saved = run.read(f"experiments/{run.settings.tags[name]}")
    return Experiment.from_record(saved["record"], Path(saved["base"]))


def load_schedule(run: RunSnapshot, experiment: Experiment) -> Schedule:
    """Return the experiment's schedule as the latest round left it."""
    record = run.read(f"schedules/{run.settings.tags[experiment.name]}")
    return Schedule.from_record(experiment, record)


def _pilot_before(run: RunSnapshot, tag: str, number: int) -> JobProgress | None:
    """Return the progress of the previous round's pilot job, if it had one.

    Its wall-clock time sizes the next jobs, since a model may wait more than it computes.
    """
    pilots = (job.name for job in run.round(tag, number - 1) if run.job(job.name).pilot)
    return next(map(run.progress_of, pilots), None)


def plan_round(run: RunSnapshot, name: str, number: int) -> None:
    """Write the next round's jobs, which train new cases or else run the batches that are due."""
    experiment, tag = load_experiment(run, name), run.settings.tags[name]
    with within("experiments", name):
        store = BatchStore(Folder(run.results), name)
        inventory = Inventory(experiment, store, failed=failed_cases(run, name))
        store.remember_verified()
        if (pilot := _pilot_before(run, tag, number)) and pilot.done:
            inventory.costing.assume(Cost(0.0, pilot.seconds / pilot.done))
        else:
            inventory.costing.measure()
    jobs_so_far = [run.job(job.name) for k in range(number) for job in run.round(tag, k)]
    if any(job.pilot for job in jobs_so_far):  # a long chain may never finish a batch in one
        inventory.costing.timed_out = False
    begun = {task.case["fingerprint"] for job in jobs_so_far for task in job.tasks}
    for need in inventory.needs:
        if need.case.fingerprint in begun:
            need.untrained = False  # if its training file was removed, its jobs train again
    (jobs,) = cut_jobs([inventory], run.settings.capacity)
    save_round(run, number, inventory, jobs)
