"""What an experiment already has, what it lacks, and what that will cost."""

import statistics
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from functools import partial

from mcpipe.analysis.names import check_tally_names
from mcpipe.analysis.outcome import advising, merge_case, reviewer
from mcpipe.analysis.rounds.budget import Timings
from mcpipe.analysis.rounds.decisions import Rounds
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.analysis.simulation import build_model, finished_batches, train_case
from mcpipe.analysis.threads import thread_limit
from mcpipe.diagnostics.wording import worded
from mcpipe.errors import SimulationError, StudyError
from mcpipe.models.base import Model
from mcpipe.models.parts import (
    ProgramRuns,
    RunsPrograms,
    TimedByTraining,
    adopt,
    checks_of,
    derived_of,
    needs_training,
)
from mcpipe.models.training import Training
from mcpipe.pipeline.footprint import Footprint
from mcpipe.pipeline.trial import Cost, Trial, try_apart, try_case
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.halves import half_sizes
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.tally import Tally
from mcpipe.storage.files import read_json, write_json
from mcpipe.storage.store import BatchStore, Stretch
from mcpipe.study.corrections import explain
from mcpipe.study.experiment import Case, Experiment

_SECONDS_PER_BATCH = 3e-4  # seeding and bookkeeping
_TRIAL_SECONDS = 0.25  # per experiment; the cases after that are taken to cost the average


@dataclass
class Need:
    """The batches that a case needs now, and where the finished ones are."""

    case: Case
    sizes: list[int]
    stretches: list[Stretch]
    cost: Cost | None = None
    untrained: bool = False  # whether a job must train it before its batches can be shared out
    fresh_training: Training | None = None  # made while planning, and not yet stored
    saved: dict[int, int] = field(default_factory=dict)  # rows, of the missing batches' chains
    footprint: Footprint | None = None
    block_size: int | None = None  # as in `Trial`

    @property
    def missing(self) -> list[Stretch]:
        return [stretch for stretch in self.stretches if stretch.entry is None]

    @property
    def cost_unknown(self) -> bool:
        return bool(self.missing) and self.cost is None

    @property
    def missing_batches(self) -> int:
        return sum(map(len, self.missing))

    @property
    def missing_numbers(self) -> Iterator[int]:
        return (batch for stretch in self.missing for batch in range(stretch.first, stretch.stop))

    @property
    def missing_seconds(self) -> float:
        histories = sum(sum(self.sizes[s.first : s.stop]) for s in self.missing)
        return self._seconds(histories - sum(self.saved.values()), self.missing_batches)

    def learn(self, trial: Trial) -> None:
        self.cost, self.block_size = trial.cost, trial.block_size
        self.footprint = trial.footprint or self.footprint

    def seconds_of(self, batch: int) -> float:
        """0 if the cost is unknown."""
        return self._seconds(self.sizes[batch] - self.saved.get(batch, 0), 1)

    def _seconds(self, histories: int, batches: int) -> float:
        if not (cost := self.cost):
            return 0.0
        each = cost.per_batch + cost.per_history * self.case.burn_in + _SECONDS_PER_BATCH
        return cost.per_history * histories + each * batches


def merge_stored(
    experiment: Experiment, store: BatchStore, case: Case, count: int
) -> tuple[Merged, Model | None] | None:
    """The case's first batches, if all are there, with the model that is to review them."""
    stretches = [] if case.finished else store.cover(case, experiment.sizes(case, count))
    if not all(stretch.entry for stretch in stretches):
        return None
    if model := reviewer(experiment, case, store.training(case)):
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


