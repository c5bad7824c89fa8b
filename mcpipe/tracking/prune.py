"""Finding and deleting the batch files that no case of the current study uses."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mcpipe.pipeline.inventory import Inventory
from mcpipe.storage.checkpoint_files import CHAINS
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import merged_schedule, recorded_experiment
from mcpipe.storage.store import SAVED, BatchStore, Stretch, list_entries
from mcpipe.storage.training_file import TRAINING
from mcpipe.study.experiment import Case
from mcpipe.study.study import Study


def unused_batches(study: Study, keep_merged: bool = False) -> list[Path]:
    """Return the unused files. With `keep_merged`, those behind merged files count as used."""
    folder = Folder(study.folder)
    used = set(_behind_merged_files(folder)) if keep_merged else set()
    used.update(_needed_by(study))
    cases = sorted((folder.path / "batches").glob("*/*/"))
    return [path for case in cases for path in _unused_of(case, used)]


def _behind_merged_files(folder: Folder) -> Iterator[Path]:
    for name in folder.experiments():
        recorded = recorded_experiment(folder, name)
        store = BatchStore(folder, name)
        for case, count in merged_schedule(folder.merged(name), recorded).runs():
            yield from store.training_files(case)
            yield from _files_of(store.cover(case, recorded.sizes(case, count)))
            yield from _checkpoints_of(store, case, recorded.sizes(case, count))


def _needed_by(study: Study) -> Iterator[Path]:
    for experiment in study.experiments:
        store = BatchStore(Folder(study.folder), experiment.name)
        inventory = Inventory(experiment, store)
        growing = not inventory.schedule.finished  # a later round may want any batch
        for need in inventory.needs:
            yield from store.training_files(need.case)
            stretches = need.stretches
            if growing:
                sizes = experiment.sizes(need.case, experiment.settings.most_batches)
                stretches = stretches + store.cover(need.case, sizes)
            yield from _files_of(stretches)
            yield from _checkpoints_of(store, need.case, need.sizes)
        for case, count in inventory.schedule.earlier_runs():
            yield from _files_of(store.cover(case, experiment.sizes(case, count)))
            # Another target or budget may choose a length between these.
            yield from _checkpoints_of(store, case, experiment.sizes(case, count))
        if growing and experiment.searches:  # and a search may come to any value
            yield from store.root.glob("*/*.*")
            yield from store.root.glob(f"*/{CHAINS}/*")


def _files_of(stretches: Iterable[Stretch]) -> list[Path]:
    return [stretch.entry.path for stretch in stretches if stretch.entry]


def _checkpoints_of(store: BatchStore, case: Case, sizes: list[int]) -> list[Path]:
    """Return the checkpoints from which the case's chains would continue."""
    return [latest.path for latest, *_ in store.checkpoints(case, dict(enumerate(sizes))).values()]


def _unused_of(case: Path, used: set[Path]) -> list[Path]:
    """Return the unused batches, training, checkpoints and program outputs in a case's folder."""
    entries = list_entries(case)
    unused = [entry.path for entry in entries if entry.path not in used]
    unused += [path for path in case.glob(TRAINING) if path not in used]
    unused += [path for path in sorted(case.glob(f"{CHAINS}/*.npz")) if path not in used]
    kept = [entry for entry in entries if entry.path in used]
    for saved in sorted((case / SAVED).glob("[0-9]*-n[0-9]*")):
        batch, size = map(int, saved.name.split("-n"))
        if not any(e.first <= batch < e.stop and e.histories == size for e in kept):
            unused += sorted(path for path in saved.rglob("*") if path.is_file())
    return unused


def delete(paths: Iterable[Path], root: Path) -> None:
    """Delete the files, and any folders below `root` that this leaves empty."""
    for path in paths:
        path.unlink()
        with contextlib.suppress(OSError):  # at the first folder that is not empty
            for folder in path.relative_to(root).parents[:-1]:
                (root / folder).rmdir()
