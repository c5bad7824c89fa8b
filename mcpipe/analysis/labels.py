"""Giving all the cases of an experiment the same labels, though a case may not have seen some."""

from collections.abc import Iterable
from dataclasses import replace

from mcpipe.analysis.answers import every_outcome
from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.rounds.schedule import OutcomeOf, Schedule, TriedOutcomes


def outcomes_with_same_labels(
    schedule: Schedule, outcome_of: OutcomeOf
) -> tuple[list[CaseResult | None], TriedOutcomes]:
    """If the cases differ in their labels, they are merged a second time with all of them."""
    own, tried = schedule.outcomes(outcome_of)
    if labels := labels_that_differ(every_outcome(own, tried)):
        return schedule.outcomes(lambda case, n: outcome_of(replace(case, labels=labels), n))
    return own, tried


def labels_that_differ(outcomes: Iterable[CaseResult]) -> dict[str, list[str]]:
    """All the labels of each axis that is not the same in every case."""
    seen: dict[str, set[tuple[float | str, ...]]] = {}
    for outcome in outcomes:
        for estimate in outcome.merged.estimates.values():
            if axis := estimate.tally.labels:
                seen.setdefault(axis.name, set()).add(axis.values or ())
    return {
        name: sorted({str(label) for labels in kinds for label in labels})
        for name, kinds in seen.items()
        if len(kinds) > 1
    }
