"""SHA-256 digests of settings, files and arrays."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.system.caches import keep_in_cache, own_cache


def digest(value: Any) -> str:
    """Digest of anything that JSON can hold. The order of keys counts."""
    return hashlib.sha256(json.dumps(value, separators=(",", ":")).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def remembered_digest(path: Path) -> str:
    """Return `file_digest`, cached for as long as the file's size and timestamps are unchanged."""
    return _by_status(path, _digest_at)


def _by_status(path: Path, remembered: Callable[..., str]) -> str:
    status = path.stat()
    if time.time() - status.st_ctime < 2:  # another write might leave its times as they are
        return file_digest(path)
    return remembered(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=2**17)
def _digest_at(path: Path, *status: int) -> str:
    return file_digest(path)


def lasting_digest(path: Path) -> str:
    """Like `remembered_digest`, for large files. It is also kept on disk for later processes."""
    return _by_status(path.resolve(), _lasting_digest_at)


@lru_cache(maxsize=2**12)
def _lasting_digest_at(path: Path, *status: int) -> str:
    note = own_cache() / "digests" / digest([str(path), status])
    with suppress(OSError, ValueError):
        if len(known := note.read_text(encoding="ascii")) == len(note.name):
            return known
    found = file_digest(path)
    keep_in_cache(note, found.encode())
    return found


def array_digest(arrays: Mapping[str, np.ndarray]) -> str:
    """Digest of named numbers, as little-endian doubles in C order, by sorted name."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        values = np.asarray(arrays[name], "<f8")
        total.update(f"{name}{values.shape}".encode())
        missing = np.isnan(values)
        if missing.any():  # a NaN has many bit patterns
            values = np.where(missing, np.nan, values)
        total.update(np.ascontiguousarray(values).data)
    return total.hexdigest()
