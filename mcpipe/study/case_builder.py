"""Builds one case: inserts the values of its point in the sweep, and validates the parameters."""

import copy
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from mcpipe.errors import KeyPath, StudyError, limits, within
from mcpipe.fields import Context, Count, fold, validate
from mcpipe.formula import with_variables
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import Model
from mcpipe.models.expected import expected_at
from mcpipe.models.registry import find_model
from mcpipe.statistics.paired_runs import half_sizes
from mcpipe.study.case_table import read_case_table
from mcpipe.study.experiment import Case
from mcpipe.study.identity import CaseIdentifier
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.summaries import SummarySettings, extras_of
from mcpipe.study.sweep import (
    ABSENT,
    CASE,
    Sweep,
    assign,
    look_up,
    read_sweeps,
    spell,
)
from mcpipe.study.uncertain import Draws, read_inputs, refuse_overridden
from mcpipe.study.variables import evaluate_variables, to_value, variable_named
from mcpipe.tables.records import Expected

Setting = tuple[Sweep, int]  # a swept key, and the index of one of its values


@dataclass(frozen=True)
class BuiltCase:
    """A case, with the by-products of building it that the experiment's checks need."""

    case: Case  # its label is still empty
    params: Any  # the model's validated parameters
    swept: dict[str, Any]  # the validated swept values, by the names of their dimensions
    used: set[str]  # the variables that its parameters use
    in_distributions: set[str]  # the variables that the distributions of its uncertain inputs use


