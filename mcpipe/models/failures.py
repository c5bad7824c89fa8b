"""The histories that fail, in any model: they stop their batch, or are counted and left out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpipe.errors import SimulationError
from mcpipe.models.base import Debugger
from mcpipe.models.calling import SKIP
from mcpipe.statistics.incidents import FAILURE, Incident, Incidents


@dataclass(frozen=True)
class FailedHistory:
    """Histories of one block that failed for one cause."""

    histories: np.ndarray
    cause: str  # with the arguments of the first
    call: Callable[[int], Callable[[], Any]] | None = None  # for one of them, if it was Python's
    tally: str = ""  # the one that has no value, if that is the cause
    advice: str = ""  # another way on than to skip them
    error: Exception | None = None  # that was raised, which shows whether a retry may help
    details: str = ""  # further lines, such as a program's last output
    category: str = FAILURE


class Failures:
    """Of one batch. They stop it, unless they are to be skipped."""

    def __init__(
        self, skip: bool, incidents: Incidents, watched: tuple[int, Debugger] | None = None
    ) -> None:
        self.skip, self._incidents, self._watched = skip, incidents, watched
        self.failed = np.zeros(0, bool)  # in the current block
        self._first = 0
        self._harm: np.ndarray | None = None
        self._harm_done = 0.0
        self.first_cause = ""

    def begin(self, m: int, harm: np.ndarray | None = None) -> None:
        """A block of `m` histories. Failures whose `harm` adds up to less than 1 stop nothing."""
        self._first += len(self.failed)
        self.failed, self._harm = np.zeros(m, bool), harm

    def add(self, failure: FailedHistory) -> None:
        new = failure.histories[~self.failed[failure.histories]]
        if not len(new):
            return
        self.failed[new] = True
        self.first_cause = self.first_cause or failure.cause + failure.details
        self._harm_done += np.inf if self._harm is None else self._harm[new].sum()
        stops = not self.skip and self._harm_done >= 1
        first = self._first + int(new[0])
        if self._watched and failure.call:
            history, debugger = self._watched
            if stops:
                debugger(failure.call(new[0]))
            elif history - self._first in new:
                debugger(failure.call(history - self._first))
        if stops:
            message = f"history {first}: {failure.cause}; {failure.advice}{SKIP}{failure.details}"
            raise SimulationError(message) from failure.error
        if self.skip:
            incident = Incident(
                failure.category, failure.cause, len(new), history=first, tally=failure.tally
            )
            self._incidents.add(incident)
