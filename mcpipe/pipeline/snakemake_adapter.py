"""The adapter to Snakemake. No other module imports Snakemake, or looks inside its objects.

Most of what it uses is not public. RELIED_ON lists all of that, so that a version which lacks
something is refused with a clear message, before any job has run.
"""

import logging
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError
from mcpipe.pipeline.outline import Capacity

TESTED = "9.27"  # the minor version that pyproject.toml admits

# The names are grouped by the stage of a run from which they exist. A name with a colon is in a
# module; the others are attributes of the `workflow` object.
RELIED_ON = {
    "command line": (
        "snakemake.cli:args_to_api",
        "snakemake.cli:get_profile_dir",
        "snakemake.cli:parse_args",
        "snakemake.cli:parse_config",
        "snakemake.exceptions:print_exception",
        "snakemake.settings.types:SharedFSUsage.INPUT_OUTPUT",
        "snakemake.settings.types:SharedFSUsage.SOURCES",
        "snakemake_interface_executor_plugins.registry:ExecutorPluginRegistry.get_plugin",
    ),
    "Snakefile": (
        "snakemake.io:IOFile",
        "snakemake.jobs:Job.attempt",
        "snakemake.jobs:Job.restart_times",
        "snakemake.logging:logger.addHandler",
        "snakemake.resources:Resource.evaluate",
        "snakemake.resources:Resource.is_evaluable",
        "snakemake.resources:Resources.DEFAULTS",
        "snakemake.resources:Resources.from_mapping",
        "snakemake.settings.types:SharedFSUsage.INPUT_OUTPUT",
        "config_settings.config",
        "is_main_process",
        "modifier.is_main_snakefile",
        "modifier.modify_rulename",
        "modifier.path_modifier.replace_prefix",
        "overwrite_configfiles",
        "resource_settings.default_resources",
    ),
    "graph": (
        "_onerror",
        "_onstart",
        "_onsuccess",
        "dag.forcefiles.add",
        "dag.jobs",
        "dag.needrun_jobs",
        "dag.output_index.match_producers",
        "dryrun",
        "executor_plugin",
        "get_rule",
        "is_rule",
        "local_exec",
        "persistence.cleanup_metadata",
        "register_resource",
        "resource_settings.cores",
        "resource_settings.nodes",
        "resource_settings.resources",
        "rules",
        "scheduler",
        "storage_settings.shared_fs_usage",
        "touch",
    ),
    "execution": (
        "execution_settings.latency_wait",
        "execution_settings.no_hooks",
        "execution_settings.use_threads",
        "executor_plugin.name",
        "executor_settings",
        "remote_execution_settings.immediate_submit",
    ),
    "SLURM": ("executor_settings.jobname_prefix", "executor_settings.logdir"),
    "jobs": (
        "scheduler._executor.report_job_error",
        "scheduler._executor.report_job_success",
        "scheduler.running",
    ),
}
IMMEDIATE_SUBMIT = (
    "--immediate-submit cannot run a study, whose later jobs depend on the results of earlier "
    "ones; to start a run and log out, use `mcpipe submit`"
)
_PLUGIN = re.compile(r"snakemake_[a-z]+_plugin_")
_MOST_SLOTS = 1000
_LONGEST_PREFIX = 50  # of a SLURM job's name
# Refusals that sbatch would repeat on a retry, unlike a controller's time-out or a full queue.
_FINAL_REFUSAL = re.compile(
    "sbatch: error: .*(invalid|can ?not be satisfied|is not available)", re.I
)


def verify(stage: str, workflow: Any = None) -> None:
    """Raise a `StudyError` if Snakemake lacks any name that RELIED_ON lists for this stage."""
    for name in RELIED_ON[stage]:
        try:
            pkgutil.resolve_name(name) if ":" in name else attrgetter(name)(workflow)
        except (AttributeError, ImportError):
            missing = name.replace(":", ".") if ":" in name else f"workflow.{name}"
            raise StudyError(
                f"the installed Snakemake {metadata.version('snakemake')} lacks {missing}, which "
                f"mcpipe needs; install a tested version: pip install 'snakemake=={TESTED}.*'"
            ) from None


