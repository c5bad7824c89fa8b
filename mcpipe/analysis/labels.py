"""Gives the tallies of text the same labels in all cases, even those that a case never saw."""

from collections.abc import Iterable
from dataclasses import replace

from mcpipe.analysis.answers import every_result
from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.rounds.schedule import ResultOf, Schedule, TriedResults


def results_with_same_labels(
    schedule: Schedule, result_of: ResultOf
) -> tuple[list[CaseResult | None], TriedResults]:
    """Return the cases' results. If their labels differ, merge them again with all the labels."""
    own, tried = schedule.results(result_of)
    if labels := labels_that_differ(every_result(own, tried)):
        return schedule.results(lambda case, n: result_of(replace(case, labels=labels), n))
    return own, tried


def labels_that_differ(results: Iterable[CaseResult]) -> dict[str, list[str]]:
    """Return the union of the labels of each axis whose labels differ between cases."""
    seen: dict[str, set[tuple[float | str, ...]]] = {}
    for result in results:
        for estimate in result.merged.estimates.values():
            if axis := estimate.tally.labels:
                seen.setdefault(axis.name, set()).add(axis.values or ())
    return {
        name: sorted({str(label) for labels in kinds for label in labels})
        for name, kinds in seen.items()
        if len(kinds) > 1
    }
