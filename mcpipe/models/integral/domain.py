"""The region of integration, and the change of variables that maps the unit cube onto it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from mcpipe.errors import limits
from mcpipe.fields import Count, Interval, Positive, Spec
from mcpipe.kernels.blocks import Scratch


class Range(Spec):
    """The range of one variable. Write `[low, high]`, or a mapping such as `{bounds: [0, 1], size:
    5}` if it needs `size` or `scale`.
    """

    bounds: Interval = Field(description="`[low, high]`; either may be infinite")
    size: Count | None = Field(
        None, le=limits.DIMENSIONS, description="makes the variable a vector of this length"
    )
    scale: Positive = Field(
        1.0,
        description="for an infinite range: roughly the distance, from the finite end or from 0, "
        "within which most of the integral lies",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Range) else {"bounds": value}

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.size is None else (self.size,)

    @property
    def finite(self) -> bool:
        return all(map(math.isfinite, self.bounds))

    def place(self, u: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Map the uniforms u onto the range, and return the points and dx/du at each.

        The points are written to x, unless the range is [0, 1] and u itself is returned.
        """
        low, high = self.bounds
        if (low, high) == (0, 1):
            return u, 1.0
        if self.finite:
            np.multiply(u, high - low, out=x)
            return (np.add(x, low, out=x) if low else x), high - low
        if math.isinf(low) and math.isinf(high):  # x = scale (u - 1/2) / (u (1 - u))
            inverse = 1 / (u * (1 - u))
            np.multiply(u - 0.5, self.scale * inverse, out=x)
            return x, self.scale * inverse * (0.5 * inverse - 1)
        inverse = 1 / (1 - u)  # |x - end| = scale u / (1 - u)
        np.multiply(u, inverse, out=x)
        x *= self.scale if math.isinf(high) else -self.scale
        x += low if math.isinf(high) else high
        return x, self.scale * inverse * inverse


class Domain:
    """The box of all the variables, which take the cube's coordinates in alphabetical order."""

    def __init__(self, over: Mapping[str, Range]) -> None:
        self.rows: dict[str, slice | int] = {}
        self.dimensions = 0
        for name, span in over.items():
            first, self.dimensions = self.dimensions, self.dimensions + (span.size or 1)
            self.rows[name] = slice(first, self.dimensions) if span.size else first
        self._over = over
        self._is_cube = all(span.bounds == (0, 1) for span in over.values())
        self._points = Scratch()

    def place(self, u: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray | float]:
        """The variables at (dimensions, n) points of the cube, and the Jacobian."""
        if self._is_cube:
            return {name: u[rows] for name, rows in self.rows.items()}, 1.0
        with np.errstate(over="ignore"):
            return self._stretch(u)

    def coordinates(self, u: np.ndarray, digits: int = 7) -> list[str]:
        """The variables at one point of the cube, each as text such as `x[0] = 1.5`."""
        values = np.concatenate([np.ravel(x) for x in self.place(u)[0].values()])
        return [f"{name} = {x:.{digits}g}" for name, x in zip(self.labels, values, strict=True)]

    @property
    def labels(self) -> list[str]:
        """The name of each coordinate, as a formula would write it."""
        labels = []
        for name, span in self._over.items():
            labels += [f"{name}[{i}]" for i in range(span.size)] if span.size else [name]
        return labels

    def _stretch(self, u: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray | float]:
        x = self._points(*u.shape)
        variables = {}
        jacobian: Any = 1.0
        for name, span in self._over.items():
            rows = self.rows[name]
            variables[name], factor = span.place(u[rows], x[rows])
            if span.size:
                factor = (
                    factor.prod(axis=0)
                    if isinstance(factor, np.ndarray)
                    else (np.float64(factor) ** span.size)
                )
            jacobian = jacobian * factor
        return variables, jacobian
