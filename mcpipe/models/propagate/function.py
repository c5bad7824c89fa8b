"""An output that is computed by a user's Python function, whose arguments are matched by name."""

import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from mcpipe.errors import SimulationError, StudyError, shown, suggest, within
from mcpipe.formula.parser import symbol
from mcpipe.models.callables import PythonFunction
from mcpipe.models.calling import ONE_HISTORY, convert, signature_of
from mcpipe.models.propagate.inputs import Values
from mcpipe.models.user_code import describe

Raised = Iterator[tuple[int, Exception]]  # the index of each history that raised, and its exception


class OutputFunction:
    def __init__(
        self,
        name: str,
        given: PythonFunction,
        inputs: Collection[str],
        outputs: Collection[str],
        constants: Mapping[str, Any],
        vectorized: bool,
    ) -> None:
        self.code, self.files = given.code, given.files
        self.is_condition = False  # whether its last call returned booleans
        self._name, self._vectorized = name, vectorized
        self.constants: dict[str, Any] = {}
        self._whole: set[str] = set()  # the arguments that are annotated `int`
        self.names: set[str] = set()
        self.defaulted: list[str] = []  # the arguments that keep their defaults
        self._by_position: list[str] = []
        try:
            parameters = signature_of(given.code.function).parameters
        except (TypeError, ValueError):
            raise StudyError(
                "the names of the function's arguments cannot be read, as happens with some "
                "built-in functions; wrap it in a Python function of your own"
            ) from None
        variables = {*inputs, *(output for output in outputs if output != name)}
        for key, parameter in parameters.items():
            self._take(symbol(key), parameter, variables, constants)
        if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            self.names |= set(inputs)
            self.constants = dict(constants) | self.constants
        if not self.names:
            raise StudyError(
                "the function has no argument that is named after an input; the inputs are "
                f"{', '.join(inputs)}"
            )

    def _take(
        self,
        key: str,
        parameter: inspect.Parameter,
        variables: set[str],
        constants: Mapping[str, Any],
    ) -> None:
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            return
        if key in variables:
            self.names.add(key)
            if parameter.annotation is int:
                self._whole.add(key)
        elif key in constants:
            with within(key):
                self.constants[key] = convert(constants[key], parameter)
        elif parameter.default is parameter.empty:
            raise StudyError(
                f"the function's argument {shown(key)} is not the name of an input, a constant or "
                f"another output; {suggest(key, sorted([*variables, *constants]))}"
            )
        else:
            self.defaulted.append(key)
            return
        if parameter.kind is parameter.POSITIONAL_ONLY:
            self._by_position.append(key)

    def fill(self, out: np.ndarray, known: Values, histories: np.ndarray, stop: bool) -> Raised:
        """Compute these histories into `out`, and yield those that raise.

        The caller must be inside `self.code.active()`.
        """
        if not self._vectorized:
            return self._one_by_one(out, known, histories)
        return self._all_at_once(out, known, histories, stop)

    def call(self, known: Values, histories: np.ndarray | int) -> Callable[[], Any]:
        """The function bound to copies of its arguments for these histories, ready to be called."""
        at = np.atleast_1d(histories) if self._vectorized else histories
        arguments: dict[str, Any] = {}
        for name in self.names:
            value = known[name].take(at, axis=-1)
            if name in self._whole and not (value % 1).any():
                value = value.astype(int)
            arguments[name] = value if value.ndim else value.item()
        for name, value in self.constants.items():
            if isinstance(value, list):  # a column broadcasts against a vector input
                value = np.array(value)[:, None] if self._vectorized else np.array(value)
            arguments[name] = value
        leading = [arguments.pop(name) for name in self._by_position]
        return partial(self.code.function, *leading, **arguments)

    def advice(self, error: Exception) -> str:
        """A hint to append to an error that a mistake about array shapes may cause; else empty."""
        if self._vectorized and isinstance(error, TypeError) and "scalar" in str(error):
            return f"; {ONE_HISTORY}"
        columns = [name for name, value in self.constants.items() if isinstance(value, list)]
        if self._vectorized and columns and re.search("shape|dimension|too deep", str(error)):
            return (
                f"; the constant '{columns[0]}' is passed as a column of shape (size, 1), which "
                "`.ravel()` makes flat"
            )
        return ""

    def _one_by_one(self, out: np.ndarray, known: Values, histories: np.ndarray) -> Raised:
        for i in histories.tolist():
            try:
                returned = self.call(known, i)()
            except MemoryError:  # this is the machine's failure, not the history's
                raise
            except Exception as error:
                yield i, error
                continue
            if type(returned) is float:
                out[i], self.is_condition = returned, False
            elif returned is not None:
                out[i] = self._numbers(returned, 1)[0]

    def _all_at_once(
        self, out: np.ndarray, known: Values, histories: np.ndarray, stop: bool
    ) -> Raised:
        """Call the function on all the histories. If it raises, bisect to find which ones do."""
        try:
            returned = self.call(known, histories)()
        except MemoryError:
            raise
        except Exception as raised:
            error = raised
        else:
            out[histories] = self._numbers(returned, len(histories))
            return
        if len(histories) == 1:
            yield int(histories[0]), error
            return
        alone = False
        for half in np.array_split(histories, 2):
            for found in self._all_at_once(out, known, half, stop):
                alone = True
                yield found
        if stop and not alone:
            raise SimulationError(
                f"the function of output '{self._name}' works for one history but not for several "
                f"at once: {describe(error)}; {ONE_HISTORY}"
            ) from error

    def _numbers(self, returned: Any, m: int) -> np.ndarray:
        try:
            values = np.asanyarray(returned)
        except ValueError:  # ragged
            values = np.empty(0, object)
        # In plain Python, a root of a negative number is complex where NumPy's would be NaN.
        if values.dtype.kind == "c" and not self._vectorized:
            return np.full(1, np.nan)
        if values.dtype.kind not in "biuf":
            raise SimulationError(
                f"output '{self._name}' must be real numbers, but its function returned "
                f"{shown(returned)}; if it computes several values, give each output a function "
                "of its own"
            )
        if values.size != m or (m > 1 and values.shape[-1] != m and values.shape != (m, 1)):
            hint = ""
            if self._vectorized:
                hint = (
                    "; a vector input has the shape (size, n), so reduce it with axis=0; "
                    f"{ONE_HISTORY}"
                )
            raise SimulationError(
                f"output '{self._name}' must be one number for each history, but its function "
                f"returned the shape {values.shape} when it was given {m} of them{hint}"
            )
        self.is_condition = values.dtype.kind == "b"
        return np.ma.filled(values.astype(float), np.nan).ravel()