class Survey:
    """Reads the store, and runs the model briefly where the store has nothing to go by."""

    def __init__(
        self,
        experiment: Experiment,
        store: BatchStore,
        schedule: Schedule | None = None,
        failed: Collection[str] = (),
    ) -> None:
        """Unless the `schedule` is settled already, the rounds are followed as far as they go.

        The cases whose labels are in `failed` are given up.
        """
        self.experiment, self.store = experiment, store
        self._timings = Timings(read_json(store.folder.timings(experiment.name)))
        self._verified: set[str] = set()
        self.schedule = schedule or Rounds(experiment, self._timings).advance(self._merged, failed)
        runs = self.schedule.runs()
        self.needs = [self.need(case, count) for case, count in runs if case.label not in failed]
        self._trials: dict[str, Trial | None] = {}
        self._warnings: dict[str, list[str]] = {}  # the labels of the cases that each is about

    def save_timings(self) -> None:
        path = self.store.folder.timings(self.experiment.name)
        if len(self._timings.record) > len(read_json(path) or ()):
            write_json(path, self._timings.record)

    def _merged(self, case: Case, count: int) -> Merged | None:
        self._verify(case)
        found = merge_stored(self.experiment, self.store, case, count)
        return found and found[0]

    def need(self, case: Case, count: int) -> Need:
        self._verify(case)
        sizes = self.experiment.sizes(case, count)
        need = Need(case, sizes, [] if case.finished else self.store.cover(case, sizes))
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
    def may_grow(self) -> bool:
        """Whether another round has to be decided once the jobs of this one have run."""
        return self.trains_first or not self.schedule.finished

    def corrections(self) -> list[str]:
        """Why cases that an earlier release had simulated are to be simulated again."""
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
        """Those of the models that `measure_costs` built."""
        return [
            text if len(labels) == len(self.needs) else f"{_cases(labels)}: {text}"
            for text, labels in self._warnings.items()
        ]

    def failed_trials(self) -> list[SimulationError]:
        """What went wrong in the short trial runs of a user's model."""
        return [trial.error for trial in self._trials.values() if trial and trial.error]

    @property
    def forgets(self) -> bool:
        """Whether a trial showed that a resumable chain keeps something outside its state."""
        return any(trial and trial.forgets for trial in self._trials.values())

    def program_runs(self) -> ProgramRuns:
        """The most that the batches which are asked for so far, and a merge, will take."""
        found: list[ProgramRuns] = []
        for need in self.needs:
            model = None if need.case.is_function else build_model(need.case, self.experiment.base)
            if not isinstance(model, RunsPrograms):
                break
            missing = [size for s in need.missing for size in need.sizes[s.first : s.stop]]
            halves = [half for size in missing for half in half_sizes(size)]
            sizes = halves if need.case.uncertain else missing
            runs = model.program_runs(sizes, sum(need.sizes), self.experiment.settings.probes)
            trainings = 0 if self.store.training(need.case) else 1
            if not advising(need.case, model):  # each draw is trained, and none is reviewed
                runs, trainings = replace(runs, review=0), trainings + len(missing)
            found.append(replace(runs, training=runs.training * trainings))
        return ProgramRuns(*map(sum, zip(*map(astuple, found), strict=True)))

    def measure_costs(self) -> None:
        """Building each new built-in case also finds its last mistakes and warms its kernels."""
        lacking = [need for need in self.needs if need.missing]
        seconds: list[float] = []  # spent on each built-in case
        for need in lacking:
            if stored := self._stored(need.case):
                need.cost = Cost.of(stored, need.case.burn_in)
                need.footprint = self._footprint(need.case, stored)
            if need.case.is_function:
                continue
            model = build_model(need.case, self.experiment.base)
            if model.tallies and not need.footprint:
                need.footprint = Footprint(model.tallies)
            for text in map(worded, checks_of(model)):
                self._warnings.setdefault(text, []).append(need.case.label)
            # The first case pays for the kernels. A class from outside is tried in another process.
            may_run = need.case.built_in and sum(seconds[1:]) < _TRIAL_SECONDS
            began = time.monotonic()
            self._measure(need, model, may_run)
            if may_run:
                seconds.append(time.monotonic() - began)
        known = [need.cost for need in lacking if need.cost]
        if lacking and not (known or lacking[0].case.built_in or self.trains_first):
            known = self._costs_of_own_model(lacking)
        if known:
            average = Cost(*map(statistics.fmean, zip(*map(astuple, known), strict=True)))
            for need in lacking:
                need.cost = need.cost or average

    def check_keep(self) -> None:
        """Refuse now what would fail every job."""
        for need in self.needs:
            if need.missing and need.footprint and need.case.row_batches:
                try:
                    need.footprint.check_keep(need.case, max(need.sizes[: need.case.row_batches]))
                except SimulationError as error:
                    raise StudyError(str(error), "keep") from None

    def _footprint(self, case: Case, stored: Batches) -> Footprint:
        chains = self.store.checkpoints(case, {stored.first: int(stored.histories[0])})
        return Footprint.of(case, stored, sum(files[0].size for files in chains.values()))

    def _costs_of_own_model(self, lacking: list[Need]) -> list[Cost]:
        """That of any case with stored batches, or else those of the first and last to be run."""
        for need in self.needs:
            if stored := self._stored(need.case):
                need.footprint = self._footprint(need.case, stored)
                return [Cost.of(stored, need.case.burn_in)]
        ends = [lacking[0], lacking[-1]] if len(lacking) > 1 else lacking
        for need, trial in zip(ends, self._try(ends), strict=True):
            if trial:
                need.learn(trial)
        return [need.cost for need in ends if need.cost]

    def _measure(self, need: Need, model: Model, may_run: bool) -> None:
        """Training that runs no code of the user's is quick, and is done here if there is time."""
        case, params = need.case, model.params
        trains = needs_training(model)
        training = self.store.training(case) if trains else None
        if trains and not training and may_run and not params.calls_user_code:
            threads = self.experiment.settings.resources.threads or 1
            with thread_limit(threads), suppress(SimulationError):  # its job will report that
                training = need.fresh_training = train_case(case, model)
        need.untrained = trains and not training
        if need.cost or need.untrained:
            return
        if training and params.calls_user_code and isinstance(model, TimedByTraining):
            adopt(model, training.learned)
            if histories := model.training_in_histories():
                need.cost = Cost(training.seconds / histories)
        if not need.cost and model.trial_histories and may_run:
            need.learn(try_case(case, self.experiment.base, max(need.sizes), model, training))

    def check_names(self) -> None:
        check_tally_names(self.experiment, self.tallies())

    def tallies(self) -> Iterator[tuple[Case, dict[str, Tally] | None]]:
        """Of each case, or None if they cannot be known yet. Reading on may run the model."""
        untried = []
        for need in self.needs:
            case = need.case
            model = None if case.is_function else build_model(case, self.experiment.base)
            if model and model.tallies:
                derived = derived_of(advising(case, model))
                yield case, model.tallies | {name: each.tally for name, each in derived.items()}
            elif stored := self._stored(case):
                yield case, stored.tallies if stored.knows_every_tally else None
            elif trial := self._trials.get(case.fingerprint):
                yield case, trial.tallies
            elif model:
                yield case, None
            else:
                untried.append(need)
        for need, trial in zip(untried, self._try(untried), strict=True):
            yield need.case, trial.tallies if trial else None

    def _stored(self, case: Case) -> Batches | None:
        entries = self.store.entries(case)
        return self.store.read(case, entries[-1]).batches if entries else None

    def _try(self, needs: list[Need]) -> list[Trial | None]:
        new = [need.case for need in needs if need.case.fingerprint not in self._trials]
        if new:
            trials = try_apart(new, self.experiment.base, max(needs[0].sizes))
            self._trials |= {case.fingerprint: t for case, t in zip(new, trials, strict=True)}
        return [self._trials[need.case.fingerprint] for need in needs]
