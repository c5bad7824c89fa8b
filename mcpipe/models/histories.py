"""What the user's function returns for single histories, stacked into a block."""

import copy
import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpipe.errors import UnusableResult, shown
from mcpipe.models.labelled import Labelled, from_pandas, is_pandas
from mcpipe.models.return_values import fields_of, is_record, stack, with_methods


def as_row(returned: Any) -> dict[Any, Any] | None:
    """Return one history's result as a dict by tally. A bare value is the tally `value`."""
    if returned is None:
        return None
    if is_pandas(returned) and returned.ndim == 2:
        rows = from_pandas(np.empty(len(returned)), [returned.index])
        row = {
            name: rows.like(column.to_numpy(copy=True).reshape(rows.values.shape))
            for name, column in returned.items()
        }
    elif isinstance(returned, Mapping) or is_pandas(returned):
        row = dict(returned.items())
    elif hasattr(returned, "_asdict"):
        row = returned._asdict()
    elif dataclasses.is_dataclass(returned):
        row = fields_of(returned)
    else:
        row = {"value": returned}
    return with_methods({key: _own_copy(value) for key, value in row.items()}, leading=0)


def _own_copy(value: Any) -> Any:
    """Copy a mutable value, since the function may reuse the array for the next history."""
    if isinstance(value, float | numbers.Number | str | Labelled):
        return value
    if is_record(value):
        return as_row(value)
    if is_pandas(value):
        return from_pandas(value.to_numpy(copy=True), value.axes)
    return copy.deepcopy(value)


def stack_rows(rows: Sequence[Mapping[Any, Any] | None]) -> dict[Any, Any]:
    """Stack single histories into one array for each tally. A failed row (None) gets NaN."""
    good = [row for row in rows if row is not None]
    if len(set(map(len, good))) > 1:
        raise _uneven(good)
    block = {}
    for key in good[0]:
        try:
            values = [row[key] for row in good]
        except KeyError:
            raise _uneven(good) from None
        stacked = stack(key, values)
        column = stacked.values if isinstance(stacked, Labelled) else stacked
        if len(good) < len(rows):
            known, kind = column, float if column.dtype.kind in "biuf" else object
            column = np.full((len(rows), *known.shape[1:]), np.nan, kind)
            column[[row is not None for row in rows]] = known
        first = next((value for value in values if value is not None), None)
        if first is not None and hasattr(first, "dims"):
            column = first.expand_dims(history=len(rows)).copy(data=column)
        block[key] = stacked.like(column) if isinstance(stacked, Labelled) else column
    return block


def _uneven(rows: Sequence[Mapping[Any, Any]]) -> UnusableResult:
    name = next(key for row in rows for key in row.keys() ^ rows[0].keys())
    return UnusableResult(
        f"the function returns the tally {shown(name)} only in some histories; return it in all, "
        "or list it under `conditional`"
    )
