"""A session, which prepares a run for Snakemake and tidies up after it, however it was started.

Until `begin`, a session only answers questions and changes nothing.
"""

import secrets
import shutil
import time
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcpipe.errors import McpipeError, StudyError
from mcpipe.pipeline import history, outputs, paper
from mcpipe.pipeline.display import console
from mcpipe.pipeline.failures import CasesFailed, describe, failures_in
from mcpipe.pipeline.gpus import local_gpus
from mcpipe.pipeline.jobs import outline_round, save_experiment, save_round
from mcpipe.pipeline.latency import await_round
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.outline import Capacity, Layout, Outline, tags_of
from mcpipe.pipeline.plan import Plan, Work, manifest_of
from mcpipe.pipeline.pool import Pool
from mcpipe.pipeline.preflight import time_limit_warnings, trial_warnings
from mcpipe.pipeline.snapshot import HANDED_OVER, RUNS, JobFailure, RunSettings, RunSnapshot
from mcpipe.pipeline.stamps import FigureStamps, merge_stamp
from mcpipe.pipeline.submission import note_run, refuse_if_submitted
from mcpipe.provenance import release
from mcpipe.provenance.sources import import_closure
from mcpipe.storage.files import TEMPORARY, write_json
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import recorded_experiment
from mcpipe.study.study import Study
from mcpipe.system.paper_files import Item

_MANY_CASES = 32  # with this many, a merge uses several processes


