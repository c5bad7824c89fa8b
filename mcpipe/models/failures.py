"""Failed histories, in any model: they stop their batch, or are counted and left out."""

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
    cause: str  # the message, with the arguments of the first of them
    # Builds the call that repeats one of them in a debugger, if Python code failed.
    call: Callable[[int], Callable[[], Any]] | None = None
    tally: str = ""  # the tally that has no value, if that is the cause
    advice: str = ""  # a remedy other than skipping them
    error: Exception | None = None  # the exception, whose type shows whether a retry may help
    details: str = ""  # further lines, such as a program's last output
    category: str = FAILURE


class Failures:
    """Collects the failed histories of one batch. They stop it, unless `skip` is set."""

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
        """Start a block of `m` histories.

        `harm` gives, for each history, the share of the tolerated bias that its failure would use
        up. Unless failures are skipped, the batch stops once their shares add up to 1. Without
        `harm`, the first failure stops it.
        """
        self._first += len(self.failed)
        self.failed, self._harm = np.zeros(m, bool), harm

    def add(self, failure: FailedHistory) -> None:
        """Record a failure, and raise SimulationError if it stops the batch."""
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
