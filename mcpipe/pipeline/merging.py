"""The job that merges an experiment's stored batches into its merged file."""

import pickle
from contextlib import suppress

from mcpipe.analysis.answers import every_result
from mcpipe.analysis.case_result import CaseResult, conclude
from mcpipe.analysis.dataset import assemble, mark_failed, results_of
from mcpipe.analysis.labels import results_with_same_labels
from mcpipe.errors import SimulationError, StorageError, within
from mcpipe.pipeline.failures import CasesFailed, failed_cases
from mcpipe.pipeline.inventory import merge_stored
from mcpipe.pipeline.jobs import load_experiment, load_schedule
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
    """Merge an experiment's batches, and write its merged file.

    Raises `CasesFailed` if any case failed, or with `despite_failures`, only if all did. The
    finished batches of a failed case are not merged, because they may be a biased selection.
    """
    experiment, folder = load_experiment(run, name), Folder(run.results)
    store, causes = BatchStore(folder, name), failed_cases(run, name)
    if causes and not despite_failures:
        raise CasesFailed(name, causes)
    schedule = load_schedule(run, experiment)
    runs = [(case, n) for case, n in schedule.own_runs() if n and case.label not in causes]
    ready = _merge_in_parallel(experiment, store, runs, workers) if workers > 1 else {}

    def result_of(case: Case, count: int) -> CaseResult | None:
        if result := ready.pop((case.label, case.fingerprint, count), None):
            return result
        if case.label not in causes:
            try:
                return _merge(experiment, store, case, count)
            except SimulationError as error:
                causes[case.label] = str(error)
        return None

    with within("experiments", name):
        own, tried = results_with_same_labels(schedule, result_of)
        if causes and not (despite_failures and any(every_result(own, tried))):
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


def _merge_in_parallel(
    experiment: Experiment, store: BatchStore, runs: list[tuple[Case, int]], workers: int
) -> dict[tuple[str, str, int], CaseResult]:
    """Merge cases in parallel. Return their results by label, fingerprint and number of batches.

    A case that raises is left out, so that the serial merge can report its error.
    """

    def merge_some(first: int) -> tuple[list[bytes], dict[str, list[int]]]:
        pickles = []
        store.verified.clear()
        for case, count in runs[first : first + _CASES_AT_ONCE]:
            with suppress(Exception):
                result = _merge(experiment, store, case, count)
                pickles.append(pickle.dumps(((case.label, case.fingerprint, count), result)))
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
