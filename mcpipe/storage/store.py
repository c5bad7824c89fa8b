"""An experiment's finished batches: finding, verifying and adding to them.

A file's path says all that decides its numbers, `<label>-<fingerprint>/<first>-<last>-n<size>.nc`,
so any job can reuse any batch, however the job that made it was cut or ended.
"""

import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from mcpipe.errors import StorageError
from mcpipe.models.base import CaseFolders
from mcpipe.models.training import Training
from mcpipe.provenance.digests import digest
from mcpipe.statistics.batches import Batches, concatenate
from mcpipe.statistics.extras import Extras
from mcpipe.storage.batch_file import (
    BatchFile,
    read_batches,
    read_cpu_seconds,
    read_extras,
    write_batches,
)
from mcpipe.storage.checkpoint_files import CheckpointFile, list_checkpoints
from mcpipe.storage.files import Damaged, read_json, write_json
from mcpipe.storage.folder import Folder
from mcpipe.storage.training_file import TRAINING, read_training, write_training
from mcpipe.study.experiment import Case

SAVED = "saved"  # the folder of a program's own files, among its case's batches
FILE_BYTES = 32 * 2**20
FILE_BATCHES = 4096
_NAME = re.compile(r"(\d+)-(\d+)-n(\d+)(?:-([0-9a-f]{8}))?\.nc")


@dataclass(frozen=True)
class StoredBatchFile:
    """A batch file, described by its name: batches `first` to `stop - 1`, each of `histories`."""

    path: Path
    first: int
    stop: int
    histories: int
    extras: str = ""  # a digest of what it keeps beyond the usual statistics


@dataclass(frozen=True)
class Stretch:
    """Consecutive batches that one file supplies, or that are missing if `entry` is None."""

    first: int
    stop: int
    entry: StoredBatchFile | None

    def __len__(self) -> int:
        return self.stop - self.first


def list_entries(folder: Path) -> list[StoredBatchFile]:
    entries = []
    for path in sorted(folder.glob("*.nc")):
        if match := _NAME.fullmatch(path.name):
            first, last, histories, extras = match.groups(default="")
            entries.append(StoredBatchFile(path, int(first), int(last) + 1, int(histories), extras))
    return entries


