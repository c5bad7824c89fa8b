"""The integrand, as a function of the variables or of the unit cube."""

import inspect
from collections.abc import Mapping

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import SimulationError
from mcpipe.formula import Formula
from mcpipe.models.callables import PythonFunction
from mcpipe.models.integral.domain import Domain
from mcpipe.models.integral.params import IntegralParams


class Integrand:
    """Evaluates f. The caller may change a returned array, which the next call may overwrite."""

    def __init__(self, params: IntegralParams, function: Formula | PythonFunction) -> None:
        self.domain = Domain(params.over)
        # If set to a list, this gets an array for each call: rows of the coordinates, and then f.
        self.log: list[np.ndarray] | None = None
        self.dimensions = self.domain.dimensions
        self._function, self._program = function, params.program(function)
        if isinstance(function, PythonFunction):
            wanted = inspect.signature(function.code.function).parameters
            takes_all = any(p.kind is p.VAR_KEYWORD for p in wanted.values())
            self._constants = {
                name: np.array(value)[:, None] if isinstance(value, list) else value
                for name, value in params.constants.items()
                if takes_all or name in wanted
            }

    def at(self, variables: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        values = self._evaluate(variables, n)
        if self.log is not None:
            self.log.append(np.vstack([*variables.values(), values]))
        return values

    def _evaluate(self, variables: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        if self._program:
            return self._program(variables, n)
        assert isinstance(self._function, PythonFunction)
        code = self._function.code
        with code.active():
            copies = {name: x.copy() for name, x in variables.items()}
            returned = code.function(**copies, **self._constants)
        if np.ma.is_masked(returned):
            raise SimulationError(
                "the integrand returned masked values, so it is not defined on the whole range; "
                "narrow the ranges in `over`, or return 0 where it should contribute nothing"
            )
        values = np.asarray(returned)
        if values.shape != (n,) or values.dtype.kind not in "biuf":
            raise SimulationError(
                f"the integrand must return {n} real numbers, one for each point, but returned "
                f"{values.dtype} of shape {values.shape}; a vector variable has the shape (size, "
                "n), so reduce it with axis=0"
            )
        return values.astype(float)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """f times the Jacobian, at (dimensions, n) points of the cube."""
        variables, jacobian = self.domain.place(u)
        values = self.at(variables, u.shape[1])
        if isinstance(jacobian, np.ndarray):  # far out, a Jacobian can overflow where f is 0
            np.multiply(values, jacobian, out=values, where=values != 0)
        elif jacobian != 1:
            values *= jacobian
        return values

    def untracked_reads(self) -> list[Finding]:
        function = self._function
        if isinstance(function, PythonFunction):
            return function.code.untracked_reads(function.files, set())
        return []


def finite(values: np.ndarray) -> np.ndarray:
    """Return a pilot run's values, or raise the error that a batch would if any is not finite."""
    if not np.isfinite(values).all():
        kind = "NaN" if np.isnan(values).any() else "infinite"
        raise SimulationError(f"tally 'integral' got a score that is {kind} in the pilot run")
    return values
