"""The functions that give the Snakefile's rules their inputs, outputs and resources."""

import json
import os
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.pipeline import hosts
from mcpipe.pipeline.driver import Driver, exit_on_error
from mcpipe.pipeline.outline import JobOutline, Layout, can_be_a_target, tag_of
from mcpipe.pipeline.resources import JobResources
from mcpipe.pipeline.snakemake_adapter import SnakemakeAdapter
from mcpipe.pipeline.snapshot import RunSnapshot
from mcpipe.storage.folder import Folder
from mcpipe.system.paper_files import Item
from mcpipe.system.processes import python_command

_MOST_THREADS = 6  # of a merge, or of the job that draws an experiment's figures
_PAPER = ""  # the owner of the outputs in paper/, which belong to no one experiment


class Rules:
    """One study, as Snakemake sees it."""

    @classmethod
    def of(cls, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> "Rules":
        """Return the one instance for this config in this workflow, creating it if necessary.

        Snakemake reads a module again for each `use rule`, and a workflow may use several studies.
        """
        with exit_on_error():
            adapter, key = SnakemakeAdapter(workflow), json.dumps(config, default=repr)
            if key not in adapter.studies:
                variable = f"MCPIPE_RUN_{len(adapter.studies) + 1}"
                adapter.studies[key] = cls(adapter, config, checkpoints, variable)
        return adapter.studies[key]

    def __init__(
        self, adapter: SnakemakeAdapter, config: Mapping[str, Any], checkpoints: Any, variable: str
    ) -> None:
        self.variable = variable
        self._adapter, self._checkpoints = adapter, checkpoints
        self._session = None
        self._staged: dict[str, dict[str, Any]] = {}  # the resources of such jobs, by their tag
        if adapter.in_a_job:
            told = json.loads(unquote(os.environ.get(variable, '["results/.runs/unknown", {}]')))
            self.layout, self._staged = Layout(Path(told[0])), told[1]
        else:
            self._session = hosts.find_session(adapter, config)
            self.layout = self._session.layout()
            self._driver = Driver(adapter, self._session, self.layout)
            self._tell_jobs()
        if adapter.adds_prefix_to(str(self.layout.results)):
            raise StudyError("the module takes no `prefix`; give `output` in its config instead")
        self._folder, self._run = Folder(self.layout.results), RunSnapshot(self.layout.run)
        self.requests, self.parcel_requests = (
            JobResources(adapter.default_resources(), self._run, self._resources, staged)
            for staged in (False, True)
        )
        self.suffixes = [f".{kind}" for kind in self.layout.formats or ["png"]]
        others = [kind for kind in ("png", "pdf", "svg") if f".{kind}" not in self.suffixes]
        self.other_formats = "|".join(others) or "(?!)"  # a pattern; (?!) matches nothing
        self.target_experiments = [name for name in self.layout.tags if can_be_a_target(name)]
        files = [path for item in self.layout.paper for path in self._paper_files(item)]
        self.paper_targets = files if self.layout.whole_paper else []
        ours = "|".join(re.escape(path.name) for path in files) or "(?!)"
        self.other_plots = rf"(?!(?:{ours})$)[^/]+\.(?:png|pdf|svg)"  # a pattern, too
        self._papers: dict[Item, bool] = {}  # whether each is current
        self._names = {tag: name for name, tag in self.layout.tags.items()}
        self._arrived: set[str] = set()  # the experiments whose awaited files are there
        self._jobs: dict[str, JobOutline] = {}

    def worker(self, wildcards: Any, output: Any) -> str:
        """Return the start of a rule's shell command.

        Snakemake keeps no record of a parameter whose function takes `output`. Making that record
        would import pandas.
        """
        return shlex.join([*python_command("mcpipe.pipeline.worker"), str(self.layout.run)])

    def node_worker(self, wildcards: Any, output: Any) -> str:
        """Return the start of the shell command for a node that cannot see the run's folder."""
        return shlex.join(python_command("mcpipe.pipeline.parcels"))

    def time_limit(self, wildcards: Any, resources: Any) -> str:
        """Return a job's limit in minutes, or "none" if a `use rule` replaced its resources."""
        return str(resources.get("runtime", "none"))

    def sources_parcel(self, wildcards: Any) -> str:
        return str(self.layout.transit / "sources" / f"{tag_of(wildcards.job)}.zip")

    def priority(self, wildcards: Any) -> int:
        return int(self._jobs[wildcards.job].seconds) if wildcards.job in self._jobs else 0

    def drawing_threads(self, wildcards: Any) -> int:
        """Return an experiment's share of the local cores, or 1 on a cluster's login node."""
        if not self._session or self._adapter.capacity.remote:
            return 1
        return min(max(self._adapter.capacity.slots // len(self.layout.tags), 1), _MOST_THREADS)

    def merging_threads(self, wildcards: Any) -> int:
        outline = self._driver.outlines.get(wildcards.experiment) if self._session else None
        return self.drawing_threads(wildcards) if outline and outline.many_cases else 1

    # Input functions. Those named `judge` add no input; they tell Snakemake what is stale.

    def batches(self, wildcards: Any) -> list[str]:
        name, merged = wildcards.experiment, self._folder.merged(wildcards.experiment)
        if not self._session:
            return []
        self._driver.judge(merged, name, self._driver.outline(name, merged).merged)
        inputs = self._simulated(name)  # which plans again, if awaited files have arrived
        current = self._driver.outlines[name].merged and name not in self._arrived
        self._driver.judge(merged, name, current)
        return inputs

    def round_before(self, wildcards: Any) -> list[str]:
        if not self._session:
            return []
        return self._markers(self._names[wildcards.tag], int(wildcards.round) - 1)

    def made_by_other_rules(self, wildcards: Any) -> list[str]:
        return self._driver.awaited[self._names[wildcards.tag]] if self._session else []

    def judge_figure_list(self, wildcards: Any) -> list[str]:
        if self._session:
            name, path = wildcards.experiment, self._folder.figure_list(wildcards.experiment)
            self._driver.judge(path, name, self._driver.outline(name, path).listed)
        return []

    def figure_list(self, wildcards: Any) -> list[str]:
        return [str(self._folder.figure_list(self._names[wildcards.tag]))] if self._session else []

    def judge_figure(self, wildcards: Any) -> list[str]:
        if not self._session:
            return []
        name = wildcards.experiment
        for path in self._figure_files(name, wildcards.figure):
            drawn = wildcards.figure in self._driver.outline(name, path).drawn
            self._driver.judge(path, name, drawn)
            if not self.layout.formats:
                reason = "the study draws no figures, because its figures.formats is empty"
                self._driver.refuse(path, reason)
        return []

    def refuse_format(self, wildcards: Any) -> list[str]:
        if self._session:
            figures = self._folder.figures(wildcards.experiment)
            path = figures / f"{wildcards.figure}.{wildcards.format}"
            reason = f"{wildcards.format} is not among the study's figures.formats"
            self._driver.refuse(path, reason)
        return []

    def figure_labels(self, wildcards: Any) -> dict[str, str]:
        """Return the labels of a figure in `snakemake --report`."""
        caption = self._driver.outlines[wildcards.experiment].drawn.get(wildcards.figure, "")
        return {"figure": wildcards.figure, "shows": caption}

    def judge_summary(self, wildcards: Any) -> list[str]:
        judged = all(str(path) in self._driver.owners for path in self._folder.summaries)
        if self._session and not judged:
            self._driver.plan(list(self.layout.tags))  # together, to share the slots well
            with exit_on_error():
                current = self._session.is_summarised()
            for path in self._folder.summaries:
                self._driver.judge(path, None, current)
        return []

    def paper_names(self, kind: str) -> str:
        """Return a regular expression that matches the names under `plots` or `tables`."""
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
            self._driver.refuse(self._folder.paper / wildcards.file, reason)
        return []

    def _paper_files(self, item: Item) -> list[Path]:
        suffixes = item.suffixes(self.layout.plot_formats)
        return [self._folder.paper / (item.name + suffix) for suffix in suffixes]

    def _paper_inputs(self, item: Item) -> list[str]:
        if not self._session:
            return []
        if item not in self.layout.paper:
            self._driver.refuse(
                self._paper_files(item)[0], "it needs experiments that this run leaves out"
            )
        names = self.layout.paper[item]
        self._driver.plan(names)
        with exit_on_error():
            self._driver.open()
            made = self._driver.with_producers(self._session.paper_sources(item))
            if item not in self._papers:
                self._papers[item] = self._session.judge_paper(item, not made)
        for path in self._paper_files(item):
            self._driver.judge(path, _PAPER, self._papers[item])
        # The summary's job merges the experiments that cannot be targets.
        merged = [
            self._folder.merged(n) if can_be_a_target(n) else self._folder.summary for n in names
        ]
        return [*map(str, merged), *made]

    def figures_of_each_experiment(self) -> list[Callable[[Any], list[str]]]:
        """Return an input function for each experiment's figures.

        A single function could wait for only one Snakemake checkpoint at a time.
        """

        def input_function(name: str) -> Callable[[Any], list[str]]:
            if can_be_a_target(name):
                return lambda wildcards: self._figures(name)
            return lambda wildcards: self._in_place_of_figures(name)

        return [input_function(name) for name in self.layout.tags]

    def _figures(self, name: str) -> list[str]:
        if not self.layout.formats:
            return []
        files = [self._folder.figure_list(name)]
        if not self._driver.outline(name, files[0]).listed:  # so the list's job draws them all
            if hosts.without_flags:  # nothing will look at the graph, and checkpoints are slow
                return [str(files[0])]
            self._checkpoints.await_figures.get(tag=self.layout.tags[name])
            self._driver.note_figures(name)
        for figure in self._figure_names(name):
            files += self._figure_files(name, figure)
        return list(map(str, files))

    def _in_place_of_figures(self, name: str) -> list[str]:
        """Return the simulation jobs of an experiment whose name cannot be in a target.

        The summary's job merges and draws such an experiment itself.
        """
        outline = self._driver.outlines[name]
        drawn = outline.listed and set(self._figure_names(name)) <= outline.drawn.keys()
        current = outline.merged and (drawn or not self.layout.formats)
        self._driver.judge(self._folder.summary, None, current)
        return self._simulated(name)

    def _figure_names(self, name: str) -> list[str]:
        with suppress(OSError, ValueError):  # --touch passes a checkpoint without running it
            return json.loads(self._folder.figure_list(name).read_bytes())["content"]
        return []

    def _figure_files(self, name: str, figure: str) -> list[Path]:
        return [self._folder.figures(name) / f"{figure}{suffix}" for suffix in self.suffixes]

    def _simulated(self, name: str) -> list[str]:
        """Return the marker files that the merge waits for.

        These are the planned jobs' markers or, with rounds, that of the decision to run no more
        jobs.
        """
        assert self._session
        if self._adapter.touching:
            return []
        tag, awaited = self.layout.tags[name], self._driver.awaited[name]
        if awaited:
            self._driver.owners[str(self.layout.run / "awaited" / tag)] = name
            self._checkpoints.await_files.get(tag=tag)
            if name not in self._arrived:
                self._arrived.add(name)
                with exit_on_error():
                    self._driver.accept({name: self._session.plan_now(name)})
        outline = self._driver.outlines[name]
        if not outline.rounds:
            return awaited + self._markers(name, 0)
        number = 1
        while True:
            decision = self._checkpoints.decide_round.get(tag=tag, round=number)
            if not self._run.round(tag, number):
                return awaited + list(decision.output)
            number += 1

    def _markers(self, name: str, number: int) -> list[str]:
        """Return the marker files of a round's jobs. Round 0 holds the jobs of the initial plan."""
        if number == 0:
            jobs = self._driver.outlines[name].jobs
        else:
            jobs = self._run.round(self.layout.tags[name], number)
        self._jobs |= {job.name: job for job in jobs}
        staged = self._adapter.capacity.staged
        if staged and jobs and jobs[0].resources:  # staged jobs cannot read the run's folder
            self._staged[self.layout.tags[name]] = jobs[0].resources
            self._tell_jobs()
        kind = "collected" if staged else "simulated"
        markers = [str(self.layout.run / kind / job.name) for job in jobs]
        self._driver.owners |= dict.fromkeys(markers, name)
        return markers

    def _resources(self, job: str) -> dict[str, Any]:
        if job in self._jobs:
            return self._jobs[job].resources
        if not self._adapter.shares_folders:
            return self._staged.get(tag_of(job), {})
        patience = self._adapter.latency_wait if self._adapter.in_a_job else 0
        return self._run.job(job, patience).outline.resources

    def _tell_jobs(self) -> None:
        """Pass the run's folder and the staged jobs' resources to jobs, in an environment variable.

        The value is URL-quoted, since executors do not escape it safely.
        """
        os.environ[self.variable] = quote(json.dumps([str(self.layout.run), self._staged]))