class BatchStore:
    """The stored batches, training and checkpoints of one experiment."""

    def __init__(self, folder: Folder, experiment: str) -> None:
        self.folder, self.root = folder, folder.batches(experiment)
        self.damaged: dict[Path, str] = {}  # left out of every listing
        self._extras: dict[str, tuple[Extras, list[str]]] = {}  # by their digest
        self._excluded: list[Path] = []
        self._afresh = False  # whether to delete the caches of read files too
        self._caches = folder.path / ".state" / "read" / experiment
        self._memo_path = folder.state(f"verified-{experiment}")

    @cached_property
    def case_folders(self) -> dict[str, list[Path]]:
        """The cases' folders by fingerprint.

        Their labels are ignored, as a sweep's keys may change.
        """
        found: dict[str, list[Path]] = {}
        for path in sorted(self.root.glob("*/")):
            found.setdefault(path.name.rpartition("-")[2], []).append(path)
        return found

    @cached_property
    def verified(self) -> dict[str, list[int]]:
        """The size and timestamps that each file had when it was last read and found intact."""
        return read_json(self._memo_path) or {}

    def case_folder(self, case: Case) -> Path:
        label = re.sub(r"[^\w=.+-]+", "_", case.label).strip("._-").encode()[:80]
        new = self.root / f"{label.decode(errors='ignore')}-{case.fingerprint}"
        return self.case_folders.setdefault(case.fingerprint, [new])[0]

    def places(self, case: Case) -> CaseFolders:
        own = self.case_folder(case)
        failed = self.folder.path / "failed" / self.root.name / own.name.rpartition("-")[0]
        return CaseFolders(own / SAVED, failed, self._caches / digest(case.label)[:16])

    def training(self, case: Case) -> Training | None:
        for path in self.training_files(case):
            if training := read_training(path, case.fingerprint):
                return training
        return None

    def training_files(self, case: Case) -> list[Path]:
        return [folder / TRAINING for folder in self.case_folders.get(case.fingerprint, [])]

    def save_training(self, case: Case, training: Training) -> None:
        write_training(self.case_folder(case) / TRAINING, training, case.fingerprint)

    def checkpoints(self, case: Case, sizes: Mapping[int, int]) -> dict[int, list[CheckpointFile]]:
        """Return the checkpoints that chains of these sizes can use: by batch, latest first."""
        if not case.resumable:
            return {}
        found = list_checkpoints(self.case_folders.get(case.fingerprint, []))
        usable = {
            batch: [file for file in found[batch] if file.rows <= case.burn_in + sizes[batch]]
            for batch in found.keys() & sizes.keys()
        }
        return {batch: files for batch, files in usable.items() if files}

    def exclude(self, cases: Iterable[Case] | None) -> None:
        """Treat these cases' batches as missing, for --redo. None stands for all cases."""
        fingerprints = list(self.case_folders) if cases is None else [c.fingerprint for c in cases]
        for fingerprint in fingerprints:
            self._excluded += self.case_folders.pop(fingerprint, [])
        self._afresh = True

    def set_excluded_aside(self, run: str) -> Path | None:
        """Move any excluded batches to superseded/, and return their new folder."""
        if self._afresh:
            shutil.rmtree(self._caches, ignore_errors=True)
        if not self._excluded:
            return None
        aside = self.folder.superseded / "batches" / run / self.root.name
        aside.mkdir(parents=True, exist_ok=True)
        while self._excluded:
            path = self._excluded.pop()
            path.replace(aside / path.name)
        return aside

    def entries(self, case: Case) -> list[StoredBatchFile]:
        folders = self.case_folders.get(case.fingerprint, [])
        return [e for path in folders for e in list_entries(path) if e.path not in self.damaged]

    def corrected(self, case: Case) -> list[str]:
        """Return the corrections made since the case's older batches were stored, if it has any."""
        names: list[str] = []
        for name, earlier in reversed(case.corrections.items()):
            names.insert(0, name)
            if earlier in self.case_folders:
                return names
        return []

    def cover(self, case: Case, sizes: Sequence[int], first: int = 0) -> list[Stretch]:
        """Split the batches from `first` on into stored and missing stretches."""
        wanted = np.asarray(sizes)
        owner = np.full(len(wanted), -1)  # the index of each batch's entry
        # Later entries win: the longer files, and then those that keep more.
        entries = sorted(self.entries(case), key=lambda e: (e.stop - e.first, bool(e.extras)))
        for i, entry in enumerate(entries):
            part = slice(max(entry.first - first, 0), max(entry.stop - first, 0))
            fits = wanted[part] == entry.histories
            if case.extras and fits.any():
                numbers = first + np.arange(part.start, part.start + len(fits))
                with_rows = self._answers(entry, case.extras_for(0))
                without_rows = self._answers(entry, case.extras_for(case.row_batches))
                fits &= np.where(numbers < case.row_batches, with_rows, without_rows)
            owner[part][fits] = i
        cuts = [0, *(np.flatnonzero(np.diff(owner)) + 1).tolist(), len(owner)]
        return [
            Stretch(first + a, first + b, entries[owner[a]] if owner[a] >= 0 else None)
            for a, b in pairwise(cuts)
            if b > a
        ]

    def read(self, case: Case, entry: StoredBatchFile) -> BatchFile:
        """Read a batch file, checking that it is intact and holds what its path says."""
        signature = _signature(entry.path)
        file = read_batches(entry.path)
        batches = file.batches
        if file.case["fingerprint"] != case.fingerprint:
            raise Damaged(
                f"{entry.path} belongs to another case or experiment "
                f"('{file.case['experiment']}', '{file.case['label']}', seed {file.case['seed']})"
            )
        if (batches.first, batches.stop) != (entry.first, entry.stop):
            raise Damaged(
                f"{entry.path} holds batches {batches.first} to {batches.stop - 1}, which are not "
                "those in its name, so it could repeat the random numbers of another file"
            )
        if (batches.histories != entry.histories).any():
            raise Damaged(f"{entry.path} holds batches whose size differs from the one in its name")
        self.verified[self._key(entry)] = signature
        return file

    def latest(self, case: Case) -> Batches | None:
        """The batches in the case's last file, if it has any."""
        entries = self.entries(case)
        return self.read(case, entries[-1]).batches if entries else None

    def stream(self, case: Case, stretches: Sequence[Stretch]) -> Iterator[Batches]:
        """The stored batches of these stretches, one file in memory at a time."""
        for stretch in stretches:
            if stretch.entry:
                yield self.read(case, stretch.entry).batches.between(stretch.first, stretch.stop)

    def verify(self, case: Case) -> None:
        """Read the case's new or changed files, and record the damaged ones in `damaged`."""
        for entry in self.entries(case):
            if self.verified.get(self._key(entry)) != _signature(entry.path):
                try:
                    self.read(case, entry)
                except Damaged as error:
                    self.damaged[entry.path] = str(error)
                except StorageError:
                    if entry.path.exists():  # or else a live job has just joined it to others
                        raise

    def cpu_seconds(self, stretches: Sequence[Stretch]) -> float:
        total = 0.0
        for stretch in stretches:
            if entry := stretch.entry:
                seconds = read_cpu_seconds(entry.path)
                total += seconds[stretch.first - entry.first : stretch.stop - entry.first].sum()
        return total

    def remember_verified(self) -> None:
        if self.verified != (read_json(self._memo_path) or {}):
            write_json(self._memo_path, self.verified)

    def set_damaged_aside(self) -> Iterator[str]:
        """Move the damaged files to damaged/, and yield a message about each."""
        for path, problem in self.damaged.items():
            aside = self.folder.path / "damaged" / self.root.name / path.parent.name
            aside.mkdir(parents=True, exist_ok=True)
            path.replace(aside / f"{path.name}.{time.time_ns()}")
            yield f"{problem}; it is set aside in {aside}, and its batches are simulated again"

    def _answers(self, entry: StoredBatchFile, wanted: Extras) -> bool:
        """Whether the file keeps what is wanted beyond the usual statistics."""
        if not wanted:
            return True
        if not entry.extras:
            return False
        if entry.extras not in self._extras:
            try:
                self._extras[entry.extras] = read_extras(entry.path)
            except (OSError, ValueError):  # damaged, or just joined to others by a live job
                return False
        kept, with_rows = self._extras[entry.extras]
        return kept.answers(wanted, entry.histories, with_rows)

    def _key(self, entry: StoredBatchFile) -> str:
        return f"{entry.path.parent.name}/{entry.path.name}"


