"""Collecting the failures of a run from the records that its jobs leave."""

from collections.abc import Mapping

from mcpipe.errors import SimulationError
from mcpipe.pipeline.snapshot import JobFailure, JobProgress, RunSnapshot
from mcpipe.system.processes import tail

_SHOWN = 3


class CasesFailed(SimulationError):
    """Some cases of an experiment have no result."""

    def __init__(self, experiment: str, causes: Mapping[str, str]) -> None:
        self.experiment, self.causes = experiment, causes
        super().__init__("\n".join(causes.values()))

    def as_failures(self, log: str = "") -> list[JobFailure]:
        return [
            JobFailure(cause, log, self.experiment, case) for case, cause in self.causes.items()
        ]


def failures_in(run: RunSnapshot) -> list[JobFailure]:
    """Return every failure that the run's jobs have recorded.

    A job that is still running looks the same as one that died, so use the result only for
    experiments whose jobs have all ended.
    """
    found = []
    for job, progress in run.progress().items():
        log = f"simulate-{job}.log"
        causes = dict(progress.failures)
        if progress.state in ("running", "terminated"):
            causes.setdefault(progress.case, _cause_of_death(progress) + tail(run.logs / log))
        found += [JobFailure(text, log, progress.experiment, case) for case, text in causes.items()]
    for notes in run.notes("failures").values():
        found += [JobFailure(**note) for note in notes]
    return found


def failed_cases(run: RunSnapshot, experiment: str) -> dict[str, str]:
    """Return the first cause of failure of each failed case of an experiment, by label."""
    causes: dict[str, str] = {}
    for failure in failures_in(run):
        if failure.experiment == experiment and failure.case:
            causes.setdefault(failure.case, failure.message)
    return causes


def describe(run: RunSnapshot, failures: list[JobFailure]) -> list[str]:
    """Return a few messages for the terminal, with at most one for each failed case."""
    distinct: dict[tuple[str, str], JobFailure] = {}
    for failure in failures:
        distinct.setdefault((failure.experiment, failure.case or failure.message), failure)
    messages = []
    for failure in list(distinct.values())[:_SHOWN]:
        text = failure.message
        messages.append(f"{text}\n  log: {run.logs / failure.log}" if failure.log else text)
    if len(distinct) > _SHOWN:
        messages.append(f"{len(distinct) - _SHOWN} more failed; see {run.logs}")
    return messages


def _cause_of_death(progress: JobProgress) -> str:
    where = f"at or after batch {progress.batch}"
    if progress.state == "terminated":
        return (
            f"{progress.title}: the job was told to stop {where}, probably because it reached its "
            "time limit"
        )
    return (
        f"{progress.title}: the job died {where}; it may have been killed, or have exceeded a "
        "limit on memory or time"
    )
