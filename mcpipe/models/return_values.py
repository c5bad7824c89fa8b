"""What the user's function returns, as tallies and rows of scores."""

import dataclasses
import enum
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpipe.errors import StudyError, UnusableResult, limits, shown
from mcpipe.fields import check_variable_name
from mcpipe.models.calling import ONE_HISTORY
from mcpipe.models.labelled import (
    METHOD,
    Labelled,
    common_axes,
    from_pandas,
    is_pandas,
    points_axis,
)
from mcpipe.statistics.labels import label_axis
from mcpipe.statistics.tally import Axis, Tally, check_tally_count


def as_columns(returned: Any) -> dict[Any, Any]:
    """What a function returned for many histories, by tally. A DataFrame's rows are histories."""
    is_frame = is_pandas(returned) and returned.ndim == 2
    if not (is_frame or isinstance(returned, Mapping)) or not len(returned):
        is_number = isinstance(returned, numbers.Number)
        hint = ONE_HISTORY if is_number else 'write `return {"name": scores}`'
        raise UnusableResult(
            "the model must return a mapping from tally name to scores, or a DataFrame, not "
            f"{shown(returned)}; {hint}"
        )
    columns = {}
    for key, value in returned.items():
        if is_record(value):
            value = as_columns(value if isinstance(value, Mapping) else fields_of(value))
        elif is_pandas(value) and value.ndim == 2 and value.columns.name is not None:
            value = from_pandas(value.to_numpy(), [value.columns])
        elif "history" in getattr(value, "dims", ()):
            value = value.transpose("history", ...)
        columns[key] = value
    return with_methods(columns, leading=1)


def is_record(value: Any) -> bool:
    """Whether it holds the tallies of one method."""
    return isinstance(value, Mapping) or dataclasses.is_dataclass(value)


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def with_methods(results: dict[Any, Any], leading: int) -> dict[Any, Any]:
    """The keys of inner mappings become tallies, along an axis that holds the outer keys.

    Values have so many `leading` dimensions of histories, which stay in front.
    """
    methods = {key: value for key, value in results.items() if type(value) is dict}
    if not methods:
        return results
    found = {key: value for key, value in results.items() if key not in methods}
    for name in dict.fromkeys(name for inner in methods.values() for name in inner):
        if name in found:
            raise UnusableResult(f"tally {shown(name)} is both inside and outside the methods")
        parts = {key: inner[name] for key, inner in methods.items() if name in inner}
        stacked = stack(name, [_with_own_axes(name, part, leading) for part in parts.values()])
        if not isinstance(stacked, Labelled):
            stacked = Labelled(stacked, ())
        if any(axis and axis.name == METHOD for axis in stacked.axes):
            raise UnusableResult(
                f"tally {shown(name)} lies in mappings that are nested twice; join the names of "
                'the two levels, as in {"ols, robust": {"est": 1.2}}'
            )
        plain = (None,) * (stacked.values.ndim - 1 - leading - len(stacked.axes))
        values = np.moveaxis(stacked.values, 0, min(leading, stacked.values.ndim - 1))
        found[name] = stacked.like(values)
        found[name].axes = (points_axis(METHOD, tuple(parts)), *plain, *stacked.axes)
    return found


def _with_own_axes(name: Any, value: Any, leading: int) -> Any:
    if not hasattr(value, "dims"):
        return value
    tally = declare(name, value if leading else value.expand_dims("history"))
    return Labelled(value.values, tally.axes, tally.units)


