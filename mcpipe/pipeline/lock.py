"""The lock that allows only one run at a time in a results folder."""

import errno
import os
import platform
from contextlib import suppress
from types import TracebackType
from typing import IO, Self

from mcpipe.errors import StorageError
from mcpipe.storage.folder import Folder
from mcpipe.system.locks import lock_at_once


class FolderLock:
    """A file lock that the operating system frees if its process dies, so it is never stale."""

    def __init__(self, folder: Folder, name: str = ".lock") -> None:
        self._path = folder.path / name
        self.works = True  # until `acquire` finds that the file system has no locks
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
            lock_at_once(file)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                file.close()
                raise StorageError(
                    f"another run is using {self._path.parent} ({self._path.read_text()}); "
                    "wait for it to end, or stop it"
                ) from None
            self.works = False
        self._file = file
        self.sign(os.getpid())

    def sign(self, process: int) -> None:
        """Write the holder's process id and host into the lock file, for messages."""
        assert self._file
        with suppress(OSError):  # the disk may be full
            self._file.truncate(0)
            self._file.write(f"process {process} on {platform.node()}".encode())

    def fileno(self) -> int:
        """Return the lock's file descriptor. A process that inherits it also holds the lock."""
        assert self._file
        return self._file.fileno()

    @property
    def held(self) -> bool:
        return self._file is not None

    def holder(self) -> str:
        """Return the process and host that hold the lock, or "" if it is free."""
        try:
            with self._path.open("rb") as file:
                lock_at_once(file, shared=True)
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