class Session:
    def __init__(
        self,
        study: Study,
        only: Collection[str] = (),
        redo: Collection[str] = (),
        pool: Pool | None = None,
    ) -> None:
        self.study, self.folder = study, Folder(study.folder)
        self._redo = study.select(redo, "--redo")
        self.names = study.select([*only, *redo], "--only") if only else study.names
        self.lock = FolderLock(self.folder)
        self.plan = Plan(study, self._redo)
        self.pool = pool or Pool()
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
        self.run = RunSnapshot(self.folder.path / RUNS / name)
        self.executing = False
        self.begun = False
        self._capacity, self._retries = Capacity(1), 0
        self._tags = tags_of(study.names)
        self._entry: dict[str, Any] | None = None
        self.added: list[str] = []
        self._had_summary = False

    def layout(self) -> Layout:
        """Return the paths and names that the rules need in order to declare their outputs."""
        tags = {name: self._tags[name] for name in self.names}
        kinds: set[str] = set(self.study.settings.figures.formats)
        formats = sorted(kinds, key=lambda kind: (kind != "png", kind))
        made = self.plan.paper
        needs = {item: made.experiments_of(item) for item in made.settings.items()}
        needs = {item: names for item, names in needs.items() if tags.keys() >= set(names)}
        run = self.study.output / RUNS / self.run.id
        return Layout(run, formats, tags, needs, made.formats, bool(made.wanted))

    def open(self, capacity: Capacity, executing: bool, retries: int = 0) -> None:
        """Record where jobs will run. If any will, lock the folder so that the plan stays valid."""
        self._capacity, self.executing, self._retries = capacity, executing, retries
        if executing:
            refuse_if_submitted(self.folder)
            if self.folder.path.is_dir():
                self.lock.acquire()
            if not self.plan.summarised:  # there is work to do, so the pool can warm up already
                self._start_pool()

    def may_be_in_use(self) -> bool:
        """Whether another run holds the folder, or might, if its file system has no locks."""
        return not self.lock.works or (not self.lock.held and bool(self.lock.holder()))

    def named_files(self, name: str) -> list[Path]:
        """Return the files that an experiment names, and the user's modules that they import."""
        paths = self.study.named_files(name)
        sources = [path for path in paths if path.suffix == ".py" and path.is_file()]
        roots = tuple({self.study.base, *(source.parent for source in sources)})
        return [*paths, *sorted(import_closure(sources, roots))]

    def consider(self, names: Sequence[str]) -> None:
        """Add to the plan those of the experiments that it does not have yet."""
        new = [name for name in names if name not in self.plan.work]
        self.plan.add(new, self._capacity, self.pool)

    def outlines(self, names: Sequence[str]) -> dict[str, Outline]:
        self.consider(names)
        self.plan.cut(names, self._capacity)
        return {name: self._outline(self.plan.work[name]) for name in names}

    def preview(self, name: str) -> Outline:
        """Return a provisional outline of an experiment whose input files other rules will make."""
        try:
            return self._outline(self.plan.inventory(name))
        except StudyError:
            return Outline()

    def plan_now(self, name: str) -> Outline:
        """Add to the live run an experiment whose files have now been made."""
        self.plan.work.pop(name, None)
        outline = self.outlines([name])[name]
        self.add([name])
        return outline

    def drawn_figures(self, name: str) -> dict[str, str]:
        """The captions of an experiment's current figures, by their names."""
        stamps = FigureStamps(self.folder, name, self.study.settings.figures)
        return {figure: stamp.content for figure, stamp in stamps.drawn().items()}

    def is_summarised(self) -> bool:
        return self.plan.summarised

    def paper_sources(self, item: Item) -> list[Path]:
        names = paper.names_read(self.plan.paper, item)
        return [self.study.base / Path(name).expanduser() for name in names]

    def judge_paper(self, item: Item, with_files: bool) -> bool:
        """Return whether an item of `paper/` is up to date. If not, check it for mistakes."""
        names, work = self.plan.paper.experiments_of(item), self.plan.work
        merged = not any(work[name].merge for name in names if name in work)
        if merged and paper.is_current(self.plan.paper, item):
            return True
        self.plan.check_paper(item, with_files)
        return False

    def begin(self) -> None:
        """Lock the folder, remove outdated results, and write the settings that jobs will read."""
        self.lock.acquire()
        self.begun = True
        self._start_pool()
        self._had_summary = self.folder.summary.exists()
        if not self.plan.summarised:
            self._remove_summary()
        self._clear_leftovers()
        note_run(self.folder, self._capacity.slurm)
        self._withdraw_outdated()
        write_json(self.folder.manifest, manifest_of(self.study))
        self.run.path.mkdir(parents=True, exist_ok=True)
        self.run.logs.mkdir(parents=True, exist_ok=True)
        self.run.write("settings", self._settings())
        self.run.write("study", manifest_of(self.study))
        self._entry = history.begin(self.plan, self.run.id)

    def _start_pool(self) -> None:
        self.pool.start()
        if self.study.settings.figures.formats or self.study.settings.plots:
            self.pool.expect_figures()

    def _clear_leftovers(self) -> None:
        """Delete killed runs' temporary files, if the lock proves that no other run is live."""
        if not self.lock.works:
            console(stderr=True).print(
                f"warning: the file system of {self.folder.path} has no locks, so mcpipe cannot "
                "tell whether another run is using that folder; start only one run at a time"
            )
            return
        shutil.rmtree(self.run.path.parent, ignore_errors=True)
        for leftover in list(self.folder.path.rglob(f"{TEMPORARY}*")):
            if leftover.is_dir() and not leftover.is_symlink():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)

    def add(self, names: Sequence[str]) -> None:
        """Write the jobs of these experiments into the snapshot, for those that have a plan.

        Stale outputs are removed, so that they cannot be taken for results if this run fails.
        """
        for name in names:
            FigureStamps(self.folder, name, self.study.settings.figures).remove_outdated()
            if name in self.plan.work:
                self._prepare(self.plan.work[name])
            if name not in self.added:
                self.added.append(name)

    def release(self) -> None:
        """Stop the pool and unlock the folder, when Snakemake runs no job of this study."""
        self.pool.stop()
        self.lock.release()

    def record_idle_run(self) -> None:
        """Record a run that had no jobs in the history, and withdraw any outdated results."""
        self.lock.acquire()
        self._had_summary = self.folder.summary.exists()
        if self._withdraw_outdated():  # of the experiments that were not asked for
            write_json(self.folder.manifest, manifest_of(self.study))
            self.restore_summary()
        self._entry = history.begin(self.plan, self.run.id)
        for work in self.plan.work.values():
            self._tidy(work)

    def salvage(self) -> list[str]:
        """After a failure, merge and draw the cases that did finish. Returns what went wrong."""
        from mcpipe.pipeline.merging import merge_experiment

        failures = failures_in(self.run)
        for name in self.added:
            if any(failure.experiment == name for failure in failures):
                try:
                    await_round(self.run, self._tags[name], 0)
                    merge_experiment(self.run, name, despite_failures=True)
                    outputs.plot_all(self.folder, name, self.study.settings.figures)
                except CasesFailed as error:  # all of them did
                    failures += error.as_failures()
                except McpipeError as error:
                    failures.append(JobFailure(str(error)))
        self._had_summary = True
        return describe(self.run, failures)

    def restore_summary(self) -> None:
        """If the run removed the summary and made no new one, summarise the results that exist."""
        if self._had_summary and not self.folder.summary.exists():
            with suppress(McpipeError):
                outputs.summarise(self.folder, self.study.settings.figures)

    def warnings(self) -> list[str]:
        """Return the jobs' warnings about the figures and tables that they made."""
        return list(
            dict.fromkeys(t for texts in self.run.notes("warnings").values() for t in texts)
        )

    def end(self, outcome: str) -> None:
        """Record the outcome and unlock. After a hand-over, the snapshot stays for running jobs."""
        self.pool.stop()
        if self._entry:
            simulated = Counter[str]()
            for progress in self.run.progress().values():
                simulated[progress.experiment] += progress.done
            with suppress(McpipeError):  # a full disk has been reported already
                history.end(self.plan, self._entry, outcome, simulated)
            if outcome != HANDED_OVER:
                shutil.rmtree(self.run.path, ignore_errors=True)
                with suppress(OSError):
                    self.run.path.parent.rmdir()
        self._entry = None
        self.lock.release()

    def _settings(self) -> RunSettings:
        return RunSettings(
            release=release(),
            slots=self._capacity.slots,
            remote=self._capacity.remote,
            retries=self._retries,
            figures=self.study.settings.figures.settings(),
            tags=self._tags,
            gpus=[] if self._capacity.remote else local_gpus(),
            pool=self.pool.address,
            staged=self._capacity.staged,
            latency=self._capacity.latency,
        )

    def _outline(self, work: Work) -> Outline:
        experiment = work.inventory.experiment
        if work.merge:
            jobs = outline_round(self._tags[experiment.name], 0, experiment, work.jobs)
            may_pause = bool(jobs) and self._capacity.can_pause(experiment.settings.resumable)
            may_pause |= any(job.pilot for job in work.jobs)
            many_cases = (
                len(experiment.cases) >= _MANY_CASES and not work.inventory.costing.is_demanding
            )
            return Outline(jobs, work.inventory.may_grow or may_pause, many_cases)
        stamps = FigureStamps(self.folder, experiment.name, self.study.settings.figures)
        drawn = self.drawn_figures(experiment.name)
        return Outline(merged=True, listed=stamps.listing().current, drawn=drawn)

    def _prepare(self, work: Work) -> None:
        name = work.inventory.experiment.name
        self._tidy(work)
        for message in work.inventory.corrections():
            console(stderr=True).print(f"note: {name}: {message}")
        warnings = list(trial_warnings(work.inventory))
        if self._capacity.remote and work.inventory.experiment.settings.resources.time:
            warnings += time_limit_warnings(work.inventory)
        for text in warnings:
            console(stderr=True).print(f"warning: {name}: {text}")
        if work.merge:
            self._withdraw(name)
        if work.plot:
            self._remove_summary()
        save_experiment(self.run, work.inventory.experiment)
        save_round(self.run, 0, work.inventory, work.jobs)

    def _tidy(self, work: Work) -> None:
        store = work.inventory.store
        for message in store.set_damaged_aside():
            console(stderr=True).print(f"warning: {message}")
        if aside := store.set_excluded_aside(self.run.id):
            console(stderr=True).print(f"note: the batches to redo are set aside in {aside}")
        store.remember_verified()

    def _withdraw_outdated(self) -> bool:
        outdated = [name for name in self.folder.experiments() if self._is_outdated(name)]
        for name in outdated:
            self._withdraw(name)
        paper.remove_outdated(self.plan.paper)
        return bool(outdated)

    def _is_outdated(self, name: str) -> bool:
        """Whether a merged file was made from other settings than the study's."""
        if name not in self.study.names:
            return True
        work = self.plan.work.get(name)
        if work and not work.merge:
            return False
        try:
            recorded = recorded_experiment(self.folder, name)
            files = {self.study.base / file for case in recorded.cases for file in case.files}
            if not work and not all(file.exists() for file in files):
                return False  # it cannot be checked without them, as after Snakemake's temp()
            now = work.inventory.experiment if work else self.study.resolve(name)
        except McpipeError:
            return True
        return recorded.recipe != now.recipe

    def _withdraw(self, name: str) -> None:
        """Move an experiment's merged file to superseded/, and remove the outputs made from it."""
        merged = self.folder.merged(name)
        if merged.exists():
            self.folder.superseded.mkdir(exist_ok=True)
            merged.replace(self.folder.superseded / merged.name)
        FigureStamps(self.folder, name, self.study.settings.figures).remove_outdated()
        merge_stamp(self.folder, name).remove()
        paper.remove_outdated(self.plan.paper)
        self._remove_summary()

    def _remove_summary(self) -> None:
        for path in self.folder.summaries:
            path.unlink(missing_ok=True)
