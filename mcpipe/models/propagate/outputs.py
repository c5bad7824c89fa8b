"""The outputs, each computed from the inputs and from the outputs before it."""

import difflib
import graphlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, within
from mcpipe.fields import check_variable_name
from mcpipe.formula import Formula, Program
from mcpipe.generators.base import Seed
from mcpipe.models.callables import PythonFunction
from mcpipe.models.calling import noting_warnings
from mcpipe.models.failures import Failure, Failures
from mcpipe.models.propagate.event import PROBABILITY, Event
from mcpipe.models.propagate.function import OutputFunction
from mcpipe.models.propagate.inputs import Values
from mcpipe.models.seeding import seeded
from mcpipe.models.user_code import describe
from mcpipe.statistics.incidents import Incidents

_MOST_SHOWN = 8  # arguments, in the message about a failure


class Outputs:
    """A name that is both an input and an output means the input."""

    def __init__(
        self,
        definitions: Mapping[str, Formula | PythonFunction],
        inputs: Mapping[str, tuple[int, ...]],
        constants: Mapping[str, Any],
        vectorized: bool,
        event: Event | None,
    ) -> None:
        self._event = event
        self.evaluations = 0  # histories so far
        self.functions: dict[str, OutputFunction] = {}
        self._programs: dict[str, Program] = {}
        self._inputs = inputs
        self._uses: dict[str, list[str]] = {}
        self._formula_conditions: set[str] = set()
        self._unused = {*inputs, *constants}
        shapes = dict.fromkeys(definitions, ()) | dict(inputs)
        for name, given in definitions.items():
            with within("outputs", name):
                check_variable_name(name)
                if isinstance(given, Formula):
                    self._programs[name] = Program(given, shapes, constants).scalar()
                    if given.is_condition:
                        self._formula_conditions.add(name)
                    used = set(given.names)
                else:
                    function = OutputFunction(
                        name, given, inputs, definitions, constants, vectorized
                    )
                    self.functions[name], used = function, {*function.names, *function.constants}
            self._unused -= used
            self._uses[name] = sorted(used & shapes.keys())
        self._earlier = {k: [n for n in used if n not in inputs] for k, used in self._uses.items()}
        if event:
            self._uses[PROBABILITY], self._earlier[PROBABILITY] = [], [event.output]
            self._formula_conditions.add(PROBABILITY)
        try:
            self.order = list(graphlib.TopologicalSorter(self._earlier).static_order())
        except graphlib.CycleError as error:
            raise StudyError("depends on itself", "outputs", error.args[1][0]) from None

    @property
    def conditions(self) -> set[str]:
        """Those that are true or false. A function shows that only once it has been called."""
        return self._formula_conditions | {k for k, f in self.functions.items() if f.is_condition}

    def behind(self, wanted: Collection[str]) -> list[str]:
        """These outputs and those that they need, in order."""
        needed = set(wanted)
        for name in reversed(self.order):
            if name in needed:
                needed.update(self._earlier[name])
        return [name for name in self.order if name in needed]

    def inputs_of(self, name: str) -> set[str]:
        return {used for k in self.behind([name]) for used in self._uses[k] if used in self._inputs}

    @contextmanager
    def running(self, seed: Seed, incidents: Incidents) -> Iterator[None]:
        """Seeds the generators that the functions may use, and collects their warnings."""
        variables = {
            f"{name}:{key}": value
            for name, function in self.functions.items()
            for key, value in function.code.variables().items()
        }
        with (
            noting_warnings(incidents) if self.functions else nullcontext(),
            seeded(seed, variables) if self.functions else nullcontext(),
        ):
            yield

    def misspellings(self) -> list[Finding]:
        """Inputs and constants that nothing uses, but that look like an argument with a default."""
        unused = {name.lower(): name for name in sorted(self._unused)}
        return [
            Finding.of("misspelt_argument", unused=unused[near], argument=key, output=name)
            for name, function in self.functions.items()
            for key in function.defaulted
            for near in difflib.get_close_matches(key.lower(), unused, n=1, cutoff=0.75)
        ]

    def untracked_reads(self) -> list[Finding]:
        functions = self.functions.values()
        return [found for f in functions for found in f.code.untracked_reads(f.files, set())]

    def __call__(
        self, inputs: Values, failures: Failures | None = None, wanted: Collection[str] = ()
    ) -> Values:
        """All, or the `wanted` ones. A history that fails is NaN, and is told to `failures`."""
        m = next(iter(inputs.values())).shape[-1]
        self.evaluations += m
        outputs: Values = {}
        for name in self.behind(wanted) if wanted else self.order:
            known = outputs | inputs
            if name in self.functions:
                outputs[name] = self._call(name, known, m, failures)
            elif name in self._programs:
                outputs[name] = self._programs[name](known, m).copy()
                if failures and np.isnan(outputs[name].min()):
                    failures.add(self._not_a_number(name, known, outputs[name]))
            elif self._event:
                outputs[name] = np.heaviside(-self._event.margin(outputs[self._event.output]), 0)
        return outputs

    def _call(self, name: str, known: Values, m: int, failures: Failures | None) -> np.ndarray:
        function, out, alive = self.functions[name], np.full(m, np.nan), np.ones(m, bool)
        for earlier in self._earlier[name]:
            alive &= ~np.isnan(known[earlier])
        if not alive.any():
            return out
        call, stop = partial(function.call, known), bool(failures and not failures.skip)
        with function.code.active():
            for i, error in function.fill(out, known, np.flatnonzero(alive), stop):
                if failures:
                    cause = f"output '{name}' raised {describe(error)}{self._at(name, known, i)}"
                    cause += function.advice(error)
                    failures.add(Failure(np.array([i]), cause, call))
            if failures and np.isnan(out).any():
                undefined = np.where(failures.failed, 0, out)
                if np.isnan(undefined).any():
                    failures.add(self._not_a_number(name, known, undefined, call))
        return out

    def _not_a_number(
        self, name: str, known: Values, values: np.ndarray, call: Any = None
    ) -> Failure:
        histories = np.flatnonzero(np.isnan(values))
        cause = f"tally '{name}' got a score that is NaN{self._at(name, known, histories[0])}"
        return Failure(histories, cause, call, tally=name)

    def _at(self, name: str, known: Values, i: int) -> str:
        numbers = [used for used in self._uses[name] if known[used].ndim == 1]
        words = [f"{used} = {known[used][i]:.6g}" for used in numbers[:_MOST_SHOWN]]
        return f", with {', '.join(words)}" if words else ""
