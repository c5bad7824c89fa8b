"""Errands: the short calls that planning makes in other processes, several at a time.

A user's model is free to crash, hang or print in one, and kernels compile side by side.
"""

import gc
import json
import os
import pickle
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from mcpipe.pipeline.pool import Pool
from mcpipe.system.process_tree import ProcessTree
from mcpipe.system.processes import can_run_jobs, python_command, run_exit_handlers

_PAUSE = 0.003  # seconds between looks at the errands that are under way


@dataclass
class IsolatedCall:
    """A call of a generator function. What it yields is kept, even if it then hangs or crashes."""

    call: Callable[[], Iterable[Any]]
    limit: float | None = None  # seconds, if it runs a user's model
    alone: bool = False  # whether it may need all the memory, or the GPU
    long: bool = False  # whether it should start before the others
    results: list[Any] = field(default_factory=list)
    timed_out: bool = False


def run_isolated(errands: Sequence[IsolatedCall], pool: Pool | None = None, slots: int = 1) -> None:
    """One without a time limit is not worth starting a pool for, and may get no results."""
    if not can_run_jobs():
        return
    pool = pool or Pool()
    with ExitStack() as ending:
        if not pool.address:
            errands = [errand for errand in errands if errand.limit]
            ending.callback(pool.stop)
            if len(errands) > 1:  # a single one may as well start from cold
                pool.start()
        elif errands:
            pool.start()  # it may be asleep
        for alone in (False, True):
            alike = [errand for errand in errands if errand.alone == alone]
            long_first = deque(sorted(alike, key=lambda errand: not errand.long))
            _run_together(long_first, pool.address, 1 if alone else slots)


def _run_together(waiting: deque[IsolatedCall], pool: str | None, slots: int) -> None:
    running: list[_Attempt] = []
    try:
        while waiting or running:
            while waiting and len(running) < slots:
                running.append(_Attempt(waiting.popleft(), pool))
            time.sleep(_PAUSE)
            for attempt in [attempt for attempt in running if attempt.is_over()]:
                running.remove(attempt)
                attempt.end()
    finally:
        for attempt in running:
            attempt.end()


class _Attempt:
    """An errand in its process, with which it shares a temporary folder."""

    def __init__(self, errand: IsolatedCall, pool: str | None) -> None:
        self._errand, self._family = errand, ProcessTree()
        self._began: float | None = None
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (self._folder / "call").write_bytes(pickle.dumps(errand.call))
            (self._folder / "settings.json").write_text(json.dumps({"pool": pool, "remote": False}))
            command = [*python_command("mcpipe.pipeline.worker"), str(self._folder), "errand"]
            quiet, variables = subprocess.DEVNULL, os.environ | self._family.mark
            self._process = stack.enter_context(
                subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=variables)
            )
            stack.enter_context(self._family.guarded(self._process.pid))
            stack.callback(self._family.end)
            self._ending = stack.pop_all()

    def is_over(self) -> bool:
        """Its time counts from when mcpipe's own libraries have loaded."""
        if self._process.poll() is not None:
            return True
        if self._began is None:
            with suppress(OSError, ValueError):
                self._family.heads.add(int((self._folder / "process").read_text()))
                self._began = time.monotonic()
        elif self._errand.limit:
            self._errand.timed_out = time.monotonic() - self._began > self._errand.limit
        return self._errand.timed_out

    def end(self) -> None:
        with self._ending:
            self._errand.results = list(self._results())

    def _results(self) -> Iterator[Any]:
        for number in count():
            if not (path := self._folder / str(number)).exists():
                return
            yield pickle.loads(path.read_bytes())


def carry_out(folder: Path) -> int:
    """The errand's own side."""
    call = pickle.loads((folder / "call").read_bytes())
    gc.enable()
    (folder / "process").write_text(str(os.getpid()))
    for number, result in enumerate(call()):
        (folder / "draft").write_bytes(pickle.dumps(result))
        (folder / "draft").replace(folder / str(number))
    run_exit_handlers()  # before its owner hears that it is over, and ends it
    return 0
