"""A process and all its descendants, which must end together even if mcpipe is killed.

A process group would miss those that leave it, as under `setsid`, `timeout` or `mpirun`. So the
members are found by a variable in their environment, which their own children inherit.
"""

import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mcpipe.system.processes import python_command

if TYPE_CHECKING:
    import psutil

MARK = "MCPIPE_FAMILY_"  # begins the name of that variable
_GRACE_SECONDS = 1.0  # enough for mpirun to end its ranks


class ProcessTree:
    def __init__(self, grace: float = _GRACE_SECONDS, name: str | None = None) -> None:
        """`grace` is the seconds that its members get between SIGTERM and SIGKILL."""
        self._grace = grace
        self.name = name or MARK + secrets.token_hex(8)
        self.mark = {self.name: "1"}  # for the environment of its first member
        self.heads: set[int] = set()  # ids of the root processes, as forks do not show the variable
        self.token: Path | None = None  # a file that forks keep open, to find orphans by

    @contextmanager
    def guarded(self, head: int) -> Iterator[None]:
        """Make sure that the tree under process `head` ends if this process dies inside the block.

        A shell in its own session waits for a line from us. Only if none comes does it start Python
        to end the tree.
        """
        self.heads.add(head)
        ending = [*python_command(__name__), str(self._grace), self.name, str(head)]
        with subprocess.Popen(
            ["/bin/sh", "-c", 'read line || exec "$@"', "mcpipe-guard", *ending],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as guard:
            try:
                yield
            finally:
                assert guard.stdin
                with suppress(BrokenPipeError):  # a scheduler signals the guard too
                    guard.stdin.write(b"\n")

    def send(self, number: int) -> None:
        if _can_list_processes():
            _send(self._members(), number)
            return
        for head in self.heads - {os.getpid()}:
            with suppress(OSError):
                os.kill(head, number)

    def end(self) -> None:
        """End the tree with SIGTERM and then SIGKILL.

        If the system cannot list processes, only the `heads` are killed.
        """
        if not _can_list_processes():
            self.send(signal.SIGKILL)
            return
        left: set[psutil.Process] = set()
        for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGKILL):
            left = _living(left | self._members())
            if not left:
                return
            _send(left, number)
            deadline = time.monotonic() + self._grace
            while _living(left) and time.monotonic() < deadline:
                time.sleep(0.005)

    def _members(self) -> "set[psutil.Process]":
        import psutil

        found = set()
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.pid in self.heads or self._shows_membership(process):
                    found |= {process, *process.children(recursive=True)}
        return {process for process in found if process.pid != os.getpid()}

    def _shows_membership(self, process: "psutil.Process") -> bool:
        if self.name in process.environ():
            return True
        if self.token and process.cmdline()[1:] == sys.orig_argv[1:]:  # open files are slow to list
            return any(file.path == str(self.token) for file in process.open_files())
        return False


def _can_list_processes() -> bool:
    try:
        import psutil

        psutil.Process().create_time()
    except Exception:  # each part of /proc that is missing gives an error of its own
        return False
    return True


def _send(processes: "set[psutil.Process]", number: int) -> None:
    import psutil

    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def _living(processes: "set[psutil.Process]") -> "set[psutil.Process]":
    import psutil

    found = set()
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.add(process)
    return found


if __name__ == "__main__":
    orphans = ProcessTree(float(sys.argv[1]), sys.argv[2])
    orphans.heads.add(int(sys.argv[3]))
    orphans.end()
