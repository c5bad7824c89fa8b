"""Tallies of text, which hold the share of each label. A label that is not seen has share 0."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mcpipe.errors import UnusableResult, limits
from mcpipe.statistics.tally import Axis, Tally


def label_axis(name: str, labels: Iterable[float | str]) -> Axis:
    values = tuple(sorted(set(map(str, labels))))
    if len(values) > limits.LABELS:
        raise UnusableResult(
            f"'{name}' has more than {limits.LABELS:,} different texts, such as {values[0]!r}. "
            "Each text is counted as a label, so do not return text that differs in every history"
        )
    return Axis(name, len(values), values=values, open=True)


def with_labels(tally: Tally, labels: Iterable[float | str]) -> Tally:
    """Return the tally with these labels added. A tally without labels is returned as it is."""
    if not (axis := tally.labels):
        return tally
    wider = label_axis(axis.name, [*(axis.values or ()), *labels])
    return replace(tally, axes=(*tally.axes[:-1], wider))


def reconciled(tally: Tally, other: Tally | None) -> Tally:
    """Return the tally with the other's labels added.

    If the two have different pandas indexes, only the positions along that axis are kept.
    """
    if other is None or tally is other or len(tally.axes) != len(other.axes):
        return tally
    if any(axis.of_index for axis in tally.axes):
        tally = replace(tally, axes=tuple(map(Axis.joined, tally.axes, other.axes)))
    return with_labels(tally, other.labels.values or ()) if other.labels else tally


def widened(values: np.ndarray, old: Tally, new: Tally, axis: int = -1) -> np.ndarray:
    """Extend an array from the `old` tally's labels to the `new` one's, filling in zeros."""
    if not (old.labels and new.labels) or old.labels == new.labels:
        return values
    values = np.moveaxis(values, axis, -1)
    wider = np.zeros((*values.shape[:-1], new.labels.size), values.dtype)
    wider[..., np.isin(new.labels.coordinates, old.labels.coordinates)] = values
    return np.moveaxis(wider, -1, axis)
