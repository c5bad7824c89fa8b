"""Simulating a sample of an archive's batches again, and comparing them with its merged results."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from mcpipe.analysis.results import CaseView, cases_of, tally_axes
from mcpipe.analysis.simulation import Simulation, build_model, naming
from mcpipe.analysis.threads import thread_limit
from mcpipe.models.parts import ReadsRuns
from mcpipe.statistics.batches import Batches
from mcpipe.study.experiment import Case, Experiment
from mcpipe.tracking.compare import Key, Value, stored_value

_CASES, _BATCHES = 3, 2  # of each experiment, and of each of those cases
_BATCHES_FOR_A_TEST = 10  # if those are not identical
_ROUNDING = 1e-9


@dataclass
class ResimulatedSample:
    batches: int = 0
    identical: bool = True
    # The stored and the new values of the tallies whose batches differed by more than rounding.
    stored: dict[Key, Value] = field(default_factory=dict)
    again: dict[Key, Value] = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def add(self, dataset: xr.Dataset, base: Path, rng: np.random.Generator) -> None:
        """Simulate a sample of one experiment again. `rng` chooses the cases and the batches."""
        experiment = Experiment.from_record(json.loads(dataset.attrs["experiment"]), base)
        cases, views = {case.label: case for case in experiment.cases}, cases_of(dataset)
        if experiment.searches:
            self.unchecked.append(f"the cases that the searches of '{experiment.name}' tried")
        for view in views:
            self._check_means(experiment, dataset, view)
        with thread_limit(experiment.settings.resources.threads or 1):
            for i in sorted(rng.permutation(len(views))[:_CASES]):
                self._add_case(experiment, dataset, cases[views[i].label], views[i], rng)

    def _check_means(self, experiment: Experiment, dataset: xr.Dataset, view: CaseView) -> None:
        """Check that the stored means follow from the batch means.

        This is needed because only the batch means are simulated again.
        """
        for name in (str(name) for name in dataset.data_vars if f"{name}_vov" in view):
            if f"{name}_batch_mean" not in view or name in experiment.settings.derived:
                continue
            weights = view.weights(name)
            means = view[f"{name}_batch_mean"][weights > 0]
            if not len(means):
                continue
            mean = np.average(means, axis=0, weights=weights[weights > 0])
            if (np.abs(mean - view[name]) > _ROUNDING * np.abs(means).max(axis=0)).any():
                key = Key.of(experiment.name, view.label, name)
                self.differences.append(f"{key}: the stored mean is not that of its batches")

    def _add_case(
        self,
        experiment: Experiment,
        dataset: xr.Dataset,
        case: Case,
        view: CaseView,
        rng: np.random.Generator,
    ) -> None:
        source = _batches_again(experiment, case, view, rng.permutation(view.batches).tolist())
        found: list[dict[str, np.ndarray]] = []
        sizes, identical, close = [], True, True
        for index, batch in source:
            means = dict(_means(dataset, view, batch))
            for name in (name for name in means if f"{name}_batch_mean" in view):
                stored = view[f"{name}_batch_mean"][index]
                identical &= np.array_equal(means[name], stored, equal_nan=True)
                close &= np.allclose(means[name], stored, _ROUNDING, 0, equal_nan=True)
            found.append(means)
            sizes.append(int(batch.histories[0]))
            has_batch_means = bool(means) and all(f"{name}_batch_mean" in view for name in means)
            if len(found) >= (_BATCHES if close and has_batch_means else _BATCHES_FOR_A_TEST):
                break
        self.batches += len(found)
        self.identical &= identical
        if not any(found):
            self.differences.append(
                f"{case.title}: its batches now give none of the stored tallies"
            )
        for name in found[0]:
            value = stored_value(dataset, view, name)
            if value and not (close and f"{name}_batch_mean" in view):
                key = Key.of(experiment.name, view.label, name)
                rows = np.array([means.get(name, np.nan * found[0][name]) for means in found])
                self.stored[key], self.again[key] = value, value.with_batches(rows, np.array(sizes))


def _batches_again(
    experiment: Experiment, case: Case, view: CaseView, order: list[int]
) -> Iterator[tuple[int, Batches]]:
    """Yield batches with their numbers, simulated in the given order.

    The finished runs of another program are instead read again, in their own order.
    """
    if case.finished:
        model = build_model(case, experiment.base)
        assert isinstance(model, ReadsRuns)
        with naming(case, "in its files"):
            parts = model.finished_batches(case.files)
            yield from enumerate(one for part in parts for one in _singly(part))
        return
    simulation = Simulation(case, experiment.base)
    for index in order:
        yield index, simulation.run(index, int(view.histories[index]))


def _singly(batches: Batches) -> Iterator[Batches]:
    return (batches.between(i, i + 1) for i in range(batches.first, batches.stop))


def _means(dataset: xr.Dataset, view: CaseView, batch: Batches) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the batch's mean of each merged tally, with the merged file's labels and shape."""
    labels = {
        axis.name: [str(label) for label in view.centres(tally_axes(dataset, name)[-1])]
        for name, tally in batch.tallies.items()
        if (axis := tally.labels) and name in view
    }
    batch = batch.with_labels(labels) if labels else batch
    for name, tally in batch.tallies.items():
        if tally.internal or name not in view or np.ndim(view[name]) != len(tally.axes):
            continue
        mean, padded = batch.values[name, "mean"][0], np.full(np.shape(view[name]), np.nan)
        if all(own <= most for own, most in zip(mean.shape, padded.shape, strict=True)):
            padded[tuple(map(slice, mean.shape))] = mean if batch.counts(name)[0] else np.nan
            yield name, padded
