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
from mcpipe.models.callables import PythonFunction
from mcpipe.models.calling import CallingOptions, noting_warnings
from mcpipe.models.failures import FailedHistory, Failures
from mcpipe.models.propagate.event import PROBABILITY, Event
from mcpipe.models.propagate.function import OutputFunction
from mcpipe.models.propagate.inputs import Inputs, Values
from mcpipe.models.propagate.program import ProgramOutput, SolverProgram, Stage
from mcpipe.models.seeding import seeded
from mcpipe.models.user_code import describe
from mcpipe.statistics.incidents import PROGRAM_FAILURE, Incidents

_MOST_SHOWN = 8  # arguments, in the message about a failure


class Outputs:
    """Evaluates the outputs in order. A name that an input and an output share means the input."""

    def __init__(
        self,
        definitions: Mapping[str, Formula | PythonFunction | ProgramOutput],
        inputs: Inputs,
        constants: Mapping[str, Any],
        calling: CallingOptions,
        event: Event | None,
    ) -> None:
        self._event, self._failure_is_event = event, calling.on_failure == "event"
        self._stops = calling.on_failure == "stop"
        self.evaluations = 0  # the number of histories that have been evaluated
        self.functions: dict[str, OutputFunction] = {}
        self.programs = _shared_programs(definitions, inputs, constants)
        self._formulas: dict[str, Program] = {}
        self._inputs = inputs.shapes
        self._uses: dict[str, list[str]] = {}
        self._formula_conditions: set[str] = set()
        self._unused = {*self._inputs, *constants}
        shapes = dict.fromkeys(definitions, ()) | self._inputs
        for name, given in definitions.items():
            with within("outputs", name):
                check_variable_name(name)
                if isinstance(given, Formula):
                    self._formulas[name] = Program(given, shapes, constants).scalar()
                    if given.is_condition:
                        self._formula_conditions.add(name)
                    used = set(given.names)
                elif isinstance(given, ProgramOutput):
                    used = {*self.programs[name].names, *self.programs[name].constants}
                else:
                    function = OutputFunction(
                        name, given, self._inputs, definitions, constants, calling.vectorized
                    )
                    self.functions[name], used = function, {*function.names, *function.constants}
            self._unused -= used
            self._uses[name] = sorted(used & shapes.keys())
        self._earlier = {
            name: [each for each in used if each not in self._inputs]
            for name, used in self._uses.items()
        }
        if event:
            self._uses[PROBABILITY] = []
            self._earlier[PROBABILITY] = (
                [*definitions] if self._failure_is_event else [event.output]
            )
            self._formula_conditions.add(PROBABILITY)
        try:
            self.order = list(graphlib.TopologicalSorter(self._earlier).static_order())
        except graphlib.CycleError as error:
            raise StudyError(
                "depends on itself, directly or through other outputs", "outputs", error.args[1][0]
            ) from None

    @property
    def conditions(self) -> set[str]:
        """The outputs that are true or false. A function's type is known only after a call."""
        return self._formula_conditions | {k for k, f in self.functions.items() if f.is_condition}

    def with_dependencies(self, wanted: Collection[str]) -> list[str]:
        """These outputs and all that they depend on, in the order of evaluation."""
        needed = set(wanted)
        for name in reversed(self.order):
            if name in needed:
                needed.update(self._earlier[name])
        return [name for name in self.order if name in needed]

    def programs_needed_by(self, wanted: Collection[str]) -> list[SolverProgram]:
        """The programs that run, once each, in an evaluation of these outputs."""
        names = (name for name in self.with_dependencies(wanted) if name in self.programs)
        return list(dict.fromkeys(self.programs[name] for name in names))

    def is_formula(self, name: str) -> bool:
        """Whether an output can be computed from formulas alone, without the user's code."""
        return {*self.functions, *self.programs}.isdisjoint(self.with_dependencies([name]))

    def inputs_of(self, name: str) -> set[str]:
        return {
            used
            for k in self.with_dependencies([name])
            for used in self._uses[k]
            if used in self._inputs
        }

    @contextmanager
    def running(self, stage: Stage, incidents: Incidents) -> Iterator[None]:
        """Seeds the generators that the user's code may use, and collects its warnings."""
        stage.stops = self._stops
        for program in self.programs.values():
            program.begin(stage)
        variables = {
            f"{name}:{key}": value
            for name, function in self.functions.items()
            for key, value in function.code.variables().items()
        }
        with (
            noting_warnings(incidents) if self.functions else nullcontext(),
            seeded(stage.seed, variables) if self.functions else nullcontext(),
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

    def take_findings(self) -> list[Finding]:
        """Return and clear the findings about the user's code since the last call."""
        found = []
        for function in self.functions.values():
            found += function.code.untracked_reads(function.files, set())
        for program in self.programs.values():
            found += {finding.to_json(): finding for finding in program.findings}.values()
            program.findings.clear()
        return found

    def __call__(
        self, inputs: Values, failures: Failures | None = None, wanted: Collection[str] = ()
    ) -> Values:
        """Compute all the outputs, or the `wanted` ones and those that they depend on.

        A history that fails gets NaN, and is recorded in `failures`.
        """
        m = next(iter(inputs.values())).shape[-1]
        self.evaluations += m
        outputs: Values = {}
        for name in self.with_dependencies(wanted) if wanted else self.order:
            known = outputs | inputs
            if name in self.functions:
                outputs[name] = self._call(name, known, m, failures)
            elif name in self.programs:
                outputs |= {} if name in outputs else self._run(name, known, m, failures)
            elif name in self._formulas:
                outputs[name] = self._formulas[name](known, m).copy()
                if failures and np.isnan(outputs[name].min()):
                    failures.add(self._not_a_number(name, known, outputs[name]))
            else:
                outputs[name] = np.heaviside(-self.margin(outputs), 0)
        return outputs

    def margin(self, outputs: Values) -> np.ndarray:
        """The limit-state function, which is negative within the event.

        `outputs` must hold all the outputs that the event's probability depends on.
        """
        assert self._event
        margin = self._event.margin(outputs[self._event.output])
        if self._failure_is_event:
            failed = np.any([np.isnan(values) for values in outputs.values()], axis=0)
            margin = np.where(failed, -np.inf, margin)
        return margin

    def _computable(self, name: str, known: Values, m: int) -> np.ndarray:
        """The histories in which none of the outputs that this one uses has failed."""
        alive = np.ones(m, bool)
        for earlier in self._earlier[name]:
            alive &= ~np.isnan(known[earlier])
        return np.flatnonzero(alive)

    def _run(self, name: str, known: Values, m: int, failures: Failures | None) -> Values:
        """Run this output's program, and return all the outputs that are read from it."""
        program = self.programs[name]
        out = {k: np.full(m, np.nan) for k, each in self.programs.items() if each is program}
        for i, cause in program.fill(out, known, self._computable(name, known, m)):
            if failures:
                first_line, line_break, details = cause.partition("\n")
                cause = f"output '{name}': {first_line}{self._at(name, known, i)}"
                more: Any = {"details": line_break + details, "category": PROGRAM_FAILURE}
                failures.add(FailedHistory(np.array([i]), cause, **more))
        return out

    def _call(self, name: str, known: Values, m: int, failures: Failures | None) -> np.ndarray:
        function, out = self.functions[name], np.full(m, np.nan)
        if not len(histories := self._computable(name, known, m)):
            return out
        call, stop = partial(function.call, known), bool(failures and not failures.skip)
        with function.code.active():
            for i, error in function.fill(out, known, histories, stop):
                if failures:
                    cause = f"output '{name}' raised {describe(error)}{self._at(name, known, i)}"
                    cause += function.advice(error)
                    failures.add(FailedHistory(np.array([i]), cause, call))
            if failures and np.isnan(out).any():
                undefined = np.where(failures.failed, 0, out)
                if np.isnan(undefined).any():
                    failures.add(self._not_a_number(name, known, undefined, call))
        return out

    def _not_a_number(
        self, name: str, known: Values, values: np.ndarray, call: Any = None
    ) -> FailedHistory:
        histories = np.flatnonzero(np.isnan(values))
        cause = f"tally '{name}' got a score that is NaN{self._at(name, known, histories[0])}"
        return FailedHistory(histories, cause, call, tally=name)

    def _at(self, name: str, known: Values, i: int) -> str:
        """The arguments of an output in history i, as text for a message about its failure."""
        numbers = [used for used in self._uses[name] if known[used].ndim == 1]
        words = [f"{used} = {known[used][i]:.6g}" for used in numbers[:_MOST_SHOWN]]
        return f", with {', '.join(words)}" if words else ""


def _shared_programs(
    definitions: Mapping[str, Any], inputs: Inputs, constants: Mapping[str, Any]
) -> dict[str, SolverProgram]:
    """The program of each output that has one. Outputs with the same command share it."""
    groups: dict[str, dict[str, ProgramOutput]] = {}
    for name, given in definitions.items():
        if isinstance(given, ProgramOutput):
            groups.setdefault(given.run_key, {})[name] = given
    programs: dict[str, SolverProgram] = {}
    for group in groups.values():
        others = [name for name in definitions if name not in group]
        with within("outputs", next(iter(group))):
            programs |= dict.fromkeys(group, SolverProgram(group, inputs, others, constants))
    return programs
