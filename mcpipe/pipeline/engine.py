"""All that mcpipe needs of Snakemake's `workflow` object, part of which is not public.

Most of it answers only once Snakemake builds its graph of jobs, as it does in an input function.
"""

import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from snakemake.io import IOFile
from snakemake.logging import logger

from mcpipe.pipeline.outline import Capacity

_MOST_SLOTS = 1000
# What sbatch would say again, unlike a controller's time-out or a full queue.
_FINAL_REFUSAL = re.compile(
    "sbatch: error: .*(invalid|can ?not be satisfied|is not available)", re.I
)


class Engine:
    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._judged: set[str] = set()
        self._limited: set[str] = set()

    @property
    def executing(self) -> bool:
        """Whether jobs will really run. A question has no executor, or a mock one."""
        workflow = self._workflow
        return workflow.executor_plugin is not None and not (workflow.dryrun or workflow.touch)

    @property
    def started(self) -> bool:
        return self._workflow.scheduler is not None

    @property
    def touching(self) -> bool:
        return self._workflow.touch

    @property
    def has_hooks(self) -> bool:
        return not self._workflow.execution_settings.no_hooks

    @property
    def capacity(self) -> Capacity:
        workflow, settings = self._workflow, self._workflow.resource_settings
        remote = not workflow.local_exec
        if workflow.dryrun:  # the one trace of the executor that a dry run stands in for
            remote = bool(workflow.execution_settings.use_threads and settings.nodes)
        slots = settings.nodes if remote else settings.cores
        return Capacity(min(slots or 1, _MOST_SLOTS), remote)

    def retries(self, rule: str) -> int:
        known = self.executing and self._workflow.is_rule(rule)
        return self._workflow.get_rule(rule).restart_times if known else 0

    def producers(self, path: str) -> int:
        """How many rules could make this file."""
        return len(self._workflow.dag.output_index.match_producers(path))

    def judge(self, path: Path, current: bool) -> None:
        """Put our verdict on an output, which rests on its content, in place of Snakemake's.

        Its record would name the receipts of an earlier run as changed inputs, and after a kill
        would call a file incomplete, though ours appear whole or not at all.
        """
        if not current and not self.touching:  # a touch makes nothing current
            self._workflow.dag.forcefiles.add(str(path))
        if str(path) not in self._judged:
            self._judged.add(str(path))
            self._workflow.persistence.cleanup_metadata(IOFile(str(path)))

    def outputs_to_make(self) -> Iterator[str]:
        return (str(path) for job in self._workflow.dag.needrun_jobs() for path in job.output)

    def remove_locks_on(self, outputs: tuple[str, ...]) -> None:
        """Snakemake's locks on paths that begin so. If no run has them, a kill left the locks."""
        for lock in Path(".snakemake/locks").glob("*.output.lock"):
            try:
                locked = lock.read_text(errors="replace").splitlines()
            except OSError:
                continue
            if any(path.startswith(outputs) for path in locked):
                lock.unlink(missing_ok=True)
                lock.with_name(lock.name.replace("output", "input")).unlink(missing_ok=True)

    def add_hooks(self, start: Callable[[], None], end: Callable[[bool], None]) -> None:
        """Beside the user's own. Snakemake ignores the hooks that a module declares."""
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

    def keep_out_of_arrays(self, rule: str) -> bool:
        """Have the SLURM plugin submit a rule's jobs one by one. Says whether it would not have."""
        settings = self._workflow.executor_settings
        listed = (getattr(settings, "array_jobs", None) or "").replace(";", ",").split(",")
        rules = {name.strip() for name in listed}
        if "all" in rules:
            rules = {known.name for known in self._workflow.rules}
        if rule not in rules:
            return False
        settings.array_jobs = ",".join(sorted(rules - {rule, "all"}))
        return True

    def follow(self, progress: Callable[[int, int], None], error: Callable[[str], None]) -> None:
        """Pass on Snakemake's count of jobs, and what an executor says of a job that failed."""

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

    def _give_up(self, number: int) -> None:
        for job in list(self._workflow.scheduler.running):
            if job.jobid == number:
                job.attempt = job.restart_times + 1


class _Listener(logging.Handler):
    def __init__(self, listen: Callable[[logging.LogRecord], None]) -> None:
        super().__init__()
        self._listen = listen

    def emit(self, record: logging.LogRecord) -> None:
        self._listen(record)