def _signature(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


class BatchWriter:
    """Saves a case's batches in pieces as they finish, and joins the pieces into one file."""

    def __init__(self, store: BatchStore, case: Case, base: Path, seconds: float) -> None:
        """A piece is `due` after that many `seconds`, or later if pieces are slow to write."""
        self._seconds, self._writing = seconds, 0.0
        self._case, self._folder = case, store.case_folder(case)
        self._base = os.path.relpath(base, store.folder.path.resolve())
        self._batches: list[Batches] = []
        self._pieces: list[Path] = []
        self._saved, self._saved_at = 0, time.monotonic()

    @property
    def due(self) -> bool:
        return time.monotonic() - self._saved_at >= max(self._seconds, 5 * self._writing)

    @property
    def has_batches(self) -> bool:
        return bool(self._batches)

    def fits(self, batch: Batches) -> bool:
        """Whether the batch can go into the file that is being gathered."""
        if not self._batches:
            return True
        last, count = self._batches[-1], len(self._batches) + 1
        follows = batch.first == last.stop and batch.histories[0] == last.histories[0]
        alike = batch.extras == last.extras and batch.values.keys() == last.values.keys()
        alike = alike and batch.tallies == last.tallies  # which may differ in their labels
        return follows and alike and count <= FILE_BATCHES and count * batch.nbytes <= FILE_BYTES

    def add(self, batch: Batches) -> None:
        self._batches.append(batch)

    def checkpoint(self) -> None:
        began = time.monotonic()
        self._pieces.append(self._write(self._batches[self._saved :]))
        self._saved, self._saved_at = len(self._batches), time.monotonic()
        self._writing = self._saved_at - began

    def close(self) -> None:
        """Finish the file. The writer can then begin another."""
        if self._saved < len(self._batches) or len(self._pieces) > 1:
            self._write(self._batches)
            for piece in self._pieces:
                piece.unlink(missing_ok=True)
        self._batches, self._pieces, self._saved = [], [], 0

    def _write(self, parts: list[Batches]) -> Path:
        batches = concatenate(parts)
        name = f"{batches.first:06d}-{batches.stop - 1:06d}-n{batches.histories[0]}"
        if batches.extras:
            name += "-" + digest([batches.extras.to_json(), sorted(batches.values)])[:8]
        name += ".nc"
        write_batches(self._folder / name, batches, vars(self._case), self._base)
        return self._folder / name
