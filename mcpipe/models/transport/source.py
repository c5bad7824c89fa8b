"""Where particles start, in which direction, and with what energy."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mcpipe.distributions.lookup import Lookup
from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.distributions.vectors import Isotropic, circle
from mcpipe.errors import SimulationError, StudyError, shown, within
from mcpipe.fields import Count, NonNegative, Number, Positive, Spec, Text, fold, validate
from mcpipe.generators.base import Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.transport.geometry import Geometry, Point
from mcpipe.models.transport.kernel import records as r
from mcpipe.models.transport.kernel.photons import HIGHEST_ENERGY, LOWEST_ENERGY

_LEAST_FILL = 1e-4  # of the box round a source's body


def to_vector(value: Any) -> tuple[float, float, float]:
    vector = validate(Point, value)
    if not any(vector):
        raise StudyError("cannot be the zero vector")
    return vector


def _to_direction(value: Any) -> Any:
    if isinstance(value, str) and fold(value) != "isotropic":
        raise StudyError(f"expected 'isotropic' or a vector such as [0, 0, 1], got {shown(value)}")
    return "isotropic" if isinstance(value, str) else to_vector(value)


def _to_spectrum(value: Any) -> Any:
    return {"kind": "discrete", "values": value} if isinstance(value, list | tuple) else value


Spectrum = Annotated[
    ScalarDistribution,
    BeforeValidator(_to_spectrum, json_schema_input_type=str | float | list[Any] | dict[str, Any]),
]
Direction = Annotated[Any, PlainValidator(to_vector, json_schema_input_type=Point)]


def unit(vector: Any) -> np.ndarray:
    return np.array(vector) / math.hypot(*vector)


class Source(Spec):
    """A point or a volume; isotropic, a beam, or a cone."""

    position: Point | None = Field(None, description="a point; by default the origin")
    body: Text | None = Field(None, description="in place of a point: evenly through this body")
    direction: Annotated[Any, PlainValidator(_to_direction, json_schema_input_type=str | Point)] = (
        Field("isotropic", description="`isotropic`, or a vector")
    )
    half_angle: Number | None = Field(None, gt=0, le=180, description="makes a cone, in degrees")
    radius: Positive | None = Field(None, description="makes the point a disc across the direction")
    energy: Spectrum | None = Field(
        None, description="photons, in MeV: a number, a list of equal lines, or any distribution"
    )
    group: Count | None = Field(None, description="multigroup: from 1, the fastest and the default")
    spectrum: list[NonNegative] | None = Field(None, description="multigroup: a weight per group")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.body and (self.position or self.radius):
            raise StudyError("give either a body, or a position", "body")
        if self.group and self.spectrum:
            raise StudyError("give either a group or a spectrum", "group")
        for key in ("half_angle", "radius"):
            if getattr(self, key) and self.direction == "isotropic":
                raise StudyError("needs a `direction` vector", key)
        return self

    def check_physics(self, groups: int | None) -> None:
        """`groups` is None for photons."""
        for key in ("group", "spectrum") if groups is None else ("energy",):
            if getattr(self, key):
                raise StudyError(
                    f"is only for {'multigroup' if groups is None else 'photon'} physics", key
                )
        if groups is not None:
            if (self.group or 1) > groups:
                raise StudyError(f"must be at most {groups}, the number of groups", "group")
            if self.spectrum is not None and (
                len(self.spectrum) != groups or not any(self.spectrum)
            ):
                raise StudyError(f"needs {groups} weights, not all zero", "spectrum")
        elif self.energy is None:
            raise StudyError("is missing; add it, in MeV", "energy")
        else:
            low, middle, high = self.energy.ppf(np.array([1e-12, 0.5, 1 - 1e-12]))
            if low < 0 or middle < LOWEST_ENERGY or high > HIGHEST_ENERGY:
                reach = high if high > HIGHEST_ENERGY else low
                raise StudyError(f"must lie from 0.001 to 20 MeV, but reaches {reach:g}", "energy")

    @property
    def law(self) -> int:
        if self.direction == "isotropic":
            return r.BORN_ISOTROPIC
        return r.BORN_IN_CONE if self.half_angle else r.UNCHANGED


class Region:
    """Points spread evenly through some bodies."""

    def __init__(self, geometry: Geometry, bodies: list[int]) -> None:
        self._geometry, self._bodies = geometry, bodies
        lows, highs = zip(*map(geometry.box, bodies), strict=True)
        self.low, self.high = np.min(lows, axis=0), np.max(highs, axis=0)
        self.endless = ["xyz"[axis] for axis in np.flatnonzero(np.isinf(self.high - self.low))]
        for axis in map("xyz".index, self.endless):
            if not geometry.uniform_along(axis):
                raise StudyError(f"is infinite along {'xyz'[axis]}, so no point in it is typical")
            self.low[axis] = self.high[axis] = 0
        self._fill = self._try(Sfc64().stream(Seed(0)), 2**17).shape[1] / 2**17
        if self._fill < _LEAST_FILL:
            raise StudyError("is empty or too thin to sample: do later bodies cover it?")

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        found, count = [], 0
        for _ in range(10_000 + int(n / self._fill / 10_000)):
            found.append(self._try(stream, min(int(1.05 * (n - count) / self._fill) + 16, 2**16)))
            if (count := count + found[-1].shape[1]) >= n:
                return np.hstack(found)[:, :n]
        raise SimulationError("the generator never hits the source's body")

    def _try(self, stream: Stream, n: int) -> np.ndarray:
        points = (
            self.low[:, None] + stream.points(np.empty((3, n))) * (self.high - self.low)[:, None]
        )
        return points[:, np.isin(self._geometry.owner(points), self._bodies)]


class Emitter:
    def __init__(self, source: Source, geometry: Geometry) -> None:
        self._source, self._region = source, None
        self.centre = np.array(source.position or (0.0, 0.0, 0.0))
        self.endless: list[str] = []  # axes along which one plane stands for an infinite body
        if source.body:
            with within("body"):
                self._region = Region(geometry, [geometry.index(source.body)])
            self.endless = self._region.endless
            self.centre = (self._region.low + self._region.high) / 2
        in_world = source.body or (
            not source.radius and geometry.owner(self.centre[:, None])[0] >= 0
        )
        self.may_start_outside = not in_world
        self.axis = (
            np.array([0.0, 0, 1]) if source.law == r.BORN_ISOTROPIC else unit(source.direction)
        )
        self.cosine = math.cos(math.radians(source.half_angle or 0))
        self._across = np.linalg.svd(self.axis[None])[2][1:].T  # two unit vectors normal to it
        self._groups = Lookup(np.array(source.spectrum)) if source.spectrum else None

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        """Seven rows: position, direction and energy."""
        source, out = self._source, np.empty((7, n))
        position, direction, energy = out[:3], out[3:6], out[6]
        position[:] = self._region.sample(stream, n) if self._region else self.centre[:, None]
        if source.radius:
            u, v = stream.points(np.empty((2, n)))
            position += self._across @ (source.radius * np.sqrt(u) * circle(v))
        if source.law == r.BORN_ISOTROPIC:
            Isotropic().draw(stream, direction)
        elif source.law == r.BORN_IN_CONE:
            u, v = stream.points(np.empty((2, n)))
            t = u * (1 - self.cosine)
            direction[:] = self.axis[:, None] * (1 - t) + self._across @ (
                np.sqrt(t * (2 - t)) * circle(v)
            )
        else:
            direction[:] = self.axis[:, None]
        if source.energy:
            energy[:] = source.energy.sample(stream, n)
            if not 0 <= energy.min() <= energy.max() <= HIGHEST_ENERGY:
                raise SimulationError("the source drew an energy outside 0 to 20 MeV")
        else:
            energy[:] = (
                self._groups.index(stream.uniforms(n)) if self._groups else (source.group or 1) - 1
            )
        return out