def hide_plugins() -> None:
    """Hide Snakemake's plugins before it is imported, since loading them all takes a second."""
    modules = [each for each in pkgutil.iter_modules() if not _PLUGIN.match(each.name)]
    every = pkgutil.iter_modules
    pkgutil.iter_modules = lambda path=None, prefix="": (
        every(path, prefix) if path else iter(modules)
    )


class SnakemakeAdapter:
    """A Snakemake workflow. Most methods work only once the job graph is being built."""

    def __init__(self, workflow: Any) -> None:
        verify("Snakefile", workflow)
        self._workflow = workflow
        self._judged: set[str] = set()
        self._limited: set[str] = set()

    # While the Snakefile is read.

    @property
    def studies(self) -> dict[str, Any]:
        """A dict that lasts as long as the workflow, shared by all its uses of our Snakefile."""
        return vars(self._workflow).setdefault("mcpipe_studies", {})

    @property
    def in_a_job(self) -> bool:
        """Whether this is the Snakemake inside a cluster's job, or inside one of the user's."""
        return not self._workflow.is_main_process

    @property
    def in_a_module(self) -> bool:
        return not self._workflow.modifier.is_main_snakefile()

    @property
    def config_flags(self) -> dict[str, Any]:
        """What --config gives."""
        return self._workflow.config_settings.config

    @property
    def config_files(self) -> list[Any]:
        return self._workflow.overwrite_configfiles

    def rule_name(self, rule: str) -> str:
        """Return the name of one of our rules after any renaming by the user's `use rule`."""
        return self._workflow.modifier.modify_rulename(rule)

    def adds_prefix_to(self, path: str) -> bool:
        return self._workflow.modifier.path_modifier.replace_prefix(path, "output") != path

    def default_resources(self) -> dict[str, Callable[..., Any]]:
        return _formulas(self._workflow.resource_settings.default_resources)

    # While the graph is built.

    def verify_graph(self) -> None:
        verify("graph", self._workflow)
        if self._workflow.executor_plugin is None:  # a query, such as --dag
            return
        verify("execution", self._workflow)
        if self.executing and self._workflow.execution_settings.no_hooks:
            raise StudyError("--no-hooks would keep the run from starting; leave it out")
        if self._workflow.remote_execution_settings.immediate_submit:
            raise StudyError(IMMEDIATE_SUBMIT)

    @property
    def executing(self) -> bool:
        """Whether jobs will really run, which they do not for a query, a dry run or --touch."""
        workflow = self._workflow
        return workflow.executor_plugin is not None and not (workflow.dryrun or workflow.touch)

    @property
    def started(self) -> bool:
        return self._workflow.scheduler is not None

    @property
    def touching(self) -> bool:
        return self._workflow.touch

    @property
    def latency_wait(self) -> float:
        return self._workflow.execution_settings.latency_wait

    @property
    def shares_folders(self) -> bool:
        """Whether jobs see our inputs and outputs where they lie."""
        from snakemake.settings.types import SharedFSUsage

        return SharedFSUsage.INPUT_OUTPUT in self._workflow.storage_settings.shared_fs_usage

    @property
    def capacity(self) -> Capacity:
        workflow, settings = self._workflow, self._workflow.resource_settings
        remote = not workflow.local_exec
        if workflow.dryrun:  # a dry run replaces the executor, and only these settings reveal it
            remote = bool(workflow.execution_settings.use_threads and settings.nodes)
        slots = min((settings.nodes if remote else settings.cores) or 1, _MOST_SLOTS)
        latency = self.latency_wait if remote else 0
        slurm = self.executing and workflow.executor_plugin.name == "slurm"
        return Capacity(slots, remote, remote and not self.shares_folders, latency, slurm)

    def retries(self, rule: str) -> int:
        known = self.executing and self._workflow.is_rule(rule)
        return self._workflow.get_rule(rule).restart_times if known else 0

    def producers(self, path: str) -> int:
        """How many rules could make this file."""
        return len(self._workflow.dag.output_index.match_producers(path))

    def judge(self, path: Path, current: bool) -> None:
        """Tell Snakemake whether an output is up to date, overriding its own decision.

        A digest in `params` cannot do this. Snakemake compares that with its own record, and treats
        the output as current if the record is missing, as it is in a copied folder. The record is
        deleted, because it would also name an earlier run's marker files as changed inputs. After a
        kill it would call a file incomplete, although ours are written atomically.
        """
        from snakemake.io import IOFile

        if not current and not self.touching:  # a touch makes nothing current
            self._workflow.dag.forcefiles.add(str(path))
        if str(path) not in self._judged:
            self._judged.add(str(path))
            self._workflow.persistence.cleanup_metadata(IOFile(str(path)))

    def outputs_to_make(self) -> Iterator[str]:
        return (str(path) for job in self._workflow.dag.needrun_jobs() for path in job.output)

    def remove_locks_on(self, outputs: tuple[str, ...]) -> None:
        """Remove Snakemake's locks on paths with these prefixes, which a killed run has left."""
        for lock in Path(".snakemake/locks").glob("*.output.lock"):
            try:
                locked = lock.read_text(errors="replace").splitlines()
            except OSError:
                continue
            if any(path.startswith(outputs) for path in locked):
                lock.unlink(missing_ok=True)
                lock.with_name(lock.name.replace("output", "input")).unlink(missing_ok=True)

    def add_hooks(self, start: Callable[[], None], end: Callable[[bool], None]) -> None:
        """Add start and end hooks beside the user's.

        Snakemake ignores those that a module declares.
        """
        workflow = self._workflow
        on_start, on_success, on_error = workflow._onstart, workflow._onsuccess, workflow._onerror

        def started(log: Any) -> None:
            on_start(log)
            start()

        def succeeded(log: Any) -> None:
            end(False)
            on_success(log)

        def failed(log: Any) -> None:
            end(True)
            on_error(log)

        workflow._onstart, workflow._onsuccess, workflow._onerror = started, succeeded, failed

    def limit(self, resource: str, amount: int) -> None:
        """Share that much of a resource among the jobs, unless --resources gives the amount."""
        if resource not in self._workflow.resource_settings.resources or resource in self._limited:
            self._limited.add(resource)
            self._workflow.register_resource(resource, amount)

    def set_slurm_name_and_logs(self, name: str, logs: Path) -> None:
        """Make the SLURM plugin put `name` in job names, and give this run its own log folder.

        The plugin deletes empty folders under its log folder, which other runs' queued jobs need.
        """
        settings = self._workflow.executor_settings
        verify("SLURM", self._workflow)
        prefix = "-".join(filter(None, [settings.jobname_prefix, name]))
        settings.jobname_prefix = prefix[-_LONGEST_PREFIX:]
        own = Path(settings.logdir, logs.parent.name) if settings.logdir else logs
        settings.logdir = own.absolute()

    def keep_out_of_arrays(self, rule: str) -> bool:
        """Make the SLURM plugin submit a rule's jobs singly. Return whether that is a change."""
        settings = self._workflow.executor_settings
        listed = (getattr(settings, "array_jobs", None) or "").replace(";", ",").split(",")
        rules = {name.strip() for name in listed}
        if "all" in rules:
            rules = {known.name for known in self._workflow.rules}
        if rule not in rules:
            return False
        settings.array_jobs = ",".join(sorted(rules - {rule, "all"}))
        return True

    # While jobs run.

    def verify_jobs(self) -> None:
        verify("jobs", self._workflow)

    def follow(self, progress: Callable[[int, int], None], error: Callable[[str], None]) -> None:
        """Pass on Snakemake's count of jobs, and what an executor says of a job that failed."""
        from snakemake.logging import logger

        def listen(record: logging.LogRecord) -> None:
            fields, failed = vars(record), record.levelno >= logging.ERROR
            if "done" in fields and "total" in fields:
                progress(fields["done"], fields["total"])
            elif failed and fields.get("rule_msg"):
                error(fields["rule_msg"])
                if _FINAL_REFUSAL.search(fields["rule_msg"]):
                    self._give_up(fields["jobid"])
            elif failed and "sbatch" in str(record.msg):  # of a job array
                error(str(record.msg))

        logger.addHandler(_Listener(listen))

    def override_failures(self, rule: str, has_succeeded: Callable[[Any, bool], bool]) -> None:
        """Let a job of this rule count as a success, though the cluster says that it failed.

        `has_succeeded` gets the job's wildcards, and whether its outputs exist.
        """
        executor = self._workflow.scheduler._executor
        report_error = executor.report_job_error

        def report(info: Any, *arguments: Any, **keywords: Any) -> None:
            job = info.job
            if job.name == rule and has_succeeded(job.wildcards, all(map(_exists, job.output))):
                executor.report_job_success(info)
            else:
                report_error(info, *arguments, **keywords)

        executor.report_job_error = report

    def remove_from_storage(self, folder: Path) -> None:
        """Delete the outputs and logs under this folder from remote storage, ignoring errors."""
        for job in self._workflow.dag.jobs:
            for file in (*job.output, *job.log):
                if file.is_storage and f"{folder}/" in str(file):
                    with suppress(Exception):  # each storage plugin has errors of its own
                        file.storage_object.remove()

    def _give_up(self, number: int) -> None:
        """Prevent further retries of the running job with this id."""
        for job in list(self._workflow.scheduler.running):
            if job.jobid == number:
                job.attempt = job.restart_times + 1


