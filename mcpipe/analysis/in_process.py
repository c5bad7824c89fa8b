"""Provides `mcpipe.estimate`, which runs one experiment in memory without Snakemake or files."""

import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import xarray as xr

from mcpipe.analysis.case_result import CaseResult, conclude, merge_case, model_for_merge
from mcpipe.analysis.dataset import results_of
from mcpipe.analysis.labels import results_with_same_labels
from mcpipe.analysis.rounds.decisions import Rounds
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.analysis.simulation import Simulation, build_model, finished_batches, train_case
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import within
from mcpipe.fields import Count, check_name, validate
from mcpipe.models.base import Model
from mcpipe.models.checkpoint import CheckpointsInMemory
from mcpipe.models.parts import adopt, needs_training
from mcpipe.models.training import Training
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.merge import Merged
from mcpipe.study.cases import resolve_experiment
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.schema import ExperimentSettings, SeedNumber

_TASKS_PER_CORE = 4  # so that cases of unequal cost even out


def estimate(
    experiment: Mapping[str, Any], *, seed: int, name: str = "experiment", cores: int = 1
) -> xr.Dataset:
    """Run one experiment in this process, without writing files, and return its results.

    With the same seed and name, the numbers are exactly those of `mcpipe.run`, on any number of
    cores, unless a time budget decides what is run.

    Parameters
    ----------
    experiment
        The keys of one experiment, as in a study. Its `model` may also be a function, or a subclass
        of `mcpipe.Model`. Files that it names are found relative to the working directory.
    seed
        The seed from which every batch's random stream is derived.
    name
        The experiment's name. It enters the random streams, and is the title of the figures.
    cores
        How many CPU cores to use.

    Returns
    -------
    xarray.Dataset
        The merged results. Each tally `y` has its standard error in `y_std_error`.

    Examples
    --------
    >>> def two_dice(rng, n):
    ...     return {"seven": rng.integers(1, 7, (n, 2)).sum(axis=1) == 7}
    >>> results = mcpipe.estimate({"model": two_dice, "histories_per_batch": 100_000}, seed=1)
    >>> print(f"{results.seven.item():.2f}", results.seven_quality.item())
    0.17 reliable
    """
    with within("seed"):
        seed = validate(SeedNumber, seed)
    with within("name"):
        name = check_name(name)
    with within("cores"):
        cores = validate(Count, cores)
    threads = validate(ExperimentSettings, experiment).resources.threads or 1
    with thread_limit(threads):
        resolved = resolve_experiment(name, experiment, seed, Path.cwd())
        runs = _Runs(resolved, max(cores // threads, 1), threads)
        schedule = runs.simulate()
        own, tried = results_with_same_labels(schedule, runs.result)
    dataset = results_of(resolved, schedule, own, tried)
    if isinstance(resolved.settings.model, type):
        dataset.encoding["model"] = resolved.settings.model  # for its figures
    if resolved.settings.keep:
        dataset.encoding["kept_batches"] = runs.with_rows
    return dataset


class _Runs:
    """Simulates the batches of one experiment, and holds them in memory."""

    def __init__(self, experiment: Experiment, processes: int, threads: int) -> None:
        self._experiment, self._processes, self._threads = experiment, processes, threads
        # The batches with kept rows, by the case's label.
        self.with_rows: dict[str, list[Batches]] = {}
        self._batches: dict[str, list[Batches]] = {}  # by the case's `batches_key`
        self._trainings: dict[str, Training] = {}  # by the case's `batches_key`
        # The checkpoints of the chains that a target may lengthen, by fingerprint.
        self._chains: dict[str, CheckpointsInMemory] = {}

    def simulate(self) -> Schedule:
        """Run all the rounds, and return the final schedule.

        With one process and no rounds, nothing is simulated yet. `result` then simulates and
        merges one case at a time, which saves memory.
        """
        rounds = Rounds(self._experiment)
        while not rounds.advance(self._merged).finished:
            self._add(rounds.schedule.runs())
        if self._processes > 1:
            self._add(rounds.schedule.runs())
        return rounds.schedule

    def result(self, case: Case, count: int) -> CaseResult:
        experiment = self._experiment
        model = build_model(case, experiment.base)
        if case.finished:
            read = merge_case(experiment, case, partial(finished_batches, case, model), model)
            return conclude(experiment, case, read, model)
        self._add_here(case, count, model)
        batches = self._batches[case.batches_key][:count]
        has_labels = any(tally.labels for batch in batches for tally in batch.tallies.values())
        if not (experiment.has_rounds or has_labels) and self._processes == 1:
            del self._batches[case.batches_key]
        self.with_rows[case.label] = batches[: case.row_batches]
        return conclude(
            experiment, case, merge_case(experiment, case, lambda: batches, model), model
        )

    def _merged(self, case: Case, count: int) -> Merged | None:
        batches = self._batches.get(case.batches_key, [])[:count]
        if len(batches) < count:
            return None
        model = model_for_merge(self._experiment, case, self._trainings.get(case.batches_key))
        return merge_case(self._experiment, case, lambda: batches, model)

    def _missing(self, case: Case, count: int) -> range:
        return range(
            len(self._batches.setdefault(case.batches_key, [])), 0 if case.finished else count
        )

    def _add(self, runs: list[tuple[Case, int]]) -> None:
        longest = {
            case.batches_key: (case, count) for case, count in sorted(runs, key=itemgetter(1))
        }
        wanted = [
            (case, numbers) for case, n in longest.values() if (numbers := self._missing(case, n))
        ]
        if self._processes == 1:
            for case, numbers in wanted:
                self._add_here(case, numbers.stop, build_model(case, self._experiment.base))
        elif wanted:
            self._train_in_parallel([case for case, _ in wanted])
            for (case, _), batches in zip(wanted, self._in_parallel(wanted), strict=True):
                self._batches[case.batches_key] += batches

    def _add_here(self, case: Case, count: int, model: Model) -> None:
        """Simulate the missing batches in this process, and leave `model` trained."""
        training = self._trainings.get(case.batches_key)
        if missing := self._missing(case, count):
            base, chains = self._experiment.base, self._checkpoints(case)
            simulation = Simulation(case, base, model, training=training, checkpoints=chains)
            self._trainings[case.batches_key] = simulation.training
            sizes = self._experiment.sizes(case, count)
            self._batches[case.batches_key] += (simulation.run(i, sizes[i]) for i in missing)
        elif training:
            adopt(model, training.learned)

    def _checkpoints(self, case: Case) -> CheckpointsInMemory | None:
        if not (case.resumable and self._experiment.settings.target):
            return None
        return self._chains.setdefault(case.fingerprint, CheckpointsInMemory())

    def _train_in_parallel(self, cases: list[Case]) -> None:
        from joblib import Parallel, delayed

        base = self._experiment.base
        cases = [case for case in cases if case.batches_key not in self._trainings]
        cases = [c for c in cases if not c.is_function and needs_training(build_model(c, base))]
        tasks = [delayed(_train)(case, base, self._threads) for case in cases]
        trainings = Parallel(self._processes, backend="loky", max_nbytes=None)(tasks)
        self._trainings |= {case.batches_key: t for case, t in zip(cases, trainings, strict=True)}

    def _in_parallel(self, wanted: list[tuple[Case, range]]) -> list[list[Batches]]:
        """Simulate these batches in joblib's processes, which also work from a notebook."""
        from joblib import Parallel, delayed

        from mcpipe.models.pickling import pickle_function

        model, base = wanted[0][0].model, self._experiment.base
        function = pickle_function(model) if callable(model) else None
        pieces = math.ceil(_TASKS_PER_CORE * self._processes / len(wanted))
        tasks, owners = [], []
        for k, (case, numbers) in enumerate(wanted):
            sizes = self._experiment.sizes(case, numbers.stop)
            step = math.ceil(len(numbers) / pieces)
            bare = replace(case, model="") if function else case
            for start in range(0, len(numbers), step):
                part = [(i, sizes[i]) for i in numbers[start : start + step]]
                training = self._trainings.get(case.batches_key)
                if chains := self._checkpoints(case):
                    chains = CheckpointsInMemory(
                        {i: chains.latest[i] for i, _ in part if i in chains.latest}
                    )
                task = delayed(_simulate)
                tasks.append(task(bare, function, base, training, chains, part, self._threads))
                owners.append(k)
        found: list[list[Batches]] = [[] for _ in wanted]
        results = Parallel(self._processes, backend="loky", max_nbytes=None)(tasks)
        for k, (batches, chains) in zip(owners, results, strict=True):
            found[k] += batches
            if chains and (kept := self._checkpoints(wanted[k][0])):
                kept.latest |= chains.latest
        return found


def _train(case: Case, base: Path, threads: int) -> Training:
    with thread_limit(threads):
        return train_case(case, build_model(case, base))


def _simulate(
    case: Case,
    function: bytes | None,
    base: Path,
    training: Training | None,
    chains: CheckpointsInMemory | None,
    batches: Iterable[tuple[int, int]],
    threads: int,
) -> tuple[list[Batches], CheckpointsInMemory | None]:
    if function:
        case = replace(case, model=pickle.loads(function))
    with thread_limit(threads):
        simulation = Simulation(case, base, training=training, checkpoints=chains)
        return [simulation.run(index, histories) for index, histories in batches], chains
