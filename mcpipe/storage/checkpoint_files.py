"""The checkpoints of a case's chains: `chains/<batch>-r<rows>[-end].npz`, among its batches.

A file is an archive of NumPy arrays, whose checksums are those of the zip format.
"""

import json
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcpipe.models.checkpoint import Checkpoint, Encoded
from mcpipe.provenance import FORMAT_VERSION, release
from mcpipe.storage.files import check_format, replacing

CHAINS = "chains"
_NAME = re.compile(r"(\d+)-r(\d+)(-end)?\.npz")


@dataclass(frozen=True)
class CheckpointFile:
    path: Path
    batch: int
    rows: int
    at_end: bool

    @property
    def size(self) -> int:
        """The file's size in bytes, or 0 if a running job has just replaced it."""
        try:
            return self.path.stat().st_size
        except OSError:
            return 0

    def read(self, fingerprint: str) -> Checkpoint | None:
        """Return the checkpoint, or None if the file is missing, damaged or from another case."""
        try:
            with np.load(self.path, allow_pickle=False) as archive:
                about = json.loads(archive["about"].tobytes())
                check_format(about, self.path)
                state, own = (
                    Encoded(tree, [archive[f"{part}_{i}"] for i in range(count)])
                    for part, (tree, count) in about["parts"].items()
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None
        holds = about["fingerprint"], about["batch"], about["rows"]
        if holds != (fingerprint, self.batch, self.rows):
            return None
        return Checkpoint(self.rows, state, own, self.at_end)


def list_checkpoints(case_folders: Iterable[Path]) -> dict[int, list[CheckpointFile]]:
    """Return the checkpoint files by batch number, with the latest first."""
    files = [
        CheckpointFile(path, int(match[1]), int(match[2]), bool(match[3]))
        for folder in case_folders
        for path in (folder / CHAINS).glob("*.npz")
        if (match := _NAME.fullmatch(path.name))
    ]
    found: dict[int, list[CheckpointFile]] = {}
    for file in sorted(files, key=lambda file: (file.rows, file.at_end), reverse=True):
        found.setdefault(file.batch, []).append(file)
    return found


def write_checkpoint(
    case_folder: Path, batch: int, checkpoint: Checkpoint, fingerprint: str
) -> CheckpointFile:
    parts = {"state": checkpoint.state, "own": checkpoint.own}
    about = {
        "format_version": FORMAT_VERSION,
        "release": release(),
        "fingerprint": fingerprint,
        "batch": batch,
        "rows": checkpoint.rows,
        "parts": {name: [part.tree, len(part.arrays)] for name, part in parts.items()},
    }
    arrays = {f"{k}_{i}": array for k, part in parts.items() for i, array in enumerate(part.arrays)}
    arrays["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    name = f"{batch:06d}-r{checkpoint.rows}{'-end' if checkpoint.at_end else ''}.npz"
    path = case_folder / CHAINS / name
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    return CheckpointFile(path, batch, checkpoint.rows, checkpoint.at_end)