class CaseBuilder:
    """Builds the cases of one experiment, including the extra cases that a `solve` tries."""

    def __init__(self, name: str, settings: ExperimentSettings, seed: int, base: Path) -> None:
        self._settings = settings
        self._shared = Context(base, calling=settings.calling)
        for i, file in enumerate(settings.files):
            with within("files", i):
                self._shared.track(file)
        with within("model"):
            self._model = find_model(settings.model, self._shared)
        self.axes = _axes(settings, self._model, self._shared)
        self.sweeps = [sweep for axis in self.axes for sweep in axis]
        self._identifier = CaseIdentifier(
            name, settings, seed, self._model, self._shared, self.sweeps
        )
        self.model_name = self._identifier.model_name
        self._names: dict[str, str] = {}  # the name of each swept key's dimension

    @property
    def notes(self) -> list[str]:
        """The notes on how the user's files were read, for the cases built so far."""
        return list(dict.fromkeys(self._shared.notes))

    @property
    def dimension_names(self) -> list[str]:
        """The dimension of each of `sweeps`. These are known only once a case has been built."""
        return [self._names[sweep.key] for sweep in self.sweeps]

    def make(self, point: Sequence[int], tried: Sweep | None = None) -> BuiltCase:
        """Build the case at these indices along `axes`.

        `tried` sets one further key to a single value, which a `solve` is trying.
        """
        chosen = [(sweep, i) for axis, i in zip(self.axes, point, strict=True) for sweep in axis]
        chosen += [(tried, 0)] if tried else []
        shared = self._shared
        context = Context(
            shared.base, set(shared.files), calling=shared.calling, started=set(shared.started)
        )
        settings, as_given = self._settings, self._variables(chosen)
        inputs = read_inputs(settings.uncertain, as_given, context)
        refuse_overridden(inputs, (sweep for sweep, _ in chosen))
        central = chosen + [(each.central, 0) for each in inputs]
        variables = self._variables(central) if inputs else as_given
        with with_variables(variables) as used:
            params, generator = self._validate(central, context, variables, used)
        self._shared.notes += context.notes
        histories, values = self._histories(chosen), params.values()
        swept = {}
        for sweep, _ in chosen:
            if sweep.variable or sweep.is_size:
                value = as_given[sweep.variable] if sweep.variable else histories
            else:
                value = generator.kind if sweep.is_generator else look_up(values, sweep.parts)
            swept[self._dimension_name(sweep, values)] = value
        constants = values.get("constants")
        named = values | variables | (constants if isinstance(constants, dict) else {})
        draws = Draws()
        if inputs:
            fixed = {sweep.variable for sweep, i in chosen if sweep.values[i] is not ABSENT}
            draws = Draws.of(settings, inputs, self._placed(chosen)[0], as_given, fixed, used)
        named = {key: value for key, value in named.items() if fold(key) not in draws.drawn}
        numbers = {k: v for each in (named, swept) for k, v in each.items() if is_numeric(v)}
        case = self._identifier.case(params, generator, context, histories, tried, draws)
        sizes = histories or settings.histories_per_batch
        extras = extras_of(settings.summaries, settings.keep, sizes, numbers)
        case = replace(case, numbers=numbers, extras=extras, variables=variables)
        return BuiltCase(case, params, swept, used, set().union(*(each.uses for each in inputs)))

    def check_sizes(self, built: BuiltCase, sizes: Iterable[int]) -> None:
        """Raise unless the case can run batches of these sizes, and keep what the study asks."""
        with within("histories_per_batch"):
            for histories in _simulated_sizes(built.case, set(sizes)):
                built.params.check_batch(histories)
        if self._settings.uncertain:
            with within("uncertain"):
                built.params.check_uncertain()
        if self._settings.keep:
            with within("keep"):
                built.params.check_keep()
        for tally, summary in self._settings.summaries.items():
            with within("summaries", tally):
                built.params.check_summary(tally)
                _check_summary_of_output(tally, summary, built.params)

    def _dimension_name(self, sweep: Sweep, values: dict[str, Any]) -> str:
        """Return the last part of the swept key, spelled as the model spells it."""
        if sweep.key not in self._names:
            parent = look_up(values | {"generator": None}, sweep.parts[:-1])
            names = list(parent) if isinstance(parent, dict) else []
            same = (name for name in names if fold(name) == fold(sweep.dimension))
            name = sweep.dimension if sweep.dimension in names else next(same, sweep.dimension)
            self._names[sweep.key] = sweep.variable or name
        return self._names[sweep.key]

    def _variables(self, chosen: list[Setting]) -> dict[str, float]:
        given = {}
        for sweep, i in chosen:
            if sweep.variable and sweep.values[i] is not ABSENT:
                with within(*sweep.place_of(i)):
                    given[sweep.variable] = to_value(sweep.values[i])
        return evaluate_variables(self._settings.variables, given, self._settings.params)

    def _histories(self, chosen: list[Setting]) -> int | None:
        """Return the case's `histories_per_batch` if that key is swept, and otherwise None."""
        for sweep, i in chosen:
            if sweep.is_size and sweep.values[i] is not ABSENT:
                with within(*sweep.place_of(i)):
                    if isinstance(self._settings.histories_per_batch, list):
                        raise StudyError(
                            "cannot be swept, since `histories_per_batch` also lists the size of "
                            "each batch; remove the sweep or the list"
                        )
                    most = limits.HISTORIES // self._settings.most_batches
                    return validate(Annotated[Count, Field(le=most)], sweep.values[i])
        return None

    def _placed(
        self, chosen: list[Setting]
    ) -> tuple[dict[str, Any], Any, list[tuple[Sweep, KeyPath, int]]]:
        """Return the raw parameters and generator with the chosen values inserted.

        The third result says at which path each value went, so that an error can point at its
        sweep.
        """
        raw, generator = copy.deepcopy(self._settings.params), self._settings.generator
        placed: list[tuple[Sweep, KeyPath, int]] = []
        # Shorter paths first, so that sweeping `a` does not undo sweeping `a.b`.
        for sweep, i in sorted(chosen, key=lambda setting: len(setting[0].parts)):
            if sweep.is_size or sweep.variable or sweep.values[i] is ABSENT:
                continue
            if sweep.is_generator:
                generator = sweep.values[i]
                placed.append((sweep, ("generator",), i))
                continue
            with within(*sweep.place):
                path = assign(raw, sweep.parts, copy.deepcopy(sweep.values[i]))
            placed.append((sweep, ("params", *path), i))
        return raw, generator, placed

    def _validate(
        self, chosen: list[Setting], context: Context, variables: dict[str, float], used: set[str]
    ) -> tuple[Any, Any]:
        raw, generator, placed = self._placed(chosen)
        try:
            with within("params"):
                params = self._model.read(raw, context)
            with within("generator"):
                generator = validate(AnyGenerator, generator, context)
                if self._settings.resumable and not generator.can_be_saved:
                    raise StudyError(
                        f"a resumable chain cannot save the state of {generator.kind}; use sfc64, "
                        "pcg64, philox or mt19937"
                    )
            return params, generator
        except StudyError as error:
            _point_to_experiment(error, self._settings.params)
            for sweep, path, i in reversed(placed):
                sweep.explain(error, path, i)
            set_here = [s.variable for s, _ in chosen if s.variable in used]
            if where := ", ".join(f"{name} = {spell(variables[name])}" for name in set_here):
                error.message += f" (in the case with {where})"
            raise


