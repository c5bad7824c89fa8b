"""Builds, trains and runs the model of one case, and names the case in any error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcpipe.analysis.input_draws import DrawRunner
from mcpipe.errors import McpipeError, SimulationError, StudyError, TooManyTallies, within
from mcpipe.fields import Context, validate
from mcpipe.formula import with_variables
from mcpipe.generators.base import Seed
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import CaseFolders, Model
from mcpipe.models.checkpoint import Checkpoints
from mcpipe.models.parts import ReadsRuns
from mcpipe.models.registry import find_model
from mcpipe.models.resumable import ChainRunner
from mcpipe.models.runner import Runner
from mcpipe.models.training import Training, train
from mcpipe.models.user_code import describe
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.tally import check_tally_count
from mcpipe.study.experiment import Case


def read_params(case: Case, base: Path) -> tuple[type[Model], Any]:
    context = Context(base, {base / name for name in case.files}, calling=case.calling)
    model = find_model(case.model, context)
    with within("params"), with_variables(case.variables):
        return model, model.read(case.params, context)


def build_model(case: Case, base: Path) -> Model:
    model, params = read_params(case, base)
    built = model(params, validate(AnyGenerator, case.generator))
    built.stream_per_history = case.per_history
    try:
        check_tally_count(len(built.tallies))
    except TooManyTallies as error:
        raise StudyError(str(error), "model") from None
    return built


def train_case(case: Case, model: Model) -> Training:
    with naming(case, "in its training"):
        return train(model, Seed(int(case.seed), case.stream_key))


class Simulation:
    """A case that is ready to run batches. Its model is trained, unless `training` is given."""

    def __init__(
        self,
        case: Case,
        base: Path,
        model: Model | None = None,
        places: CaseFolders | None = None,
        training: Training | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        """Without `checkpoints`, a resumable chain begins at its start and is not saved."""
        self.case = case
        with naming(case, "before its first batch"):
            model = model or build_model(case, base)
            if (data := model.params.outside_data()) and model.params.state() != case.state:
                raise SimulationError(
                    f"{data.description}, does not hold the files with which this case was "
                    "planned. Make the same ones available here, or run the study again"
                )
        model.places = places
        self.training = training or train_case(case, model)
        with naming(case, "before its first batch"):
            seed = Seed(int(case.seed), case.stream_key)
            self._runner: Runner | DrawRunner
            if case.resumable:
                self._runner = ChainRunner(model, seed, self.training, checkpoints or Checkpoints())
            else:
                self._runner = Runner(model, seed, self.training)
            if case.uncertain:  # the central case has now warmed up the kernels
                self._runner = DrawRunner(case, base, model, self.training, build_model)

    def run(self, index: int, histories: int) -> Batches:
        with naming(self.case, f"batch {index}"):
            return self._runner.run(index, histories, self.case.extras_for(index))


def finished_batches(case: Case, model: Model | None) -> Iterator[Batches]:
    """Yield the batches of a case whose runs the user has already made, from their files."""
    assert model is not None and isinstance(model, ReadsRuns)
    with naming(case, "in its files"):
        if model.params.state() != case.state:
            raise SimulationError("they changed after the run began; run the study again")
        yield from model.finished_batches(case.files)


@contextmanager
def naming(case: Case, stage: str) -> Iterator[None]:
    """Turn any error in this context into a SimulationError that names the case and the stage."""
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, McpipeError) else describe(error)
        raise SimulationError(f"{case.title}, {stage}: {cause}") from error
