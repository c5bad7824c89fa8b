"""A case's training, as an archive of NumPy arrays. Its checksums are those of the zip format."""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from mcpipe.models.training import Training
from mcpipe.provenance import FORMAT_VERSION, release
from mcpipe.storage.files import check_format, write_bytes

TRAINING = "training.npz"  # its name, among the case's batches


def write_training(path: Path, training: Training, fingerprint: str) -> None:
    about = {
        "format_version": FORMAT_VERSION,
        "release": release(),
        "fingerprint": fingerprint,
        "cpu_seconds": training.seconds,
    }
    arrays = {"about": np.array(json.dumps(about)), **training.learned}
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    write_bytes(path, content.getvalue())


def read_training(path: Path, fingerprint: str) -> Training | None:
    """Return the stored training, or None if it is missing, damaged or from another case."""
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
            learned = dict(archive)
        about = json.loads(str(learned.pop("about")))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    check_format(about, path)
    return Training(learned, about["cpu_seconds"]) if about["fingerprint"] == fingerprint else None
