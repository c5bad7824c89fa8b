"""Short trial runs, which show a case's cost and its tallies before any job starts.

Costs only size the jobs. They never change a result.
"""

import contextlib
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from mcpipe.analysis.simulation import Simulation
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import SimulationError, UnusableResult
from mcpipe.models.base import Model
from mcpipe.models.training import Training
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.tally import Tally
from mcpipe.study.experiment import Case
from mcpipe.system.processes import python_command

_ENOUGH_SECONDS = 0.004
_TOO_LONG_TO_REPEAT = 2  # seconds
_GROWTH = 8  # in histories, from one trial to the next
_TIME_LIMIT = 30  # for the user's code, compilation of our kernels included


@dataclass(frozen=True)
class Cost:
    per_history: float

    @classmethod
    def of(cls, batches: Batches) -> "Cost":
        return cls(batches.cpu_seconds.sum() / batches.histories.sum())


@dataclass(frozen=True)
class Trial:
    cost: Cost | None
    tallies: dict[str, Tally] | None  # unknown if every history failed
    error: SimulationError | None = None  # that ended it


def try_case(
    case: Case, base: Path, most: int, model: Model | None = None, training: Training | None = None
) -> Trial:
    """Of the central case, if inputs are uncertain. If it fails, its job will report that too."""
    try:
        simulation = Simulation(replace(case, uncertain={}), base, model, training=training)
        n = min(model.trial_histories if model else 2, most)
        batch = _time(simulation, n, plausible_seconds=0)
        while batch.cpu_seconds[0] < _ENOUGH_SECONDS and n < most:
            n = min(_GROWTH * n, most)
            batch = _time(simulation, n, plausible_seconds=2 * _GROWTH * batch.cpu_seconds[0])
    except SimulationError as error:
        return Trial(None, None, _without_title(error, case))
    return Trial(Cost.of(batch), batch.tallies if batch.knows_every_tally else None)


def _without_title(error: SimulationError, case: Case) -> SimulationError:
    """An UnusableResult, if that is among its causes. The trial's batch is of no interest."""
    text = str(error).removeprefix(case.title).partition(": ")[2]
    text = text if case.label == "default" else f"case '{case.label}': {text}"
    cause = error.__cause__
    while cause is not None and not isinstance(cause, UnusableResult):
        cause = cause.__cause__
    return UnusableResult(text) if cause else SimulationError(text)


def _time(simulation: Simulation, histories: int, plausible_seconds: float) -> Batches:
    """A batch, or if it takes longer than is plausible, the quicker of two.

    Imports, or the garbage collections after compiling, can take a thousand times as long as it.
    """
    batch = simulation.run(0, histories)
    if plausible_seconds < batch.cpu_seconds[0] < _TOO_LONG_TO_REPEAT:
        again = simulation.run(0, histories)
        if again.cpu_seconds[0] < batch.cpu_seconds[0]:
            return again
    return batch


def try_apart(cases: list[Case], base: Path, most: int) -> list[Trial | None]:
    """Try a user's model in another process, which it is free to crash, hang or print in."""
    with tempfile.TemporaryDirectory() as scratch:
        exchange = Path(scratch) / "trials"
        exchange.write_bytes(pickle.dumps((cases, base, most)))
        with contextlib.suppress(subprocess.TimeoutExpired):
            done = subprocess.run(
                [*python_command(__name__), str(exchange)],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_TIME_LIMIT,
            )
            answer = pickle.loads(exchange.read_bytes()) if done.returncode == 0 else None
            if isinstance(answer, list):  # still the question, if the model ended the process
                return answer
    return [None] * len(cases)


def _answer(exchange: Path) -> None:
    cases, base, most = pickle.loads(exchange.read_bytes())
    with thread_limit(1):
        trials = [try_case(case, base, most) for case in cases]
    exchange.write_bytes(pickle.dumps(trials))


if __name__ == "__main__":
    from mcpipe.pipeline import trial  # pickles must name this module, not __main__

    trial._answer(Path(sys.argv[1]))
