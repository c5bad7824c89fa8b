"""The short summary of a merged file that a run prints, and records in its history.

The merge leaves this in its stamp, because a file with many tallies takes seconds to open.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mcpipe.analysis.findings import messages_of, untrusted_bins
from mcpipe.analysis.results import Row, leading_rows, rows_of, shown_first
from mcpipe.analysis.rounding import readable
from mcpipe.provenance import release
from mcpipe.storage.merged import schedule_record

if TYPE_CHECKING:
    import xarray as xr

_HEADLINES = 20  # rows of each experiment in the history
_ROWS = 24  # of each experiment on the terminal
_MESSAGES = 8  # of each experiment on the terminal


@dataclass(frozen=True)
class Synopsis:
    release: str  # that made this synopsis
    recipe: str | None  # a file with failed cases has none
    digest: str
    schedule: dict[str, Any] | list[int]  # as `schedule_record` gives it
    headlines: list[dict[str, Any]]
    table: list[dict[str, str]]
    notes: list[str]

    @classmethod
    def of(cls, dataset: "xr.Dataset", name: str) -> "Synopsis":
        rows = list(rows_of(dataset))
        answers_first = sorted(rows, key=lambda row: not row.is_answer)
        return cls(
            release(),
            dataset.attrs.get("recipe"),
            dataset.attrs["digest"],
            schedule_record(dataset),
            [_headline(row) for row in answers_first[:_HEADLINES]],
            *table_and_notes(dataset, name, _ROWS, rows=rows),
        )


def table_and_notes(
    dataset: "xr.Dataset",
    name: str,
    most_rows: int | None = None,
    every: bool = False,
    rows: list[Row] | None = None,
) -> tuple[list[dict[str, str]], list[str]]:
    """Return the rows to print for an experiment, and the messages to print below them.

    If the experiment has `show`, only those tallies are included, unless `every` is set. The table
    is cut to `most_rows`, or to three times as many if `show` chose them.
    """
    leading, others = leading_rows(dataset, rows)
    rows = leading + others
    shown = rows if every else leading or others
    if most_rows is not None:
        shown = leading[: 3 * most_rows] or _most_important(others, most_rows)
    notes = []
    if len(shown) < len(rows):
        hint = "" if leading else "; the key `show` chooses the tallies to print"
        notes.append(f"{name}: {len(rows) - len(shown)} more rows are in summary.csv{hint}")
    if not rows:
        notes.append(f"{name}: its tallies are arrays; see its figures and its merged file")
    notes += [f"{name}: {text}" for text in _on_arrays(dataset, bool(rows))][:_MESSAGES]
    messages = messages_of(dataset)
    for kind, cases, text in messages[:_MESSAGES]:
        subject = f"{name} ({cases})" if cases else name
        notes.append(f"{kind}: {subject}: {text}")
    if (more := len(messages) - _MESSAGES) > 0:
        notes.append(f"{name}: {more} more warnings and notes are in report.html")
    return readable(shown), notes


def _on_arrays(dataset: "xr.Dataset", has_rows: bool) -> Iterator[str]:
    """Describe the arrays that the user looks for, but that are too large to have rows."""
    wanted = shown_first(dataset)
    for tally, (untrusted, bins) in untrusted_bins(dataset).items():
        if untrusted and (tally in wanted or not has_rows):
            yield f"the array '{tally}' is not reliable in {untrusted:,} of its {bins:,} bins"
        elif tally in wanted and has_rows:
            yield f"'{tally}' is an array; see the figures and the merged file"


def _most_important(rows: list[Row], most: int) -> list[Row]:
    """Return the `most` important rows, in their original order.

    Bins of arrays that have no reference value are dropped first, and answers last.
    """

    def minor(i: int) -> tuple[bool, bool]:
        row = rows[i]
        return not row.is_answer, row.tally != row.variable and math.isnan(row.reference)

    kept = sorted(range(len(rows)), key=minor)[:most]
    return [rows[i] for i in sorted(kept)]


def _headline(row: Row) -> dict[str, Any]:
    return {
        "case": row.case,
        "tally": row.tally,
        "quality": row.quality,
        "mean": row.mean if math.isfinite(row.mean) else None,
        "std_error": row.std_error if math.isfinite(row.std_error) else None,
    }
