"""How a job answers Ctrl-C and SIGTERM: it saves what it has finished, and then stops."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from mcpipe.system.process_tree import ProcessTree

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.signal = number


def grace_seconds(remote: bool) -> int:
    """How long a model may take to stop. SLURM itself waits 30 seconds before it kills a job."""
    return 25 if remote else 4


class _Stopping:
    """Only the first signal counts: a terminal and a scheduler signal every process of a job."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._deferring = False
        self._child: int | None = None
        self._grace = 0

    def listen(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._receive)

    def leave_children_alone(self) -> None:
        """Let the processes that a model forks end at SIGTERM, as its pools expect."""
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Finish the block before stopping."""
        before, self._deferring = self._deferring, True
        try:
            yield
        finally:
            self._deferring = before
        if self.received is not None:
            raise Stopped(self.received)

    @contextmanager
    def forwarded_to(self, child: int, family: ProcessTree, grace: int) -> Iterator[None]:
        """Leave it to the child to stop. Compiled code never does, so it is killed in the end."""
        before = signal.signal(signal.SIGALRM, lambda number, frame: family.end())
        self._child, self._grace = child, grace
        try:
            yield
        finally:
            self._child = None
            signal.alarm(0)
            signal.signal(signal.SIGALRM, before)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self.received is not None:
            return
        self.received = number
        if self._child is not None:
            signal.alarm(self._grace)
            with suppress(ProcessLookupError):
                os.kill(self._child, number)
        elif not self._deferring:
            raise Stopped(number)


stopping = _Stopping()
