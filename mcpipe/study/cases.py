"""Expands an experiment's settings into cases, each with its random stream and fingerprint."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError, within
from mcpipe.fields import validate
from mcpipe.study.case_builder import BuiltCase, CaseBuilder, is_numeric
from mcpipe.study.dependencies import depending_on, own_cases_are_wanted
from mcpipe.study.experiment import Experiment
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.searches import searched_keys, stand_in_for, varied_by
from mcpipe.study.sweep import (
    ABSENT,
    CASE,
    Scalar,
    Sweep,
    spell,
)
from mcpipe.study.uncertain import refuse_in_formulas, uncertain_keys
from mcpipe.study.variables import refuse_unused_variables


def resolve_experiment(name: str, given: Mapping[str, Any], seed: int, base: Path) -> Experiment:
    """Validate an experiment's settings, and build all its cases. Paths are relative to `base`."""
    settings: ExperimentSettings = validate(ExperimentSettings, given)
    builder = CaseBuilder(name, settings, seed, base)
    searched = searched_keys(settings, builder.sweeps)
    idle = bool(searched) and not own_cases_are_wanted(settings, searched.keys())
    stand_in = stand_in_for(settings, searched) if idle else None
    points = list(itertools.product(*(range(len(axis[0].values)) for axis in builder.axes)))
    built = [builder.make(point, stand_in) for point in points]
    dimensions, columns = _layout(builder, points, built)
    unread = sorted(set.intersection(*(set(each.params.unread()) for each in built)))
    plain = _plain(settings, builder.model_name)
    notes = [*builder.notes, *_notes_on_solving(settings, searched)]
    experiment = Experiment(name, plain, dimensions, [], base, columns, unread, notes, idle=idle)
    seen = set()
    for point, each in zip(points, built, strict=True):
        if (label := experiment.label_at(point)) in seen:
            where = "cases" if columns else "sweep"
            raise StudyError(f"the case '{label}' is listed twice; remove one", where)
        seen.add(label)
        experiment.cases.append(replace(each.case, label=label))
        builder.check_sizes(each, experiment.sizes(each.case))
    used = set().union(*(each.used for each in built))
    if settings.uncertain:
        refuse_in_formulas(settings)
        refuse_unused_variables(
            settings, uncertain_keys(settings.uncertain, settings.variables), used
        )
        used = used.union(*(each.in_distributions for each in built))
    refuse_unused_variables(settings, [*builder.sweeps, *searched.values()], used)
    for key in settings.solve:
        experiment.varied[key] = varied_by(experiment, builder, key, searched.get(key))
    _check_questions(experiment)
    return experiment


def _layout(
    builder: CaseBuilder, points: Sequence[tuple[int, ...]], built: Sequence[BuiltCase]
) -> tuple[dict[str, list[Scalar]], dict[str, list[Scalar]]]:
    """Return the coordinates of each dimension, and the values of each column of `cases`."""
    dimensions: dict[str, list[Scalar]] = {}
    columns: dict[str, list[Scalar]] = {}
    swept = [(k, sweep) for k, axis in enumerate(builder.axes) for sweep in axis]
    for (k, sweep), name in zip(swept, builder.dimension_names, strict=True):
        found = {at[k]: each.swept[name] for at, each in zip(points, built, strict=True)}
        (columns if sweep.in_rows else dimensions)[name] = _coordinates(sweep, list(found.values()))
    if columns:
        dimensions = {CASE: list(range(len(builder.sweeps[0].values))), **dimensions}
    return dimensions, columns


def _notes_on_solving(settings: ExperimentSettings, searched: Collection[str]) -> Iterator[str]:
    for name, solve in settings.solve.items():
        if name not in searched and not solve.states_no_error:
            yield (
                f"'{solve.vary}' is swept, so '{name}' comes from the existing cases, and its "
                f"error setting has no effect. To run to an error, name '{name}' as the `target`."
            )
    if settings.budget and not (settings.target or searched):
        yield "`budget` has no effect, since there is no `target` and `solve` runs no new cases."


def _check_questions(experiment: Experiment) -> None:
    """Refuse the mistakes in `contrasts` and `target` that show without knowing the tallies."""
    settings = experiment.settings
    for name, contrast in experiment.contrasts.items():
        if not contrast.spans_cases and not contrast.formula.names & experiment.across.keys():
            example = f"y({next(iter(experiment.columns or experiment.dimensions), 'size')}=...)"
            message = (
                f"names no other case, as {example} would; put a formula of one case's own "
                "tallies under `derived`"
            )
            raise StudyError(message, "contrasts", name)
    if not (target := settings.target):
        return
    if target.tally in depending_on(settings, experiment.searches):
        raise StudyError(
            "depends on a `solve` that runs its own cases, so `target` cannot control it; set "
            "`relative_error` or `absolute_error` in that `solve`",
            "target",
            "tally",
        )
    for case in experiment.cases:
        with within("target", "cost"):
            target.cost_in(case.numbers)


def _plain(settings: ExperimentSettings, model: Any) -> dict[str, Any]:
    """Return the settings as plain data, in the form that the experiment's record stores."""
    given = settings.settings() | {"model": model}
    if isinstance(settings.histories_per_batch, list):
        given.pop("batches", None)
    return given


def _coordinates(sweep: Sweep, validated: list[Any]) -> list[Scalar]:
    """Return the coordinates of a sweep's dimension, converted to one common type."""
    if sweep.labels:
        return list(sweep.labels)
    if sweep.in_rows:  # a row that omits the value shows the model's default, if that is a scalar
        defaults = [checked if isinstance(checked, Scalar) else "" for checked in validated]
        pairs = zip(sweep.values, defaults, strict=True)
        given = [default if raw is ABSENT else raw for raw, default in pairs]
        sweep = replace(sweep, values=given)
    values = [
        checked if isinstance(checked, Scalar) and not is_numeric(raw) else raw
        for raw, checked in zip(sweep.values, validated, strict=True)
    ]
    if all(isinstance(value, bool) for value in values):
        return values
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        whole = all(float(value).is_integer() and abs(float(value)) < 2**53 for value in values)
        return [int(value) if whole else float(value) for value in values]
    return [spell(value) for value in values]
