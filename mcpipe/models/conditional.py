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
    """Give the conditional tallies `names` the same keys in all rows, in place.

    A tally is None in the rows where it has no value. If it has none in any row, it is removed.
    """
    good = [row for row in rows if row is not None]
    for name in names:
        values = [row.pop(name, None) for row in good]
        values = [None if is_missing(value) else value for value in values]
        if any(value is not None for value in values):
            for row, value in zip(good, values, strict=True):
                row[name] = value


def _is_all_missing(value: Any) -> bool:
    """Whether every item is missing, so that the tally could be either numbers or text."""
    items = np.asarray(getattr(value, "values", value))
    return items.dtype == object and all(map(is_missing, items.flat))


def read_with_conditional(
    columns: Mapping[Any, Any], n: int, names: Collection[str], chain: bool = False
) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
    """Call `read_block`, and add an indicator tally for each conditional tally in `names`.

    The indicator is 1 in the histories where the conditional tally has a value.
    """
    if not (columns or names):
        raise UnusableResult(
            'the function returned no tallies; return at least one, as in {"name": value}'
        )
    given = {k: v for k, v in columns.items() if not (k in names and _is_all_missing(v))}
    scores, tallies = read_block(given, n, chain)
    for name in names:
        flag = defined_tally(name)
        if flag in scores:
            raise UnusableResult(
                f"`conditional` needs the name '{flag}' for the share of histories in which "
                f"'{name}' has a value; rename your tally '{flag}'"
            )
        scores[flag] = np.zeros(n)
        tallies[flag] = Tally(f"share of histories with a value of {name}", defines=name)
        if name in scores:
            scores[flag] = 1.0 - has_nan(scores[name])
            tallies[name] = replace(tallies[name], conditional=True)
    return scores, tallies


def partly_defined(scores: Mapping[str, np.ndarray], names: Collection[str]) -> Iterator[Finding]:
    """Yield a finding for each array tally that is NaN in only some bins of a history.

    All bins of a tally count the same histories, so such a history is left out of every bin.
    """
    for name in sorted(scores.keys() & names):
        rows = scores[name]
        if rows.ndim > 1 and np.isfinite(rows[has_nan(rows)]).any():
            yield Finding.of("partly_defined", name)
