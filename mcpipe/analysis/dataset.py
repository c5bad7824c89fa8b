"""Assembles the results of an experiment's cases into one xarray Dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcpipe.analysis.answers import Answers, every_result
from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.columns import Column, columns
from mcpipe.analysis.names import check_merged_names
from mcpipe.analysis.results import (
    has_verdict_code,
    sweep_dimensions,
    tallies_in_rows,
    tally_digest,
)
from mcpipe.analysis.rounds.review import review_goals
from mcpipe.analysis.rounds.schedule import Schedule, TriedResults
from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.verdict import verdict_text
from mcpipe.errors import KeyPath, SimulationError, StudyError
from mcpipe.models.labelled import METHOD
from mcpipe.provenance import provenance
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.tally import Axis
from mcpipe.study.experiment import Experiment

_ByCase = dict[int, Column]
_MIXED_UNITS = "(units differ by case)"
_ONLY_WITH_ROWS = ("quality", "verdict", "verdict_code")


def results_of(
    experiment: Experiment,
    schedule: Schedule,
    own: Sequence[CaseResult | None],
    tried: TriedResults,
) -> xr.Dataset:
    """Assemble a complete run, after checking that it has every tally that the study names."""
    check_merged_names(experiment, [(o.case, o.merged) for o in every_result(own, tried)])
    return assemble(experiment, own, schedule, tried)


def assemble(
    experiment: Experiment,
    results: Sequence[CaseResult | None],
    schedule: Schedule | None = None,
    tried: TriedResults | None = None,
) -> xr.Dataset:
    """Return the merged Dataset of an experiment, which may be incomplete.

    `results` has an entry for each of its own cases, which is None if the case has no result.
    `tried` has the results of the cases that its searches ran, and `schedule` says why they
    stopped.
    """
    schedule = schedule or Schedule.first(experiment)
    answers = Answers.of(experiment, results, tried or {})
    parts = {name: answers.as_experiment(name) for name in experiment.across}
    review_goals(experiment, schedule, results, parts)
    if not any(results):
        results = [CaseResult(case, Merged.empty(), {}) for case in experiment.cases]
    dataset = _side_by_side(experiment, results)
    contrasts = {}
    for name, (reduced, found) in parts.items():
        if any(found):
            part = _side_by_side(reduced, found, frozenset(map(str, dataset.data_vars)))
            dataset, contrasts[name] = _with_part(dataset, name, part, experiment.across[name])
    if contrasts:
        dataset.attrs["contrasts"] = json.dumps(contrasts)
    if experiment.searches or experiment.settings.budget or schedule.lengths:
        dataset.attrs["schedule"] = json.dumps(schedule.record(), default=_as_text)
    if experiment.searches:
        _add_search_totals(dataset, list(every_result([], tried or {})))
    if experiment.settings.show:
        dataset.attrs["show"] = json.dumps(experiment.settings.show)
    return dataset.assign_attrs(digest=tally_digest(dataset))


def _add_search_totals(dataset: xr.Dataset, results: list[CaseResult]) -> None:
    """Record the work that the searches did. A case that two searches share counts once."""
    results.sort(key=lambda result: len(result.merged.histories))
    runs = {result.case.fingerprint: result.merged for result in results}.values()
    totals = [
        len(runs),
        sum(len(merged.histories) for merged in runs),
        sum(int(merged.histories.sum()) for merged in runs),
        sum(float(merged.cpu_seconds.sum()) + merged.training_seconds for merged in runs),
    ]
    releases = {name for merged in runs for name in merged.releases}
    releases.update(json.loads(dataset.attrs["batch_releases"]))
    dataset.attrs |= {
        "search_totals": json.dumps(totals),
        "batch_releases": json.dumps(sorted(releases)),
    }


def _as_text(value: Any) -> str:
    """Write a value that JSON cannot hold. A function is named as a study would name it."""
    if callable(value) and hasattr(value, "__module__"):
        return f"{value.__module__}:{getattr(value, '__qualname__', type(value).__name__)}"
    return repr(value)


def _with_part(
    dataset: xr.Dataset, name: str, part: xr.Dataset, path: KeyPath
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Add the variables of a tally across cases, and return a record of which they are.

    Their names begin with the name of the tally, or of its fit. `path` is its key in the study.
    """
    sweep = sweep_dimensions(part)
    shared = {"batch", "bounds", *sweep, *json.loads(part.attrs.get("case_columns", "[]"))}
    if METHOD in part.indexes and part.indexes[METHOD].equals(dataset.indexes.get(METHOD)):
        shared.add(METHOD)  # so that it lines up with the tallies that it compares
    others = {str(key) for key in (*part.variables, *part.dims)} - shared
    stored = {key: f"{name}_{key}" for key in others if not f"{key}_".startswith(f"{path[1]}_")}
    bookkeeping = {stored[key]: key for key in stored if key in part.data_vars}
    part[name].attrs["role"] = "contrast"
    if part.sizes["batch"] > dataset.sizes["batch"]:  # as when a search ran other cases
        dataset = _padded(dataset, part["batch"].values)
    part = _padded(part, dataset["batch"].values).rename(stored)
    for variable in part.variables.values():
        if variable.attrs.get("bounds") in stored:
            variable.attrs["bounds"] = stored[variable.attrs["bounds"]]
    if clash := (set(part.variables) - shared) & set(dataset.variables):
        raise StudyError(
            f"would store a variable '{min(map(str, clash))}', but the merged file has another "
            "use for that name; rename this entry",
            *path,
        )
    variables = {str(key): bookkeeping.get(str(key), str(key)) for key in part.variables}
    own = {key: part.variables[key] for key in part.coords if key not in shared}
    dataset = dataset.assign(part.data_vars).assign_coords(own)
    return dataset, {"sweep": sweep, "variables": variables, "key": list(path)}


