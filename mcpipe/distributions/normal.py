"""The normal distribution, with four methods of drawing from it."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from mcpipe.distributions.base import Distribution
from mcpipe.errors import StudyError
from mcpipe.fields import Folded, Number, Positive
from mcpipe.generators.base import Stream
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import kernel

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the base layer's tail begins (Marsaglia and Tsang, 2000)


class Normal(Distribution):
    """The normal distribution. `sum_of_twelve` is only an approximation, for teaching."""

    exact_tails: ClassVar[bool] = True

    kind: str = "normal"
    mean: Number = Field(0.0, description="the mean")
    sigma: Positive = Field(1.0, description="the standard deviation; or call it `sd`")
    method: Annotated[Literal["ziggurat", "inversion", "box_muller", "sum_of_twelve"], Folded] = (
        Field("ziggurat", description="how it is drawn")
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and "sd" in value:
            if "sigma" in value:
                raise StudyError("give either sigma or sd", "sd")
            return {"sigma" if key == "sd" else key: item for key, item in value.items()}
        return value

    @property
    def exact(self) -> bool:
        return self.method != "sum_of_twelve"

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        n = out.size
        if self.method == "inversion":
            return super().draw(stream, out)
        if self.method == "ziggurat":
            standard_normals(stream, out)
        elif self.method == "box_muller":
            u, v = stream.points(np.empty((2, (n + 1) // 2)))
            radius, angle = np.sqrt(-2 * np.log(u)), 2 * np.pi * v
            out[::2], out[1::2] = radius * np.cos(angle), (radius * np.sin(angle))[: n // 2]
        else:
            out[:] = stream.points(np.empty((12, n))).sum(axis=0) - 6
        out *= self.sigma
        out += self.mean
        return n

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((x - self.mean) / self.sigma) ** 2) / self.sigma / math.tau**0.5

    def cdf(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr((x - self.mean) / self.sigma)

    def ppf(self, u: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self.mean + self.sigma * ndtri(u)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self.cdf(2 * self.mean - x)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return 2 * self.mean - self.ppf(q)

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        return self.mean + self.sigma * z[0]

    @property
    def resolution(self) -> float:
        return 0.0


def standard_normals(stream: Stream, out: np.ndarray) -> np.ndarray:
    """Fill a contiguous array by the ziggurat method."""
    _ziggurat(stream.fill(out).reshape(-1), stream.reservoir.words, _layer_widths())
    return out


@cache
def _layer_widths() -> np.ndarray:
    """Half-widths of layers of equal area under exp(-x^2 / 2), from the base up to 0."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


@kernel
def _ziggurat(numbers: np.ndarray, reservoir: np.ndarray, widths: np.ndarray) -> None:
    """A uniform's top bits pick the layer, and the rest the place along it."""
    for i in range(numbers.size):
        scaled = numbers[i] * _LAYERS
        layer = int(scaled)
        x = (2 * (scaled - layer) - 1) * widths[np.uint64(layer)]
        if abs(x) >= widths[np.uint64(layer + 1)]:
            x = _near_the_edge(x, layer, reservoir, widths)
        numbers[i] = x


@kernel
def _near_the_edge(x: float, layer: int, reservoir: np.ndarray, widths: np.ndarray) -> float:
    """The ziggurat's slow path, for a point in a layer's wedge or in the tail."""
    for _ in range(1000):
        if abs(x) < widths[layer + 1]:
            return x
        if layer == 0:
            beyond = -math.log(draw(reservoir)) / _TAIL
            if -2 * math.log(draw(reservoir)) > beyond**2:
                return math.copysign(_TAIL + beyond, x)
            continue
        bottom, top = math.exp(-(widths[layer] ** 2) / 2), math.exp(-(widths[layer + 1] ** 2) / 2)
        if bottom + draw(reservoir) * (top - bottom) < math.exp(-x * x / 2):
            return x
        scaled = draw(reservoir) * _LAYERS
        layer = int(scaled)
        x = (2 * (scaled - layer) - 1) * widths[layer]
    return math.nan  # only a generator with a tiny period gets here
