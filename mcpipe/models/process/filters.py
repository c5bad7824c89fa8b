"""A linear filter that a process passes through."""

import math
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Number, OneOrMore, Positive, Spec

_LONGEST_MEMORY = 10**6  # steps


class Filter(Spec):
    """A linear filter from the input x to the output y. Give either the coefficients of sum a_k y[n
    - k] = sum b_k x[n - k], or `tau` for a first-order low-pass filter.
    """

    b: Annotated[list[Number], OneOrMore] | None = Field(
        None,
        min_length=1,
        description="the coefficients of the input, such as `[0.5, 0.5]` for a moving average",
    )
    a: Annotated[list[Number], OneOrMore] = Field(
        [1.0], min_length=1, description="the coefficients of the output"
    )
    tau: Positive | None = Field(
        None,
        description="the time constant of a low-pass filter in seconds, in place of `b` and `a`",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.b is None) == (self.tau is None) or (self.tau and self.a != [1]):
            raise StudyError(
                "give either `tau` alone, or the coefficients `b` with an optional `a`"
            )
        if self.a[0] == 0:
            raise StudyError("cannot begin with 0", "a")
        return self


class Response:
    """A filter's coefficients at a given time step, with its frequency response."""

    def __init__(self, given: Filter, dt: float) -> None:
        self._b, self._a, self._dt = given.b or [], given.a, dt
        if given.tau:
            self._b, self._a = [-math.expm1(-dt / given.tau)], [1, -math.exp(-dt / given.tau)]

    @cached_property
    def memory(self) -> int:
        """The number of steps after which the filter's initial transient has died away."""
        pole = np.abs(np.roots(self._a)).max(initial=1e-9)
        if pole >= 1 or (steps := math.log(1e-9) / math.log(pole)) > _LONGEST_MEMORY:
            raise StudyError(f"is unstable, or settles too slowly: a pole has magnitude {pole:.9g}")
        return len(self._b) + math.ceil(steps)

    def apply(self, x: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        return lfilter(self._b, self._a, x)

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        delay = np.exp(-2j * np.pi * frequencies * self._dt)
        return np.polyval(self._b[::-1], delay) / np.polyval(self._a[::-1], delay)
