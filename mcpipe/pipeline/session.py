"""A run from beginning to end: the work around Snakemake's, whichever way it was started."""

import contextlib
import secrets
import shutil
import time
from collections import Counter
from pathlib import Path
from typing import Any

from mcpipe.errors import McpipeError
from mcpipe.pipeline import history, outputs
from mcpipe.pipeline.frozen import RUNS, FrozenRun
from mcpipe.pipeline.jobs import freeze_job
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.plan import Plan, Work, manifest_of
from mcpipe.pipeline.stamps import figure_stamp, merge_stamp, merged_is_current
from mcpipe.processes import tail
from mcpipe.storage.files import TEMPORARY, write_json
from mcpipe.storage.folder import Folder
from mcpipe.study.study import Study


class Session:
    def __init__(self, study: Study, slots: int, remote: bool = False) -> None:
        self.study, self.folder = study, Folder(study.folder)
        self.lock = FolderLock(self.folder)
        self._entry: dict[str, Any] | None = None
        self.notices: list[str] = []
        try:
            if self.folder.path.is_dir():
                self.lock.acquire()
            self.plan = Plan(study, slots, remote)
        except BaseException:
            self.lock.release()
            raise
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
        self.run = FrozenRun(self.folder.path / RUNS / name)
        self.run.outline = {
            "idle": self.plan.idle,
            "drawn": self._drawn() if self.plan.idle else [],
            "slots": slots,
            "remote": remote,
            "figures": study.settings.figures.settings(),
            "experiments": [_outline(i, work) for i, work in enumerate(self.plan.work)],
        }

    def freeze(self) -> None:
        """Write what the rules and the jobs will read. Results are not touched."""
        self.lock.acquire()
        shutil.rmtree(self.run.path.parent, ignore_errors=True)
        self.run.path.mkdir(parents=True, exist_ok=True)
        for i, work in enumerate(self.plan.work):
            experiment = work.survey.experiment
            if work.merge:
                frozen = {"record": experiment.record(), "base": str(experiment.base)}
                self.run.write(f"experiments/{i}", frozen)
            for k, job in enumerate(work.jobs):
                freeze_job(self.run, f"{i}-{k}", experiment, job, work.survey.needs)
        self.run.write("outline", self.run.outline)

    def begin(self) -> None:
        """Clear away what is stale, so that it cannot be taken for a result if this run fails."""
        self.lock.acquire()
        for work in self.plan.work:
            self.notices += work.survey.store.set_damaged_aside()
            work.survey.store.remember_verified()
            if work.merge and not merged_is_current(self.folder, work.survey.experiment):
                self._withdraw(work.survey.experiment.name)
        for name in set(self.folder.experiments()) - set(self.study.names):
            self._withdraw(name)
        if not self.plan.idle:
            write_json(self.folder.manifest, manifest_of(self.study))
            for leftover in self.folder.path.rglob(f"{TEMPORARY}*"):
                leftover.unlink(missing_ok=True)
            for path in self.folder.summaries:
                path.unlink(missing_ok=True)
            self.run.logs.mkdir(parents=True, exist_ok=True)
        self._entry = history.begin(self.plan, self.run.id)

    def failures(self) -> list[str]:
        """What went wrong in the steps that failed, in their own words."""
        noted = self.run.notes("failures")
        messages = [f"{text}\n  log: {self.run.logs / step}.log" for step, text in noted.items()]
        for job, progress in self.run.notes("progress").items():
            if f"simulate-{job}" not in noted and not progress["finished"]:
                log = Path(self.run.log("simulate", job))
                messages.append(
                    f"{progress['case']}: the job died at or after batch {progress['batch']}, as "
                    f"from a crash, a kill, or a limit on memory or time{tail(log)}\n  log: {log}"
                )
        return messages

    def summarise_finished(self) -> None:
        """After a failure, summarise the experiments that did finish."""
        with contextlib.suppress(McpipeError):
            outputs.summarise(self.folder, self.study.settings.figures)

    def end(self, outcome: str) -> None:
        if self._entry:
            with contextlib.suppress(McpipeError):  # a full disk has been reported already
                simulated = Counter[str]()
                for job, progress in self.run.notes("progress").items():
                    simulated[self.study.names[int(job.partition("-")[0])]] += progress["done"]
                history.end(self.plan, self._entry, outcome, simulated)
        if self.lock.held:  # or else what is there belongs to the run that refused this one
            shutil.rmtree(self.run.path.parent, ignore_errors=True)
        self.lock.release()

    def _drawn(self) -> list[list[str]]:
        """Each figure's file, experiment and caption, for `snakemake --report`."""
        return [
            [str(self.folder.path / figure["image"]), name, figure["caption"]]
            for name in self.study.names
            for figure in figure_stamp(self.folder, name, self.study.settings.figures).content
        ]

    def _withdraw(self, name: str) -> None:
        if (merged := self.folder.merged(name)).exists():
            (aside := self.folder.path / "superseded").mkdir(exist_ok=True)
            merged.replace(aside / merged.name)
        for path in figure_stamp(self.folder, name, self.study.settings.figures).files:
            path.unlink(missing_ok=True)
        merge_stamp(self.folder, name).remove()


def _outline(index: int, work: Work) -> dict[str, Any]:
    return {
        "name": work.survey.experiment.name,
        "jobs": {f"{index}-{k}": job.seconds for k, job in enumerate(work.jobs)},
        "batches": work.survey.missing_batches,
        "rounds": bool(work.jobs and work.survey.experiment.settings.target),
        "resources": work.survey.experiment.settings.resources.settings(),
        "merge": work.merge,
        "plot": work.plot,
    }
