"""Bodies, as a study describes them."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mcpipe.errors import KeyPath, StudyError, limits, shown, suggest, within
from mcpipe.fields import (
    DataFile,
    Folded,
    Interval,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Sorted,
    Spec,
    Text,
    fold,
    validate,
)
from mcpipe.transport.cutoffs import Cutoffs
from mcpipe.transport.geometry.maps import Map, read_map
from mcpipe.transport.kernel.records import FACES, SIDE, Record
from mcpipe.transport.vectors import Direction, Point, either_spelling, unit

VOID = "void"


class _Keys(NamedTuple):
    ranges: tuple[int, ...]  # how many of x, y and z a shape may have
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()


_SHAPES = {
    "slab": _Keys((1,), ("material",)),
    "box": _Keys((3,), ("material",)),
    "sphere": _Keys((0,), ("material", "radius")),
    "cylinder": _Keys((0, 1), ("material", "radius")),
    "cone": _Keys((1,), ("material", "radius")),
    "lattice": _Keys((2, 3), ("material", "map", "cells")),
    "voxels": _Keys((3,), ("file", "materials"), ("densities", "material")),
}
Shape = Literal["slab", "box", "sphere", "cylinder", "cone", "lattice", "voxels"]


def _to_radius(value: Any) -> Any:
    pair = isinstance(value, list | tuple)
    return validate(tuple[NonNegative, NonNegative] if pair else Positive, value)


def _to_bodies(value: Any) -> Any:
    if value is None:
        return []
    return [value] if isinstance(value, dict) else value


_OneOrMoreBodies = BeforeValidator(
    _to_bodies, json_schema_input_type=list[Any] | dict[str, Any] | None
)
Radius = Annotated[Any, PlainValidator(_to_radius, json_schema_input_type=float | str | list[Any])]


class Rotation(Spec):
    """A right-handed rotation about the body's `center`, such as `{axis: [0, 0, 1], angle: 30}`."""

    axis: Direction = Field(description="the axis of rotation, as a vector")
    angle: Number = Field(description="the angle of rotation, in degrees")

    @property
    def axes(self) -> np.ndarray:
        """The images of x, y and z under the rotation, as rows. Right angles are exact."""
        from scipy.special import cosdg, sindg

        n, cosine = unit(self.axis), cosdg(self.angle)
        sideways = sindg(self.angle) * np.cross(n, np.eye(3))
        return cosine * (np.eye(3) - np.outer(n, n)) + np.outer(n, n) + sideways


class Cut(Spec):
    """A plane that cuts one side off a body. It moves and rotates with the body."""

    normal: Direction = Field(description="a vector that points to the side that is removed")
    at: Point = Field(
        (0.0, 0.0, 0.0), description="a point on the plane, relative to the body's `center`"
    )


