"""summary.csv: one row per case and scalar tally, at full precision."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path

from mcpipe.analysis.results import Row
from mcpipe.storage.files import write_text

COLUMNS = (
    *("experiment", "case", "tally", "mean", "std_error", "rel_error", "histories", "batches"),
    *("cpu_seconds", "fom", "quality", "reference", "z"),
)


def write_summary(rows: Iterable[Row], path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows([_cell(getattr(row, column)) for column in COLUMNS] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: str | int | float) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula; the apostrophe marks it as text.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if math.isnan(value) else repr(value)
