"""Running a loop in parallel, in forks of this process."""

import multiprocessing
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, TypeVar

from mcpipe.system.processes import end_with_parent, may_fork

T = TypeVar("T")
R = TypeVar("R")

_function: Callable[[Any], Any]  # the function to call, set in each fork


def map_in_forks(function: Callable[[T], R], items: Sequence[T], workers: int) -> list[R]:
    """Map a function over items in forked workers. Only the items and the results are pickled.

    It falls back on a plain loop if there is one worker, if the system has no semaphores, or if a
    worker is killed.
    """
    workers = min(workers, len(items))
    if workers < 2 or not may_fork():
        return list(map(function, items))
    context = multiprocessing.get_context("fork")
    with (
        suppress(OSError, NotImplementedError, BrokenProcessPool),
        ProcessPoolExecutor(workers, context, _begin, (function,)) as copies,
    ):
        return list(copies.map(_call, items))
    return list(map(function, items))


def _begin(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    end_with_parent(signal.SIGKILL)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


def _call(item: Any) -> Any:
    return _function(item)
