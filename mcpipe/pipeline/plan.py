"""Planning what a run has to do, by comparing the study with the content of its results folder."""

import os
import shlex
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from mcpipe.analysis.catalogue import Catalogue, catalogue_of, expected_catalogues
from mcpipe.errors import StudyError
from mcpipe.paper.build import Paper
from mcpipe.paper.check import check_item
from mcpipe.pipeline.inventory import Inventory
from mcpipe.pipeline.isolated_calls import run_isolated
from mcpipe.pipeline.jobs import Job, cut_jobs
from mcpipe.pipeline.outline import Capacity
from mcpipe.pipeline.paper import is_current
from mcpipe.pipeline.pool import Pool
from mcpipe.pipeline.stamps import FigureStamps, current_schedule, summary_stamp
from mcpipe.provenance import FORMAT_VERSION
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_for_rows
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Experiment
from mcpipe.study.study import Study
from mcpipe.system.paper_files import Item
from mcpipe.system.processes import available_cores

_CALLS_ON_A_LOGIN_NODE = 2  # at once


@dataclass
class Work:
    """What a run has to do for one experiment."""

    inventory: Inventory
    merge: bool  # whether it has to be merged
    plot: bool  # whether it has figures to draw or remove
    jobs: list[Job] = field(default_factory=list)


class Plan:
    """The work that a run has to do.

    Planning writes nothing. It finds every mistake that can be found without running a job.
    """

    def __init__(self, study: Study, redo: Collection[str] = ()) -> None:
        """The experiments in `redo` are planned as if they had no batches."""
        self.study, self.folder, self._redo = study, Folder(study.folder), redo
        self.work: dict[str, Work] = {}  # of the experiments that have been added
        self.paper = Paper.of_study(study)
        self.folder.read_manifest()  # refuses a folder of a newer format

    @classmethod
    def whole(cls, study: Study, capacity: Capacity) -> "Plan":
        plan = cls(study)
        plan.add(study.names, capacity)
        plan.cut(study.names, capacity)
        return plan

    def inventory(self, name: str) -> Work:
        """Return an experiment's stored and missing batches, without measuring their cost."""
        experiment, folder = self.study.resolve(name), self.folder
        with self.study.locating("experiments", name):
            store = BatchStore(folder, name)
            if name in self._redo:
                store.exclude(None if experiment.searches else experiment.cases)
            schedule = None if name in self._redo else current_schedule(folder, experiment)
            inventory = Inventory(experiment, store, schedule)
        merge = bool(inventory.missing_batches) or schedule is None
        plot = merge or not FigureStamps(folder, name, self.study.settings.figures).complete
        return Work(inventory, merge, plot)

    def add(self, names: Iterable[str], capacity: Capacity, pool: Pool | None = None) -> None:
        """Take the inventory of these experiments, and measure their costs in parallel."""
        works, calls = {}, []
        for name in names:
            works[name] = work = self.inventory(name)
            if callable(work.inventory.experiment.given["model"]):
                raise StudyError(
                    f"the `model` of '{name}' is a Python object, which jobs cannot import; give "
                    "a model's name or file.py:function, or use `mcpipe.estimate`, which accepts "
                    "functions"
                )
            if work.merge:
                with self.study.locating("experiments", name):
                    calls += work.inventory.costing.begin(pool)
        most = _CALLS_ON_A_LOGIN_NODE if capacity.remote else capacity.slots
        run_isolated(calls, pool, min(most, available_cores()))
        for name, work in works.items():
            if work.merge:
                with self.study.locating("experiments", name):
                    work.inventory.costing.finish()
                    work.inventory.check_sizes()
                    work.inventory.check_names()
            self.work[name] = work

    def cut(self, names: Iterable[str], capacity: Capacity) -> None:
        """Split the missing batches of these experiments into jobs that share the slots."""
        works = [self.work[name] for name in names]
        jobs_of_each = cut_jobs([work.inventory for work in works], capacity)
        for work, jobs in zip(works, jobs_of_each, strict=True):
            work.jobs = jobs

    def check_paper(self, item: Item, with_files: bool = True) -> None:
        """Check the names that an item of `paper/` uses, for the experiments that were added."""
        check_item(self.study, item, self._expected, with_files)

    def _expected(self, name: str) -> tuple[Experiment | None, Iterator[Catalogue | None]]:
        if not (work := self.work.get(name)):
            return None, iter([None])
        experiment = work.inventory.experiment
        if work.merge:
            return experiment, expected_catalogues(experiment, work.inventory.tallies())
        return experiment, iter([catalogue_of(read_for_rows(self.folder.merged(name)))])

    def paper_items(self) -> list[Item]:
        """Return the items of `paper/` that need only the experiments that were added."""
        paper = self.paper
        return [item for item in paper.wanted if self.work.keys() >= {*paper.experiments_of(item)}]

    @property
    def summarised(self) -> bool:
        """Whether the summary and the report are up to date with the merged files and the study."""
        names, figures = self.folder.experiments(), self.study.settings.figures
        return (
            manifest_of(self.study) == self.folder.read_manifest()
            and summary_stamp(self.folder, names, figures).current
        )

    @property
    def idle(self) -> bool:
        if any(work.plot for work in self.work.values()) or not self.summarised:
            return False
        return all(is_current(self.paper, item) for item in self.paper_items())


def manifest_of(study: Study) -> dict[str, Any]:
    """The content of study.json."""
    here, path = study.folder.resolve(), study.path
    paper = study.settings.paper.model_dump(mode="json", exclude_defaults=True)
    return {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "seed": str(study.settings.seed),
        "file": os.path.relpath(path.resolve(), here) if path else None,
        "command": shlex.join(["mcpipe", "run", path.name]) if path else "mcpipe.run(study)",
        "text": study.text,
        "study_folder": os.path.relpath(study.base, here),
        "experiments": study.names,
        "overrides": study.overrides,
        "figures": study.settings.figures.model_dump(mode="json", exclude_defaults=True),
    } | ({"paper": paper} if paper else {})
