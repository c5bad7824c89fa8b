"""Formulas of an event's particles, such as `electron_e` or `mass(a, b)`."""

import ast
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Spelled, Text, validate
from mcpipe.formula import Formula, Program
from mcpipe.formula.parser import Node
from mcpipe.models.events.kinematics import combined_mass


def _momentum(p: np.ndarray) -> np.ndarray:
    return np.sqrt((p[1:] ** 2).sum(axis=0))


def _transverse(p: np.ndarray) -> np.ndarray:
    return np.hypot(p[1], p[2])


# Functions of a four-momentum in the laboratory frame, whose z axis is along the beam.
QUANTITIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "e": lambda p: p[0],
    "p": _momentum,
    "px": lambda p: p[1],
    "py": lambda p: p[2],
    "pz": lambda p: p[3],
    "pt": _transverse,
    "eta": lambda p: np.arcsinh(p[3] / _transverse(p)),
    "phi": lambda p: np.arctan2(p[2], p[1]),
    "cos_theta": lambda p: p[3] / _momentum(p),
}
_IN_MEV = ("e", "p", "px", "py", "pz", "pt", "mass")


class EventFormula(Formula):
    """A formula in which each `mass(a, b)` is one variable. `masses` lists their particles."""

    def __init__(self, text: str) -> None:
        self.masses: dict[str, list[str]] = {}
        super().__init__(text)

    def _convert(self, node: ast.expr, depth: int) -> Node:
        match node:
            case ast.Call(func=ast.Name(id="mass"), args=arguments, keywords=keywords):
                if keywords or not arguments or not all(isinstance(a, ast.Name) for a in arguments):
                    raise StudyError("mass() takes the names of particles, as in mass(a, b)")
                names = [str(self._name_of(argument)) for argument in arguments]
                variable = f"mass({','.join(names)})"
                self.masses[variable] = names
                self.names.add(variable)
                return variable
        return super()._convert(node, depth)

    def _name_of(self, node: ast.expr) -> Node:
        """Read a particle's name, without recording it as a variable of the formula."""
        before = set(self.names)
        name = super()._convert(node, 0)
        self.names = before
        return name


def _to_formula(value: Any) -> EventFormula:
    return value if isinstance(value, EventFormula) else EventFormula(validate(Text, value))


EventExpression = Annotated[
    EventFormula,
    PlainValidator(_to_formula, json_schema_input_type=str | float),
    Spelled,
]


class CompiledFormula:
    """A formula compiled for a chain with these named particles."""

    def __init__(
        self, formula: EventFormula, particles: Collection[str], constants: Mapping[str, Any]
    ) -> None:
        known = {f"{name}_{part}": ([name], part) for name in particles for part in QUANTITIES}
        for variable, names in formula.masses.items():
            for name in set(names).difference(particles):
                raise StudyError(f"no particle is named {shown(name)}; {suggest(name, particles)}")
            known[variable] = names, "mass"
        self._program = Program(formula, dict.fromkeys(known, ()), constants).scalar()
        self._used = {variable: known[variable] for variable in formula.names & known.keys()}
        self.particles = {name for names, _ in self._used.values() for name in names}
        self.is_azimuth = False
        self.units = "1"  # the units are known only for a formula that is a single variable
        if isinstance(formula.tree, str) and formula.tree in known:
            part = known[formula.tree][1]
            self.is_azimuth = part == "phi"
            self.units = "MeV" if part in _IN_MEV else {"phi": "rad"}.get(part, "1")

    @np.errstate(all="ignore")
    def __call__(
        self, momenta: Mapping[str, np.ndarray], masses: Mapping[str, np.ndarray], n: int
    ) -> np.ndarray:
        variables = {}
        for variable, (names, part) in self._used.items():
            each = [momenta[name] for name in names]
            if part == "mass":
                variables[variable] = combined_mass(each, [masses[name] for name in names])
            else:
                variables[variable] = QUANTITIES[part](np.sum(each, axis=0))
        return self._program(variables, n).copy()
