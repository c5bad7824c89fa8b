"""Distributions of vectors."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.continuous import Uniform
from mcpipe.distributions.normal import Normal, standard_normals
from mcpipe.distributions.written import InverseCdf
from mcpipe.errors import StudyError
from mcpipe.fields import Count, Number, OneOrMore, Positive
from mcpipe.formula import Formula
from mcpipe.generators.base import Stream
from mcpipe.kernels.compiled import inline_kernel, kernel

Matrix = Annotated[list[Annotated[list[Number], OneOrMore]], OneOrMore]


class MultivariateNormal(Distribution):
    """Correlated normals. Give `covariance`, or `sigma` and `correlation`."""

    kind: str = "multivariate_normal"
    mean: list[Number] = Field(min_length=1, description="the mean of each component")
    covariance: Matrix | None = Field(None, description="the covariance matrix, as a list of rows")
    sigma: list[Positive] | None = Field(None, description="standard deviations; 1 by default")
    correlation: Matrix | None = Field(
        None, description="the correlation matrix, or one coefficient for all pairs"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._root  # noqa: B018
        return self

    @cached_property
    def _root(self) -> np.ndarray:
        """A matrix L with L L^T equal to the covariance."""
        size = len(self.mean)
        key = "covariance" if self.covariance else "correlation"
        if self.covariance and (self.sigma or self.correlation):
            raise StudyError(
                "give either `covariance`, or `sigma` and `correlation`, but not both", "covariance"
            )
        if self.sigma and len(self.sigma) != size:
            raise StudyError(f"expected {size} values, one for each mean", "sigma")
        rows: Any = self.covariance or self.correlation or [[0.0]]
        if key == "correlation" and [len(row) for row in rows] == [1]:
            rows = np.where(np.eye(size), 1.0, rows[0][0])
        if [len(row) for row in rows] != [size] * size:
            raise StudyError(f"expected {size} rows of {size} values", key)
        matrix = np.array(rows)
        if (np.diag(matrix) <= 0).any() or (key == "correlation" and (np.diag(matrix) != 1).any()):
            raise StudyError(f"its diagonal must be {'positive' if self.covariance else 1}", key)
        scale = np.sqrt(np.diag(matrix))
        matrix = matrix / np.outer(scale, scale)
        if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9):
            raise StudyError("must be symmetric", key)
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -1e-10:
            raise StudyError(
                "is not positive semi-definite, so no variables can have these correlations; "
                "check it for a mistake, or weaken them",
                key,
            )
        if values[0] < 1e-10:  # singular
            root = vectors * np.sqrt(values * (values > 1e-10))
        else:
            root = np.linalg.cholesky(matrix)
        return root * (scale * (self.sigma or 1))[:, None]

    @property
    def vector(self) -> tuple[int, ...]:
        return (len(self.mean),)

    @property
    def continuous(self) -> bool:
        return bool(self._root.any(axis=0).all())

    def marginal(self, component: int) -> Distribution:
        return Normal(mean=self.mean[component], sigma=float(np.linalg.norm(self._root[component])))

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        np.matmul(self._root, standard_normals(stream, np.empty(out.shape)), out=out)
        out += np.array(self.mean)[:, None]
        return out.shape[1]

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        return self.from_normals(Normal().ppf(u))

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        return self._root @ z + np.array(self.mean)[:, None]

    @property
    def resolution(self) -> float:
        return 0.0

    def pdf(self, x: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(self._root, x - np.array(self.mean)[:, None])
        return Normal().pdf(z).prod(axis=0) / abs(np.linalg.det(self._root))


class Isotropic(Distribution):
    """A unit vector in any direction. Its density is per unit angle or solid angle."""

    kind: str = "isotropic"
    dimensions: Count = Field(3, ge=2, le=3, description="the number of components, 2 or 3")

    @property
    def vector(self) -> tuple[int, ...]:
        return (self.dimensions,)

    @property
    def uniforms(self) -> int:
        return self.dimensions - 1

    @property
    def continuous(self) -> bool:
        return False

    def marginal(self, component: int) -> Distribution:
        if self.dimensions == 3:
            return Uniform(bounds=(-1, 1))
        return InverseCdf(formula=Formula("-cos(pi * u)"))

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        self._fill(*stream.points(np.empty((self.uniforms, out.shape[1]))), *out)
        return out.shape[1]

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        out = np.empty((self.dimensions, u.shape[1]))
        self._fill(*np.ascontiguousarray(u), *out)
        return out

    @property
    def _fill(self) -> Callable[..., None]:
        return fill_circle if self.dimensions == 2 else fill_sphere

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return np.full(x.shape[1:], 1 / (2 * np.pi * (self.dimensions - 1)))


def circle(u: np.ndarray) -> np.ndarray:
    """Rows of the cosine and the sine of 2 pi u."""
    out = np.empty((2, len(u)))
    fill_circle(np.ascontiguousarray(u), out[0], out[1])
    return out


@inline_kernel
def cosine_and_sine(u: float) -> tuple[float, float]:
    """The cosine and sine of 2 pi u.

    They come from a Taylor series at a quarter of the angle, which compiles to vector code.
    """
    x = (u - 0.5) * (math.pi / 2)
    square, series = x * x, 1.0
    for k in range(7, 0, -1):
        series = 1 - series * square * (1 / (2 * k * (2 * k + 1)))
    sine = x * series
    half_cosine, half_sine = 1 - 2 * sine * sine, 2 * sine * math.sqrt(1 - sine * sine)
    return 2 * half_sine * half_sine - 1, -2 * half_sine * half_cosine


@kernel
def fill_circle(u: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(u.size):
        x[i], y[i] = cosine_and_sine(u[i])


@kernel
def fill_sphere(u: np.ndarray, v: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> None:
    for i in range(u.size):
        cosine, sine = cosine_and_sine(v[i])
        radius = 2 * math.sqrt(u[i] * (1 - u[i]))
        x[i], y[i], z[i] = radius * cosine, radius * sine, 2 * u[i] - 1
