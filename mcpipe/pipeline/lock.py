"""One live run to a folder."""

import errno
import fcntl
import os
import platform
from types import TracebackType
from typing import IO, Self

from mcpipe.errors import StorageError
from mcpipe.storage.folder import Folder


class FolderLock:
    """The system frees this lock when its process dies, so nobody ever has to unlock by hand."""

    def __init__(self, folder: Folder) -> None:
        self._path = folder.path / ".lock"
        self._file: IO[bytes] | None = None

    def acquire(self) -> None:
        if self._file:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            file = self._path.open("a+b", buffering=0)
        except OSError as error:
            raise StorageError(f"cannot write to {self._path.parent}: {error.strerror}") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            file.truncate(0)
            file.write(f"process {os.getpid()} on {platform.node()}".encode())
        except OSError as error:
            # Any other error means a file system without locks, or a full one.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                file.close()
                raise StorageError(
                    f"another run is using {self._path.parent} ({self._path.read_text()}); "
                    "wait for it to end, or stop it"
                ) from None
        self._file = file

    @property
    def held(self) -> bool:
        return self._file is not None

    def holder(self) -> str:
        """Who has the folder now, if anyone."""
        try:
            with self._path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return self._path.read_text() if error.errno == errno.EAGAIN else ""
        return ""

    def release(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def __enter__(self) -> Self:
        self.acquire()
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self.release()
