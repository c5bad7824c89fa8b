"""`uncertain`: the distributions of a case's inputs, and the case that each draw of them makes.

A case's own `params` have the inputs at their medians. That is the central case.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.errors import StudyError, within
from mcpipe.fields import Context, Spec, fold, validate
from mcpipe.formula import Formula, with_variables
from mcpipe.generators.base import Purpose, Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.study.dependencies import words_in
from mcpipe.study.experiment import Case
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.sweep import Sweep, assign, read_sweeps, spell
from mcpipe.study.variables import evaluate_variables, variable_named


class _Given(Spec):
    distribution: ScalarDistribution


@dataclass(frozen=True)
class UncertainInput:
    key: Sweep  # with no values
    distribution: Distribution
    uses: set[str]  # the variables that its distribution names

    def at(self, level: float) -> float:
        """That quantile. A count stays an int, since a parameter may need that."""
        value = float(self.distribution.ppf(np.array([level]))[0])
        return int(value) if not self.distribution.continuous and value.is_integer() else value

    @property
    def central(self) -> Sweep:
        return replace(self.key, values=[self.at(0.5)])

    @property
    def canonical(self) -> list[Any]:
        given = _Given.model_construct(distribution=self.distribution)
        return [self.key.key, given.settings(canonical=True)]


def uncertain_keys(given: Iterable[str], variables: Iterable[str]) -> list[Sweep]:
    """They are named as swept keys are."""
    keys = []
    with within("uncertain"):
        for key in read_sweeps({key: [None] for key in given}):
            if key.is_size or key.is_generator:
                raise StudyError("must be a variable or a parameter of the model", key.key)
            variable = variable_named(key.key, list(variables))
            keys.append(replace(key, variable=variable, given_at=("uncertain", key.key)))
    return keys


def read_inputs(
    given: Mapping[str, Any], variables: Mapping[str, float], context: Context
) -> list[UncertainInput]:
    """A distribution may name the variables, which have the values that the study gives them."""
    inputs = []
    for key in uncertain_keys(given, variables):
        with within(*key.place), with_variables(variables) as used:
            inputs.append(
                UncertainInput(key, validate(ScalarDistribution, given[key.key], context), used)
            )
    return inputs


def refuse_overridden(inputs: Iterable[UncertainInput], swept: Iterable[Sweep]) -> None:
    """A draw would take the place of a swept value, unless its distribution follows that."""
    keys = {sweep.variable or fold(sweep.key) for sweep in swept}
    for each in inputs:
        name = each.key.variable or fold(each.key.key)
        if name in keys and not (each.key.variable and name in each.uses):
            raise StudyError(
                "is swept or solved for too, and the draws would replace those values. Vary a "
                "variable that its distribution names, as in `mean: nominal`",
                *each.key.place,
            )


def moving_variables(settings: ExperimentSettings, fixed: Iterable[str] = ()) -> set[str]:
    """The uncertain variables, and those that follow from them unless a case has `fixed` them."""
    moving = {key.variable for key in uncertain_keys(settings.uncertain, settings.variables)} - {""}
    free = {name: settings.variables[name] for name in settings.variables.keys() - set(fixed)}
    while more := {name for name, formula in free.items() if formula.names & moving} - moving:
        moving |= more
    return moving


@dataclass(frozen=True)
class Draws:
    """What its uncertain inputs add to a case. All is empty if it has none."""

    record: dict[str, Any] = field(default_factory=dict)  # for `Case.uncertain`
    deciding: list[Any] = field(default_factory=list)  # for its fingerprint and its stream
    moving: frozenset[str] = frozenset()  # the folded names that have no single value

    @classmethod
    def of(
        cls,
        settings: ExperimentSettings,
        inputs: list[UncertainInput],
        params: dict[str, Any],
        variables: dict[str, float],
        fixed: set[str],
        used: set[str],
    ) -> "Draws":
        """`params` are as written. The case has `fixed` some variables, and `used` some."""
        moving = moving_variables(settings, fixed)
        for each in inputs:
            for other in sorted((each.uses & moving) - {each.key.variable}):
                raise StudyError(
                    f"its distribution names '{other}', which is uncertain too, but the inputs are "
                    "drawn independently. Make this a formula of both an uncertain offset and "
                    f"'{other}' under `variables`",
                    *each.key.place,
                )
        following = sorted(moving - {each.key.variable for each in inputs})
        formulas = {name: settings.variables[name].text for name in following}
        record = {"inputs": settings.uncertain, "params": params, "variables": variables}
        steady = ((used | words_in(formulas)) & variables.keys()) - moving
        deciding: list[Any] = [[each.canonical for each in inputs], params, formulas]
        deciding.append({name: variables[name] for name in sorted(steady)})
        constants = params.get("constants")
        named = {**params, **(constants if isinstance(constants, dict) else {})}
        names = {key for key, value in named.items() if words_in(value) & moving}
        names |= {part for each in inputs if not each.key.variable for part in each.key.parts}
        return cls(record | {"formulas": formulas}, deciding, frozenset(map(fold, names | moving)))


def refuse_in_formulas(settings: ExperimentSettings) -> None:
    """A formula of the merged tallies cannot know what each batch drew."""
    given, swept = settings.settings(), set(map(str.strip, settings.sweep))
    for key in ("derived", "contrasts", "summaries", "reference"):
        for tally, setting in given.get(key, {}).items():
            for name in sorted((words_in(setting) - swept) & moving_variables(settings)):
                raise StudyError(
                    f"uses '{name}', which is uncertain, so it has another value in each batch; "
                    "have the model compute this, or write the number that you mean",
                    key,
                    tally,
                )


class UncertainInputs:
    """Of one case. `Case.uncertain` has the `inputs` and `params` as written, the `variables` as
    the study gives them, and the `formulas` of those that follow from the uncertain ones.
    """

    def __init__(self, case: Case, base: Path) -> None:
        self._case, given = case, case.uncertain
        self._inputs = read_inputs(given["inputs"], given["variables"], Context(base))
        self._formulas = {name: Formula(text) for name, text in given["formulas"].items()}
        self.names = [each.key.variable or each.key.dimension for each in self._inputs]

    def draw(self, batch: int) -> list[float]:
        """By inversion, so that cases with common random numbers draw the same quantiles."""
        seed = Seed(int(self._case.seed), self._case.stream_key, batch, Purpose.INPUTS)
        levels = Sfc64().stream(seed).uniforms(len(self._inputs))
        return [each.at(level) for each, level in zip(self._inputs, levels, strict=True)]

    def case_at(self, values: list[float]) -> Case:
        params = copy.deepcopy(self._case.uncertain["params"])
        variables = {k: v for k, v in self._case.variables.items() if k not in self._formulas}
        for each, value in zip(self._inputs, values, strict=True):
            if each.key.variable:
                variables[each.key.variable] = value
            else:
                assign(params, each.key.parts, value)
        variables = evaluate_variables(self._formulas, variables)
        return replace(self._case, params=params, variables=variables, uncertain={})

    def spelled(self, values: list[float]) -> str:
        pairs = zip(self._inputs, values, strict=True)
        return ", ".join(f"{each.key.key} = {spell(float(f'{x:.6g}'))}" for each, x in pairs)