def stack(key: Any, parts: Sequence[Any]) -> np.ndarray | Labelled:
    """Along a new first axis. A part that is None, or masked, becomes NaN."""
    kinds = set(map(type, parts))
    if Labelled in kinds:
        first = common_axes(key, parts)
        inner = stack(key, [getattr(part, "values", part) for part in parts])
        assert isinstance(inner, np.ndarray)
        return first.like(inner)
    if any(kind is type(None) or issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        shape = next((np.shape(part) for part in parts if part is not None), ())
        parts = [np.full(shape, np.nan) if part is None else unmasked(part) for part in parts]
    try:
        return _as_array(parts)
    except ValueError:
        raise UnusableResult(
            f"tally {shown(key)} must have the same shape in every history and method; pad it to "
            "one length, or return a number that sums it up"
        ) from None


def unmasked(value: Any) -> Any:
    return np.where(value.mask, np.nan, value.data) if np.ma.is_masked(value) else value


def _as_array(value: Any) -> np.ndarray:
    """NumPy alone would turn a number, or a NaN, into text if there is text beside it."""
    array = np.asarray(value)
    return np.array(value, object) if array.dtype.kind in "UT" else array


def read_block(
    columns: Mapping[Any, Any], n: int
) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
    """The scores of `n` histories, with NaN for a masked one."""
    check_tally_count(len(columns))
    scores, tallies = {}, {}
    for key, value in columns.items():
        try:
            name = check_variable_name(key)
        except StudyError as error:
            raise UnusableResult(f"tally {error}") from None
        try:
            array = _as_array(value.values if isinstance(value, Labelled) else unmasked(value))
        except ValueError:
            raise UnusableResult(f"tally '{name}' must have rows of one length") from None
        if array.shape[:1] != (n,) or array.size == 0:
            raise UnusableResult(
                f"tally '{name}' must have one row for each of the n = {n} histories, but has "
                f"shape {array.shape}. The function's second argument is the number of histories; "
                f"{ONE_HISTORY}"
            )
        if np.size(array[0]) > limits.BINS:
            raise UnusableResult(f"tally '{name}' is over the limit of {limits.BINS:,} bins")
        described = value if isinstance(value, Labelled) or hasattr(value, "dims") else array
        scores[name], tallies[name] = _as_numbers(name, array, declare(name, described))
    return scores, tallies


def _as_numbers(name: str, array: np.ndarray, tally: Tally) -> tuple[np.ndarray, Tally]:
    """Text scores 1 for its own label and 0 for the others, along a further axis."""
    if array.dtype.kind in "biuf":
        return array, tally
    items = array.ravel().tolist() if array.dtype == object else list(array.ravel()[:1])
    present = [item for item in items if not is_missing(item)]
    if array.dtype == object and all(isinstance(item, numbers.Real | np.bool_) for item in present):
        values = [np.nan if is_missing(item) else item for item in items]
        return np.array(values, float).reshape(array.shape), tally
    if (odd := next((x for x in present or items if not isinstance(x, str | enum.Enum)), "")) != "":
        raise UnusableResult(_not_numbers(name, odd, present))
    labels = {item: _as_label(item) for item in set(present)}
    axis = label_axis(f"{name}_label", labels.values())
    places = {item: (axis.values or ()).index(label) for item, label in labels.items()}
    which = np.array([-1 if is_missing(item) else places[item] for item in items])[:, None]
    rows = np.where(which < 0, np.nan, which == np.arange(axis.size))
    tally = dataclasses.replace(tally, long_name=f"share of {name}", axes=(*tally.axes, axis))
    return rows.reshape(*array.shape, axis.size), tally


def is_missing(item: Any) -> bool:
    """None, NaN, or pandas's own mark for that."""
    if isinstance(item, np.ndarray) and not item.ndim:
        item = item.item()
    return (
        item is None
        or type(item).__name__ == "NAType"
        or (isinstance(item, float | np.floating) and item != item)
    )


def _as_label(item: str | enum.Enum) -> str:
    text = item.name if isinstance(item, enum.Enum) else str(item)
    return (text if text.isprintable() else repr(text)[1:-1]) or "(empty)"


def _not_numbers(name: str, odd: Any, present: Sequence[Any]) -> str:
    if isinstance(odd, numbers.Real) and any(isinstance(item, str) for item in present):
        return (
            f"tally '{name}' is text in some histories and a number in others; return those as "
            "two tallies, and list the number under `conditional`"
        )
    hint = 'return its parts as numbers, as in {"est": fit.params[0], "se": fit.bse[0]}'
    if isinstance(odd, complex | np.complexfloating):
        hint = "return its real and its imaginary part as two tallies"
    elif isinstance(odd, Mapping):
        hint = "make a DataFrame of a list of records"
    elif type(odd).__name__.lower().startswith(("date", "time")):
        hint = "return it as a number of days or seconds"
    return f"tally '{name}' must hold real numbers or text, not {type(odd).__name__}; {hint}"


def declare(name: str, value: Any, independent: bool = True) -> Tally:
    """The tally that an array stands for, with histories along its first axis."""
    labelled = isinstance(value, Labelled)
    shape = (value.values if labelled else value).shape[1:]
    suffixes = [""] if len(shape) == 1 else range(len(shape))
    axes = [Axis(f"{name}_bin{i}", size) for i, size in zip(suffixes, shape, strict=True)]
    units, long_name = "1", name
    if labelled:
        given = (None,) * (len(shape) - len(value.axes)) + value.axes
        axes, units = [own or plain for own, plain in zip(given, axes, strict=True)], value.units
    elif hasattr(value, "dims"):
        axes = [_axis_of(value, dimension) for dimension in value.dims[1:]]
        units, long_name = _described(value, name)
    for axis in axes:
        if not re.fullmatch(r"[^\W_][^/]*(?<!\s)", axis.name):
            raise UnusableResult(
                f"tally '{name}': the axis name {shown(axis.name)} must begin with a letter or a "
                "digit, and hold no slash; give units in the coordinate's `units` attribute"
            )
    return Tally(long_name, units, tuple(axes), independent)


def _axis_of(array: Any, dimension: Any) -> Axis:
    if dimension not in array.coords:
        return Axis(str(dimension), array.sizes[dimension])
    along = array.coords[dimension]
    points = along.values if along.dtype.kind in "iuf" else along.values.astype(str)
    return Axis.points(str(dimension), points, *_described(along, ""))


def _described(array: Any, name: str) -> tuple[str, str]:
    return str(array.attrs.get("units", "1")), str(array.attrs.get("long_name", name))
