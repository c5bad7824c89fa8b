"""Simulates a case with uncertain inputs.

Each batch draws the inputs, builds a model with those values, and runs it twice independently.
These paired runs each have half of the batch's histories.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import McpipeError, SimulationError, StorageError, StudyError, UnusableResult
from mcpipe.generators.base import Seed
from mcpipe.kernels.compiled import cpu_seconds
from mcpipe.models.base import Model
from mcpipe.models.parts import serves_every_draw
from mcpipe.models.runner import Runner, with_extras
from mcpipe.models.training import Training, train
from mcpipe.models.user_code import describe
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.extras import Extras, Recorder
from mcpipe.statistics.paired_runs import half_sizes, joined_halves
from mcpipe.statistics.tally import DRAWN, Axis, Tally
from mcpipe.study.experiment import Case
from mcpipe.study.uncertain import UncertainInputs

_TRUNCATE = "keep the draws in a valid range with `truncate: [low, high]` in the distribution"


def paired_runs_of(batch: int, histories: int) -> list[tuple[int, int]]:
    """Return the batch number that seeds each of a batch's paired runs, and its histories."""
    return [(2 * batch + k, size) for k, size in enumerate(half_sizes(histories))]


class DrawRunner:
    """Runs the batches of a case with uncertain inputs, in place of a `Runner`.

    `central` is the model with every input at its median. `build` makes the model of a drawn case.
    """

    def __init__(
        self,
        case: Case,
        base: Path,
        central: Model,
        training: Training,
        build: Callable[[Case, Path], Model],
    ) -> None:
        self._inputs, self._base, self._build = UncertainInputs(case, base), base, build
        self._central, self._training = central, training
        self._seed = Seed(int(case.seed), case.stream_key)

    def run(self, index: int, histories: int, extras: Extras) -> Batches:
        began, values = cpu_seconds(), self._inputs.draw(index)
        where = f"the uncertain inputs drew {self._inputs.spelled(values)}"
        recorder = Recorder(extras, histories)
        try:
            runner = self._runner_at(values)
            preparing = cpu_seconds() - began
            halves = [
                self._half(runner, recorder, *each) for each in paired_runs_of(index, histories)
            ]
        except StudyError as error:
            raise SimulationError(
                f"{where}, which is not valid ({error}); if the value is out of range, {_TRUNCATE}"
            ) from None
        except (UnusableResult, StorageError):
            raise
        except Exception as error:
            kind = type(error) if isinstance(error, McpipeError) else SimulationError
            cause = str(error) if isinstance(error, McpipeError) else describe(error)
            raise kind(f"{cause}\n  {where}; if that is the cause, {_TRUNCATE}") from error
        batch = joined_halves(index, *halves)
        along = (Axis.points("input", self._inputs.names),)
        batch.tallies[DRAWN] = Tally("uncertain inputs", "1", along, False, internal=True)
        batch.values[DRAWN, "mean"] = np.array([values], float)
        seconds = batch.cpu_seconds + preparing
        batch = replace(batch, cpu_seconds=seconds, training_seconds=self._training.seconds)
        return with_extras(batch, recorder)

    def _runner_at(self, values: list[float]) -> Runner:
        model = self._build(self._inputs.case_at(values), self._base)
        model.places = self._central.places
        training = self._training if serves_every_draw(model) else train(model, self._seed)
        return Runner(model, self._seed, training, warm_up=False)

    def _half(self, runner: Runner, recorder: Recorder, number: int, histories: int) -> Batches:
        """Simulate one of the paired runs.

        A tally whose bins differ from the central case's gets zeros, and the merge leaves it out.
        """
        half, central = runner.run_into(recorder, number, histories), self._central.tallies
        moved = [k for k, tally in half.tallies.items() if central.get(k, tally).axes != tally.axes]
        if not moved:
            return half
        if serves_every_draw(self._central):
            raise UnusableResult(
                f"the bins of '{moved[0]}' change with the uncertain inputs, so its draws cannot "
                "be averaged; give it fixed bins"
            )
        kept = {key: values for key, values in half.values.items() if key[0] not in moved}
        found = [Finding.of("bins_move", k).to_json() for k in moved if not central[k].internal]
        half = replace(half, values=kept, findings=(*half.findings, *found))
        return half.with_only(half.tallies | {k: central[k] for k in moved}, fill=0.0)
