"""One experiment in this process, with no files."""

import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from mcpipe.analysis.dataset import assemble
from mcpipe.analysis.expressions import check_merged_names
from mcpipe.analysis.outcome import Outcome, conclude, merge_case
from mcpipe.analysis.simulation import Simulation, build_model, finished_batches, train_case
from mcpipe.analysis.target import follow_target
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import within
from mcpipe.fields import Count, check_name, validate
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
    """Run one experiment here and now, and return its merged Dataset.

    `experiment` has the keys of an experiment in a study; its `model` may also be a function.
    With the same seed and name, the numbers are those of the pipeline, bit for bit, on any number
    of `cores`. Files are found relative to the working directory.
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
        outcomes = runs.outcomes()
    check_merged_names(resolved, [(outcome.case, outcome.merged) for outcome in outcomes])
    dataset = assemble(resolved, outcomes)
    if resolved.settings.keep:
        dataset.encoding["kept_batches"] = runs.with_rows
    return dataset


class _Runs:
    def __init__(self, experiment: Experiment, processes: int, threads: int) -> None:
        self._experiment, self._processes, self._threads = experiment, processes, threads
        self.with_rows: dict[str, list[Batches]] = {}  # by case
        self._trainings: dict[str, Training] = {}  # likewise, for other processes

    def outcomes(self) -> list[Outcome]:
        experiment = self._experiment
        first: list[list[Batches]] = [[] for _ in experiment.cases]
        if self._processes > 1 and not experiment.cases[0].finished:
            self._train_in_parallel()
            first = self._in_parallel([(c, range(experiment.batches(c))) for c in experiment.cases])
        return [self._finish(case, first.pop(0)) for case in experiment.cases]

    def _finish(self, case: Case, batches: list[Batches]) -> Outcome:
        experiment = self._experiment
        model = build_model(case, experiment.base)
        if case.finished:
            read = merge_case(experiment, case, partial(finished_batches, case, model), model)
            return conclude(experiment, case, read, model)
        simulation = Simulation(case, experiment.base, model) if self._processes == 1 else None
        if training := self._trainings.get(case.label):
            model.adopt(training.learned)

        def merged_up_to(count: int) -> Merged:
            sizes, missing = experiment.sizes(case, count), range(len(batches), count)
            if simulation:
                batches.extend(simulation.run(i, sizes[i]) for i in missing)
            elif missing:
                batches.extend(self._in_parallel([(case, missing)])[0])
            return merge_case(experiment, case, lambda: batches, model)

        _, merged = follow_target(experiment, case, merged_up_to)
        assert merged is not None
        self.with_rows[case.label] = batches[: case.row_batches]
        return conclude(experiment, case, merged, model)

    def _train_in_parallel(self) -> None:
        from joblib import Parallel, delayed

        base, cases = self._experiment.base, self._experiment.cases
        cases = [case for case in cases if case.built_in and build_model(case, base).params.trains]
        tasks = [delayed(_train)(case, base, self._threads) for case in cases]
        trainings = Parallel(self._processes, backend="loky", max_nbytes=None)(tasks)
        self._trainings = {case.label: t for case, t in zip(cases, trainings, strict=True)}

    def _in_parallel(self, wanted: list[tuple[Case, range]]) -> list[list[Batches]]:
        """joblib's processes start in a notebook too."""
        from joblib import Parallel, delayed

        from mcpipe.models.shipping import packed

        model, base = wanted[0][0].model, self._experiment.base
        function = packed(model) if callable(model) else None
        pieces = math.ceil(_TASKS_PER_CORE * self._processes / len(wanted))
        tasks, owners = [], []
        for k, (case, numbers) in enumerate(wanted):
            sizes = self._experiment.sizes(case, numbers.stop)
            step = math.ceil(len(numbers) / pieces)
            bare = replace(case, model="") if function else case
            for start in range(0, len(numbers), step):
                part = [(i, sizes[i]) for i in numbers[start : start + step]]
                training = self._trainings.get(case.label)
                task = delayed(_simulate)(bare, function, base, training, part, self._threads)
                tasks.append(task)
                owners.append(k)
        found: list[list[Batches]] = [[] for _ in wanted]
        results = Parallel(self._processes, backend="loky", max_nbytes=None)(tasks)
        for k, batches in zip(owners, results, strict=True):
            found[k] += batches
        return found


def _train(case: Case, base: Path, threads: int) -> Training:
    with thread_limit(threads):
        return train_case(case, build_model(case, base))


def _simulate(
    case: Case,
    function: bytes | None,
    base: Path,
    training: Training | None,
    batches: Iterable[tuple[int, int]],
    threads: int,
) -> list[Batches]:
    if function:
        case = replace(case, model=pickle.loads(function))
    with thread_limit(threads):
        simulation = Simulation(case, base, training=training)
        return [simulation.run(index, histories) for index, histories in batches]
