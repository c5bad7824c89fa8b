"""The merge job."""

from mcpipe.analysis.dataset import assemble
from mcpipe.analysis.expressions import check_merged_names
from mcpipe.analysis.outcome import conclude, reviewer
from mcpipe.errors import StorageError, within
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.pipeline.jobs import frozen_experiment
from mcpipe.pipeline.stamps import merge_recipe, merge_stamp
from mcpipe.pipeline.survey import merge_stored
from mcpipe.storage.merged import save_merged
from mcpipe.storage.store import BatchStore


def merge_experiment(run: FrozenRun, index: str) -> None:
    experiment = frozen_experiment(run, index)
    store = BatchStore(run.folder, experiment.name)
    outcomes = []
    with within("experiments", experiment.name):
        for case in experiment.cases:
            model = reviewer(experiment, case)
            _, merged = merge_stored(experiment, case, store, model)
            if merged is None:
                raise StorageError(f"{case.title}: batches are missing; run the study again")
            outcomes.append(conclude(experiment, case, merged, model))
        check_merged_names(experiment, [(o.case, o.merged) for o in outcomes])
    dataset = assemble(experiment, outcomes).assign_attrs(recipe=merge_recipe(experiment))
    if run.superseded:
        raise StorageError("the run that started this merge has ended")
    save_merged(dataset, path := run.folder.merged(experiment.name))
    merge_stamp(run.folder, experiment.name).write([path])
    store.remember_verified()
