"""Reads the key `uncertain`, and builds the ordinary case that each draw of the inputs gives.

A case's own `params` hold every uncertain input at its median. That is called the central case.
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
    """One entry of `uncertain`: a variable or a parameter, and its distribution."""

    key: Sweep  # says where the drawn value goes; its own `values` are not used
    distribution: Distribution
    uses: set[str]  # the variables that its distribution names

    def at(self, level: float) -> float:
        """Return the quantile at `level`. A count is an int, since a parameter may need one."""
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
    """Read the keys of `uncertain`, which have the same form as those of `sweep`."""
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
    """Read the distributions. Any variables in them take the values that the study states."""
    inputs = []
    for key in uncertain_keys(given, variables):
        with within(*key.place), with_variables(variables) as used:
            inputs.append(
                UncertainInput(key, validate(ScalarDistribution, given[key.key], context), used)
            )
    return inputs


def refuse_overridden(inputs: Iterable[UncertainInput], swept: Iterable[Sweep]) -> None:
    """Refuse an input that is also swept, unless its own distribution uses the swept value."""
    keys = {sweep.variable or fold(sweep.key) for sweep in swept}
    for each in inputs:
        name = each.key.variable or fold(each.key.key)
        if name in keys and not (each.key.variable and name in each.uses):
            raise StudyError(
                "is swept or solved for too, and the draws would replace those values. Vary "
                "another variable, and use that in the distribution, as in `mean: nominal`",
                *each.key.place,
            )


def drawn_variables(settings: ExperimentSettings, fixed: Iterable[str] = ()) -> set[str]:
    """Return the variables that change from draw to draw.

    They are the uncertain ones and those computed from them, except any that the case has `fixed`.
    """
    drawn = {key.variable for key in uncertain_keys(settings.uncertain, settings.variables)} - {""}
    free = {name: settings.variables[name] for name in settings.variables.keys() - set(fixed)}
    while more := {name for name, formula in free.items() if formula.names & drawn} - drawn:
        drawn |= more
    return drawn


@dataclass(frozen=True)
class Draws:
    """What uncertain inputs add to a case's record and identity. It is empty if there are none."""

    record: dict[str, Any] = field(default_factory=dict)  # for `Case.uncertain`
    deciding: list[Any] = field(default_factory=list)  # enters the fingerprint and the stream key
    drawn: frozenset[str] = frozenset()  # the names that change from draw to draw, after `fold`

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
        """Describe the draws of one case.

        `params` are as the study writes them. `fixed` are the variables that the case's sweep sets,
        and `used` are those that its parameters use.
        """
        drawn = drawn_variables(settings, fixed)
        for each in inputs:
            for other in sorted((each.uses & drawn) - {each.key.variable}):
                raise StudyError(
                    f"its distribution names '{other}', which is uncertain too, but the inputs "
                    "are drawn independently. To make them dependent, add an uncertain offset, "
                    f"and define this under `variables` as a formula of that offset and '{other}'",
                    *each.key.place,
                )
        following = sorted(drawn - {each.key.variable for each in inputs})
        formulas = {name: settings.variables[name].text for name in following}
        record = {"inputs": settings.uncertain, "params": params, "variables": variables}
        steady = ((used | words_in(formulas)) & variables.keys()) - drawn
        deciding: list[Any] = [[each.canonical for each in inputs], params, formulas]
        deciding.append({name: variables[name] for name in sorted(steady)})
        constants = params.get("constants")
        named = {**params, **(constants if isinstance(constants, dict) else {})}
        names = {key for key, value in named.items() if words_in(value) & drawn}
        names |= {part for each in inputs if not each.key.variable for part in each.key.parts}
        return cls(record | {"formulas": formulas}, deciding, frozenset(map(fold, names | drawn)))


def refuse_in_formulas(settings: ExperimentSettings) -> None:
    """Refuse an uncertain variable in a formula of merged tallies, where it has no single value."""
    given, swept = settings.settings(), set(map(str.strip, settings.sweep))
    for key in ("derived", "contrasts", "summaries", "reference"):
        for tally, setting in given.get(key, {}).items():
            for name in sorted((words_in(setting) - swept) & drawn_variables(settings)):
                raise StudyError(
                    f"uses '{name}', which is uncertain, so it has another value in each batch; "
                    "have the model compute this, or write the number that you mean",
                    key,
                    tally,
                )


class UncertainInputs:
    """Draws the uncertain inputs of one case.

    It reads `Case.uncertain`, which has the `inputs` and `params` as written, the stated values of
    the `variables`, and the `formulas` of the variables that are computed from uncertain ones.
    """

    def __init__(self, case: Case, base: Path) -> None:
        self._case, given = case, case.uncertain
        self._inputs = read_inputs(given["inputs"], given["variables"], Context(base))
        self._formulas = {name: Formula(text) for name, text in given["formulas"].items()}
        self.names = [each.key.variable or each.key.dimension for each in self._inputs]

    def draw(self, batch: int) -> list[float]:
        """Draw a batch's values by inversion, so common random numbers give the same quantiles."""
        seed = Seed(int(self._case.seed), self._case.stream_key, batch, Purpose.INPUTS)
        levels = Sfc64().stream(seed).uniforms(len(self._inputs))
        return [each.at(level) for each, level in zip(self._inputs, levels, strict=True)]

    def case_at(self, values: list[float]) -> Case:
        """Return the ordinary case in which the inputs have these values."""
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
