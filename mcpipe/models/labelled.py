"""Scores whose axes have names: from a pandas index, or from methods side by side."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mcpipe.errors import UnusableResult, shown
from mcpipe.statistics.tally import Axis
from mcpipe.tables.units import split_heading

METHOD = "method"


class Labelled:
    """An array with named axes: a light DataArray, which is a hundred times as fast to create.

    `axes` describe the last dimensions of `values`. None stands for a dimension without a name.
    """

    __slots__ = ("axes", "units", "unnamed_index", "values")

    def __init__(
        self,
        values: np.ndarray,
        axes: tuple[Axis | None, ...],
        units: str = "1",
        unnamed_index: bool = False,
    ) -> None:
        self.values, self.axes, self.units = values, axes, units
        # Whether a pandas index was ignored because it has no name.
        self.unnamed_index = unnamed_index

    def like(self, values: np.ndarray) -> "Labelled":
        return Labelled(values, self.axes, self.units, self.unnamed_index)


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def from_pandas(values: np.ndarray, indexes: Sequence[Any]) -> Labelled:
    """Label the last dimensions of `values` by these indexes. Each named one becomes an axis."""
    axes: list[Axis | None] = []
    unnamed = False
    for index in indexes:
        found = _axes_of(index)
        axes += found or [None]
        unnamed |= not found and not np.array_equal(index, np.arange(len(index)))
        if len(found) > 1:
            k = len(indexes) - list(map(id, indexes)).index(id(index))
            before, after = values.shape[: values.ndim - k], values.shape[values.ndim - k + 1 :]
            values = values.reshape(*before, *(axis.size for axis in found), *after)
    return Labelled(values, tuple(axes), unnamed_index=unnamed)


def _axes_of(index: Any) -> list[Axis]:
    """Return an axis for each level of the index.

    The list is empty unless every level has a name, and the rows are the levels' full product in
    order.
    """
    if None in index.names or not len(index):
        return []
    levels = [index]
    if index.nlevels > 1:
        levels = [index.unique(level) for level in range(index.nlevels)]
        if not index.equals(type(index).from_product(levels)):
            return []
    return [_index_axis(str(level.name), tuple(level.tolist())) for level in levels]


@lru_cache(maxsize=256)
def _index_axis(heading: str, values: tuple[Hashable, ...]) -> Axis:
    """Return the axis of one index level.

    netCDF allows no slash in a name, so a heading such as `t [m/s]` is split into name and units.
    """
    name, units = split_heading(heading) if "/" in heading else (heading, "")
    name = re.sub(r"^[\W_]+|\s+$", "", name.replace("/", "_")) or "index"
    return replace(points_axis(name, values), units=units or "1", of_index=True)


@lru_cache(maxsize=256)
def points_axis(name: str, values: tuple[Hashable, ...]) -> Axis:
    numeric = all(type(value) in (int, float) and value == value for value in values)
    return Axis.points(name, values if numeric else [_as_text(value) for value in values])


def _as_text(value: Hashable) -> str:
    """Return the value as a label. A date at midnight loses its time of day."""
    return str(value).removesuffix(" 00:00:00") or "(empty)"


def common_axes(key: Any, parts: Sequence[Any]) -> Labelled:
    """Return the first `Labelled` among the parts, with axes that fit all of them."""
    given = [part for part in parts if part is not None]
    first = next(part for part in given if isinstance(part, Labelled))
    found = first.like(first.values)
    for part in given:
        axes = part.axes if isinstance(part, Labelled) else (None,) * len(found.axes)
        if axes != found.axes:
            if len(axes) != len(found.axes):
                raise UnusableResult(f"tally {shown(key)} must have the same axes in every history")
            found.axes = tuple(_joined(key, a, b) for a, b in zip(found.axes, axes, strict=True))
    return found


def _joined(key: Any, ours: Axis | None, theirs: Axis | None) -> Axis | None:
    if ours == theirs or (ours and theirs and ours.of_index and theirs.of_index):
        return ours and theirs and ours.joined(theirs)
    if ours and theirs and ours.name == theirs.name == METHOD:
        raise UnusableResult(
            f"tally {shown(key)} has the methods {shown(list(ours.values or ()))} in one history "
            f"and {shown(list(theirs.values or ()))} in another; return the same methods in the "
            "same order each time, with NaN for one that fails"
        )
    raise UnusableResult(f"tally {shown(key)} must have the same axes in every history")
