"""Distributions that are given by a formula, either of the density or of the inverse CDF."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from mcpipe.distributions.base import Distribution, Function, ScalarDistribution, bisect
from mcpipe.distributions.continuous import Uniform
from mcpipe.distributions.piecewise import Piecewise, Tabulated
from mcpipe.distributions.rejection import Rejection, check_acceptance, highest
from mcpipe.distributions.tabulate import checked, tabulate
from mcpipe.errors import StudyError, within
from mcpipe.fields import Constants, Expression, Folded, Interval, Number, Positive, validate
from mcpipe.formula import Formula, Program
from mcpipe.generators.base import EPSILON, Stream

_ROUNDING = 1e-9  # an envelope may touch the density
_HEADROOM = 1.001  # the default envelope is this many times the maximum that a search found


def variable_of(formula: Formula, constants: Mapping[str, Any], usual: str = "x") -> str:
    """The name of a formula's variable: its only unknown if it has just one, else `usual`."""
    free = formula.unknowns - constants.keys()
    return free.pop() if len(free) == 1 else usual


def as_function(formula: Formula, constants: Mapping[str, Any], usual: str = "x") -> Function:
    name = variable_of(formula, constants, usual)
    program = Program(formula, {name: ()}, constants).scalar()
    return lambda x: program({name: np.ravel(x)}, np.size(x)).reshape(np.shape(x)).copy()


def _to_envelope(value: Any, info: ValidationInfo) -> Any:
    kind = ScalarDistribution if isinstance(value, Mapping) else Expression
    return validate(kind, value, info.context)


def _dump_envelope(value: Any, info: Any) -> Any:
    canonical = bool((info.context or {}).get("canonical"))
    if isinstance(value, Distribution):
        return {"kind": value.kind, **value.settings(canonical)}
    return value and (value.canonical if canonical else value.text)


