"""The whitelist: every operation that a formula can perform.

Each takes arrays whose last axis runs over points, and writes into `out`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]

_KERNEL_MIN_SIZE = 256  # below this many values, loading a compiled kernel does not pay


def _special(name: str) -> Operation:
    def call(*arguments: Any, out: np.ndarray) -> None:
        import scipy.special

        getattr(scipy.special, name)(*arguments, out=out)

    return call


def _sine(quarters: int) -> Operation:
    """Return the operation sin(x + quarters * pi / 2), which is the cosine for `quarters=1`."""

    def call(x: Any, out: np.ndarray) -> None:
        if out.size >= _KERNEL_MIN_SIZE and x.shape == out.shape and x.dtype == np.float64:
            from mcpipe.formula.sines import shifted_sine

            if shifted_sine(np.ravel(x), quarters, out.reshape(-1)):
                return
        (np.cos if quarters else np.sin)(x, out=out)

    return call


def cube(x: Any, out: np.ndarray) -> None:
    np.multiply(np.square(x), x, out=out)


def fourth_power(x: Any, out: np.ndarray) -> None:
    np.square(np.square(x, out=out), out=out)


def _where(condition: Any, a: Any, b: Any, out: np.ndarray) -> None:
    out[...] = np.where(np.not_equal(condition, 0), a, b)


def _over_components(ufunc: np.ufunc) -> Operation:
    def reduce(vector: np.ndarray, out: np.ndarray) -> None:
        ufunc.reduce(vector.reshape(-1, vector.shape[-1]), axis=0, out=out)

    return reduce


def _mean(vector: np.ndarray, out: np.ndarray) -> None:
    np.mean(vector.reshape(-1, vector.shape[-1]), axis=0, out=out)


_NUMPY = (
    *("tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt"),
    *("abs", "sign", "floor", "ceil", "degrees", "radians"),
)
_SCIPY = ("erf", "erfc", "erfinv", "gamma", "gammaln", "j0", "j1", "i0", "k0", "k1")
_BESSEL = ("jv", "iv", "kv", "kve")  # they take the order and x; kve is kv * exp(x)

# name -> (operation, number of arguments)
FUNCTIONS: dict[str, tuple[Operation, int]] = {
    "sin": (_sine(0), 1),
    "cos": (_sine(1), 1),
    **{name: (getattr(np, name), 1) for name in _NUMPY},
    **{name: (_special(name), 1) for name in _SCIPY},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum")},
    **{name: (_special(name), 2) for name in _BESSEL},
    "round": (np.rint, 1),
    "clip": (np.clip, 3),
    "where": (_where, 3),
}
REDUCTIONS: dict[str, Operation] = {
    "sum": _over_components(np.add),
    "mean": _mean,
    "prod": _over_components(np.multiply),
    "min": _over_components(np.minimum),
    "max": _over_components(np.maximum),
}
OPERATORS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "negative": np.negative,
}
ALIASES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "besselk": "kv",
    "kn": "kv",
    "ln": "log",
    "lgamma": "gammaln",
}
