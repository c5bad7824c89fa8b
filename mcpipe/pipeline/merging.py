"""The merge job."""

from mcpipe.analysis.dataset import assemble, mark_failed
from mcpipe.analysis.expressions import check_merged_names
from mcpipe.analysis.outcome import Outcome, conclude, reviewer
from mcpipe.errors import SimulationError, StorageError, within
from mcpipe.pipeline.failures import CasesFailed, failed_cases
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.pipeline.jobs import frozen_experiment
from mcpipe.pipeline.stamps import merge_recipe, merge_stamp
from mcpipe.pipeline.survey import merge_stored
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import save_merged
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case, Experiment


def merge_experiment(run: FrozenRun, name: str, despite_failures: bool = False) -> None:
    """Raises CasesFailed, or with `despite_failures`, only if no case has a result.

    The batches of a case that failed are not merged: those that happened to pass may be biased.
    """
    experiment, folder = frozen_experiment(run, name), Folder(run.results)
    store, causes = BatchStore(folder, name), failed_cases(run, name)
    if causes and not despite_failures:
        raise CasesFailed(name, causes)
    outcomes: list[Outcome | None] = []
    with within("experiments", name):
        for case in experiment.cases:
            outcome = None
            if case.label not in causes:
                try:
                    outcome = _merge(experiment, case, store)
                except SimulationError as error:
                    causes[case.label] = str(error)
            outcomes.append(outcome)
        if causes and not (despite_failures and any(outcomes)):
            raise CasesFailed(name, causes)
        if not causes:
            check_merged_names(experiment, [(o.case, o.merged) for o in outcomes if o])
    dataset = assemble(experiment, outcomes)
    if causes:
        untitled = {
            case.label: causes[case.label].removeprefix(case.title).lstrip(",: ")
            for case in experiment.cases
            if case.label in causes
        }
        mark_failed(dataset, untitled)
    else:
        dataset.attrs["recipe"] = merge_recipe(experiment)
    if run.superseded:
        raise StorageError("the run that started this merge has ended")
    save_merged(dataset, folder.merged(name))
    merge_stamp(folder, name).write([folder.merged(name)])
    store.remember_verified()


def _merge(experiment: Experiment, case: Case, store: BatchStore) -> Outcome:
    model = reviewer(experiment, case, store.training(case))
    _, merged = merge_stored(experiment, case, store, model)
    if merged is None:
        raise SimulationError(f"{case.title}: batches are missing; run the study again")
    return conclude(experiment, case, merged, model)
