"""Cutting missing batches into jobs: a long case spreads over many, and short cases share one."""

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
    """Consecutive batches of one case. An empty span only trains the case."""

    case: int  # its index among the survey's needs
    first: int = 0
    stop: int = 0


@dataclass
class Job:
    spans: list[BatchRange] = field(default_factory=list)
    batches: int = 0
    seconds: float = 0.0  # 0 where unknown
    pilot: bool = False  # as in `JobSnapshot`

    def add(self, case: int, batch: int, seconds: float) -> None:
        last = self.spans[-1] if self.spans else None
        if last and last.case == case and last.stop == batch:
            last.stop += 1
        else:
            self.spans.append(BatchRange(case, batch, batch + 1))
        self.batches += 1
        self.seconds += seconds


class JobSplitter:
    """Rounds of equal jobs, one for each slot, that each take most of what is left.

    That makes few start-ups, and the short last jobs even out what the costs got wrong.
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
        """`minutes` is a job's time limit, of which it is planned to take a third."""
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
    """Each missing batch: its case, its number, and its seconds."""
    for case, need in enumerate(needs):
        for batch in need.missing_numbers:
            yield case, batch, need.seconds_of(batch)


def _training_jobs(needs: Sequence[MissingBatches], slots: int) -> list[Job]:
    cases = [i for i, need in enumerate(needs) if need.untrained]
    count = min(len(cases), 2 * slots)
    return [Job([BatchRange(case) for case in cases[k::count]]) for k in range(count)]


def _pilot_job(needs: Sequence[MissingBatches]) -> Job:
    """It is given all the batches, and finishes them if they turn out to be short."""
    job = Job(pilot=True)
    for missing in _missing(needs):
        job.add(*missing)
    return job


def cut_jobs(inventories: Sequence[Inventory], capacity: Capacity) -> list[list[Job]]:
    """Each experiment's next jobs. Experiments whose jobs are equally wide share the slots."""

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
        cutter = JobSplitter(
            sum(inventory.missing_seconds for inventory in alike), count, capacity.remote
        )
        for inventory in sorted(alike, key=lambda inventory: -inventory.missing_seconds):
            settings = inventory.experiment.settings
            jobs[inventory] = cutter.cut(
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


def freeze_round(run: RunSnapshot, number: int, inventory: Inventory, jobs: Sequence[Job]) -> None:
    """Write all that each job will read, and then the list of them."""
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
        for span in job.spans:
            need = needs[span.case]
            tasks.append(Task(vars(need.case), span.first, need.sizes[span.first : span.stop]))
        run.write(
            f"jobs/{outline.name}", JobSnapshot(outline, str(experiment.base), tasks, job.pilot)
        )
    run.write(f"rounds/{tag}.{number}", outlines)


def freeze_experiment(run: RunSnapshot, experiment: Experiment) -> None:
    frozen = {"record": experiment.record(), "base": str(experiment.base)}
    run.write(f"experiments/{run.settings.tags[experiment.name]}", frozen)


def frozen_experiment(run: RunSnapshot, name: str) -> Experiment:
    frozen = run.read(f"experiments/{run.settings.tags[name]}")
    return Experiment.from_record(frozen["record"], Path(frozen["base"]))


def frozen_schedule(run: RunSnapshot, experiment: Experiment) -> Schedule:
    """As the latest round left it."""
    record = run.read(f"schedules/{run.settings.tags[experiment.name]}")
    return Schedule.from_record(experiment, record)


def _pilot_before(run: RunSnapshot, tag: str, number: int) -> JobProgress | None:
    """Its time by the clock sizes the next jobs, since the model may wait more than it computes."""
    pilots = (job.name for job in run.round(tag, number - 1) if run.job(job.name).pilot)
    return next(map(run.progress_of, pilots), None)


def plan_round(run: RunSnapshot, name: str, number: int) -> None:
    """Freeze the jobs that come next: training for new cases, or else the batches that are due."""
    experiment, tag = frozen_experiment(run, name), run.settings.tags[name]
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
            need.untrained = False  # its file has been removed, so its jobs will train again
    (jobs,) = cut_jobs([inventory], run.settings.capacity)
    freeze_round(run, number, inventory, jobs)
