"""Making one case: the values that its point of the sweep gives it, and their validation."""

import copy
import math
from collections.abc import Iterable, Sequence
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
from mcpipe.study.case_table import read_design
from mcpipe.study.experiment import Case
from mcpipe.study.identity import Identifier
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.summaries import extras_of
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
    case: Case  # yet without its label
    params: Any  # validated
    swept: dict[str, Any]  # as validation left them, by the names that results give them
    used: set[str]  # the variables that its parameters name
    in_distributions: set[str]  # and those that its uncertain inputs do


class CaseBuilder:
    """Makes the cases of one experiment, and further ones for `solve`."""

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
        self._identifier = Identifier(name, settings, seed, self._model, self._shared, self.sweeps)
        self.model_name = self._identifier.model_name
        self._names: dict[str, str] = {}  # of dimensions, by swept key

    @property
    def notes(self) -> list[str]:
        """On how the files were read so far."""
        return list(dict.fromkeys(self._shared.notes))

    @property
    def dimension_names(self) -> list[str]:
        """Of `sweeps`. They are known once a case has been made."""
        return [self._names[sweep.key] for sweep in self.sweeps]

    def make(self, point: Sequence[int], tried: Sweep | None = None) -> BuiltCase:
        """The case at these indices along `axes`. `tried` gives one more key a single value."""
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
        named = {key: value for key, value in named.items() if fold(key) not in draws.moving}
        numbers = {k: v for each in (named, swept) for k, v in each.items() if is_numeric(v)}
        case = self._identifier.case(params, generator, context, histories, tried, draws)
        sizes = histories or settings.histories_per_batch
        extras = extras_of(settings.summaries, settings.keep, sizes, numbers)
        case = replace(case, numbers=numbers, extras=extras, variables=variables)
        return BuiltCase(case, params, swept, used, set().union(*(each.uses for each in inputs)))

    def check_sizes(self, made: BuiltCase, sizes: Iterable[int]) -> None:
        """Raise unless the case can run batches of these sizes, and keep what the study asks."""
        with within("histories_per_batch"):
            for histories in _simulated_sizes(made.case, set(sizes)):
                made.params.check_batch(histories)
        if self._settings.uncertain:
            with within("uncertain"):
                made.params.check_uncertain()
        if self._settings.keep:
            with within("keep"):
                made.params.check_keep()
        for tally in self._settings.summaries:
            with within("summaries", tally):
                made.params.check_summary(tally)

    def _dimension_name(self, sweep: Sweep, values: dict[str, Any]) -> str:
        """The swept key's last part, spelled as the model spells it."""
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
        return evaluate_variables(self._settings.variables, given)

    def _histories(self, chosen: list[Setting]) -> int | None:
        """The size of the case's batches, if that is swept."""
        for sweep, i in chosen:
            if sweep.is_size and sweep.values[i] is not ABSENT:
                with within(*sweep.place_of(i)):
                    if isinstance(self._settings.histories_per_batch, list):
                        raise StudyError("cannot be swept and list each batch's size too")
                    most = limits.HISTORIES // self._settings.most_batches
                    return validate(Annotated[Count, Field(le=most)], sweep.values[i])
        return None

    def _placed(
        self, chosen: list[Setting]
    ) -> tuple[dict[str, Any], Any, list[tuple[Sweep, KeyPath, int]]]:
        """The parameters and the generator with these values in them, and where each one went."""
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
            for sweep, path, i in reversed(placed):
                sweep.explain(error, path, i)
            set_here = [s.variable for s, _ in chosen if s.variable in used]
            if where := ", ".join(f"{name} = {spell(variables[name])}" for name in set_here):
                error.message += f" (in the case with {where})"
            raise


def _simulated_sizes(case: Case, sizes: set[int]) -> set[int]:
    if not case.uncertain:
        return sizes
    if 1 in sizes:
        raise StudyError(
            "must be at least 2 under `uncertain`, since each draw is run as two halves, whose "
            "difference shows the Monte Carlo noise"
        )
    return {half for size in sizes for half in half_sizes(size)}


def is_numeric(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) and 0 < len(value) <= 1000 else [value]
    return all(isinstance(item, int | float) for item in items)


def _axes(settings: ExperimentSettings, model: type[Model], context: Context) -> list[list[Sweep]]:
    """The swept keys by dimension. The columns of `cases` share one, which comes first."""

    def expects(key: str) -> Expected:
        if fold(key) == "histories_per_batch" or variable_named(key, settings.variables):
            return Expected(float)
        path = [part.strip() for part in key.split(".")]
        return expected_at(model, path, settings.params, context.base)

    with within("sweep"):
        axes = [[sweep] for sweep in read_sweeps(settings.sweep)]
    if settings.cases is not None:
        with within("cases"):
            columns = read_design(settings.cases, context, expects)
        taken = {fold(column.dimension) for column in columns} | {CASE}
        for (sweep,) in axes:
            if fold(sweep.dimension) in taken:
                raise StudyError("is in `cases` too; give it in one place", *sweep.place)
        axes.insert(0, columns)
    if (count := math.prod(len(axis[0].values) for axis in axes)) > limits.CASES:
        raise StudyError(f"has {count:,} cases, over the limit of {limits.CASES:,}", "sweep")
    return [[with_variable(sweep, settings) for sweep in axis] for axis in axes]


def with_variable(sweep: Sweep, settings: ExperimentSettings) -> Sweep:
    """A key that names a variable sets that variable, and no parameter."""
    return replace(sweep, variable=variable_named(sweep.key, settings.variables))
