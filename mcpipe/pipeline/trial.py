"""Short trial runs, which show a case's cost and its tallies before any job starts.

Costs only size the jobs. They never change a result.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mcpipe.analysis.simulation import Simulation, build_model, naming
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import SimulationError, UnusableResult
from mcpipe.models.base import Model
from mcpipe.models.checkpoint import CheckpointsInMemory
from mcpipe.models.function import FunctionModel
from mcpipe.models.training import Training
from mcpipe.pipeline.disk_usage import DiskUsage
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.tally import Tally
from mcpipe.study.experiment import Case

_ENOUGH_SECONDS = 0.004
# A patient trial grows until it takes _GROWN_RATIO times as long as its first batch, or until it
# takes _PATIENCE seconds.
_GROWN_RATIO, _PATIENCE = 3, 1.0
_TOO_LONG_TO_REPEAT = 2  # seconds
_LONGEST_COMPILATION = 12  # seconds; a slower first trial could not be repeated in time
_GROWTH = 8  # in histories, from one trial to the next
TIME_LIMIT = 30  # seconds, for all the trials of one experiment's own model


@dataclass(frozen=True)
class Cost:
    """The CPU seconds of a batch, as a linear function of its histories, burn-in included."""

    per_history: float
    per_batch: float = 0.0  # whatever its size

    @classmethod
    def of(cls, batches: Batches, burn_in: int = 0) -> "Cost":
        """Return the mean cost per history.

        The first batch may include compilation, so is left out.
        """
        timed = slice(1 if len(batches) > 1 else 0, None)
        return cls(batches.cpu_seconds[timed].sum() / (batches.histories[timed] + burn_in).sum())

    @classmethod
    def between(cls, small: Batches, large: Batches, burn_in: int) -> "Cost":
        """Return the cost given by the straight line through the times of two trial batches."""
        whole = cls.of(large, burn_in)
        if small is large:
            return whole
        more = large.cpu_seconds[0] - small.cpu_seconds[0]
        slope = min(max(more / (large.histories[0] - small.histories[0]), 0), whole.per_history)
        return cls(slope, (whole.per_history - slope) * (large.histories[0] + burn_in))


@dataclass(frozen=True)
class Trial:
    cost: Cost | None
    tallies: dict[str, Tally] | None  # unknown if every history failed
    error: SimulationError | None = None  # the error that ended the trial run
    disk_usage: DiskUsage | None = None
    block_size: int | None = None  # of the user's function
    has_hidden_state: bool = False  # whether a resumable chain gave other numbers after a restart


def try_case(
    case: Case,
    base: Path,
    most: int,
    model: Model | None = None,
    training: Training | None = None,
    patient: bool = False,
) -> Trial:
    """Time a case with batches of up to `most` histories. An error is returned in the result.

    Uncertain inputs are fixed at their central values. A `patient` trial runs long enough to
    separate compilation and the fixed cost of a call from the cost per history. A chain is first
    tried without its burn-in, and with it only if that fails.
    """
    one_row = {"rows": 1} if case.row_batches else {}  # shows which tallies `keep` can store
    case = replace(case, uncertain={}, extras=case.extras | one_row)
    if case.burn_in:
        with contextlib.suppress(SimulationError):
            short = replace(case, calling=case.calling | {"burn_in": 0})
            return _Timer(short, base, None, None).measure(most + case.burn_in, patient)
    try:
        return _Timer(case, base, model, training).measure(most, patient)
    except SimulationError as error:
        return Trial(None, None, _without_title(error, case))


class _Timer:
    def __init__(
        self, case: Case, base: Path, model: Model | None, training: Training | None
    ) -> None:
        self._case, self._fewest = case, model.trial_histories if model else 2
        with naming(case, "before its first batch"):
            self._model = model or build_model(case, base)
        self._block_size = getattr(self._model, "block_size", None)
        self._chains = CheckpointsInMemory()
        self._simulation = Simulation(case, base, self._model, None, training, self._chains)

    def measure(self, most: int, patient: bool) -> Trial:
        """Run ever larger batches, until one takes long enough to time reliably."""
        n = min(self._fewest, most)
        first = batch = self._time(n, 0, _LONGEST_COMPILATION if patient else _TOO_LONG_TO_REPEAT)
        enough = min(_GROWN_RATIO * first.cpu_seconds[0], _PATIENCE) if patient else 0
        while (seconds := batch.cpu_seconds[0]) < max(enough, _ENOUGH_SECONDS) and n < most:
            slow = batch is first and seconds > _PATIENCE / _GROWTH
            n = min((_GROWN_RATIO + 1 if slow else _GROWTH) * n, most)
            batch = self._time(n, 2 * _GROWTH * seconds, _TOO_LONG_TO_REPEAT)
        cost = Cost.between(first if patient else batch, batch, self._case.burn_in)
        checkpoint = sum(chain.nbytes for chain in self._chains.latest.values())
        return Trial(
            cost,
            batch.tallies if batch.knows_every_tally else None,
            disk_usage=DiskUsage.of(self._case, batch, checkpoint),
            block_size=self._block_size,
            has_hidden_state=self._case.resumable
            and first.cpu_seconds[0] < _PATIENCE
            and self._has_hidden_state(),
        )

    def _has_hidden_state(self) -> bool:
        """Whether a chain continued from a checkpoint differs when another chain ran in between."""
        assert isinstance(self._model, FunctionModel)
        run, self._model.block_size = self._simulation.run, 2
        self._chains.latest.clear()
        whole = run(0, 4)
        self._chains.latest.clear()
        run(0, 2)
        run(1, 2)
        return run(0, 4).digest() != whole.digest()

    def _time(self, histories: int, plausible: float, too_long: float) -> Batches:
        """Run a batch. If it takes more than `plausible` seconds, repeat it and return the quicker.

        Imports, compilation and the garbage collection after them can take far longer than the
        batch.
        """
        batches = [self._run(histories)]
        if plausible < batches[0].cpu_seconds[0] < too_long:
            batches.append(self._run(histories))
        return min(batches, key=lambda batch: batch.cpu_seconds[0])

    def _run(self, histories: int) -> Batches:
        if self._case.resumable and isinstance(self._model, FunctionModel):
            self._chains.latest.clear()
            # A long chain is made in long calls, which cost less for each row.
            self._model.block_size = min(self._block_size or histories, histories)
        return self._simulation.run(0, histories)


def _without_title(error: SimulationError, case: Case) -> SimulationError:
    """Return the error without the case's title and the trial's batch number.

    If an `UnusableResult` is among its causes, the new error has that type.
    """
    text = str(error).removeprefix(case.title).partition(": ")[2]
    text = text if case.label == "default" else f"case '{case.label}': {text}"
    cause = error.__cause__
    while cause is not None and not isinstance(cause, UnusableResult):
        cause = cause.__cause__
    return type(cause)(text) if cause else SimulationError(text)


def try_each(cases: list[Case], base: Path, most: int) -> Iterator[Trial]:
    """Yield a trial run of each case of a user's model. This runs as an isolated call."""
    began = time.monotonic()
    with thread_limit(1):
        for case in cases:
            yield try_case(case, base, most, patient=time.monotonic() - began < TIME_LIMIT / 4)
