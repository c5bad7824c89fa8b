"""A formula as a list of NumPy calls that write into a few reused arrays.

Points run along the last axis of every array: a number per point is (n,), a vector (size, n).
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.formula.functions import FUNCTIONS, OPERATORS, REDUCTIONS, Operation, cube, fourth_power
from mcpipe.formula.fusing import INSTRUCTIONS, Fused, Step
from mcpipe.formula.parser import CONSTANTS, Call, Formula, Node, symbol
from mcpipe.kernels.blocks import Scratch

Shape = tuple[int, ...]

_FUSE_AFTER_POINTS = 2**22  # by then, compiling the fused loops has paid for itself
_LONGEST_FUSION = 64  # steps


@dataclass(frozen=True)
class _Value:
    slot: int
    shape: Shape  # without the axis of points
    constant: bool = False
    temporary: bool = False  # its array is free once it has been read


class Program:
    """A formula compiled for variables of the given shapes. An unknown name raises StudyError."""

    def __init__(
        self,
        formula: Formula,
        variables: Mapping[str, Shape],
        constants: Mapping[str, Any] | None = None,
    ) -> None:
        given = {symbol(name): value for name, value in (constants or {}).items()}
        self._constants = CONSTANTS | formula.bound | given
        self._slots: list[Any] = []
        self._values: list[_Value] = []  # by slot
        self._known = [*variables, *self._constants]
        self._inputs = {
            name: self._new(None, shape)
            for name, shape in variables.items()
            if symbol(name) in formula.names
        }
        self._symbols = {symbol(name): value for name, value in self._inputs.items()}
        self._steps: list[Step] = []
        self._arrays: dict[_Value, Scratch] = {}
        self._free: list[_Value] = []
        self._length = -1
        with np.errstate(all="ignore"):
            result = self._compile(formula.tree)
            if not result.temporary:
                result = self._step(np.positive, [result], result.shape)
        self._result = result.slot
        self.shape = result.shape
        self._points = 0  # evaluated so far
        self._runs: list[tuple[Fused | None, list[Step]]] = [(None, self._steps)]

    def __call__(self, variables: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        """Evaluate the formula at `n` points.

        The caller may modify the returned array, and the next call overwrites it.
        """
        slots = self._slots
        if n != self._length:
            for value, scratch in self._arrays.items():
                slots[value.slot] = scratch(*value.shape, n)
            self._length = n
        for name, value in self._inputs.items():
            slots[value.slot] = variables[name]
        if self._points < _FUSE_AFTER_POINTS <= self._points + n:
            self._fuse()
        self._points += n
        for fused, steps in self._runs:
            if fused and fused.run(slots):
                continue
            with np.errstate(all="ignore"):
                for operation, arguments, out in steps:
                    operation(*[slots[a] for a in arguments], out=slots[out])
        return slots[self._result]

    def scalar(self) -> "Program":
        """Return this program, after checking that it gives one number per point."""
        if self.shape:
            raise StudyError(
                f"the formula gives {np.prod(self.shape)} numbers per point, not one; "
                "use sum(...), prod(...) or an index such as x[0]"
            )
        return self

    def _fuse(self) -> None:
        constants = {
            value.slot: float(self._slots[value.slot])
            for value in self._values
            if value.constant and not value.shape
        }

        def common_shape(step: Step) -> Shape | None:
            operation, arguments, out = step
            arrays = [self._values[slot] for slot in (*arguments, out) if slot not in constants]
            alike = all(not a.constant and a.shape == arrays[0].shape for a in arrays)
            return arrays[0].shape if alike and operation in INSTRUCTIONS else None

        self._runs = []
        for shape, group in itertools.groupby(self._steps, common_shape):
            steps = list(group)
            for start in range(0, len(steps), _LONGEST_FUSION):
                run = steps[start : start + _LONGEST_FUSION]
                worthwhile = shape is not None and len(run) > 1
                self._runs.append((Fused(run, constants) if worthwhile else None, run))

    def _new(self, content: Any, shape: Shape, **kind: bool) -> _Value:
        self._values.append(_Value(len(self._slots), shape, **kind))
        self._slots.append(content)
        return self._values[-1]

    def _constant(self, value: Any) -> _Value:
        array = np.asarray(value, float)
        return self._new(array[..., None] if array.ndim else array, array.shape, constant=True)

    def _compile(self, node: Node) -> _Value:
        if isinstance(node, float):
            return self._constant(node)
        if isinstance(node, str):
            if node in self._symbols:
                return self._symbols[node]
            if node in self._constants:
                return self._constant(self._constants[node])
            raise StudyError(f"unknown name {shown(node)}; {suggest(node, self._known)}")
        assert isinstance(node, Call)
        arguments = [self._compile(argument) for argument in node.arguments]
        first, last = arguments[0], arguments[-1]
        if node.name == "[]":
            return self._index(first, last)
        if node.name == "mean" and not first.shape:
            raise StudyError(
                "mean() averages the components of a vector, but this is one number for each "
                "history. A tally is already a mean over histories; for its spread, use "
                "`summaries`"
            )
        if node.name in REDUCTIONS:
            return self._apply(REDUCTIONS[node.name], [first], ()) if first.shape else first
        if node.name == "**" and last.constant and not last.shape:
            exponent = float(self._slots[last.slot])
            if exponent in _QUICK_POWERS:
                return self._apply(_QUICK_POWERS[exponent], [first], first.shape)
        try:
            shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
        except ValueError:
            sizes = " and ".join(str(list(a.shape)) for a in arguments if a.shape)
            raise StudyError(f"'{node.name}' cannot combine vectors of sizes {sizes}") from None
        operation = OPERATORS.get(node.name) or FUNCTIONS[node.name][0]
        return self._apply(operation, arguments, shape)

    def _index(self, vector: _Value, index: _Value) -> _Value:
        if not vector.shape:
            raise StudyError(
                "only a vector takes an index, but the formula indexes a single number"
            )
        size = vector.shape[0]
        if not index.constant or index.shape or self._slots[index.slot] not in range(-size, size):
            raise StudyError(f"an index must be a whole number from 0 to {size - 1}")
        i = int(self._slots[index.slot])
        return self._apply(lambda x, out: np.copyto(out, x[i]), [vector], vector.shape[1:])

    def _apply(self, operation: Operation, arguments: list[_Value], shape: Shape) -> _Value:
        if not all(argument.constant for argument in arguments):
            return self._step(operation, arguments, shape)
        out = np.empty((*shape, 1))
        operation(*[self._slots[argument.slot] for argument in arguments], out=out)
        return self._constant(out[..., 0])

    def _step(self, operation: Operation, arguments: list[_Value], shape: Shape) -> _Value:
        self._free += [argument for argument in arguments if argument.temporary]
        out = next((value for value in reversed(self._free) if value.shape == shape), None)
        if out is None:
            out = self._new(None, shape, temporary=True)
            self._arrays[out] = Scratch()
        else:
            self._free.remove(out)
        self._steps.append((operation, [argument.slot for argument in arguments], out.slot))
        return out


# np.power is several times slower than these.
_QUICK_POWERS: dict[float, Operation] = {
    -1.0: np.reciprocal,
    0.5: np.sqrt,
    2.0: np.square,
    3.0: cube,
    4.0: fourth_power,
}


def evaluate(formula: Formula) -> np.ndarray:
    """Return the value of a formula that has no random variables."""
    return Program(formula, {})({}, 1)[..., 0].copy()