def _padded(dataset: xr.Dataset, batches: np.ndarray) -> xr.Dataset:
    counts = {name: 0 for name, each in dataset.data_vars.items() if each.dtype.kind == "i"}
    return dataset.reindex(batch=batches, fill_value=counts)


def _side_by_side(
    experiment: Experiment,
    results: Sequence[CaseResult | None],
    taken: frozenset[str] = frozenset(),
) -> xr.Dataset:
    """Stack the cases' variables along the swept dimensions, padding what is missing or shorter.

    No dimension gets a name that is in `taken`.
    """
    variables = _gather(experiment, results)
    layout = _Layout(
        experiment,
        {*variables, *taken, *experiment.across},
        next(filter(None, results)).units,
    )
    data = {}
    for name, by_case in variables.items():
        if any(column.values is None for column in by_case.values()):
            continue  # there were too many batch means to keep
        first = next(iter(by_case.values()))
        is_grade = first.axes and name.removeprefix(f"{first.owner}_") in _ONLY_WITH_ROWS
        if is_grade and len(by_case) < len(variables[first.owner]):
            continue  # only some cases have few enough bins to get a verdict for each
        dimensions = layout.dimensions_of(first.owner, variables)
        if first.per_batch:
            dimensions = ("batch", *dimensions)
        values = layout.stack({i: column.values for i, column in by_case.items()})
        units = first.units if len({c.units for c in by_case.values()}) == 1 else _MIXED_UNITS
        attributes = {"long_name": first.long_name, "units": units, **first.attributes}
        if first.sums:
            along = zip(dimensions, first.axes, strict=True)
            summed = [f"{d}: sum" for d, axis in along if axis.name in first.sums]
            attributes["cell_methods"] = " ".join(summed)
        if values.dtype == object:
            del attributes["units"]
        data[name] = xr.Variable((*layout.sweep, *dimensions), values, attributes)
    labels = np.array([case.label for case in experiment.cases], object)
    data["case_label"].values = labels.reshape(layout.shape)
    batches = np.arange(data["batch_histories"].shape[-1])
    layout.coordinates["batch"] = xr.Variable("batch", batches, _described("batch number", "1"))
    dataset = xr.Dataset(data, layout.coordinates)
    model = experiment.given["model"]
    releases = {name for result in results if result for name in result.merged.releases}
    dataset.attrs = {
        "title": experiment.name,
        "model": getattr(model, "__name__", str(model)),
        "seed": experiment.cases[0].seed,
        "sweep_dimensions": json.dumps(layout.sweep),
        "experiment": json.dumps(experiment.record(), default=_as_text),
        "batch_releases": json.dumps(sorted(releases)),
        **provenance(),
    }
    if layout.columns:
        dataset.attrs["case_columns"] = json.dumps(layout.columns)
    return dataset


def mark_failed(dataset: xr.Dataset, failures: Mapping[str, str]) -> None:
    """Record in the Dataset why some cases have no result. `failures` has the causes by label."""
    dataset.attrs["failures"] = json.dumps(failures)
    for index, label in np.ndenumerate(dataset["case_label"].values):
        if label in failures:
            failed = Finding.of("failed", cause=failures[label])
            for name in tallies_in_rows(dataset):
                dataset[f"{name}_quality"].values[index] = failed.entry.quality
                dataset[f"{name}_verdict"].values[index] = verdict_text(failed)
                if has_verdict_code(dataset, name):
                    dataset[f"{name}_verdict_code"].values[index] = failed.code


def _gather(experiment: Experiment, results: Sequence[CaseResult | None]) -> dict[str, _ByCase]:
    variables: dict[str, _ByCase] = {}
    for i, result in enumerate(results):
        for column in columns(experiment, result) if result else ():
            by_case = variables.setdefault(column.name, {})
            if i in by_case or column.name == "batch":
                raise SimulationError(
                    f"experiment '{experiment.name}': the merged file has another use for the "
                    f"name '{column.name}'; rename that tally"
                )
            if by_case and len(next(iter(by_case.values())).axes) != len(column.axes):
                raise SimulationError(
                    f"experiment '{experiment.name}': tally '{column.name}' has more axes in "
                    "some cases than in others; make them separate experiments"
                )
            by_case[i] = column
    return variables


