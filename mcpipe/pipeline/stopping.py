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
    """Turns SIGINT and SIGTERM into a `Stopped` exception, raised at a safe moment.

    Only the first signal counts, since a terminal or a scheduler signals every process of a job.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._deferring = False
        self._child: int | None = None
        self._grace = 0

    def listen(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._receive)

    def leave_children_alone(self) -> None:
        """Restore the default SIGTERM in processes that a model forks, as process pools expect."""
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
    def forwarded_to(self, child: int, process_tree: ProcessTree, grace: int) -> Iterator[None]:
        """Forward signals to the child, and kill its process tree `grace` seconds later.

        The kill is needed because compiled code never reacts to the signal.
        """
        before = signal.signal(signal.SIGALRM, lambda number, frame: process_tree.end())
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