class Body(Spec):
    """One body of the geometry.

    The first body is the world, and each later body replaces whatever it overlaps.
    """

    name: Text = Field(description="the name by which tallies, sources and sweeps refer to it")
    shape: Annotated[Shape, Folded] = Field(description="the kind of shape")
    material: Text | None = Field(
        None, description="one of `materials`, or `void`; every shape but `voxels` needs it"
    )
    center: Point = Field(
        (0.0, 0.0, 0.0),
        description="the body's position in cm; its ranges `x`, `y` and `z` are relative to this",
    )
    radius: Radius | None = Field(
        None,
        description="the radius in cm of a sphere or a cylinder; for a cone, the radius at its "
        "low end, or a pair for both ends",
    )
    x: Interval | None = Field(
        None,
        description="the range along x in cm, such as `[-5, 5]`; a box has three ranges, and a "
        "slab or a cone has one",
    )
    y: Interval | None = Field(None, description="the range along y")
    z: Interval | None = Field(
        None,
        description="the range along z; a cylinder or a lattice without one is infinitely long",
    )
    axis: Annotated[Literal["x", "y", "z"], Folded] | None = Field(
        None,
        description="the axis of a cylinder or a cone; by default that of its range, or else z",
    )
    importance: Positive = Field(
        1.0,
        description="particles split when they enter a body of higher importance, and play "
        "Russian roulette when they enter a lower one",
    )
    cutoffs: Cutoffs | None = Field(
        None, description="for `coupled` physics, the cutoffs in this body and in all that it holds"
    )
    rotate: Rotation | None = Field(
        None, description="a rotation of the body and all that it holds"
    )
    cut: Annotated[list[Cut], OneOrMore] = Field(
        [],
        description="planes that cut pieces off the body; earlier bodies remain where a piece is "
        "removed",
    )
    map: Map | None = Field(
        None,
        description="for a lattice, rows with one letter for each element; the highest y comes "
        "first, and blank lines separate the layers in z",
    )
    cells: Annotated[dict[Text, Annotated[list["Body"], _OneOrMoreBodies]], Sorted] | None = Field(
        None,
        description="for a lattice, the bodies that each letter stands for, placed relative to "
        "the centre of its element",
    )
    file: DataFile | None = Field(
        None,
        description="for voxels, a .npy or netCDF array [x, y, z] of indices into `materials`, "
        "counted from 0",
    )
    materials: list[Text] | None = Field(
        None, min_length=1, description="for voxels, the material of each index"
    )
    densities: DataFile | None = Field(
        None, description="for voxels, a second array with the density of each, in g/cm3"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return either_spelling(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        ranges, shape = self.ranges, self.shape
        allowed, needed, optional = _SHAPES[shape]
        a_shape = "a body of voxels" if shape == "voxels" else f"a {shape}"
        for key in ("material", "radius", "map", "cells", "file", "materials", "densities"):
            if getattr(self, key) is None and key in needed:
                raise StudyError("is missing; add it", key)
            if getattr(self, key) is not None and key not in needed + optional:
                raise StudyError(f"does not apply to {a_shape}; remove it", key)
        if len(ranges) not in allowed:
            count = " or ".join(map(str, allowed))
            raise StudyError(f"{a_shape} takes {count} of the ranges x, y and z, not {len(ranges)}")
        if self.axis and (shape not in ("cylinder", "cone") or ranges not in ([], [self.axis])):
            message = "only a cylinder or a cone has an axis, and its range lies along that"
            raise StudyError(message, "axis")
        if isinstance(self.radius, tuple) and (shape != "cone" or not any(self.radius)):
            raise StudyError(
                "only a cone has two radii, and at least one of them must be above 0", "radius"
            )
        if len(self.materials or ()) > limits.VOXEL_MATERIALS:
            raise StudyError(f"is over the limit of {limits.VOXEL_MATERIALS:,}", "materials")
        for k, axis in enumerate("xyz"):
            if self.map:
                needs_ends = self.letters.shape[k] > 1
            else:
                needs_ends = shape in ("cone", "voxels") and axis in ranges
            if needs_ends and np.isinf(self._ends[k]).any():
                raise StudyError(f"{a_shape} needs two finite ends here", axis)
        return self

    @cached_property
    def letters(self) -> np.ndarray:
        """A lattice's map as an array [x, y, z] of indices into `cells`."""
        for letter in self.cells or ():
            if len(letter) != 1 or letter.isspace():
                raise StudyError("must be one letter, as in the map", "cells", letter)
        with within("map"):
            return read_map(self.map, list(self.cells or ()))

    @property
    def ranges(self) -> list[str]:
        return [axis for axis in "xyz" if getattr(self, axis)]

    @property
    def _ends(self) -> np.ndarray:
        return np.array([getattr(self, axis) or (-math.inf, math.inf) for axis in "xyz"])

    @property
    def faces(self) -> list[str]:
        flat = [face for face, end in zip(FACES, self._ends.flat, strict=False) if np.isfinite(end)]
        return [*flat, FACES[SIDE]] if self.radius else flat

    @property
    def half_spaces(self) -> list[tuple[np.ndarray, float]]:
        """The normal and the offset of the HALF_SPACE that each cut leaves."""
        return [(unit(c.normal), unit(c.normal) @ np.add(c.at, self.center)) for c in self.cut]

    def fill(self, record: Record) -> None:
        """Write the body's shape into a BODY record."""
        record["low"], record["high"] = self._ends.T + self.center
        record["centre"], record["has_planes"] = self.center, bool(self.ranges)
        if self.rotate and self.rotate.angle % 360 and (self.shape != "sphere" or self.cut):
            record["turned"], record["axes"] = True, self.rotate.axes
        else:
            record["turned"], record["axes"] = False, np.eye(3)
        if not self.radius:
            return
        along = self.ranges[0] if self.ranges else self.axis or "z"
        record["curved"] = [self.shape == "sphere" or axis != along for axis in "xyz"]
        if self.shape != "cone":
            record["radius"] = self.radius
            return
        first, last = self.radius if isinstance(self.radius, tuple) else (self.radius, 0.0)
        low, high = getattr(self, self.ranges[0])
        slope = (last - first) / (high - low)
        record["radius"], record["tapered"] = first - slope * low, slope != 0
        record["slope"] = slope * (1 - record["curved"])


def walk(bodies: Sequence[Body], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Body]]:
    """Yield every body with its key path. A lattice is followed by the bodies that it holds."""
    for i, body in enumerate(bodies):
        yield (*path, i), body
        for letter, inner in (body.cells or {}).items():
            yield from walk(inner, (*path, i, "cells", letter))


def holder_of(path: KeyPath) -> KeyPath:
    """The key path of the lattice that holds a body, or () for a top-level body."""
    return path[:-3]  # less "cells", the letter and the body's number


def check_bodies(bodies: Sequence[Body], materials: Collection[str]) -> None:
    """Check the bodies' names, materials and limits.

    Bodies under different letters of a lattice may share a name, which then refers to them all.
    """
    if bodies[0].cut:
        raise StudyError("the world cannot be cut; put this body into a world of `void`", 0, "cut")
    seen = set[tuple[KeyPath, str]]()
    for path, body in walk(bodies):
        if (path[:-1], body.name) in seen:
            raise StudyError("is the name of an earlier body too; choose another", *path, "name")
        seen.add((path[:-1], body.name))
        if len(seen) > limits.BODIES:
            raise StudyError(f"is over the limit of {limits.BODIES:,} bodies", *path)
        if body.map and len(path) > 3 * limits.LATTICE_DEPTH:
            raise StudyError(f"is over the limit of {limits.LATTICE_DEPTH} nested lattices", *path)
        named: list[tuple[KeyPath, str | None]] = [(("material",), body.material)]
        named += [(("materials", i), name) for i, name in enumerate(body.materials or ())]
        for key, name in named:
            if name is not None and name not in materials and fold(name) != VOID:
                hint = suggest(name, [*materials, VOID])
                raise StudyError(f"no material is named {shown(name)}; {hint}", *path, *key)
