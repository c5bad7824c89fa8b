"""What the user's function returns, as tallies and rows of scores."""

import copy
import dataclasses
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpipe.errors import SimulationError, StudyError, limits, shown
from mcpipe.fields import check_variable_name
from mcpipe.models.calling import ONE_HISTORY
from mcpipe.statistics.tally import Axis, Tally


def read_block(returned: Any, n: int) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
    """The scores of `n` histories, with NaN for a masked one."""
    if not isinstance(returned, Mapping) or not returned:
        hint = f"; {ONE_HISTORY}" if isinstance(returned, numbers.Number) else ""
        raise SimulationError(
            f"the model must return a mapping from tally name to scores, "
            f"not {shown(returned)}{hint}"
        )
    scores, tallies = {}, {}
    for key, value in returned.items():
        try:
            name = check_variable_name(key)
        except StudyError as error:
            raise SimulationError(f"tally {error}") from None
        if "history" in getattr(value, "dims", ()):
            value = value.transpose("history", ...)
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise SimulationError(f"tally '{name}' must hold real numbers, not {array.dtype}")
        if array.shape[:1] != (n,) or array.size == 0:
            raise SimulationError(
                f"tally '{name}' must have one row for each of the n = {n} histories, but has "
                f"shape {array.shape}. The function's second argument is the number of histories; "
                f"{ONE_HISTORY}"
            )
        if array[0].size > limits.BINS:
            raise SimulationError(f"tally '{name}' is over the limit of {limits.BINS:,} bins")
        scores[name] = np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array
        tallies[name] = declare(name, value if hasattr(value, "dims") else array)
    return scores, tallies


def as_row(returned: Any) -> dict[Any, Any] | None:
    """One history's result, by tally. A bare number or array is the tally `value`."""
    if returned is None:
        return None
    if isinstance(returned, Mapping) or hasattr(returned, "iloc"):  # the second is a Series
        row = dict(returned.items())
    elif hasattr(returned, "_asdict"):
        row = returned._asdict()
    elif dataclasses.is_dataclass(returned):
        row = {field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)}
    else:
        row = {"value": returned}
    # The function may fill the same array again for the next history.
    return {k: v if isinstance(v, numbers.Number) else copy.deepcopy(v) for k, v in row.items()}


def stack_rows(rows: Sequence[Mapping[Any, Any] | None]) -> dict[Any, Any]:
    """Single histories as a block. A history that failed is None, and gets NaN."""
    good = [row for row in rows if row is not None]
    if len(set(map(len, good))) > 1:
        raise _uneven(good)
    block = {}
    for key in good[0]:
        try:
            values = [row[key] for row in good]
        except KeyError:
            raise _uneven(good) from None
        column = _column(key, values)
        if len(good) < len(rows) and column.dtype.kind in "biuf":
            known = column
            column = np.full((len(rows), *known.shape[1:]), np.nan)
            column[[row is not None for row in rows]] = known
        first = next((value for value in values if value is not None), None)
        if first is not None and hasattr(first, "dims"):
            column = first.expand_dims(history=len(rows)).copy(data=column)
        block[key] = column
    return block


def _column(key: Any, values: list[Any]) -> np.ndarray:
    kinds = set(map(type, values))
    if any(kind is type(None) or issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        shape = next((np.shape(value) for value in values if value is not None), ())
        values = [
            np.full(shape, np.nan) if value is None else np.ma.asarray(value, float).filled(np.nan)
            for value in values
        ]
    try:
        return np.array(values)
    except ValueError:
        raise SimulationError(
            f"tally {shown(key)} must have the same shape in every history"
        ) from None


def _uneven(rows: Sequence[Mapping[Any, Any]]) -> SimulationError:
    name = next(key for row in rows for key in row.keys() ^ rows[0].keys())
    return SimulationError(f"tally {shown(name)} is there only in some histories; give it in all")


def declare(name: str, value: Any, independent: bool = True) -> Tally:
    """The tally that an array or a DataArray stands for, with histories along its first axis."""
    shape = value.shape[1:]
    if not hasattr(value, "dims"):
        suffixes = [""] if len(shape) == 1 else range(len(shape))
        axes = [Axis(f"{name}_bin{i}", size) for i, size in zip(suffixes, shape, strict=True)]
        return Tally(name, "1", tuple(axes), independent)
    for dimension in value.dims[1:]:
        if not re.fullmatch(r"[^\W_][^/]*(?<!\s)", str(dimension)):
            raise SimulationError(
                f"tally '{name}': the axis name {shown(dimension)} must begin with a letter or a "
                "digit, and hold no slash; give units in the coordinate's `units` attribute"
            )
    axes = []
    for dimension, size in zip(value.dims[1:], shape, strict=True):
        if dimension in value.coords:
            along = value.coords[dimension]
            points = along.values if along.dtype.kind in "iuf" else along.values.astype(str)
            axes.append(Axis.points(str(dimension), points, *_described(along, "")))
        else:
            axes.append(Axis(str(dimension), size))
    units, long_name = _described(value, name)
    return Tally(long_name, units, tuple(axes), independent)


def _described(array: Any, name: str) -> tuple[str, str]:
    return str(array.attrs.get("units", "1")), str(array.attrs.get("long_name", name))