class FormulaDensity(Tabulated):
    """A density given as a formula of x. It need not be normalised."""

    kind: str = "formula"
    density: Expression = Field(alias="pdf", description="the density, such as `x^2 * exp(-x)`")
    bounds: Interval = Field(description="`[low, high]`; either may be infinite")
    constants: Constants = Field({}, description="named numbers for the formulas")
    points: list[Number] = Field(
        [], description="the positions of any very narrow peaks, which could otherwise be missed"
    )
    method: Annotated[Literal["inversion", "rejection"], Folded] = Field(
        "inversion", description="how it is drawn"
    )
    envelope: Annotated[Any, PlainValidator(_to_envelope), PlainSerializer(_dump_envelope)] = Field(
        None,
        description="for rejection: a number or a formula that is nowhere below `pdf`, or a "
        "distribution; by default flat at the maximum",
    )
    factor: Positive | None = Field(
        None,
        description="the constant C in C g(x) >= pdf(x), for an envelope g; by default 1 for a "
        "number or a formula, and otherwise the least that is enough",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        with within("pdf"):
            self.table  # noqa: B018
        if self.rejects:
            with within("envelope" if self.envelope else "method"):
                self._envelope_parts  # noqa: B018
        return self

    @cached_property
    def function(self) -> Function:
        return as_function(self.density, self.constants)

    @cached_property
    def table(self) -> Piecewise:
        return tabulate(self.function, *self.bounds, self.points)

    @property
    def rejects(self) -> bool:
        return self.method == "rejection"

    def ignored(self) -> tuple[str, ...]:
        return () if self.rejects else ("envelope", "factor")

    @property
    def quantity(self) -> str:
        return variable_of(self.density, self.constants)

    def rejection(self, stream: Stream) -> Rejection | None:
        if not self.rejects:
            return None
        proposal, ceiling, rate = self._envelope_parts

        def propose(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            u, v = stream.points(np.empty((2, count)))
            x = proposal(u)
            chance = self._ratio(x, ceiling)
            _check_below(x[np.argmax(chance)], chance.max())
            return x, chance, v

        return Rejection(propose, rate, lambda x: ceiling(x) / self.table.total)

    def _ratio(self, x: np.ndarray, ceiling: Function) -> np.ndarray:
        inside = (self.bounds[0] <= x) & (x <= self.bounds[1])
        density = np.zeros(len(x))
        density[inside] = checked(self.function, x[inside])
        with np.errstate(all="ignore"):
            return np.where(density > 0, density / ceiling(x), 0)

    @cached_property
    def _envelope_parts(self) -> tuple[Function, Function, float]:
        """The envelope's inverse CDF, the envelope, and the rate of acceptance."""
        envelope, factor = self.envelope, self.factor
        if isinstance(envelope, Formula):
            shape = as_function(envelope, self.constants)
            table = tabulate(shape, *self.bounds, self.points)
            proposal, area, factor = table.invert, table.total, factor or 1.0
        else:
            if envelope is None and not math.isfinite(self.bounds[1] - self.bounds[0]):
                raise StudyError("a flat envelope needs finite bounds; give an `envelope`")
            envelope = envelope or Uniform(bounds=self.bounds)
            if not envelope.continuous:
                raise StudyError("must be a continuous distribution")
            proposal, shape, area = envelope.ppf, envelope.pdf, 1.0
        edges = self.table.edges
        # Beyond these, the density has less probability than a uniform can resolve.
        reach = self.table.pdf(edges) * np.gradient(edges) > 1e-40
        grid = np.unique(
            np.append((edges[:-1] + edges[1:])[reach[1:]] / 2, edges[1:-1][reach[1:-1]])
        )
        at, most = highest(lambda x: self._ratio(x, shape), grid)
        factor = factor or most * _HEADROOM
        _check_below(at, most / factor if math.isfinite(most) else most)
        check_acceptance(rate := self.table.total / (factor * area))
        return proposal, lambda x: factor * shape(x), min(rate, 1.0)


def _check_below(x: float, ratio: float) -> None:
    if ratio > 1 + _ROUNDING:
        raise StudyError(
            f"the envelope dips below the density: at x = {x:.6g} the density is {ratio:.6g} "
            "times as high; raise or widen the envelope"
        )


class InverseCdf(Distribution):
    """A distribution given by its inverse CDF, a formula of a uniform u in (0, 1). The formula must
    only rise, or only fall.
    """

    kind: str = "inverse_cdf"
    formula: Expression = Field(description="the draw as a function of u, such as `-log(u)`")
    constants: Constants = Field({}, description="named numbers for the formula")

    @model_validator(mode="after")
    def _check(self) -> Self:
        with within("formula"):
            self._quantile  # noqa: B018
        return self

    @cached_property
    def _quantile(self) -> Function:
        function = as_function(self.formula, self.constants, "u")
        tail = np.geomspace(1e-12, 1e-4, 50)
        u = np.concatenate([tail, np.linspace(2e-4, 1 - 2e-4, 20_000), 1 - tail[::-1]])
        if not np.isfinite(x := function(u)).all():
            raise StudyError(f"is not a finite number at u = {u[~np.isfinite(x)][0]:.6g}")
        falling = x[-1] < x[0]
        backwards = np.diff(x) * (-1 if falling else 1) < -1e-12 * np.abs(x[1:])
        if backwards.any():
            raise StudyError(
                f"must only rise or only fall, but turns at u = {u[1:][backwards][0]:.4g}"
            )
        return (lambda u: function(1 - u)) if falling else function

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.ppf(np.array([EPSILON, 1 - EPSILON]))
        return low, high

    @cached_property
    def continuous(self) -> bool:
        return bool(np.diff(self.ppf(np.linspace(0.001, 0.999, 10_000))).all())

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self._quantile(u)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        u = bisect(self.ppf, np.nextafter(x, math.inf), EPSILON, 1 - EPSILON)
        return np.where(x < self.support[0], 0, np.where(x >= self.support[1], 1, u))

    def pdf(self, x: np.ndarray) -> np.ndarray:
        u = np.clip(self.cdf(x), 4 * EPSILON, 1 - 4 * EPSILON)
        step = np.maximum(1e-5 * np.minimum(u, 1 - u), 2 * EPSILON)
        below, above = u - step, u + step
        with np.errstate(all="ignore"):
            slope = (above - below) / (self.ppf(above) - self.ppf(below))
        return np.where((self.support[0] <= x) & (x <= self.support[1]), slope, 0)