def _described(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}


class _Layout:
    """Names the dimensions, so that none clashes with a variable, and makes their coordinates."""

    def __init__(self, experiment: Experiment, taken: set[str], units: dict[str, str]) -> None:
        self._taken = taken | {"batch", "bounds"}
        self.coordinates: dict[str, xr.Variable] = {}
        self.sweep: list[str] = []
        self.shape = tuple(len(values) for values in experiment.dimensions.values())
        self._axes: dict[str, dict[int, Axis]] = {}
        self._owners: dict[str, tuple[str, ...]] = {"": ()}
        for key, values in experiment.dimensions.items():
            self.sweep.append(self._add_swept(key, values, units))
        self.columns = [
            self._add_swept(key, values, units, along=self.sweep[0])
            for key, values in experiment.columns.items()
        ]

    def _add_swept(
        self, key: str, values: list[Any], units: dict[str, str], along: str = ""
    ) -> str:
        name = self._claim(key, f"swept_{key}")
        array = np.array(values, object if isinstance(values[0], str) else None)
        self.coordinates[name] = xr.Variable(along or name, array, {"long_name": key})
        if key in units and array.dtype.kind in "if":
            self.coordinates[name].attrs["units"] = units[key]
        return name

    def dimensions_of(self, owner: str, variables: dict[str, _ByCase]) -> tuple[str, ...]:
        if owner not in self._owners:
            by_case = variables[owner]
            self._owners[owner] = tuple(
                self._dimension(owner, {i: column.axes[k] for i, column in by_case.items()})
                for k in range(len(next(iter(by_case.values())).axes))
            )
        return self._owners[owner]

    def stack(self, by_case: dict[int, Any]) -> np.ndarray:
        arrays = {i: np.asarray(values) for i, values in by_case.items()}
        kinds = {array.dtype.kind for array in arrays.values()}
        fill, dtype = ("", "O") if kinds & set("UO") else (np.nan, "f8")
        if kinds == {"i"}:
            fill, dtype = 0, "i8"
        inner = tuple(map(max, zip(*(array.shape for array in arrays.values()), strict=True)))
        out = np.full((int(np.prod(self.shape)), *inner), fill, dtype)
        for i, array in arrays.items():
            corner: tuple[Any, ...] = (i, *map(slice, array.shape))
            out[corner] = array if array.ndim else array.item()
        return out.reshape(self.shape + inner)

    def _claim(self, name: str, fallback: str) -> str:
        """Reserve an unused name for a dimension: `name` if it is free, or else `fallback`."""
        name = fallback if name in self._taken else name
        while name in self._taken:
            name += "_"
        self._taken |= {name, f"{name}_bounds", f"{name}_centres"}
        return name

    def _dimension(self, owner: str, by_case: dict[int, Axis]) -> str:
        """Return the dimension for an axis, reusing one that has the same bins in every case."""
        for name, known in self._axes.items():
            if all(known.get(i) == axis for i, axis in by_case.items()) and _size(known) == _size(
                by_case
            ):
                return name
        longest = max(by_case.values(), key=lambda axis: axis.size)
        name = self._claim(longest.name, f"{owner}_{longest.name}")
        self._axes[name] = by_case
        attributes = _described(longest.long_name or longest.name, longest.units)
        centres = longest.coordinates
        shared = all(
            np.array_equal(axis.coordinates, centres[: axis.size])
            and axis.edges == (longest.edges and longest.edges[: axis.size + 1])
            for axis in set(by_case.values())
        )
        bounds = {i: axis.bounds for i, axis in by_case.items() if axis.edges}
        if bounds:
            attributes["bounds"] = f"{name}_bounds"
        if shared:
            centres = centres.astype(object) if centres.dtype.kind == "U" else centres
            self.coordinates[name] = xr.Variable(name, centres, attributes)
            if bounds:
                self.coordinates[f"{name}_bounds"] = xr.Variable((name, "bounds"), longest.bounds)
            return name
        # The cases have different bins, so the dimension only numbers them, and each case has its
        # own centres.
        along = (*self.sweep, name)
        each = self.stack({i: _floats(axis.coordinates) for i, axis in by_case.items()})
        self.coordinates[f"{name}_centres"] = xr.Variable(along, each, attributes)
        if bounds:
            self.coordinates[f"{name}_bounds"] = xr.Variable((*along, "bounds"), self.stack(bounds))
        return name


def _size(by_case: dict[int, Axis]) -> int:
    return max(axis.size for axis in by_case.values())


def _floats(values: np.ndarray) -> np.ndarray:
    return values.astype(float) if values.dtype.kind == "i" else values
