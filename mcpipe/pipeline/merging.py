"""The merge job."""

from functools import partial
from pathlib import Path

from mcpipe.analysis.dataset import assemble
from mcpipe.analysis.expressions import check_merged_names
from mcpipe.analysis.outcome import conclude, merge_case, reviewer
from mcpipe.errors import StorageError, within
from mcpipe.pipeline.frozen import FrozenRun
from mcpipe.pipeline.stamps import merge_recipe, merge_stamp
from mcpipe.pipeline.survey import find_need
from mcpipe.storage.merged import save_merged
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Experiment


def frozen_experiment(run: FrozenRun, index: str) -> Experiment:
    frozen = run.read(f"experiments/{index}")
    return Experiment.from_record(frozen["record"], Path(frozen["base"]))


def merge_experiment(run: FrozenRun, index: str) -> None:
    experiment = frozen_experiment(run, index)
    store = BatchStore(run.folder, experiment.name)
    outcomes = []
    with within("experiments", experiment.name):
        for case in experiment.cases:
            need = find_need(experiment, case, store)
            if need.missing:
                raise StorageError(
                    f"{case.title}: batch {need.missing[0].first} is missing; run the study again"
                )
            model = reviewer(experiment, case)
            source = partial(store.stream, case, need.stretches)
            outcomes.append(conclude(case, merge_case(experiment, case, source, model), model))
        check_merged_names(experiment, [(o.case, o.merged) for o in outcomes])
    dataset = assemble(experiment, outcomes).assign_attrs(recipe=merge_recipe(experiment))
    if run.superseded:
        raise StorageError("the run that started this merge has ended")
    save_merged(dataset, path := run.folder.merged(experiment.name))
    merge_stamp(run.folder, experiment.name).write([path])
    store.remember_verified()
