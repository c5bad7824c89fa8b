"""Converting what the user's function returns into tallies and rows of scores."""

import dataclasses
import enum
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpipe.errors import StudyError, UnusableResult, limits, shown
from mcpipe.fields import check_variable_name
from mcpipe.models.calling import ONE_CHAIN, ONE_HISTORY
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


def as_columns(returned: Any, chain: bool = False) -> dict[Any, Any]:
    """Return the result of many histories as a dict by tally. A DataFrame's rows are histories.

    `chain` says that the rows are the steps of a chain, which changes only the advice in errors.
    """
    is_frame = is_pandas(returned) and returned.ndim == 2
    if not (is_frame or isinstance(returned, Mapping)) or not len(returned):
        hint = 'write `return {"name": scores}`'
        if isinstance(returned, numbers.Number):
            hint = ONE_CHAIN if chain else ONE_HISTORY
        raise UnusableResult(
            "the model must return a mapping from tally name to scores, or a DataFrame, not "
            f"{shown(returned)}; {hint}"
        )
    columns = {}
    for key, value in returned.items():
        if is_record(value):
            value = as_columns(value if isinstance(value, Mapping) else fields_of(value), chain)
        elif is_pandas(value) and value.ndim == 2 and value.columns.name is not None:
            value = from_pandas(value.to_numpy(), [value.columns])
        elif "history" in getattr(value, "dims", ()):
            value = value.transpose("history", ...)
        columns[key] = value
    return with_methods(columns, leading=1)


def is_record(value: Any) -> bool:
    """Whether it is a mapping or a dataclass, and so holds the tallies of one method."""
    return isinstance(value, Mapping) or dataclasses.is_dataclass(value)


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def with_methods(results: dict[Any, Any], leading: int) -> dict[Any, Any]:
    """Turn nested results into tallies that have a `method` axis.

    For example, `{"ols": {"est": a}, "robust": {"est": b}}` gives one tally `est` with two bins.
    The first `leading` dimensions of each value run over histories, and stay in front.
    """
    methods = {key: value for key, value in results.items() if type(value) is dict}
    if not methods:
        return results
    found = {key: value for key, value in results.items() if key not in methods}
    for name in dict.fromkeys(name for inner in methods.values() for name in inner):
        if name in found:
            raise UnusableResult(
                f"tally {shown(name)} is returned both inside and outside the mapping of a "
                "method; rename one of them"
            )
        parts = {key: inner[name] for key, inner in methods.items() if name in inner}
        stacked = stack(name, [_with_own_axes(name, part, leading) for part in parts.values()])
        if not isinstance(stacked, Labelled):
            stacked = Labelled(stacked, ())
        if any(axis and axis.name == METHOD for axis in stacked.axes):
            raise UnusableResult(
                f"tally {shown(name)} is inside mappings that are nested twice, but only one "
                'level of methods is allowed; join the names of the two levels, as in {"ols, '
                'robust": {"est": 1.2}}'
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
    """Stack the parts along a new first axis. A part that is None, or masked, becomes NaN."""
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
            "a fixed length, or return a summary such as its mean"
        ) from None


def unmasked(value: Any) -> Any:
    return np.where(value.mask, np.nan, value.data) if np.ma.is_masked(value) else value


def _as_array(value: Any) -> np.ndarray:
    """Convert to an array, using objects for text so that numbers beside it stay numbers."""
    array = np.asarray(value)
    return np.array(value, object) if array.dtype.kind in "UT" else array


def read_block(
    columns: Mapping[Any, Any], n: int, chain: bool = False
) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
    """Check the columns of `n` histories, and return their scores and tallies.

    A masked score becomes NaN. `chain` is as in `as_columns`.
    """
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
            raise UnusableResult(
                f"the rows of tally '{name}' must all have the same length; pad them to one length"
            ) from None
        if array.shape[:1] != (n,) or array.size == 0:
            raise UnusableResult(_wrong_shape(name, array.shape, n, chain))
        if np.size(array[0]) > limits.BINS:
            raise UnusableResult(f"tally '{name}' is over the limit of {limits.BINS:,} bins")
        described = value if isinstance(value, Labelled) or hasattr(value, "dims") else array
        scores[name], tallies[name] = _as_numbers(name, array, declare(name, described))
    return scores, tallies


def _wrong_shape(name: str, shape: tuple[int, ...], n: int, chain: bool) -> str:
    if shape[:1] == (n,):
        return f"tally '{name}' has shape {shape}, so its rows are empty; give each a score"
    if n in shape[1:]:
        advice = "Histories must run along the first axis, so transpose the array"
    else:
        otherwise = ONE_CHAIN if chain else ONE_HISTORY
        advice = f"The function's second argument is the number of histories; {otherwise}"
    return (
        f"tally '{name}' must have one row for each of the n = {n} histories, but has shape "
        f"{shape}. {advice}"
    )


def _as_numbers(name: str, array: np.ndarray, tally: Tally) -> tuple[np.ndarray, Tally]:
    """Return numeric scores. Text is one-hot encoded, along a new axis of its labels."""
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
    """Whether it is None, NaN or `pandas.NA`."""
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
    """Return the tally that describes an array, whose first axis runs over histories."""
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
                "digit, and contain no slash; give units in the coordinate's `units` attribute"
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
