"""Which batches of an experiment are stored, which are missing, and what those will cost."""

from collections.abc import Collection, Iterator
from dataclasses import astuple, replace
from functools import partial

from mcpipe.analysis.case_result import merge_case, model_for_merge, model_for_review
from mcpipe.analysis.names import check_tally_names
from mcpipe.analysis.rounds.budget import Timings
from mcpipe.analysis.rounds.decisions import Rounds
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.analysis.simulation import build_model, finished_batches
from mcpipe.errors import SimulationError, StudyError, TooManyTallies
from mcpipe.models.base import Model
from mcpipe.models.parts import (
    ProgramRuns,
    RunsPrograms,
    derived_of,
)
from mcpipe.pipeline.costing import Costing
from mcpipe.pipeline.missing import MissingBatches
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.paired_runs import half_sizes
from mcpipe.statistics.tally import Tally
from mcpipe.storage.files import read_json, write_json
from mcpipe.storage.store import BatchStore
from mcpipe.study.corrections import explain
from mcpipe.study.experiment import Case, Experiment


def merge_stored(
    experiment: Experiment, store: BatchStore, case: Case, count: int
) -> tuple[Merged, Model | None] | None:
    """Merge the case's first `count` batches, or return None if any of them is missing.

    The result comes with the model that is to review it.
    """
    stretches = [] if case.finished else store.cover(case, experiment.sizes(case, count))
    if not all(stretch.entry for stretch in stretches):
        return None
    if model := model_for_merge(experiment, case, store.training(case)):
        model.places = store.places(case)
    source = (
        partial(finished_batches, case, model)
        if case.finished
        else partial(store.stream, case, stretches)
    )
    return merge_case(experiment, case, source, model), model


def _cases(labels: list[str]) -> str:
    if len(labels) > 3:
        return f"{len(labels)} cases"
    return " and ".join(f"case '{label}'" for label in labels)


