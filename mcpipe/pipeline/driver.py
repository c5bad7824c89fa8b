"""Driving a session from inside Snakemake: planning when a rule asks, then starting and ending.

An experiment is planned when an input function first asks about it, so a target costs only its
own experiment. Nothing is written until Snakemake starts to run jobs.
"""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcpipe.errors import McpipeError, StudyError, shown, suggest
from mcpipe.pipeline import hosts
from mcpipe.pipeline.gpus import local_gpus
from mcpipe.pipeline.outline import Layout, Outline, can_be_a_target, queue_name
from mcpipe.pipeline.snakemake_adapter import SnakemakeAdapter
from mcpipe.pipeline.snapshot import RunSnapshot

if TYPE_CHECKING:
    from mcpipe.pipeline.session import Session


class Driver:
    """Connects one study's `Session` to the events of a Snakemake workflow."""

    def __init__(self, adapter: SnakemakeAdapter, session: "Session", layout: Layout) -> None:
        self._adapter, self._session, self._layout = adapter, session, layout
        self._run = RunSnapshot(layout.run)
        self._shared_rule = adapter.rule_name("simulate_batches")
        self._staged_rule = adapter.rule_name("simulate_parcel")
        self._opened = self._begun = False
        self._active: set[str] = set()  # the experiments whose jobs can run
        self.outlines: dict[str, Outline] = {}
        self.awaited: dict[str, list[str]] = {}  # by experiment: the files that other rules make
        self.owners: dict[str, str | None] = {}  # the experiment of each output; None for all

    def open(self) -> None:
        """Open the session and install its hooks in Snakemake. Later calls do nothing."""
        if self._opened:
            return
        self._opened = True
        adapter, layout = self._adapter, self._layout
        adapter.verify_graph()
        self._session.open(adapter.capacity, adapter.executing, adapter.retries(self._rule))
        if adapter.executing and not self._session.may_be_in_use():
            ours = ("merged/", "figures/", "paper/", ".state/", ".runs/", "summary.csv")
            adapter.remove_locks_on(tuple(f"{layout.results}/{part}" for part in ours))
        if adapter.capacity.slurm and not adapter.started:
            adapter.set_slurm_name_and_logs(
                queue_name(layout.results), layout.transit / "slurm_logs"
            )
        adapter.add_hooks(self._on_start, self._on_end)

    def plan(self, names: Sequence[str]) -> None:
        """Plan those of the experiments that have no outline yet."""
        new = [name for name in names if name not in self.outlines]
        if not new:
            return
        with exit_on_error():
            self.open()
            for name in new:
                self.awaited[name] = self.with_producers(self._session.named_files(name))
            ready = [name for name in new if not self.awaited[name]]
            self.accept(self._session.outlines(ready))
            self.accept({name: self._session.preview(name) for name in new if name not in ready})

    def accept(self, outlines: dict[str, Outline]) -> None:
        """Record these outlines, and adapt Snakemake's scheduling to their jobs' resources."""
        self.outlines |= outlines
        requests = [job.resources for outline in self.outlines.values() for job in outline.jobs]
        if self._adapter.capacity.remote:
            differ = any(request != requests[0] for request in requests)
            may_differ = differ or any(self.awaited.values())
            if may_differ and self._adapter.keep_out_of_arrays(self._rule):
                _warn(
                    "jobs are not submitted as arrays, because their resources may differ and an "
                    "array gives all its jobs the same request"
                )
        else:
            gpus = max((request.get("gpus", 0) for request in requests), default=0)
            if gpus:
                self._adapter.limit("gpu", len(local_gpus()) or gpus)

    def outline(self, name: str, wanted: Path) -> Outline:
        """Return the outline of the experiment that the target `wanted` belongs to."""
        if name not in self._layout.tags:
            hint = suggest(name, self._layout.tags)
            self.refuse(wanted, f"this run has no experiment {shown(name)}; {hint}")
        if not can_be_a_target(name):
            self.refuse(
                wanted,
                "Snakemake would misread this name, because it contains braces or <...>; ask for "
                "summary.csv instead, which also makes this experiment's outputs",
            )
        self.plan([name])
        return self.outlines[name]

    def note_figures(self, name: str) -> None:
        """Record the figures that this run drew while it made the experiment's list of figures."""
        drawn = self._session.drawn_figures(name)
        self.outlines[name] = replace(self.outlines[name], listed=True, drawn=drawn)

    def judge(self, path: Path, owner: str | None, current: bool) -> None:
        """Tell Snakemake whether an output is up to date, and record which experiment owns it."""
        self.owners[str(path)] = owner
        self._adapter.judge(path, current)
        if self._adapter.started:  # one of the user's checkpoints may have asked for it only now
            self._activate([owner] if owner else [])

    def refuse(self, wanted: Path, reason: str) -> None:
        """Stop with an error that says why a target cannot be made.

        Snakemake would ignore a plain exception, and use an old file of that name.
        """
        error = StudyError(f"cannot make {wanted}: {reason}")
        if self._adapter.producers(str(wanted)) > 1:  # let one of the user's rules make it
            raise error
        with exit_on_error():
            raise error

    def with_producers(self, paths: Sequence[Path]) -> list[str]:
        """Return those of the paths that some rule can make.

        Each is given in one spelling only, or else a wildcard rule would make it twice at once.
        """
        found = []
        for path in paths:
            for spelling in (os.path.relpath(path), str(path)):
                if self._adapter.producers(spelling):
                    found.append(spelling)
                    break
        return list(dict.fromkeys(found))

    @property
    def _rule(self) -> str:
        """The name of the rule that simulates batches in this run."""
        return self._staged_rule if self._adapter.capacity.staged else self._shared_rule

    def _on_start(self) -> None:
        owners = {self.owners[p] for p in self._adapter.outputs_to_make() if p in self.owners}
        if not owners:
            self._session.release()
        elif None in owners:  # the summary
            self._activate(list(self.outlines))
        else:
            self._activate([name for name in self.outlines if name in owners])

    def _activate(self, names: Sequence[str]) -> None:
        """Begin the session if necessary, and write the files that these experiments' jobs read."""
        if not self._adapter.executing:
            return
        with exit_on_error():
            if not self._begun:
                self._adapter.verify_jobs()
                self._session.begin()
                self._begun = True
                self._adapter.follow(self._note_steps, _pass_on)
                if self._adapter.capacity.remote:
                    self._adapter.override_failures(self._rule, self._has_paused)
            new = [name for name in names if name not in self._active]
            if new:
                self._active.update(new)
                self._session.add(new)

    def _has_paused(self, wildcards: Any, has_outputs: bool) -> bool:
        """Whether a job that was stopped, as at its time limit, has left work for a later round."""
        if self._adapter.capacity.staged:
            return has_outputs
        progress = self._run.progress_of(wildcards.job)
        if not progress or not progress.may_pause or progress.may_pass:
            return False
        if progress.state != "finished":  # it may have been killed before it could report
            progress.state = "paused"
            with suppress(McpipeError):
                self._run.write(f"progress/{wildcards.job}", progress)
        return True

    def _on_end(self, failed: bool) -> None:
        if self._begun and self._adapter.capacity.staged:
            self._adapter.remove_from_storage(self._layout.transit)
            for parcel in list(
                self._layout.transit.glob("*/*.zip")
            ):  # if no storage plugin has them
                shutil.rmtree(parcel.parent, ignore_errors=True)
        with suppress(OSError):  # it stays if it holds the logs of failed jobs
            self._layout.transit.rmdir()
        if self._adapter.touching:  # --touch has made an empty log for each job
            shutil.rmtree(self._layout.logs, ignore_errors=True)
        elif self._begun and not hosts.launcher:
            hosts.conclude(self._session, failed)
        elif not hosts.launcher:
            self._session.end("finished")

    def _note_steps(self, done: int, total: int) -> None:
        with suppress(McpipeError):
            self._run.write("steps", [done, total])


def _pass_on(error: str) -> None:
    if hosts.launcher:  # the user would not see it, since Snakemake's output goes to a log
        _warn(error)


def _warn(text: str) -> None:
    if hosts.launcher:
        hosts.launcher.warn(text)
    else:
        print(f"warning: {text}", file=sys.stderr)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Report an `McpipeError` as a plain message and exit, without Snakemake's traceback."""
    try:
        yield
    except McpipeError as error:
        if hosts.launcher:
            hosts.launcher.fail(error)
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.status) from None
