"""Locks on files, which the system frees when their holder dies."""

import errno
from typing import IO, Any


def lock_at_once(file: IO[Any], shared: bool = False) -> None:
    """Lock a file without waiting.

    Raises `BlockingIOError` if another process holds the lock, and `OSError` if the system has no
    file locks.
    """
    try:
        import fcntl
    except ImportError:  # on Windows
        raise OSError(errno.ENOSYS, "this system has no flock") from None
    fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
