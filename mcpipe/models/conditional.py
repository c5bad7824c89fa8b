"""Tallies that a Python model gives in only some histories, which the key `conditional` lists."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import UnusableResult
from mcpipe.models.return_values import is_missing, read_block
from mcpipe.statistics.tally import Tally, defined_tally, has_nan


def fill_absent(rows: Sequence[dict[Any, Any] | None], names: Collection[str]) -> None:
    """Make single histories alike: a tally is None where it has no value, or absent from all."""
    good = [row for row in rows if row is not None]
    for name in names:
        values = [row.pop(name, None) for row in good]
        values = [None if is_missing(value) else value for value in values]
        if any(value is not None for value in values):
            for row, value in zip(good, values, strict=True):
                row[name] = value


def _has_no_form(value: Any) -> bool:
    """Whether it is all None, which does not tell numbers from text."""
    items = np.asarray(getattr(value, "values", value))
    return items.dtype == object and all(map(is_missing, items.flat))


def read_with_conditional(
    columns: Mapping[Any, Any], n: int, names: Collection[str]
) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
    """As `read_block`, with a tally beside each of these that says where it had a value."""
    if not (columns or names):
        raise UnusableResult('the function returned no tallies; give some, as in {"name": value}')
    given = {k: v for k, v in columns.items() if not (k in names and _has_no_form(v))}
    scores, tallies = read_block(given, n)
    for name in names:
        flag = defined_tally(name)
        if flag in scores:
            raise UnusableResult(f"`conditional` needs the name '{flag}'; rename that tally")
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
