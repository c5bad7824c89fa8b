"""The errors that users see. Each is shown as its message, with no traceback."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

KeyPath = tuple[str | int, ...]


class McpipeError(Exception):
    """The base class of the errors that mcpipe raises on purpose.

    Attributes
    ----------
    status
        The exit status with which the command line reports the error.

    Examples
    --------
    >>> try:
    ...     mcpipe.estimate({"model": "integral"}, seed=1)
    ... except mcpipe.McpipeError as error:
    ...     print(type(error).__name__, error.status)
    StudyError 2
    """

    status = 1


class StudyError(McpipeError, ValueError):
    """A mistake in a study. It is also a `ValueError`.

    Parameters
    ----------
    message
        What is wrong, and what to do about it.
    *path
        The keys and list positions that lead to the value at fault.
    place
        The file and the line of that value, as in `"study.yaml:12"`, if they are known.

    Examples
    --------
    >>> try:
    ...     mcpipe.estimate({"model": "integral", "batches": -1}, seed=1)
    ... except mcpipe.StudyError as error:
    ...     print(error.path)
    ('batches',)
    """

    status = 2

    def __init__(self, message: str, *path: str | int, place: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.path: KeyPath = path
        self.place = place  # "file:line", once known

    def __str__(self) -> str:
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in self.path)
        return ": ".join(part for part in (self.place, key.removeprefix("."), self.message) if part)


class SimulationError(McpipeError):
    """A model raised an exception, or gave scores that cannot be used.

    Examples
    --------
    >>> def broken(rng, n):
    ...     return 1 / 0
    >>> try:
    ...     mcpipe.estimate({"model": broken}, seed=1)
    ... except mcpipe.SimulationError as error:
    ...     print("ZeroDivisionError" in str(error))
    True
    """


class UnusableResult(SimulationError):
    """The user's code returned something that cannot be read as tallies."""


class TooManyTallies(UnusableResult):
    """A model gave more tallies than the limit. If a trial run finds this, no job starts."""


class Killed(SimulationError):
    """The user's program was killed from outside, as when memory runs out."""


class StorageError(McpipeError):
    """A file or folder of results is missing, damaged, in use, or written in a newer format.

    Examples
    --------
    >>> try:
    ...     mcpipe.load("no/such/folder", "area")
    ... except mcpipe.StorageError:
    ...     print("run the study first")
    run the study first
    """


class OutputWarning(UserWarning):
    """A warning about a figure or a table that was nevertheless made."""


@contextmanager
def output_warnings() -> Iterator[list[str]]:
    """Gathers the text of each OutputWarning inside, once. Other warnings go their usual way."""
    texts: list[str] = []
    show = warnings.showwarning

    def gather(message: Warning | str, category: type[Warning], *more: Any) -> None:
        if category is not OutputWarning:
            show(message, category, *more)
        elif str(message) not in texts:
            texts.append(str(message))

    with warnings.catch_warnings(action="always", category=OutputWarning):
        warnings.showwarning = gather  # type: ignore[assignment]
        yield texts


@contextmanager
def within(*path: str | int) -> Iterator[None]:
    """Prefix `path` to the key path of any `StudyError` that is raised inside the block."""
    try:
        yield
    except StudyError as error:
        error.path = path + error.path
        raise
