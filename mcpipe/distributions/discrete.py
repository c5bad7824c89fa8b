"""Discrete distributions."""

import math
import re
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.lookup import Lookup, inside_unit
from mcpipe.distributions.normal import Normal, standard_normals
from mcpipe.distributions.spreadsheet import FromFile, Weights, check_weights
from mcpipe.errors import StudyError, shown
from mcpipe.fields import Folded, NonNegative, Number, Probability, Whole, fold
from mcpipe.generators.base import Stream
from mcpipe.kernels.blocks import BLOCK_VALUES, block_lengths
from mcpipe.tables.curves import evenly_spaced

_WIDEST_TABLE = 1e4  # a count with a larger standard deviation is not tabulated
_VALLEY = 0.01  # a value this much less likely than others on both sides is a rare one


class Listed(Distribution):
    """A distribution over a sorted list of values."""

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, Lookup]:
        raise NotImplementedError

    @property
    def continuous(self) -> bool:
        return False

    @property
    def support(self) -> tuple[float, float]:
        return self.outcomes[0][0], self.outcomes[0][-1]

    def atoms(self, most: int) -> np.ndarray | None:
        values, lookup = self.outcomes
        likely = values[lookup.probabilities > 1e-7]
        return likely if len(likely) <= most else None

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        values, lookup = self.outcomes
        return lookup.invert(stream.fill(out), values, out).size

    def pdf(self, x: np.ndarray) -> np.ndarray:
        values, lookup = self.outcomes
        i = np.minimum(np.searchsorted(values, x), len(values) - 1)
        return np.where(values[i] == x, lookup.probabilities[i], 0)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        values, lookup = self.outcomes
        return np.append(0, lookup.cumulative)[np.searchsorted(values, x, side="right")]

    def ppf(self, u: np.ndarray) -> np.ndarray:
        values, lookup = self.outcomes
        return values[lookup.index(inside_unit(u))].reshape(np.shape(u))

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        values, lookup = self.outcomes
        flat = inside_unit(u)
        return lookup.invert(flat, values, out=flat)


class Constant(Listed):
    """Always the same value. Wherever a distribution is expected, a plain number means this."""

    kind: str = "constant"
    value: Number = Field(description="the value")

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, Lookup]:
        return np.array([self.value]), Lookup(np.ones(1))

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        out[:] = self.value
        return out.size


