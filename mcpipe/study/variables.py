"""Evaluates the key `variables` for one case."""

import graphlib
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mcpipe.errors import StudyError, within
from mcpipe.fields import Number, fold, validate
from mcpipe.formula import CONSTANTS, Formula, symbol
from mcpipe.study.dependencies import words_in
from mcpipe.study.questions import number_from
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.sweep import Sweep

_OTHER_SWEPT_KEYS = ("generator", "histories_per_batch")


def variable_named(key: str, variables: Collection[str]) -> str:
    """Return the variable that a swept key names, or "". Letter case counts, as in a formula."""
    name = symbol(key.strip())
    return name if name in variables else ""


def to_value(given: Any) -> float:
    """Read a variable's value. An int stays an int, since the user's function may need one."""
    number = validate(Number, given)
    return given if isinstance(given, int) else number


def evaluate_variables(
    declared: Mapping[str, Formula], given: Mapping[str, float], parameters: Collection[str] = ()
) -> dict[str, float]:
    """Evaluate the `declared` variables in order of dependence. `given` values take precedence.

    The names of the `parameters` serve only to explain a mistake.
    """
    needs = {name: sorted(formula.names & declared.keys()) for name, formula in declared.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise StudyError("depends on itself", "variables", error.args[1][0]) from None
    values = dict(given)
    for name in order:
        with within("variables", name):
            if fold(name) in _OTHER_SWEPT_KEYS:
                raise StudyError("is a key of the experiment; choose another name")
            if name not in values:
                _refuse_parameters(declared[name].names - {*declared, *CONSTANTS}, parameters)
                values[name] = _value_of(declared[name], values)
    return {name: values[name] for name in sorted(values)}


def _refuse_parameters(unknown: set[str], parameters: Collection[str]) -> None:
    if name := min(unknown.intersection(parameters), default=""):
        raise StudyError(
            f"'{name}' is a parameter, but a variable may use only other variables. Move its value "
            f"to `variables`, and write `{name}: {name}` in `params`"
        )


def _value_of(formula: Formula, values: Mapping[str, float]) -> float:
    if not math.isfinite(number := number_from(formula, values)):
        raise StudyError(f"must be finite, but is {number} in a case")
    of_ints = all(isinstance(values.get(name), int) for name in formula.names)
    return int(number) if number.is_integer() and of_ints and "." not in formula.text else number


def refuse_unused_variables(
    settings: ExperimentSettings, sweeps: Iterable[Sweep], in_params: set[str]
) -> None:
    """Refuse to vary a variable that nothing uses, since all its cases would be the same."""
    given = settings.settings()
    used = in_params | words_in([given.get(key) for key in ("derived", "contrasts", "summaries")])
    while (
        more := {n for k in used & settings.variables.keys() for n in settings.variables[k].names}
        - used
    ):
        used |= more
    for sweep in sweeps:
        if (name := sweep.variable) and name not in used:
            raise StudyError(
                f"the variable '{name}' changes nothing, since no value in `params` uses it. To "
                f"pass it to a parameter of that name, write `{name}: {name}` there",
                *sweep.place,
            )
