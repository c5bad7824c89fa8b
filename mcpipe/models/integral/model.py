"""The integral of a formula over a box."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe import limits
from mcpipe.blocks import Scratch, block_lengths, block_size
from mcpipe.errors import StudyError, within
from mcpipe.fields import Constants, Expression, Folded, Sorted, Symbol, Text
from mcpipe.formula import Program
from mcpipe.generators.base import Generator, Stream
from mcpipe.models.base import Model, Params
from mcpipe.models.integral.domain import Domain, Range
from mcpipe.models.tally import Block, Tally


class IntegralParams(Params):
    f: Expression = Field(description="the integrand, a formula")
    over: Annotated[dict[Symbol, Range], Sorted] = Field(
        min_length=1, description="each variable's range"
    )
    constants: Constants = Field({}, description="named numbers or vectors for the formulas")
    method: Annotated[Literal["plain", "antithetic"], Folded] = Field(
        "plain", description="how points are chosen"
    )
    units: Text = Field("1", description="the integral's units, for files and axes")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.constants.keys() & self.over.keys():
            raise StudyError("is a variable too; rename one", "constants", name)
        if Domain(self.over).dimensions > limits.DIMENSIONS:
            raise StudyError(f"is over the limit of {limits.DIMENSIONS:,} dimensions", "over")
        with within("f"):
            self.program()
        return self

    def program(self) -> Program:
        shapes = {name: span.shape for name, span in self.over.items()}
        return Program(self.f, shapes, self.constants).scalar()


class Integral(Model):
    """The integral of a formula, in any number of dimensions. Tally: `integral`."""

    Params = IntegralParams

    def __init__(self, params: IntegralParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self.tallies = {"integral": Tally("integral", params.units)}
        self._domain, self._f = Domain(params.over), params.program()
        self._cube, self._first = Scratch(), Scratch()

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        d = self._domain.dimensions
        for m in block_lengths(n, block_size(d)):
            u = stream.points(self._cube(d, m))
            scores = self._evaluate(u)
            if self.params.method == "antithetic":
                first = self._first(m)
                first[:] = scores
                scores = self._evaluate(np.subtract(1, u, out=u))
                scores += first
                scores *= 0.5
            yield Block(m, {"integral": scores})

    def _evaluate(self, u: np.ndarray) -> np.ndarray:
        variables, jacobian = self._domain.place(u)
        values = self._f(variables, u.shape[1])
        if isinstance(jacobian, np.ndarray) or jacobian != 1:
            values *= jacobian
        return values
