"""What the Snakefile and its rules ask of mcpipe."""

import os
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcpipe.errors import McpipeError, StudyError
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.processes import python_command

if TYPE_CHECKING:
    from mcpipe.pipeline.session import Session

RUN_VARIABLE = "MCPIPE_RUN"  # names the frozen run, for a Snakemake that did not plan it

_RESOURCES: dict[str, tuple[str, Any]] = {
    "mem_mb": ("memory", 2000),
    "runtime": ("time", 240),
    "slurm_partition": ("partition", None),
    "slurm_account": ("account", None),
}


def is_remote(words: Sequence[str]) -> bool:
    """Whether these flags of Snakemake's send jobs elsewhere, where they had better be long."""
    flags = [part for word in words for part in word.split("=", 1)]
    for flag, value in zip(flags, flags[1:], strict=False):
        if flag in ("--executor", "-e"):
            return value != "local"
        if flag == "--profile":
            files = list(Path(value).glob("*.yaml"))
            return not files or any("executor" in file.read_text() for file in files)
    return False


class Rules:
    """The run as Snakemake sees it.

    Under `mcpipe run`, and in a cluster's jobs, the plan is frozen already. Under a plain
    `snakemake`, it is made here, and the hooks do what the launcher would.
    """

    def __init__(self, workflow: Any, default_study: Path) -> None:
        self._session: Session | None = None
        self._profile = workflow.resource_settings.default_resources or {}
        if frozen := os.environ.get(RUN_VARIABLE):
            self.run = FrozenRun(Path(frozen))
            return
        try:
            self._session = self._plan(workflow, default_study)
        except McpipeError as error:
            _exit(error)
        assert self._session
        self.run = self._session.run
        os.environ[RUN_VARIABLE] = str(self.run.path)

    @staticmethod
    def _plan(workflow: Any, default_study: Path) -> "Session":
        from mcpipe.pipeline.session import Session
        from mcpipe.study.study import Study

        files = workflow.overwrite_configfiles or [default_study]
        if len(files) > 1:
            raise StudyError("give one study to --configfile")
        study = Study(os.path.relpath(files[0]), workflow.config_settings.config)
        cores, nodes = workflow.resource_settings.cores, workflow.resource_settings.nodes
        remote = is_remote(sys.argv)
        return Session(study, min((nodes if remote else cores) or 1, 1000), remote)

    def command(self, step: str) -> str:
        """The start of a rule's shell command."""
        return shlex.join([*python_command("mcpipe.pipeline.worker"), str(self.run.path), step])

    def experiment(self, index: str) -> dict[str, Any]:
        return self.run.outline["experiments"][int(index.partition("-")[0])]

    def goal(self, report: Callable[..., str]) -> list[str]:
        """The last receipt. If all is done, the results, marked for `snakemake --report`."""
        if not self.run.outline["idle"]:
            return [self.run.receipt("summarise", "study")]
        figures = [
            report(
                path,
                "workflow/report/figure.rst",
                name,
                labels={"figure": Path(path).stem, "shows": caption},
            )
            for path, name, caption in self.run.outline["drawn"]
            if not set(path) & set("{}")
        ]
        return [
            report(str(self.run.folder.summary), "workflow/report/summary.rst", "Summary"),
            *figures,
        ]

    def round_before(self, wildcards: Any) -> list[str]:
        jobs = self._jobs(wildcards.experiment, int(wildcards.round) - 1)
        return [self.run.receipt("simulate", job) for job in jobs]

    def simulated(self, wildcards: Any, decisions: Any) -> list[str]:
        """The planned jobs; with a target, the decision that no further round is needed."""
        index = wildcards.experiment
        if not self.experiment(index)["rounds"]:
            return [self.run.receipt("simulate", job) for job in self._jobs(index, 0)]
        number = 1
        while (decided := decisions.get(experiment=index, round=number)) and self._jobs(
            index, number
        ):
            number += 1
        return list(decided.output)

    def _jobs(self, index: str, number: int) -> dict[str, float]:
        """The jobs of a round, with their expected seconds. Round 0 is the plan's own."""
        known = self.run.read(f"rounds/{index}-{number}") if number else self.experiment(index)
        return known["jobs"]

    def merged(self, wildcards: Any) -> list[str]:
        needed = self.experiment(wildcards.experiment)["merge"]
        return [self.run.receipt("merge", wildcards.experiment)] * needed

    def plotted(self, wildcards: Any) -> list[str]:
        experiments = enumerate(self.run.outline["experiments"])
        return [self.run.receipt("plot", i) for i, experiment in experiments if experiment["plot"]]

    def seconds(self, wildcards: Any) -> float:
        index, *later, _ = wildcards.job.split("-")
        return self._jobs(index, int(later[0]) if later else 0)[wildcards.job]

    def resource(self, name: str) -> Callable[[Any, int], Any]:
        """A job's request: the study's, or else the profile's. A retry doubles an amount."""
        key, usual = _RESOURCES[name]
        default = self._profile[name] if name in self._profile else None  # noqa: SIM401
        if default is not None and not default.is_evaluable():
            usual = default.value

        def request(wildcards: Any, attempt: int) -> Any:
            value = self.experiment(wildcards.job)["resources"].get(key, usual)
            return value * 2 ** (attempt - 1) if name in ("mem_mb", "runtime") else value

        return request

    def on_start(self) -> None:
        if not self._session:
            return
        try:
            self._session.begin()
            self._session.freeze()
        except McpipeError as error:
            _exit(error)
        for notice in self._session.notices:
            print(f"warning: {notice}", file=sys.stderr)

    def on_end(self, failed: bool) -> None:
        if not self._session:
            return
        from mcpipe.pipeline.display import print_outputs, print_results

        if failed:
            self._session.summarise_finished()
        print_results(self.run.folder)
        print_outputs(self.run.folder)
        for failure in self._session.failures():
            print(f"error: {failure}", file=sys.stderr)
        self._session.end("failed" if failed else "finished")


def _exit(error: McpipeError) -> None:
    print(f"error: {error}", file=sys.stderr)
    raise SystemExit(error.status)
