"""Tallies that a Python model gives in only some histories, which the key `conditional` lists."""

import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import SimulationError
from mcpipe.models.returned import read_block
from mcpipe.statistics.tally import Tally, defined_tally


def fill_absent(rows: Sequence[dict[Any, Any] | None], names: Collection[str]) -> None:
    """Make single histories alike: a tally is None where it has no value, or absent from all."""
    good = [row for row in rows if row is not None]
    for name in names:
        values = [row.pop(name, None) for row in good]
        values = [None if _is_nan(value) else value for value in values]
        if any(value is not None for value in values):
            for row, value in zip(good, values, strict=True):
                row[name] = value


def _is_nan(value: Any) -> bool:
    return isinstance(value, numbers.Real) and value != value


def read_with_conditional(
    returned: Any, n: int, names: Collection[str]
) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
    """As `read_block`, with a tally beside each of these that says where it had a value."""
    if not names or not isinstance(returned, Mapping):
        return read_block(returned, n)
    given = dict(returned)
    for name in set(names) & given.keys():
        if given[name] is None:
            del given[name]
        elif np.asarray(given[name]).dtype == object:
            given[name] = [np.nan if value is None else value for value in given[name]]
    scores, tallies = read_block(given, n) if given else ({}, {})
    for name in names:
        flag = defined_tally(name)
        if flag in scores:
            raise SimulationError(f"`conditional` needs the name '{flag}'; rename that tally")
        scores[flag] = np.zeros(n)
        tallies[flag] = Tally(f"share of histories with a value of {name}", defines=name)
        if name in scores:
            scores[flag] = 1.0 - has_nan(scores[name])
            tallies[name] = replace(tallies[name], conditional=True)
    return scores, tallies


def partly_defined(scores: Mapping[str, np.ndarray], names: Collection[str]) -> Iterator[Finding]:
    """An array's bins share their histories, so one without a value takes the others with it."""
    for name in sorted(scores.keys() & names):
        rows = scores[name]
        if rows.ndim > 1 and np.isfinite(rows[has_nan(rows)]).any():
            yield Finding.of("partly_defined", name)


def has_nan(rows: np.ndarray) -> np.ndarray:
    """For each history."""
    if rows.dtype.kind != "f":
        return np.zeros(len(rows), bool)
    return np.isnan(rows.reshape(len(rows), -1)).any(axis=1)