def _point_to_experiment(error: StudyError, params: Collection[str]) -> None:
    """Mend the advice for a key of the experiment that was written under `params`."""
    if error.message.startswith("unknown key") and error.path in [("params", k) for k in params]:
        key = fold(error.path[-1])
        if key in ExperimentSettings.model_fields and "did you mean" not in error.message:
            error.message = f"`{key}` is a key of the experiment; move it out of `params`"


def _check_summary_of_output(tally: str, summary: SummarySettings, params: Any) -> None:
    """Refuse a summary that cannot be computed from the output of another program."""
    from mcpipe.models.readers.params import ReadingParams

    if not isinstance(params, ReadingParams):
        return
    for key in ("quantiles", "shortfall", "histogram", "std_error", "lower"):
        if getattr(summary, key):
            raise StudyError(
                f"needs the score of '{tally}' in every single history, but each output file is "
                "read as the mean of a whole batch. Remove this key, or have the program tally a "
                "histogram itself. If one run of the program is one history, call it from a Python "
                "function with `vectorized: false`",
                key,
            )
    if not params.moments:
        raise StudyError(
            f"needs the spread of '{tally}' over single histories, but each output file is read as "
            f"the mean of a whole batch. Have the program also write '{tally}^2', the mean of the "
            "squared scores, and set `moments: true` in `params`",
            "sd" if summary.sd else "truth",
        )


def _simulated_sizes(case: Case, sizes: set[int]) -> set[int]:
    """Return the numbers of histories that the model is really asked for in one run."""
    if not case.uncertain:
        return sizes
    if 1 in sizes:
        raise StudyError(
            "must be at least 2 with `uncertain`, because each batch is split into two "
            "independent runs, whose difference measures the Monte Carlo noise"
        )
    return {half for size in sizes for half in half_sizes(size)}


def is_numeric(value: Any) -> bool:
    """Whether a formula can use the value: a number, or a list of up to 1000 numbers."""
    items = value if isinstance(value, list | tuple) and 0 < len(value) <= 1000 else [value]
    return all(isinstance(item, int | float) for item in items)


def _axes(settings: ExperimentSettings, model: type[Model], context: Context) -> list[list[Sweep]]:
    """Group the swept keys by dimension. The columns of `cases` share the first dimension."""

    def expects(key: str) -> Expected:
        if fold(key) == "histories_per_batch" or variable_named(key, settings.variables):
            return Expected(float)
        path = [part.strip() for part in key.split(".")]
        return expected_at(model, path, settings.params, context.base)

    with within("sweep"):
        axes = [[sweep] for sweep in read_sweeps(settings.sweep)]
    if settings.cases is not None:
        with within("cases"):
            columns = read_case_table(settings.cases, context, expects)
        taken = {fold(column.dimension) for column in columns} | {CASE}
        for (sweep,) in axes:
            if fold(sweep.dimension) in taken:
                raise StudyError("is in `cases` too; give it in one place", *sweep.place)
        axes.insert(0, columns)
    if (count := math.prod(len(axis[0].values) for axis in axes)) > limits.CASES:
        raise StudyError(f"has {count:,} cases, over the limit of {limits.CASES:,}", "sweep")
    return [[with_variable(sweep, settings) for sweep in axis] for axis in axes]


def with_variable(sweep: Sweep, settings: ExperimentSettings) -> Sweep:
    """Mark a swept key that names a variable, so that it sets the variable and no parameter."""
    return replace(sweep, variable=variable_named(sweep.key, settings.variables))