class Inventory:
    """The stored and missing batches of each case of one experiment.

    It reads the batch store. Where that says nothing of a case's cost or tallies, it uses a trial
    run of the model.
    """

    def __init__(
        self,
        experiment: Experiment,
        store: BatchStore,
        schedule: Schedule | None = None,
        failed: Collection[str] = (),
    ) -> None:
        """Take the inventory for a `schedule`, leaving out the cases whose labels are in `failed`.

        Without a schedule, the rounds are replayed as far as the stored batches allow.
        """
        self.experiment, self.store = experiment, store
        self._timings = Timings(read_json(store.folder.timings(experiment.name)))
        self._verified: set[str] = set()
        self.schedule = schedule or Rounds(experiment, self._timings).advance(self._merged, failed)
        runs = self.schedule.runs()
        self.needs = [self.need(case, count) for case, count in runs if case.label not in failed]
        self.costing = Costing(experiment, store, self.needs)

    def save_timings(self) -> None:
        path = self.store.folder.timings(self.experiment.name)
        if len(self._timings.record) > len(read_json(path) or ()):
            write_json(path, self._timings.record)

    def _merged(self, case: Case, count: int) -> Merged | None:
        self._verify(case)
        found = merge_stored(self.experiment, self.store, case, count)
        return found and found[0]

    def need(self, case: Case, count: int) -> MissingBatches:
        """Return which of the case's first `count` batches are stored, and which are missing."""
        self._verify(case)
        sizes = self.experiment.sizes(case, count)
        need = MissingBatches(case, sizes, [] if case.finished else self.store.cover(case, sizes))
        if case.resumable:
            chains = self.store.checkpoints(case, {i: sizes[i] for i in need.missing_numbers})
            need.saved = {batch: latest.rows for batch, (latest, *_) in chains.items()}
        return need

    def _verify(self, case: Case) -> None:
        if case.fingerprint not in self._verified:
            self.store.verify(case)
            self._verified.add(case.fingerprint)

    @property
    def batches(self) -> int:
        return sum(len(need.sizes) for need in self.needs)

    @property
    def missing_batches(self) -> int:
        return sum(need.missing_batches for need in self.needs)

    @property
    def reused_batches(self) -> int:
        return self.batches - self.missing_batches

    @property
    def missing_seconds(self) -> float:
        return sum(need.missing_seconds for need in self.needs)

    @property
    def cost_unknown(self) -> bool:
        return any(need.cost_unknown for need in self.needs)

    @property
    def trains_first(self) -> bool:
        return any(need.untrained for need in self.needs)

    @property
    def wants_pilot(self) -> bool:
        """Whether a cluster should run one pilot job to time a batch before other jobs start."""
        return self.costing.timed_out and not self.experiment.settings.batches_per_job

    @property
    def may_grow(self) -> bool:
        """Whether another round has to be decided once the jobs of this one have run."""
        return self.trains_first or not self.schedule.finished

    def corrections(self) -> list[str]:
        """Return a message for each correction that invalidates batches of an earlier release."""
        touched: dict[str, list[str]] = {}
        for need in self.needs:
            if need.missing:
                for name in self.store.corrected(need.case):
                    touched.setdefault(name, []).append(need.case.label)
        return [
            f"{_cases(labels)} must be simulated again, since {explain(name)}"
            for name, labels in touched.items()
        ]

    def warnings(self) -> list[str]:
        """Return the warnings of the models that were built while measuring costs."""
        return [
            text if len(labels) == len(self.needs) else f"{_cases(labels)}: {text}"
            for text, labels in self.costing.warnings.items()
        ]

    def failed_trials(self) -> list[SimulationError]:
        """Return the errors from the trial runs of a user's model."""
        return [trial.error for trial in self.costing.trials.values() if trial and trial.error]

    @property
    def has_hidden_state(self) -> bool:
        """Whether a trial showed that a resumable chain keeps something outside its state."""
        return any(trial and trial.has_hidden_state for trial in self.costing.trials.values())

    def program_runs(self) -> ProgramRuns:
        """Return upper bounds on the runs of an external program for these batches and a merge."""
        found: list[ProgramRuns] = []
        for need in self.needs:
            model = None if need.case.is_function else build_model(need.case, self.experiment.base)
            if not isinstance(model, RunsPrograms):
                break
            missing = [size for s in need.missing for size in need.sizes[s.first : s.stop]]
            paired_sizes = [half for size in missing for half in half_sizes(size)]
            sizes = paired_sizes if need.case.uncertain else missing
            runs = model.program_runs(sizes, sum(need.sizes), self.experiment.settings.probes)
            trainings = 0 if self.store.training(need.case) else 1
            if not model_for_review(need.case, model):  # each draw is trained, and none is reviewed
                runs, trainings = replace(runs, review=0), trainings + len(missing)
            found.append(replace(runs, training=runs.training * trainings))
        return ProgramRuns(*map(sum, zip(*map(astuple, found), strict=True)))

    def check_sizes(self) -> None:
        """Raise a `StudyError` if too many tallies or kept values would make every job fail."""
        for error in self.failed_trials():
            if isinstance(error, TooManyTallies):
                raise StudyError(str(error), "model")
        for need in self.needs:
            if need.missing and need.disk_usage and need.case.row_batches:
                try:
                    need.disk_usage.check_keep(need.case, max(need.sizes[: need.case.row_batches]))
                except SimulationError as error:
                    raise StudyError(str(error), "keep") from None

    def check_names(self) -> None:
        check_tally_names(self.experiment, self.tallies())

    def tallies(self) -> Iterator[tuple[Case, dict[str, Tally] | None]]:
        """Yield each case with its tallies, or with None if they cannot be known yet.

        Cases that need a trial run come last, so a caller that stops early avoids that run.
        """
        untried = []
        for need in self.needs:
            case = need.case
            model = None if case.is_function else build_model(case, self.experiment.base)
            if model and model.tallies:
                derived = derived_of(model_for_review(case, model))
                yield case, model.tallies | {name: each.tally for name, each in derived.items()}
            elif stored := self.store.latest(case):
                yield case, stored.tallies if stored.knows_every_tally else None
            elif trial := self.costing.trials.get(case.fingerprint):
                yield case, trial.tallies
            elif model:
                yield case, None
            else:
                untried.append(need)
        for need, trial in zip(untried, self.costing.try_now(untried), strict=True):
            yield need.case, trial.tallies if trial else None
