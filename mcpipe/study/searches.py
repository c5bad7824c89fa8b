"""Builds the cases that a `solve` tries: the experiment's own, with one key set to a new value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mcpipe.errors import SimulationError, StudyError, limits, within
from mcpipe.fields import fold
from mcpipe.study.case_builder import BuiltCase, CaseBuilder, with_variable
from mcpipe.study.dependencies import depending_on
from mcpipe.study.experiment import Case, Experiment, VariedParameter
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.sweep import Sweep, read_sweeps, spell

_FRACTION = 0.37  # added to a whole number, to test whether a parameter accepts fractions


def _sweep_named(key: str, sweeps: Iterable[Sweep]) -> Sweep | None:
    """Return the swept key that `vary` names by its path or its dimension, if there is one."""
    key = key.strip()
    alike = [
        sweep
        for sweep in sweeps
        if key == sweep.variable
        or (not sweep.variable and fold(key) in (fold(sweep.key), fold(sweep.dimension)))
    ]
    return next((sweep for sweep in alike if sweep.key == key), alike[0] if alike else None)


def searched_keys(settings: ExperimentSettings, sweeps: Sequence[Sweep]) -> dict[str, Sweep]:
    """Return the key that each `solve` varies, as a sweep without values, unless it is swept."""
    searched = {}
    for name, solve in settings.solve.items():
        if _sweep_named(solve.vary, sweeps):
            continue
        with within("solve", name):
            (sweep,) = read_sweeps({solve.vary: [None]})
            if sweep.is_size or sweep.is_generator:
                raise StudyError("must be a variable or a parameter of the model", "vary")
            if solve.between is None:
                raise StudyError(
                    f"is missing. '{solve.vary}' is not swept, so give the range to search, as in "
                    "`between: [10, 300]`",
                    "between",
                )
            sizes = settings.histories_per_batch
            if isinstance(sizes, list):
                raise StudyError("needs one count for histories_per_batch, not a list")
            if sizes * solve.max_batches > limits.HISTORIES:
                message = f"is over the limit of {limits.HISTORIES:.0e} histories in a case"
                raise StudyError(message, "max_batches")
        if any(fold(sweep.dimension) == fold(other.dimension) for other in sweeps):
            sweep = replace(sweep, dimension=sweep.key.replace(".", "_"))
        searched[name] = replace(with_variable(sweep, settings), given_at=("solve", name, "vary"))
    for name in searched:
        if settings.solve[name].tally in depending_on(settings, searched):
            message = "comes from a `solve` that runs its own cases, and those cannot be nested"
            raise StudyError(message, "solve", name, "tally")
    return searched


def stand_in_for(settings: ExperimentSettings, searched: Mapping[str, Sweep]) -> Sweep | None:
    """Return a placeholder value for the varied key, if all searches vary the same key.

    The experiment's own cases can then be built although the study gives that key no value.
    """
    name, sweep = next(iter(searched.items()))
    if any(other.key != sweep.key for other in searched.values()):
        return None
    return _set_to(sweep, (settings.solve[name].between or (0, 0))[0])


def varied_by(
    experiment: Experiment, builder: CaseBuilder, name: str, searched: Sweep | None
) -> VariedParameter:
    """Describe the parameter that a `solve` varies, and check both ends of its range."""
    solve = experiment.settings.solve[name]
    if sweep := searched:
        assert solve.between
        low, high = solve.between
        for end in (low, high):
            built = builder.make([0] * len(builder.axes), _set_to(sweep, end))
            if built.case.finished:
                message = "must be swept, since mcpipe cannot add to runs that have finished"
                raise StudyError(message, *sweep.place)
            builder.check_sizes(built, experiment.sizes(built.case, 1))
        parameter = list(built.swept)[-1]
    else:
        sweep = _sweep_named(solve.vary, builder.sweeps)
        assert sweep
        parameter = builder.dimension_names[builder.sweeps.index(sweep)]
        values: list[Any] = [case.numbers.get(parameter) for case in experiment.cases]
        if not all(isinstance(value, int | float) for value in values) or len(set(values)) < 2:
            raise StudyError(
                "must be swept over at least two different numbers, or else not be swept at all",
                "solve",
                name,
                "vary",
            )
        low, high = float(min(values)), float(max(values))
    takes = "whole" if sweep.is_size else _numbers_taken(builder, sweep, low, high)
    if solve.whole is not None and takes != "whole":
        takes = "whole" if solve.whole else "real"
    if takes == "whole" and not (low.is_integer() and high.is_integer()):
        raise StudyError(
            f"the parameter takes only whole numbers, but the range from {low:g} to {high:g} does "
            "not end on whole numbers; change the range",
            "solve",
            name,
            "whole",
        )
    return VariedParameter(parameter, takes, swept=not searched)


def _numbers_taken(
    builder: CaseBuilder, sweep: Sweep, low: float, high: float
) -> Literal["whole", "real", "either"]:
    """Find out which kind of number the model takes, by validating some values.

    A model that refuses a fraction takes whole numbers. One that converts 10 and 10.0 to the same
    value takes real numbers. One that passes each on unchanged takes either.
    """
    if not (low.is_integer() and high.is_integer()):
        return "real"

    def params_at(value: float) -> str:
        tried = replace(sweep, values=[value], labels=None)
        built = builder.make([0] * len(builder.axes), tried)
        return repr(built.case.params)

    try:
        params_at(low + _FRACTION)
        typed = all(params_at(int(end)) == params_at(end) for end in (low, high))
    except StudyError:
        return "whole"
    return "real" if typed else "either"


def _set_to(sweep: Sweep, value: float) -> Sweep:
    whole = value == math.floor(value) and abs(value) < 2**53
    return replace(sweep, values=[int(value) if whole else float(value)])


class TriedCases:
    """Builds the cases that searches try, on demand, from the study's files as they are now."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._checked: set[int] = set()
        self._cases: dict[tuple[str, float, int], Case] = {}

    def case(self, name: str, value: float, index: int) -> Case:
        """Return the experiment's case `index`, at a `value` that the search `name` tries."""
        experiment, sweep = self._experiment, _set_to(self._searched[name], value)
        if (key := (sweep.key, value, index)) not in self._cases:
            self._check_unchanged(index)
            built = self._make(index, sweep)
            self._builder.check_sizes(built, experiment.sizes(built.case, 1))
            label = f"{experiment.varied[name].name}={spell(sweep.values[0])}"
            if experiment.dimensions:
                label = f"{experiment.cases[index].label}, {label}"
            self._cases[key] = replace(built.case, label=label)
        return self._cases[key]

    @cached_property
    def _builder(self) -> CaseBuilder:
        experiment = self._experiment
        seed = int(experiment.cases[0].seed)
        return CaseBuilder(experiment.name, experiment.settings, seed, experiment.base)

    @cached_property
    def _searched(self) -> dict[str, Sweep]:
        return searched_keys(self._experiment.settings, self._builder.sweeps)

    def _make(self, index: int, sweep: Sweep | None) -> BuiltCase:
        shape = [len(values) for values in self._experiment.dimensions.values()]
        return self._builder.make([int(i) for i in np.unravel_index(index, shape)], sweep)

    def _check_unchanged(self, index: int) -> None:
        if index in self._checked:
            return
        experiment, own = self._experiment, self._experiment.cases[index]
        stand_in = stand_in_for(experiment.settings, self._searched) if experiment.idle else None
        if self._make(index, stand_in).case.fingerprint != own.fingerprint:
            raise SimulationError(
                f"{own.title}: its files changed after the run began; run the study again"
            )
        self._checked.add(index)