class Discrete(FromFile, Listed):
    """A list of values with their weights, given in the study or as two columns of a CSV file."""

    kind: str = "discrete"
    values: list[Number] | None = Field(None, min_length=1, description="the possible values")
    weights: list[NonNegative] | None = Field(
        None, description="the weight of each value, which need not sum to 1; equal by default"
    )
    method: Annotated[Literal["inversion", "alias"], Folded] = Field(
        "inversion", description="how it is drawn"
    )

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self.read_file(info.context)
        values, _ = self.outcomes
        if not self.curve or self.meaning is Weights.PROBABILITY:
            return self
        by_lethargy = self.meaning is Weights.PER_LETHARGY and values[0] > 0
        if evenly_spaced(np.log(values) if by_lethargy else values, 0.05):
            return self  # evenly spaced values can stand for a density
        heading = self.curve.values_heading
        message = (
            f"the heading {shown(heading)} says that the weights are a density, but the values "
            "are unevenly spaced; use `kind: table`, or if they are discrete lines, name the "
            "column `weight`"
        )
        # These headings are also used for discrete lines, so they only get a note.
        if not re.fullmatch(r"(number_)?density|pdf", fold(heading)):
            raise StudyError(message, "file")
        if info.context:
            info.context.notes.append(f"{self.curve.table.sheet.name}: {message}.")
        return self

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, Lookup]:
        equal = self.values and [1.0] * len(self.values)
        values, weights = self.read_columns(values=self.values, weights=self.weights or equal)
        check_weights(weights, len(values), "weights")
        distinct, which = np.unique(values, return_inverse=True)
        return distinct, Lookup(np.bincount(which, weights))

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        if self.method == "inversion":
            return super().draw(stream, out)
        values, lookup = self.outcomes
        return lookup.by_alias(stream.fill(out), values, out).size

    def from_normals_unordered(self, z: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        values, lookup = self._rare_first
        return values[lookup.index(inside_unit(ndtr(z[0])))]

    @cached_property
    def _rare_first(self) -> tuple[np.ndarray, Lookup]:
        """The outcomes, reordered so that a rare value between common ones is in the lower tail.

        It moves to where the cumulative probability is as small as its own probability.
        """
        values, lookup = self.outcomes
        p = lookup.probabilities
        sides = np.minimum(np.maximum.accumulate(p), np.maximum.accumulate(p[::-1])[::-1])
        order = np.argsort(np.where(p < _VALLEY * sides, p, np.cumsum(p)), kind="stable")
        return values[order], Lookup(p[order])


class Counting(Listed):
    """A distribution of counts, which is drawn from a table around its mean.

    If it is too wide for a table, it is a rounded normal variate with the Cornish-Fisher correction
    for skewness. The error of its CDF is then below 1e-9.
    """

    @property
    def cumulants(self) -> tuple[float, float, float]:
        """The mean, the variance, and the third cumulant over the variance."""
        raise NotImplementedError

    def ratio(self, k: np.ndarray) -> np.ndarray:
        """P(k + 1) / P(k)."""
        raise NotImplementedError

    @property
    def _wide(self) -> bool:
        return self.cumulants[1] > _WIDEST_TABLE**2

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, Lookup]:
        """The table, built outwards from the mean by ratios, since exp(-mean) could underflow."""
        mean, variance, _ = self.cumulants
        centre = round(mean)
        reach = int(10 * variance**0.5) + 30 if variance > 0 else 0
        k = np.arange(max(centre - reach, 0), min(centre + reach, self.support[1]) + 1, dtype=float)
        above = np.cumprod(self.ratio(k[k >= centre][:-1]))
        below = np.cumprod(1 / self.ratio(k[k < centre][::-1]))
        return k, Lookup(np.concatenate([below[::-1], [1.0], above]))

    @property
    def resolution(self) -> float:
        return 1e-9 if self._wide else super().resolution

    def atoms(self, most: int) -> np.ndarray | None:
        return None if self._wide else super().atoms(most)

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        if not self._wide:
            return super().draw(stream, out)
        out[:] = self._from_normal(standard_normals(stream, out))
        return out.size

    def pdf(self, x: np.ndarray) -> np.ndarray:
        if not self._wide:
            return super().pdf(x)
        mean, variance, skew = self.cumulants
        z = (x - mean) / variance**0.5
        density = Normal().pdf(z) * (1 + skew / variance**0.5 * z * (z * z - 3) / 6)
        return (x == np.floor(x)) * np.maximum(density, 0) / variance**0.5

    def cdf(self, x: np.ndarray) -> np.ndarray:
        if not self._wide:
            return super().cdf(x)
        mean, variance, skew = self.cumulants
        z = np.clip((np.floor(x) - mean + 0.5) / variance**0.5, -50, 50)
        return Normal().cdf(z - skew / variance**0.5 * (z * z - 1) / 6)

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self._from_normal(Normal().ppf(u)) if self._wide else super().ppf(u)

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        return self.ppf(u[0]) if self._wide else super().from_uniforms(u)

    def _from_normal(self, z: np.ndarray) -> np.ndarray:
        mean, variance, skew = self.cumulants
        whole, fraction = divmod(mean, 1)
        return whole + np.floor(z * (variance**0.5 + skew / 6 * z) + (fraction + 0.5 - skew / 6))


class Binomial(Counting):
    """The number of successes in n trials. `method: direct` simulates every trial."""

    kind: str = "binomial"
    n: Whole = Field(le=10**15, description="the number of trials")
    p: Probability = Field(description="the chance of success in each")
    method: Annotated[Literal["table", "direct"], Folded] = Field(
        "table", description="how it is drawn"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "direct" and self.n > 10**6:
            raise StudyError("`direct` takes n up to 1e6; use `table`", "method")
        return self

    @property
    def support(self) -> tuple[float, float]:
        return 0, self.n

    @property
    def cumulants(self) -> tuple[float, float, float]:
        return self.n * self.p, self.n * self.p * (1 - self.p), 1 - 2 * self.p

    def ratio(self, k: np.ndarray) -> np.ndarray:
        return (self.n - k) * self.p / ((k + 1) * (1 - self.p))

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        if self.method == "table":
            return super().draw(stream, out)
        lengths = block_lengths(out.size, max(BLOCK_VALUES // max(self.n, 1), 1))
        out[:] = np.concatenate([(stream.uniforms(m, self.n) < self.p).sum(1) for m in lengths])
        return out.size


class Poisson(Counting):
    """The Poisson distribution, which counts independent events."""

    kind: str = "poisson"
    mean: NonNegative = Field(le=1e15, description="the expected count")
    method: Annotated[Literal["table"], Folded] = Field("table", description="how it is drawn")

    @property
    def support(self) -> tuple[float, float]:
        return 0, math.inf

    @property
    def cumulants(self) -> tuple[float, float, float]:
        return self.mean, self.mean, 1.0

    def ratio(self, k: np.ndarray) -> np.ndarray:
        return self.mean / (k + 1)
