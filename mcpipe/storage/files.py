"""Writing files atomically, and checking the format version of those that are read."""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcpipe.errors import StorageError
from mcpipe.provenance import FORMAT_VERSION

TEMPORARY = ".tmp-"


class Damaged(StorageError):
    """A file is truncated or altered, or does not hold what its name says."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block succeeds."""
    temporary = path.with_name(TEMPORARY + secrets.token_hex(8))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as file:  # Windows syncs only what is open to write
            os.fsync(file.fileno())
        temporary.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        cause = getattr(error, "strerror", None) or f"{error}; is the disk full?"
        raise StorageError(f"cannot write {path}: {cause}") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    """The file's content, or None if it is missing or unreadable."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def check_format(attributes: Mapping[Any, Any], path: Path) -> None:
    if "format_version" not in attributes:
        raise Damaged(f"{path} was not written by mcpipe")
    version = attributes["format_version"]
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {version}, but this mcpipe reads only up to version "
            f"{FORMAT_VERSION}; upgrade mcpipe to open it"
        )
