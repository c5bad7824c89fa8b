"""The keys that ask a question of the results: `target`, `fits` and `solve`."""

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
    """Its value in a case with these numeric parameters."""
    return float(Program(formula, {}, numbers).scalar()({}, 1)[0])


class Precision(Spec):
    """How small a standard error is to become. Given both errors, either one suffices."""

    relative_error: Positive | None = Field(
        None, description="the standard error to reach, over the value's magnitude"
    )
    absolute_error: Positive | None = Field(None, description="the standard error to reach")

    @property
    def is_open(self) -> bool:
        """Whether it names no error."""
        return self.relative_error is None and self.absolute_error is None

    def allowed(self, value: Any) -> Any:
        """The largest error that will do for this value, or for each of an array's."""
        return np.maximum((self.relative_error or 0) * abs(value), self.absolute_error or 0)


class Target(Precision):
    """Add batches until a tally is precise enough. Given both errors, either one suffices. With
    neither, the experiment's `budget` is spent where the errors are worst."""

    tally: VariableName = Field(
        description="also a contrast or a fit's parameter; an array's worst scoring bin counts"
    )
    min_batches: Count | None = Field(
        None, ge=10, description="before the first decision; by default `batches`, and at least 10"
    )
    max_batches: Count | None = Field(
        None,
        ge=2,
        le=limits.BATCHES,
        description="the most that a case may get; by default 1000, or 100,000 with a `budget`",
    )
    cost: Expression | None = Field(
        None,
        description="the relative cost of a batch, such as `2^level`, for sharing batches among "
        "cases; by default the measured time",
    )

    def cost_in(self, numbers: Mapping[str, Any]) -> float | None:
        """Of a batch of the case with these numeric parameters, if the study states it."""
        if self.cost is None:
            return None
        if not 0 < (cost := number_from(self.cost, numbers)) < math.inf:
            raise StudyError(f"must be above 0 and finite, but is {cost:g} in a case")
        return cost


class Fit(Spec):
    """A curve, fitted by weighted least squares. The parameter `a` of the fit `law` becomes the
    tally `law_a`."""

    tally: VariableName = Field(description="the values to fit; also a contrast or a solution")
    curve: Expression = Field(
        description="a formula of the free parameters, and of swept names or the tally's axes"
    )
    start: Annotated[dict[Symbol, Number], Sorted] = Field(
        min_length=1, description="each free parameter, with a first guess"
    )
    where: Expression | None = Field(
        None, description="a condition that selects the points, such as `L >= 16`"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.start:
            if name not in self.curve.names:
                message = f"is not in the curve {shown(self.curve.text)}; remove it"
                raise StudyError(message, "start", name)
        return self


class Solve(Precision):
    """Find the value of a parameter at which a tally reaches a level. The answer is a tally with
    the name of this entry. Given both errors, either one suffices."""

    vary: Text = Field(
        description="a variable or a parameter, named as in `sweep`. If it is swept, the answer "
        "comes from the existing cases; otherwise new cases are run"
    )
    tally: VariableName = Field(description="a scalar tally, a contrast or a fit's parameter")
    equals: Expression = Field(description="the level: a number, or a formula of other parameters")
    between: FiniteInterval | None = Field(
        None, description="`[low, high]`, the range to search; needed unless `vary` is swept"
    )
    whole: bool | None = Field(
        None,
        description="whether the parameter takes only whole numbers; by default as the model says",
    )
    max_batches: Count = Field(
        10_000, ge=20, le=limits.BATCHES, description="over all the values tried for one answer"
    )
