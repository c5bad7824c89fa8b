"""Cutting missing batches into jobs: a long case spreads over many, and short cases share one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.pipeline.survey import SECONDS_PER_BATCH, Need, Survey
from mcpipe.storage.store import BatchStore
from mcpipe.study.cases import deciding_sources
from mcpipe.study.experiment import Experiment


@dataclass
class Job:
    """Stretches of batches, each as [index of the case, first, stop]."""

    tasks: list[list[int]] = field(default_factory=list)
    batches: int = 0
    seconds: float = 0.0  # 0 where unknown

    def add(self, case: int, batch: int, seconds: float) -> None:
        if self.tasks and self.tasks[-1][0] == case and self.tasks[-1][2] == batch:
            self.tasks[-1][2] += 1
        else:
            self.tasks.append([case, batch, batch + 1])
        self.batches += 1
        self.seconds += seconds


class Cutter:
    """Rounds of equal jobs, one for each slot, that each take most of what is left.

    That makes few start-ups, and the short last jobs even out what the costs got wrong.
    """

    def __init__(self, seconds: float, slots: int, remote: bool) -> None:
        self._left, self._slots = seconds, slots
        self._shortest, self._longest = (60.0, 3600.0) if remote else (2.0, 600.0)
        self._goal, self._begun = 0.0, 0

    def cut(
        self, needs: Sequence[Need], batches_per_job: int | None, minutes: int | None = None
    ) -> list[Job]:
        """`minutes` is a job's time limit, of which it is planned to take a third."""
        longest = min(self._longest, 20 * (minutes or math.inf))
        if batches_per_job is None and any(need.missing and not need.cost for need in needs):
            missing = sum(need.missing_batches for need in needs)
            batches_per_job = math.ceil(missing / (2 * self._slots))
        jobs: list[Job] = []
        for case, batch, seconds, set_up in _missing(needs):
            if not jobs:
                full = True
            elif batches_per_job:
                full = jobs[-1].batches >= batches_per_job
            else:
                full = jobs[-1].seconds + seconds / 2 > max(min(self._goal, longest), 5 * set_up)
            if full:
                jobs.append(Job())
                self._begin_job()
            new_case = not jobs[-1].tasks or jobs[-1].tasks[-1][0] != case
            jobs[-1].add(case, batch, seconds + set_up * new_case)
            self._left -= seconds
        return jobs

    def _begin_job(self) -> None:
        if self._begun % self._slots == 0:
            share = self._left / self._slots
            last = self._slots == 1 or share < 3 * self._shortest
            self._goal = max(1.02 * share if last else 0.75 * share, self._shortest)
        self._begun += 1


def _missing(needs: Sequence[Need]) -> Iterator[tuple[int, int, float, float]]:
    """Each missing batch: its case, its number, its seconds, and those of setting up its case."""
    for case, need in enumerate(needs):
        for stretch in need.missing:
            for batch in range(stretch.first, stretch.stop):
                if need.cost is None:
                    yield case, batch, 0.0, 0.0
                else:
                    seconds = need.cost.per_history * need.sizes[batch] + SECONDS_PER_BATCH
                    yield case, batch, seconds, need.cost.training


def freeze_job(
    run: FrozenRun, name: str, experiment: Experiment, job: Job, needs: Sequence[Need]
) -> None:
    """Write all that the job will read, with the digests of the sources that it must find."""
    tasks = [
        {"case": vars(needs[i].case), "first": first, "sizes": needs[i].sizes[first:stop]}
        for i, first, stop in job.tasks
    ]
    own = deciding_sources(experiment.given["model"])
    sources = {f"mcpipe:{path}": digest for path, digest in own.items()}
    run.write(f"jobs/{name}", {"base": str(experiment.base), "sources": sources, "tasks": tasks})


def frozen_experiment(run: FrozenRun, index: str) -> Experiment:
    frozen = run.read(f"experiments/{index}")
    return Experiment.from_record(frozen["record"], Path(frozen["base"]))


def plan_round(run: FrozenRun, name: str) -> None:
    """Decide on a target from the batches so far, and freeze the jobs of the next round."""
    experiment = frozen_experiment(run, name.partition("-")[0])
    survey = Survey(experiment, BatchStore(run.folder, experiment.name))
    survey.store.remember_verified()
    survey.measure_costs()
    seconds = sum(need.missing_seconds for need in survey.needs)
    cutter = Cutter(seconds, run.outline["slots"], run.outline["remote"])
    jobs = cutter.cut(
        survey.needs, experiment.settings.batches_per_job, experiment.settings.resources.time
    )
    for k, job in enumerate(jobs):
        freeze_job(run, f"{name}-{k}", experiment, job, survey.needs)
    lengths = {f"{name}-{k}": job.seconds for k, job in enumerate(jobs)}
    run.write(f"rounds/{name}", {"jobs": lengths, "batches": survey.missing_batches})
