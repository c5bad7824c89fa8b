"""What a simulation job asks of the scheduler: the study's `resources`, or else the profile's."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from mcpipe.pipeline.snapshot import JobProgress, RunSnapshot

USUAL_MINUTES = 240
_USUAL = {"mem_mb": 2000, "runtime": USUAL_MINUTES}
_FROM_THE_STUDY = {
    "mem_mb": "memory",
    "runtime": "time",
    "slurm_partition": "partition",
    "slurm_account": "account",
    "gpu": "gpus",
}
# The SLURM plugin would let these resources of a profile override the study's key, so they are
# dropped when the study sets that key.
_OVERRIDDEN_BY = {
    "mem_mb_per_cpu": "memory",
    "cpus_per_task": "threads",
    "cpus_per_gpu": "threads",
    "gpus": "gpus",
    "gres": "gpus",
}
# The largest factors by which retries raise a request. A request past the partition's limit would
# never start, and a retry continues from the last saved batch, so it seldom needs more time.
_MOST_GROWTH = {"mem_mb": 4, "mem_mb_per_cpu": 4, "runtime": 2}


class JobResources:
    def __init__(
        self,
        profile: Mapping[str, Callable[..., Any]],
        run: RunSnapshot,
        given: Callable[[str], dict[str, Any]],
        staged: bool = False,
    ) -> None:
        """`profile` has the default resources, and `given` returns the study's for a job's name.

        A `staged` job shares no disk with us, so the cause of its failure cannot be read.
        """
        self._staged = staged
        self._profile, self._run, self._given = profile, run, given
        self._factors: dict[tuple[str, str, int], int] = {}  # by job, resource and attempt

    def threads(self, wildcards: Any) -> int:
        return self._given(wildcards.job).get("threads", 1)

    def resources(self) -> dict[str, Callable[..., Any]]:
        names = [*_FROM_THE_STUDY, *(name for name in _OVERRIDDEN_BY if name in self._profile)]
        return {name: self._request(name) for name in names}

    def _request(self, name: str) -> Callable[..., Any]:
        def request(
            wildcards: Any, input: Any, attempt: int, threads: int, rulename: str, async_run: Any
        ) -> Any:
            context = {"threads": threads, "rulename": rulename, "async_run": async_run}
            stated = partial(self._stated, name, wildcards, input=input, **context)
            value = stated(attempt=attempt)
            # A profile's formula that depends on `attempt` already grows, so it is left alone.
            if name in _MOST_GROWTH and isinstance(value, int) and value == stated(attempt=1):
                return value * self._factor(wildcards.job, name, attempt, value)
            return value

        return request

    def _stated(self, name: str, wildcards: Any, **context: Any) -> Any:
        given = self._given(wildcards.job)
        if name in _FROM_THE_STUDY and _FROM_THE_STUDY[name] in given:
            return given[_FROM_THE_STUDY[name]] or None  # no GPUs, for 0
        if name not in self._profile:
            return _USUAL.get(name)
        value = self._profile[name](wildcards, **context)
        if name == "gres" and not str(value).startswith("gpu"):
            return value  # it requests something other than GPUs
        if name in _OVERRIDDEN_BY and _OVERRIDDEN_BY[name] in given:
            return None
        return value

    def _factor(self, job: str, name: str, attempt: int, stated: int) -> int:
        """Return the factor on a request. It doubles if the last attempt may have run out."""
        if attempt > 1 and (job, name, attempt) not in self._factors:
            factor = self._factors.get((job, name, attempt - 1), 1)
            if self._staged or _may_have_run_out(name, stated * factor, self._run.progress_of(job)):
                factor = min(2 * factor, _MOST_GROWTH[name])
            self._factors[job, name, attempt] = factor
        return self._factors.get((job, name, attempt), 1)


def _may_have_run_out(name: str, amount: int, progress: JobProgress | None) -> bool:
    """Whether the last attempt may have used up `amount`, in MB or, for `runtime`, in minutes."""
    if progress and progress.state == "terminated":  # at its time limit, or cancelled or preempted
        return name == "runtime" and progress.seconds > 0.5 * 60 * amount
    if progress and progress.state == "running":  # it died without reporting
        return True
    return name != "runtime"