def _exists(file: Any) -> bool:
    return file.storage_object.exists() if file.is_storage else Path(file).exists()


def _formulas(defaults: Any) -> dict[str, Callable[..., Any]]:
    """Default resources, each as a function of a job's wildcards and of its other properties."""
    from snakemake.resources import Resources

    resources = dict(Resources.from_mapping(defaults or {}).items())
    # Snakemake's own default goes by the size of a job's inputs, which says nothing about ours.
    memory = resources.get("mem_mb")
    if memory and memory.is_evaluable() and memory.raw in (None, Resources.DEFAULTS["full"]["mem"]):
        del resources["mem_mb"]

    def formula(resource: Any) -> Callable[..., Any]:
        return lambda wildcards, **job: resource.evaluate(wildcards, **job).value

    return {name: formula(resource) for name, resource in resources.items()}


class _Listener(logging.Handler):
    def __init__(self, listen: Callable[[logging.LogRecord], None]) -> None:
        super().__init__()
        self._listen = listen

    def emit(self, record: logging.LogRecord) -> None:
        self._listen(record)


class CommandLine:
    """Snakemake's flags, with its profiles applied. A bad flag exits with Snakemake's message."""

    def __init__(self, flags: Sequence[str]) -> None:
        verify("command line")
        from snakemake import cli

        self._flags = list(flags)
        try:
            self._parser, self._args = cli.parse_args(self._flags)
        except Exception as error:
            raise StudyError(f"Snakemake rejected the flags or the profile: {error}") from None
        if self._args.immediate_submit:
            raise StudyError(IMMEDIATE_SUBMIT)

    @staticmethod
    def has_profile(name: str) -> bool:
        verify("command line")
        from snakemake import cli

        return bool(cli.get_profile_dir(name))

    @property
    def executor(self) -> str:
        return self._args.executor or "local"

    @property
    def workdir(self) -> Path:
        return Path(self._args.directory or ".")

    @property
    def config_flags(self) -> dict[str, Any]:
        from snakemake import cli

        return cli.parse_config(self._args.config)

    @property
    def shares_sources(self) -> bool:
        """Whether the nodes can read the Snakefile where it lies."""
        from snakemake.settings.types import SharedFSUsage

        shared = SharedFSUsage.SOURCES in self._args.shared_fs_usage
        return self._plugin.local_exec or (shared and not self._plugin.implies_no_shared_fs)

    def default_resource(self, name: str) -> str | None:
        """Return a default resource if it is a plain word, such as a partition's name."""
        given = dict((self._args.default_resources or {}).items())
        text = str(given[name].raw or "").strip("'\"") if name in given else ""
        return text if re.fullmatch(r"[\w.,@-]+", text) else None

    def send_snakefile(self, path: Path) -> None:
        """Use this Snakefile, which lies under the working directory, and send it to each job."""
        self._args.snakefile, self._args.job_deploy_sources = path, True

    def execute(self, cores: int | None, available: int) -> bool:
        """Run Snakemake, and return whether it succeeded. `cores` is the user's local limit."""
        from snakemake import cli
        from snakemake.exceptions import print_exception

        sys.argv = ["snakemake", *self._flags]
        try:
            if self._plugin.local_exec:
                self._args.cores = cores or self._args.cores or available
            else:
                self._args.local_cores = cores or self._args.local_cores
            return cli.args_to_api(self._args, self._parser)
        except Exception as error:
            print_exception(error)
            return False

    @cached_property
    def _plugin(self) -> Any:
        from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

        return ExecutorPluginRegistry().get_plugin(self.executor).common_settings
