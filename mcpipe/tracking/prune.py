"""Batch files that no case of the study, as it stands, uses."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mcpipe.pipeline.survey import Survey
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import merged_schedule, recorded_experiment
from mcpipe.storage.store import SAVED, BatchStore, Stretch, list_entries
from mcpipe.storage.training_file import TRAINING
from mcpipe.study.study import Study


def unused_batches(study: Study, keep_merged: bool = False) -> list[Path]:
    """`keep_merged` also spares the batches behind the folder's merged files, however old."""
    folder = Folder(study.folder)
    used = set(_behind_merged_files(folder)) if keep_merged else set()
    used.update(_needed_by(study))
    cases = sorted((folder.path / "batches").glob("*/*/"))
    return [path for case in cases for path in _unused_of(case, used)]


def _behind_merged_files(folder: Folder) -> Iterator[Path]:
    for name in folder.experiments():
        recorded, _ = recorded_experiment(folder, name)
        store = BatchStore(folder, name)
        for case, count in merged_schedule(folder.merged(name), recorded).runs():
            yield from store.training_files(case)
            yield from _files_of(store.cover(case, recorded.sizes(case, count)))


def _needed_by(study: Study) -> Iterator[Path]:
    for experiment in study.experiments:
        store = BatchStore(Folder(study.folder), experiment.name)
        survey = Survey(experiment, store)
        growing = not survey.schedule.finished  # a later round may want any batch
        for need in survey.needs:
            yield from store.training_files(need.case)
            stretches = need.stretches
            if growing:
                sizes = experiment.sizes(need.case, experiment.settings.most_batches)
                stretches = stretches + store.cover(need.case, sizes)
            yield from _files_of(stretches)
        if growing and experiment.searches:  # and a search may come to any value
            yield from store.root.glob("*/*.*")


def _files_of(stretches: Iterable[Stretch]) -> list[Path]:
    return [stretch.entry.path for stretch in stretches if stretch.entry]


def _unused_of(case: Path, used: set[Path]) -> list[Path]:
    """With its training, and what a program saved for batches that no used file holds."""
    entries = list_entries(case)
    unused = [entry.path for entry in entries if entry.path not in used]
    unused += [path for path in case.glob(TRAINING) if path not in used]
    kept = [entry for entry in entries if entry.path in used]
    for saved in sorted((case / SAVED).glob("[0-9]*-n[0-9]*")):
        batch, size = map(int, saved.name.split("-n"))
        if not any(e.first <= batch < e.stop and e.histories == size for e in kept):
            unused += sorted(path for path in saved.rglob("*") if path.is_file())
    return unused


def delete(paths: Iterable[Path], root: Path) -> None:
    """They lie under `root`."""
    for path in paths:
        path.unlink()
        with contextlib.suppress(OSError):  # at the first folder that is not empty
            for folder in path.relative_to(root).parents[:-1]:
                (root / folder).rmdir()
