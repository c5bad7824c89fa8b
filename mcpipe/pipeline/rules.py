"""What the Snakefile and its rules ask of mcpipe.

An experiment is planned when an input function first asks about it, so a target costs only its
own experiment. Nothing is written until Snakemake starts to run jobs.
"""

import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from mcpipe.errors import McpipeError, StudyError, shown, suggest
from mcpipe.pipeline import hosts
from mcpipe.pipeline.engine import Engine
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.pipeline.gpus import local_gpus
from mcpipe.pipeline.outline import JobOutline, Layout, Outline, can_be_a_target
from mcpipe.pipeline.requests import Requests
from mcpipe.storage.folder import Folder
from mcpipe.system.paper_files import Item
from mcpipe.system.processes import python_command

_PAPER = ""  # the owner of the outputs in paper/, which belong to no one experiment


class Rules:
    """One study, as Snakemake sees it."""

    @classmethod
    def of(cls, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> "Rules":
        """Snakemake reads a module again for each `use rule`, and may use several studies."""
        known = vars(workflow).setdefault("mcpipe_studies", {})
        key = json.dumps(config, default=repr)
        if key not in known:
            with _exit_on_error():
                known[key] = cls(workflow, config, checkpoints, f"MCPIPE_RUN_{len(known) + 1}")
        return known[key]

    def __init__(
        self, workflow: Any, config: Mapping[str, Any], checkpoints: Any, variable: str
    ) -> None:
        self.variable = variable
        self._engine, self._checkpoints = Engine(workflow), checkpoints
        self._session = None
        if workflow.is_main_process:
            self._session = hosts.find_session(workflow, config)
            self.layout = self._session.layout()
            os.environ[variable] = quote(str(self.layout.run))  # executors do not quote it safely
        else:  # the Snakemake inside a cluster's job, or inside one of the user's
            self.layout = Layout(Path(unquote(os.environ.get(variable, "results/.runs/unknown"))))
        results = str(self.layout.results)
        if workflow.modifier.path_modifier.replace_prefix(results, "output") != results:
            raise StudyError("the module takes no `prefix`; give `output` in its config instead")
        self._folder, self._run = Folder(self.layout.results), FrozenRun(self.layout.run)
        self.requests = Requests(workflow, self._run, lambda job: self._job(job).resources)
        self.suffixes = [f".{kind}" for kind in self.layout.formats or ["png"]]
        others = [kind for kind in ("png", "pdf", "svg") if f".{kind}" not in self.suffixes]
        self.other_formats = "|".join(others) or "(?!)"  # a pattern; (?!) matches nothing
        self.target_experiments = [name for name in self.layout.tags if can_be_a_target(name)]
        files = [path for item in self.layout.paper for path in self._paper_files(item)]
        self.paper_targets = files if self.layout.whole_paper else []
        ours = "|".join(re.escape(path.name) for path in files) or "(?!)"
        self.other_plots = rf"(?!(?:{ours})$)[^/]+\.(?:png|pdf|svg)"  # a pattern, too
        self._papers: dict[Item, bool] = {}  # whether each is current
        self._rule_name = workflow.modifier.modify_rulename("simulate_batches")
        self._names = {tag: name for name, tag in self.layout.tags.items()}
        self._opened = self._begun = False
        self._outlines: dict[str, Outline] = {}
        self._awaited: dict[str, list[str]] = {}  # by experiment: the files that other rules make
        self._arrived: set[str] = set()  # the experiments whose awaited files are there
        self._active: set[str] = set()  # the experiments whose jobs can run
        self._jobs: dict[str, JobOutline] = {}
        self._owners: dict[str, str | None] = {}  # the experiment of each output; None for all

    def worker(self, wildcards: Any, output: Any) -> str:
        """The start of a rule's shell command.

        Taking `output` spares Snakemake a record of it, for which it would import pandas.
        """
        return shlex.join([*python_command("mcpipe.pipeline.worker"), str(self.layout.run)])

    def priority(self, wildcards: Any) -> int:
        return int(self._job(wildcards.job).seconds)

    def figure_priority(self, wildcards: Any) -> int:
        """The slowest first, so that no core waits for them at the end."""
        return 1 if wildcards.figure in ("diagnostics", "convergence") else 0

    # Input functions. Those named `judge` add no input; they tell Snakemake what is stale.

    def batches(self, wildcards: Any) -> list[str]:
        name, merged = wildcards.experiment, self._folder.merged(wildcards.experiment)
        if not self._session:
            return []
        self._judge(merged, name, self._outline(name, merged).merged)
        inputs = self._simulated(name)  # which plans again, if awaited files have arrived
        self._judge(merged, name, self._outlines[name].merged and name not in self._arrived)
        return inputs

    def round_before(self, wildcards: Any) -> list[str]:
        if not self._session:
            return []
        return self._receipts(self._names[wildcards.tag], int(wildcards.round) - 1)

    def made_by_other_rules(self, wildcards: Any) -> list[str]:
        return self._awaited[self._names[wildcards.tag]] if self._session else []

    def judge_figure_list(self, wildcards: Any) -> list[str]:
        if self._session:
            name, path = wildcards.experiment, self._folder.figure_list(wildcards.experiment)
            self._judge(path, name, self._outline(name, path).listed)
        return []

    def judge_figure(self, wildcards: Any) -> list[str]:
        if not self._session:
            return []
        name = wildcards.experiment
        for path in self._figure_files(name, wildcards.figure):
            self._judge(path, name, wildcards.figure in self._outline(name, path).drawn)
            if not self.layout.formats:
                self._refuse(path, "the study draws nothing, since its figures.formats is empty")
        return []

    def refuse_format(self, wildcards: Any) -> list[str]:
        if self._session:
            figures = self._folder.figures(wildcards.experiment)
            path = figures / f"{wildcards.figure}.{wildcards.format}"
            self._refuse(path, f"{wildcards.format} is not among the study's figures.formats")
        return []

    def figure_labels(self, wildcards: Any) -> dict[str, str]:
        """For `snakemake --report`."""
        caption = self._outlines[wildcards.experiment].drawn.get(wildcards.figure, "")
        return {"figure": wildcards.figure, "shows": caption}

    def judge_summary(self, wildcards: Any) -> list[str]:
        judged = all(str(path) in self._owners for path in self._folder.summaries)
        if self._session and not judged:
            self._plan(list(self.layout.tags))  # together, so that their jobs share the slots well
            with _exit_on_error():
                current = self._session.is_summarised()
            for path in self._folder.summaries:
                self._judge(path, None, current)
        return []

    def paper_names(self, kind: str) -> str:
        """A pattern for the names under `plots` or `tables`."""
        names = [re.escape(item.name) for item in self.layout.paper if item.kind == kind]
        return "|".join(names) or "(?!)"

    def paper_outputs(self, kind: str) -> list[str]:
        return list(map(str, self._paper_files(Item(kind, "{name}"))))

    def paper_inputs(self, kind: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: self._paper_inputs(Item(kind, wildcards.get("name", kind)))

    def refuse_plot(self, wildcards: Any) -> list[str]:
        if self._session:
            name, _, kind = wildcards.file.rpartition(".")
            plots = [item.name for item in self.layout.paper if item.kind == "plots"]
            reason = f"this run has no plot {shown(name)}; {suggest(name, plots)}"
            if name in plots:
                reason = f"{kind} is not among the study's figures.formats"
            self._refuse(self._folder.paper / wildcards.file, reason)
        return []

    def _paper_files(self, item: Item) -> list[Path]:
        suffixes = item.suffixes(self.layout.plot_formats)
        return [self._folder.paper / (item.name + suffix) for suffix in suffixes]

    def _paper_inputs(self, item: Item) -> list[str]:
        if not self._session:
            return []
        if item not in self.layout.paper:
            self._refuse(
                self._paper_files(item)[0], "it needs experiments that this run leaves out"
            )
        names = self.layout.paper[item]
        self._plan(names)
        with _exit_on_error():
            self._open()
            made = self._with_producers(self._session.paper_sources(item))
            if item not in self._papers:
                self._papers[item] = self._session.judge_paper(item, not made)
        for path in self._paper_files(item):
            self._judge(path, _PAPER, self._papers[item])
        # The summary's job merges the experiments that cannot be targets.
        merged = [
            self._folder.merged(n) if can_be_a_target(n) else self._folder.summary for n in names
        ]
        return [*map(str, merged), *made]

    def figures_of_each_experiment(self) -> list[Callable[[Any], list[str]]]:
        """A function for each, since one function could wait for only one checkpoint at a time."""

        def input_function(name: str) -> Callable[[Any], list[str]]:
            if can_be_a_target(name):
                return lambda wildcards: self._figures(name)
            return lambda wildcards: self._in_place_of_figures(name)

        return [input_function(name) for name in self.layout.tags]

    def _figures(self, name: str) -> list[str]:
        if not self.layout.formats:
            return []
        files = list(self._checkpoints.choose_figures.get(experiment=name).output)
        for figure in self._figure_names(name):
            files += self._figure_files(name, figure)
        return list(map(str, files))

    def _in_place_of_figures(self, name: str) -> list[str]:
        """An experiment that cannot be a target is merged and drawn by the summary's job."""
        outline = self._outlines[name]
        drawn = outline.listed and set(self._figure_names(name)) <= outline.drawn.keys()
        current = outline.merged and (drawn or not self.layout.formats)
        self._judge(self._folder.summary, None, current)
        return self._simulated(name)

    def _figure_names(self, name: str) -> list[str]:
        with suppress(OSError, ValueError):  # --touch passes a checkpoint without running it
            return json.loads(self._folder.figure_list(name).read_bytes())["content"]
        return []

    def _figure_files(self, name: str, figure: str) -> list[Path]:
        return [self._folder.figures(name) / f"{figure}{suffix}" for suffix in self.suffixes]

    def _simulated(self, name: str) -> list[str]:
        """The planned jobs; with rounds, the decision that no further round is needed."""
        assert self._session
        if self._engine.touching:
            return []
        tag, awaited = self.layout.tags[name], self._awaited[name]
        if awaited:
            self._owners[str(self.layout.run / "awaited" / tag)] = name
            self._checkpoints.await_files.get(tag=tag)
            if name not in self._arrived:
                self._arrived.add(name)
                with _exit_on_error():
                    self._accept({name: self._session.plan_now(name)})
        outline = self._outlines[name]
        if not outline.rounds:
            return awaited + self._receipts(name, 0)
        number = 1
        while True:
            decision = self._checkpoints.decide_round.get(tag=tag, round=number)
            if not self._run.round(tag, number):
                return awaited + list(decision.output)
            number += 1

    def _receipts(self, name: str, number: int) -> list[str]:
        """Of a round's jobs. Round 0 is the plan's own."""
        if number == 0:
            jobs = self._outlines[name].jobs
        else:
            jobs = self._run.round(self.layout.tags[name], number)
        self._jobs |= {job.name: job for job in jobs}
        receipts = [str(self.layout.run / "simulated" / job.name) for job in jobs]
        self._owners |= dict.fromkeys(receipts, name)
        return receipts

    def _job(self, name: str) -> JobOutline:
        return self._jobs.get(name) or self._run.job(name).outline

    def _judge(self, path: Path, owner: str | None, current: bool) -> None:
        self._owners[str(path)] = owner
        self._engine.judge(path, current)
        if self._engine.started:  # one of the user's checkpoints may have asked for it only now
            self._activate([owner] if owner else [])

    def _outline(self, name: str, wanted: Path) -> Outline:
        if name not in self.layout.tags:
            hint = suggest(name, self.layout.tags)
            self._refuse(wanted, f"this run has no experiment {shown(name)}; {hint}")
        if not can_be_a_target(name):
            self._refuse(wanted, "Snakemake would misread this name; ask for summary.csv instead")
        self._plan([name])
        return self._outlines[name]

    def _refuse(self, wanted: Path, reason: str) -> None:
        """Snakemake would pass over a plain error, and use an old file of that name."""
        error = StudyError(f"cannot make {wanted}: {reason}")
        if self._engine.producers(str(wanted)) > 1:  # it is for one of the user's rules
            raise error
        with _exit_on_error():
            raise error

    def _plan(self, names: Sequence[str]) -> None:
        assert self._session
        new = [name for name in names if name not in self._outlines]
        if not new:
            return
        with _exit_on_error():
            self._open()
            for name in new:
                self._awaited[name] = self._with_producers(self._session.named_files(name))
            ready = [name for name in new if not self._awaited[name]]
            self._accept(self._session.outlines(ready))
            self._accept({name: self._session.preview(name) for name in new if name not in ready})

    def _with_producers(self, paths: Sequence[Path]) -> list[str]:
        """Each under one spelling, or a wildcard rule would make it twice at once."""
        found = []
        for path in paths:
            for spelling in (os.path.relpath(path), str(path)):
                if self._engine.producers(spelling):
                    found.append(spelling)
                    break
        return list(dict.fromkeys(found))

    def _accept(self, outlines: dict[str, Outline]) -> None:
        self._outlines |= outlines
        requests = [job.resources for outline in self._outlines.values() for job in outline.jobs]
        if self._engine.capacity.remote:
            differ = any(request != requests[0] for request in requests)
            may_differ = differ or any(self._awaited.values())
            if may_differ and self._engine.keep_out_of_arrays(self._rule_name):
                self._warn("jobs are not submitted as arrays, which would give all one request")
        else:
            gpus = max((request.get("gpus", 0) for request in requests), default=0)
            if gpus:
                self._engine.limit("gpu", len(local_gpus()) or gpus)

    def _open(self) -> None:
        assert self._session
        if self._opened:
            return
        self._opened = True
        if self._engine.executing and not self._engine.has_hooks:
            raise StudyError("--no-hooks would keep the run from starting; leave it out")
        retries = self._engine.retries(self._rule_name)
        self._session.open(self._engine.capacity, self._engine.executing, retries)
        if self._engine.executing and not self._session.is_busy():
            ours = ("merged/", "figures/", "paper/", ".state/", ".runs/", "summary.csv")
            self._engine.remove_locks_on(tuple(f"{self.layout.results}/{part}" for part in ours))
        self._engine.add_hooks(self._on_start, self._on_end)

    def _on_start(self) -> None:
        assert self._session
        owners = {self._owners[p] for p in self._engine.outputs_to_make() if p in self._owners}
        if not owners:
            self._session.release()
        elif None in owners:  # the summary
            self._activate(list(self._outlines))
        else:
            self._activate([name for name in self._outlines if name in owners])

    def _activate(self, names: Sequence[str]) -> None:
        """Make ready for the jobs of these experiments."""
        assert self._session
        if not self._engine.executing:
            return
        with _exit_on_error():
            if not self._begun:
                self._session.begin()
                self._begun = True
                self._engine.follow(self._note_steps, self._pass_on)
            new = [name for name in names if name not in self._active]
            if new:
                self._active.update(new)
                self._session.add(new)

    def _on_end(self, failed: bool) -> None:
        assert self._session
        if self._engine.touching:  # it has made an empty log for each job
            shutil.rmtree(self.layout.logs, ignore_errors=True)
        elif self._begun and not hosts.launcher:
            hosts.conclude(self._session, failed)
        elif not hosts.launcher:
            self._session.end("finished")

    def _note_steps(self, done: int, total: int) -> None:
        with suppress(McpipeError):
            self._run.write("steps", [done, total])

    def _pass_on(self, error: str) -> None:
        if hosts.launcher:  # which sends Snakemake's own output to a log
            self._warn(error)

    def _warn(self, text: str) -> None:
        if hosts.launcher:
            hosts.launcher.warn(text)
        else:
            print(f"warning: {text}", file=sys.stderr)


@contextmanager
def _exit_on_error() -> Iterator[None]:
    try:
        yield
    except McpipeError as error:
        if hosts.launcher:
            hosts.launcher.fail(error)
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.status) from None
