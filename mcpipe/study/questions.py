"""The keys `target`, `fits` and `solve`, which ask for a precision, a curve and a root."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError, limits, shown
from mcpipe.fields import (
    Count,
    Expression,
    FiniteInterval,
    Number,
    Positive,
    Sorted,
    Spec,
    Symbol,
    Text,
    VariableName,
)
from mcpipe.formula import Formula, Program


def number_from(formula: Formula, numbers: Mapping[str, Any]) -> float:
    """Evaluate a formula for a case with these numeric parameters."""
    return float(Program(formula, {}, numbers).scalar()({}, 1)[0])


class Precision(Spec):
    """A standard error to reach. If both kinds are given, reaching either one is enough."""

    relative_error: Positive | None = Field(
        None, description="the standard error to reach, as a fraction of the value: `0.01` means 1%"
    )
    absolute_error: Positive | None = Field(
        None, description="the standard error to reach, in the value's own units"
    )

    @property
    def states_no_error(self) -> bool:
        """Whether neither error is given, so that there is no set precision to stop at."""
        return self.relative_error is None and self.absolute_error is None

    def allowed(self, value: Any) -> Any:
        """Return the largest acceptable standard error for a value, or for each in an array."""
        return np.maximum((self.relative_error or 0) * abs(value), self.absolute_error or 0)


class Target(Precision):
    """Adds batches until a tally is precise enough. If you give both errors, reaching either one is
    enough. If you give neither, the experiment's `budget` is spent where the errors are largest.
    """

    tally: VariableName = Field(
        description="the tally whose error is to be reduced, which may also be a contrast or a "
        "fit's parameter. For an array, the least precise bin that has scores decides"
    )
    min_batches: Count | None = Field(
        None,
        ge=10,
        description="the batches to run before the error is first checked; by default `batches`, "
        "and at least 10",
    )
    max_batches: Count | None = Field(
        None,
        ge=2,
        le=limits.BATCHES,
        description="the most batches that one case may get; by default 1000, or 100,000 with a "
        "`budget`",
    )
    cost: Expression | None = Field(
        None,
        description="a formula for the relative cost of a batch, such as `2^level`, by which "
        "batches are allocated among the cases; by default the measured time",
    )

    def cost_in(self, numbers: Mapping[str, Any]) -> float | None:
        """Return the stated cost of a batch in a case with these numeric parameters, or None."""
        if self.cost is None:
            return None
        if not 0 < (cost := number_from(self.cost, numbers)) < math.inf:
            raise StudyError(f"must be above 0 and finite, but is {cost:g} in a case")
        return cost


class Fit(Spec):
    """Fits a curve to a tally by weighted least squares. Each free parameter becomes a tally: the
    parameter `a` of the fit `law` is `law_a`.
    """

    tally: VariableName = Field(
        description="the tally to fit, which may also be a contrast or a solution"
    )
    curve: Expression = Field(
        description="a formula of the free parameters and of swept names or the tally's axes, "
        "such as `a * exp(-x / tau)`"
    )
    start: Annotated[dict[Symbol, Number], Sorted] = Field(
        min_length=1, description="a first guess for each free parameter, as in `{a: 1, tau: 5}`"
    )
    where: Expression | None = Field(
        None, description="a condition that selects the points to fit, such as `L >= 16`"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.start:
            if name not in self.curve.names:
                message = f"is not in the curve {shown(self.curve.text)}; remove it"
                raise StudyError(message, "start", name)
        return self


class Solve(Precision):
    """Finds the value of a parameter at which a tally reaches a given level. The answer is a tally
    with the name of this entry. If you give both errors, reaching either one is enough.
    """

    vary: Text = Field(
        description="the variable or parameter to solve for, named as in `sweep`. If it is "
        "swept, the answer is interpolated between the existing cases; otherwise new cases are "
        "run"
    )
    tally: VariableName = Field(
        description="what must reach the level: a scalar tally, a contrast or a fit's parameter"
    )
    equals: Expression = Field(
        description="the level to reach: a number, or a formula of other parameters"
    )
    between: FiniteInterval | None = Field(
        None, description="the range to search, as `[low, high]`; needed unless `vary` is swept"
    )
    whole: bool | None = Field(
        None,
        description="whether the parameter takes only whole numbers; by default the type that "
        "the model asks for decides",
    )
    max_batches: Count = Field(
        10_000,
        ge=20,
        le=limits.BATCHES,
        description="the most batches to spend on one answer, summed over all the values that "
        "are tried",
    )
