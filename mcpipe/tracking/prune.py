"""Batch files that no case of the study, as it stands, uses."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from mcpipe.pipeline.survey import Survey
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import recorded_experiment
from mcpipe.storage.store import BatchStore, list_entries
from mcpipe.study.study import Study


def unused_batches(study: Study, keep_merged: bool = False) -> list[Path]:
    """`keep_merged` also spares the batches behind the folder's merged files, however old."""
    folder, used = Folder(study.folder), set[Path]()
    for name in folder.experiments() if keep_merged else ():
        (recorded, counts), store = recorded_experiment(folder, name), BatchStore(folder, name)
        for case, count in zip(recorded.cases, counts, strict=True):
            used |= {
                s.entry.path for s in store.cover(case, recorded.sizes(case, count)) if s.entry
            }
    for experiment in study.experiments:
        store = BatchStore(folder, experiment.name)
        for need in Survey(experiment, store).needs:
            stretches, target = need.stretches, experiment.settings.target
            if target and need.missing:  # a later round may want any batch within the budget
                stretches = store.cover(need.case, experiment.sizes(need.case, target.max_batches))
            used |= {stretch.entry.path for stretch in stretches if stretch.entry}
    cases = sorted((folder.path / "batches").glob("*/*/"))
    return [entry.path for case in cases for entry in list_entries(case) if entry.path not in used]


def delete(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink()
        with contextlib.suppress(OSError):  # unless they are empty now
            path.parent.rmdir()
            path.parent.parent.rmdir()
