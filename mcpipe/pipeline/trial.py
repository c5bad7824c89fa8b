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
# A patient trial grows until it takes so many times as long as the first, or so many seconds.
_OUTWEIGH, _PATIENCE = 3, 1.0
_TOO_LONG_TO_REPEAT = 2  # seconds
_LONGEST_COMPILATION = 12  # seconds; a slower first trial could not be repeated in time
_GROWTH = 8  # in histories, from one trial to the next
TIME_LIMIT = 30  # seconds, for all the trials of one experiment's own model


@dataclass(frozen=True)
class Cost:
    """In CPU seconds. A chain's burn-in counts among its histories."""

    per_history: float
    per_batch: float = 0.0  # whatever its size

    @classmethod
    def of(cls, batches: Batches, burn_in: int = 0) -> "Cost":
        """A job's first batch may have paid for compiling the model, so it is left out."""
        timed = slice(1 if len(batches) > 1 else 0, None)
        return cls(batches.cpu_seconds[timed].sum() / (batches.histories[timed] + burn_in).sum())

    @classmethod
    def between(cls, small: Batches, large: Batches, burn_in: int) -> "Cost":
        """The line through two trials."""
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
    error: SimulationError | None = None  # that ended it
    footprint: DiskUsage | None = None
    block_size: int | None = None  # that the user's function has
    forgets: bool = False  # whether a resumable chain went on otherwise from a checkpoint


def try_case(
    case: Case,
    base: Path,
    most: int,
    model: Model | None = None,
    training: Training | None = None,
    patient: bool = False,
) -> Trial:
    """Of the central case, if inputs are uncertain. If it fails, its job will report that too.

    A `patient` trial takes the time to tell compilation and the cost of a call from that of a
    history. A chain is tried without its burn-in, unless it cannot be that short.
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
        """Runs ever larger batches, until one takes long enough to go by."""
        n = min(self._fewest, most)
        first = batch = self._time(n, 0, _LONGEST_COMPILATION if patient else _TOO_LONG_TO_REPEAT)
        enough = min(_OUTWEIGH * first.cpu_seconds[0], _PATIENCE) if patient else 0
        while (seconds := batch.cpu_seconds[0]) < max(enough, _ENOUGH_SECONDS) and n < most:
            slow = batch is first and seconds > _PATIENCE / _GROWTH
            n = min((_OUTWEIGH + 1 if slow else _GROWTH) * n, most)
            batch = self._time(n, 2 * _GROWTH * seconds, _TOO_LONG_TO_REPEAT)
        cost = Cost.between(first if patient else batch, batch, self._case.burn_in)
        checkpoint = sum(chain.nbytes for chain in self._chains.latest.values())
        return Trial(
            cost,
            batch.tallies if batch.knows_every_tally else None,
            footprint=DiskUsage.of(self._case, batch, checkpoint),
            block_size=self._block_size,
            forgets=self._case.resumable and first.cpu_seconds[0] < _PATIENCE and self._forgets(),
        )

    def _forgets(self) -> bool:
        """Whether another chain, run in between, changes how a saved one goes on."""
        assert isinstance(self._model, FunctionModel)
        run, self._model.block_size = self._simulation.run, 2
        self._chains.latest.clear()
        whole = run(0, 4)
        self._chains.latest.clear()
        run(0, 2)
        run(1, 2)
        return run(0, 4).digest() != whole.digest()

    def _time(self, histories: int, plausible: float, too_long: float) -> Batches:
        """A batch, or if it takes more seconds than are plausible, the quicker of two.

        Imports, compilation and the garbage collections after it can take far longer than it does.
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
    """An UnusableResult, if that is among its causes. The trial's batch is of no interest."""
    text = str(error).removeprefix(case.title).partition(": ")[2]
    text = text if case.label == "default" else f"case '{case.label}': {text}"
    cause = error.__cause__
    while cause is not None and not isinstance(cause, UnusableResult):
        cause = cause.__cause__
    return type(cause)(text) if cause else SimulationError(text)


def try_each(cases: list[Case], base: Path, most: int) -> Iterator[Trial]:
    """Of a user's model, as an errand."""
    began = time.monotonic()
    with thread_limit(1):
        for case in cases:
            yield try_case(case, base, most, patient=time.monotonic() - began < TIME_LIMIT / 4)
