"""Isolated calls: short pieces of planning that run in other processes, several at a time.

A user's model can crash, hang or print there without harming the planner, and the kernels of
different models compile in parallel.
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

_PAUSE = 0.003  # seconds between polls of the running calls


@dataclass
class IsolatedCall:
    """A call of a generator function. What it yields is kept, even if it then hangs or crashes."""

    function: Callable[[], Iterable[Any]]
    limit: float | None = None  # seconds, if it runs a user's model
    alone: bool = False  # whether it may need all the memory, or the GPU
    long: bool = False  # whether it should start before the others
    results: list[Any] = field(default_factory=list)
    timed_out: bool = False


def run_isolated(calls: Sequence[IsolatedCall], pool: Pool | None = None, slots: int = 1) -> None:
    """Run the calls, up to `slots` at a time, and store what each yields in its `results`.

    If there is no worker pool, calls without a time limit are skipped, because they are not worth
    starting one for. Their callers must then do the work themselves.
    """
    if not can_run_jobs():
        return
    pool = pool or Pool()
    with ExitStack() as ending:
        if not pool.address:
            calls = [call for call in calls if call.limit]
            ending.callback(pool.stop)
            if len(calls) > 1:  # a single call gains nothing from a pool
                pool.start()
        elif calls:
            pool.start()  # a forked pool does not warm up until it is started
        for alone in (False, True):
            alike = [call for call in calls if call.alone == alone]
            long_first = deque(sorted(alike, key=lambda call: not call.long))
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
    """The process of one isolated call. Inputs and results pass through a temporary folder."""

    def __init__(self, call: IsolatedCall, pool: str | None) -> None:
        self._call, self._process_tree = call, ProcessTree()
        self._began: float | None = None
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (self._folder / "call").write_bytes(pickle.dumps(call.function))
            (self._folder / "settings.json").write_text(json.dumps({"pool": pool, "remote": False}))
            command = [
                *python_command("mcpipe.pipeline.worker"),
                str(self._folder),
                "isolated_call",
            ]
            quiet, variables = subprocess.DEVNULL, os.environ | self._process_tree.mark
            self._process = stack.enter_context(
                subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=variables)
            )
            stack.enter_context(self._process_tree.guarded(self._process.pid))
            stack.callback(self._process_tree.end)
            self._ending = stack.pop_all()

    def is_over(self) -> bool:
        """Return whether the call has ended or timed out. Its clock starts after the imports."""
        if self._process.poll() is not None:
            return True
        if self._began is None:
            with suppress(OSError, ValueError):
                self._process_tree.heads.add(int((self._folder / "process").read_text()))
                self._began = time.monotonic()
        elif self._call.limit:
            self._call.timed_out = time.monotonic() - self._began > self._call.limit
        return self._call.timed_out

    def end(self) -> None:
        with self._ending:
            self._call.results = list(self._results())

    def _results(self) -> Iterator[Any]:
        for number in count():
            if not (path := self._folder / str(number)).exists():
                return
            yield pickle.loads(path.read_bytes())


def execute_call(folder: Path) -> int:
    """Run the call that is pickled in `folder`, and write each result there as it is yielded."""
    function = pickle.loads((folder / "call").read_bytes())
    gc.enable()
    (folder / "process").write_text(str(os.getpid()))
    for number, result in enumerate(function()):
        (folder / "draft").write_bytes(pickle.dumps(result))
        (folder / "draft").replace(folder / str(number))
    run_exit_handlers()  # now, since the planner kills this process once it reports
    return 0
