"""Distributions with a closed inverse CDF."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.normal import Normal, standard_normals
from mcpipe.errors import StudyError, within
from mcpipe.fields import FiniteInterval, Number, Positive, validate
from mcpipe.generators.base import Stream


class Uniform(Distribution):
    """The uniform distribution between two bounds."""

    kind: str = "uniform"
    bounds: FiniteInterval = Field(
        (0.0, 1.0), description="`[low, high]`; or give `low` and `high`"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and {"low", "high"} & value.keys() and "bounds" not in value:
            value = dict(value)
            value["bounds"] = [value.pop("low", 0), value.pop("high", 1)]
        return value

    @property
    def support(self) -> tuple[float, float]:
        return self.bounds

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        stream.fill(out)
        out *= self.bounds[1] - self.bounds[0]
        out += self.bounds[0]
        return out.size

    def pdf(self, x: np.ndarray) -> np.ndarray:
        low, high = self.bounds
        return ((low <= x) & (x <= high)) / (high - low)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.bounds, (0, 1))

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self.bounds[0] + u * (self.bounds[1] - self.bounds[0])


class Exponential(Distribution):
    """The exponential distribution, with the density exp(-x / mean) / mean. Drawn by inversion."""

    exact_tails: ClassVar[bool] = True

    kind: str = "exponential"
    mean: Positive = Field(1.0, description="the mean; or give `rate`, which is 1 / mean")

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and "rate" in value:
            if "mean" in value:
                raise StudyError("give either mean or rate", "rate")
            value = dict(value)
            with within("rate"):
                value["mean"] = 1 / validate(Positive, value.pop("rate"))
        return value

    @property
    def support(self) -> tuple[float, float]:
        return 0, math.inf

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        np.log(stream.fill(out), out=out)
        out *= -self.mean
        return out.size

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return (x >= 0) * np.exp(-np.abs(x) / self.mean) / self.mean

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.maximum(x, 0) / self.mean)

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return -self.mean * np.log1p(-u)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-np.maximum(x, 0) / self.mean)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return -self.mean * np.log(q)


class Weibull(Distribution):
    """The Weibull distribution, with P(X > x) = exp(-(x / scale)^shape). Drawn by inversion."""

    exact_tails: ClassVar[bool] = True

    kind: str = "weibull"
    shape: Positive = Field(
        description="the shape parameter: below 1 for early failures, above 1 for wear"
    )
    scale: Positive = Field(
        1.0, description="the scale parameter, below which 63% of the values lie"
    )

    @property
    def support(self) -> tuple[float, float]:
        return 0, math.inf

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        np.negative(np.log(stream.fill(out), out=out), out=out)
        np.power(out, 1 / self.shape, out=out)
        out *= self.scale
        return out.size

    @np.errstate(all="ignore")
    def pdf(self, x: np.ndarray) -> np.ndarray:
        log_power = self.shape * np.log(x / self.scale)
        return np.where(x > 0, self.shape / x * np.exp(log_power - np.exp(log_power)), 0)

    @np.errstate(over="ignore")
    def cdf(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-((np.maximum(x, 0) / self.scale) ** self.shape))

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self.scale * (-np.log1p(-u)) ** (1 / self.shape)

    @np.errstate(over="ignore")
    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-((np.maximum(x, 0) / self.scale) ** self.shape))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.scale * (-np.log(q)) ** (1 / self.shape)


class Lognormal(Distribution):
    """The lognormal distribution, given by its own mean and standard deviation. To give those of
    its logarithm instead, use SciPy's `lognorm`.
    """

    exact_tails: ClassVar[bool] = True

    kind: str = "lognormal"
    mean: Positive = Field(description="the mean of the variable itself, not of its logarithm")
    sd: Positive = Field(description="the standard deviation of the variable itself")

    @classmethod
    def expand(cls, value: Any) -> Any:
        for key in ("mu", "sigma"):
            if isinstance(value, Mapping) and key in value:
                raise StudyError(
                    "give `mean` and `sd`, of the variable itself; for those of its logarithm, "
                    "write {kind: lognorm, s: <sigma>, scale: exp(<mu>)}",
                    key,
                )
        return value

    @cached_property
    def _logarithm(self) -> Normal:
        variance = math.log1p((self.sd / self.mean) ** 2)
        return Normal(mean=math.log(self.mean) - variance / 2, sigma=math.sqrt(variance))

    @property
    def support(self) -> tuple[float, float]:
        return 0, math.inf

    @property
    def resolution(self) -> float:
        return 0.0

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        out[:] = self.from_normals(standard_normals(stream, out)[None])
        return out.size

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        return np.exp(self._logarithm.from_normals(z))

    @np.errstate(all="ignore")
    def pdf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x > 0, self._logarithm.pdf(np.log(x)) / x, 0)

    @np.errstate(divide="ignore")
    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._logarithm.cdf(np.log(np.maximum(x, 0)))

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return np.exp(self._logarithm.ppf(u))

    @np.errstate(divide="ignore")
    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._logarithm.sf(np.log(np.maximum(x, 0)))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return np.exp(self._logarithm.isf(q))


class Gumbel(Distribution):
    """The Gumbel distribution of the largest of many values, such as a year's highest load. Drawn
    by inversion.
    """

    exact_tails: ClassVar[bool] = True

    kind: str = "gumbel"
    mean: Number = Field(description="the mean of the variable, not the location parameter")
    sd: Positive = Field(
        description="the standard deviation of the variable, not the scale parameter"
    )

    @property
    def _scale(self) -> float:
        return self.sd * math.sqrt(6) / math.pi

    def _reduced(self, x: np.ndarray) -> np.ndarray:
        return np.maximum((x - self.mean) / self._scale + np.euler_gamma, -700)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-self._reduced(x)) * self.cdf(x) / self._scale

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-np.exp(-self._reduced(x)))

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self.mean - self._scale * (np.log(-np.log(u)) + np.euler_gamma)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.exp(-self._reduced(x)))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.mean - self._scale * (np.log(-np.log1p(-q)) + np.euler_gamma)
