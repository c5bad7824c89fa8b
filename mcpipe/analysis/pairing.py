"""Notes on how well common random numbers keep an experiment's cases in step."""

from collections.abc import Iterator

from mcpipe.diagnostics.finding import Finding
from mcpipe.models.base import Model
from mcpipe.models.calling import CallingOptions
from mcpipe.models.pairing import InStep
from mcpipe.study.experiment import Case, Experiment


def notes_on_pairing(experiment: Experiment, case: Case, model: Model | None) -> Iterator[Finding]:
    """Yield a note if `per_history` would help, or if it acts just as `true` does.

    `model` is None for a user's function, which a merge never loads.
    """
    if not experiment.settings.common_random_numbers or case.deterministic:
        return
    pairing = (
        model.history_pairing(model.params) if model else CallingOptions(**case.calling).pairing
    )
    if case.per_history:
        if pairing is InStep.FIXED_COUNT:
            yield Finding.of("paired_by_batch")
    elif pairing is InStep.OWN_STREAMS and _could_gain(experiment, case):
        yield Finding.of("cases_may_drift")


def _could_gain(experiment: Experiment, case: Case) -> bool:
    """Whether there are several cases, whose generator allows `per_history`."""
    swept = "generator" in experiment.dimensions or "generator" in experiment.columns
    several = len(experiment.cases) > 1 or bool(experiment.searches)
    return several and not swept and case.generator["kind"] == "sfc64"
