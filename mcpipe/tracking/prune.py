"""Batch files that no case of the study, as it stands, uses."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from mcpipe.pipeline.survey import Survey
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore, list_entries
from mcpipe.study.study import Study


def unused_batches(study: Study) -> list[Path]:
    folder, used = Folder(study.folder), set[Path]()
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
