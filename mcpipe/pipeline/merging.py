"""The merge job."""

import pickle
from contextlib import suppress

from mcpipe.analysis.answers import every_outcome
from mcpipe.analysis.case_result import CaseResult, conclude
from mcpipe.analysis.dataset import assemble, mark_failed, results_of
from mcpipe.analysis.labels import outcomes_with_same_labels
from mcpipe.errors import SimulationError, StorageError, within
from mcpipe.pipeline.failures import CasesFailed, failed_cases
from mcpipe.pipeline.inventory import merge_stored
from mcpipe.pipeline.jobs import frozen_experiment, frozen_schedule
from mcpipe.pipeline.snapshot import RunSnapshot
from mcpipe.pipeline.stamps import merge_recipe, merge_stamp
from mcpipe.pipeline.synopsis import Synopsis
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import save_merged
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case, Experiment
from mcpipe.system.forks import map_in_forks

_CASES_AT_ONCE = 8


def merge_experiment(
    run: RunSnapshot, name: str, despite_failures: bool = False, workers: int = 1
) -> None:
    """Raises CasesFailed, or with `despite_failures`, only if no case has a result.

    The batches of a case that failed are not merged: those that happened to pass may be biased.
    """
    experiment, folder = frozen_experiment(run, name), Folder(run.results)
    store, causes = BatchStore(folder, name), failed_cases(run, name)
    if causes and not despite_failures:
        raise CasesFailed(name, causes)
    schedule = frozen_schedule(run, experiment)
    runs = [(case, n) for case, n in schedule.own_runs() if n and case.label not in causes]
    ready = _merge_side_by_side(experiment, store, runs, workers) if workers > 1 else {}

    def outcome_of(case: Case, count: int) -> CaseResult | None:
        if outcome := ready.pop((case.label, case.fingerprint, count), None):
            return outcome
        if case.label not in causes:
            try:
                return _merge(experiment, store, case, count)
            except SimulationError as error:
                causes[case.label] = str(error)
        return None

    with within("experiments", name):
        own, tried = outcomes_with_same_labels(schedule, outcome_of)
        if causes and not (despite_failures and any(every_outcome(own, tried))):
            raise CasesFailed(name, causes)
        if causes:
            dataset = assemble(experiment, own, schedule, tried)
        else:
            dataset = results_of(experiment, schedule, own, tried)
    if causes:
        untitled = {
            case.label: causes[case.label].removeprefix(case.title).lstrip(",: ")
            for case, _ in schedule.runs()
            if case.label in causes
        }
        mark_failed(dataset, untitled)
    else:
        dataset.attrs["recipe"] = merge_recipe(experiment)
    if run.superseded:
        raise StorageError("the run that started this merge has ended")
    save_merged(dataset, folder.merged(name))
    merge_stamp(folder, name).write([folder.merged(name)], vars(Synopsis.of(dataset, name)))
    store.remember_verified()


def _merge_side_by_side(
    experiment: Experiment, store: BatchStore, runs: list[tuple[Case, int]], workers: int
) -> dict[tuple[str, str, int], CaseResult]:
    """By label, fingerprint and batches. A case that goes wrong is left for the usual merge."""

    def merge_some(first: int) -> tuple[list[bytes], dict[str, list[int]]]:
        pickles = []
        store.verified.clear()
        for case, count in runs[first : first + _CASES_AT_ONCE]:
            with suppress(Exception):
                outcome = _merge(experiment, store, case, count)
                pickles.append(pickle.dumps(((case.label, case.fingerprint, count), outcome)))
        return pickles, dict(store.verified)

    ready: dict[tuple[str, str, int], CaseResult] = {}
    verified = dict(store.verified)
    for pickles, read in map_in_forks(merge_some, range(0, len(runs), _CASES_AT_ONCE), workers):
        ready.update(map(pickle.loads, pickles))
        verified |= read
    store.verified.update(verified)
    return ready


def _merge(experiment: Experiment, store: BatchStore, case: Case, count: int) -> CaseResult:
    if (found := merge_stored(experiment, store, case, count)) is None:
        raise SimulationError(f"{case.title}: batches are missing; run the study again")
    return conclude(experiment, case, *found)
