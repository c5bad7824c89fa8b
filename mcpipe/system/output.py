"""Passing on what a child process prints, up to a limit."""

import os
import select
import sys
from contextlib import suppress

_FIRST, _LAST = 2**22, 2**20  # bytes that are kept
_PAUSE = 0.1  # seconds; the child's own children may hold the pipe open after it has ended


class BoundedOutput:
    """Copies the first 4 MB to our standard output at once, and the last 1 MB at the end."""

    def __init__(self) -> None:
        self._room, self._dropped, self._last = _FIRST, 0, bytearray()

    def relay(self, pipe: int, child: int) -> int:
        """Copy the child's output until the child ends, and return its wait status."""
        while True:
            if select.select([pipe], [], [], _PAUSE)[0] and not self._copy(pipe):
                status = os.waitpid(child, 0)[1]
                break
            ended, status = os.waitpid(child, os.WNOHANG)
            if ended:
                if select.select([pipe], [], [], 0)[0]:
                    self._copy(pipe)
                break
        if self._dropped:
            _write(f"\n[{self._dropped:,} bytes of output are left out here]\n".encode())
        _write(self._last)
        self._dropped, self._last = 0, bytearray()
        return status

    def _copy(self, pipe: int) -> bool:
        """Copy what the pipe holds, and return whether it is still open."""
        data = os.read(pipe, _LAST)
        _write(data[: self._room])
        self._last += data[self._room :]
        self._room = max(self._room - len(data), 0)
        if (excess := len(self._last) - _LAST) > 0:
            del self._last[:excess]
            self._dropped += excess
        return bool(data)


def _write(data: bytes | bytearray) -> None:
    with suppress(OSError):  # a full disk is reported when batches are saved
        while data:
            data = data[os.write(sys.stdout.fileno(), data) :]
