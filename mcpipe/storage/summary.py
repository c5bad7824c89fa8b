"""The results table: as CSV at full precision, and as Markdown or LaTeX rounded to the errors."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mcpipe.analysis.results import OF_CHAINS, Row
from mcpipe.analysis.rounding import CHAIN_HEADINGS, readable
from mcpipe.storage.latex import latex_number, latex_text

COLUMNS = (
    "experiment", "case", "tally", "mean", "std_error", "rel_error", "histories", "batches",
    "cpu_seconds", "fom", "quality", "reference", "z",
)  # fmt: skip
_HEADINGS = ("experiment", "case", "tally", "value", "R", "FOM", "quality", "z")
_NUMBERS = ("value", "R", "FOM", "z", *CHAIN_HEADINGS)
_FORMULA_STARTS = ("=", "+", "-", "@")


def _headings(rows: Sequence[Row]) -> tuple[str, ...]:
    return _HEADINGS + CHAIN_HEADINGS * any(row.of_chain for row in rows)


def as_csv(rows: Sequence[Row]) -> str:
    columns = COLUMNS + OF_CHAINS * any(row.of_chain for row in rows)
    return csv_text([columns, *([getattr(row, column) for column in columns] for row in rows)])


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula; the apostrophe marks it as text.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if math.isnan(value) else str(value)


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file, restval="")
        return [{column: _unmarked(cell) for column, cell in row.items()} for row in rows]


def _unmarked(cell: str) -> str:
    """Without the apostrophe that `_cell` may have added."""
    if cell[:1] == "'" and cell[1:].lstrip().startswith(_FORMULA_STARTS):
        return cell[1:]
    return cell


def as_markdown(rows: Sequence[Row]) -> str:
    headings = _headings(rows)
    body = ([markdown_text(row[k]) for k in headings] for row in readable(rows))
    return markdown_table(headings, [name in _NUMBERS for name in headings], body)


def markdown_table(headings: Sequence[str], right: list[bool], body: Iterable[list[str]]) -> str:
    """The columns for which `right` is true are aligned to the right."""
    lines = [headings, ["---:" if is_right else "---" for is_right in right], *body]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def markdown_text(text: str) -> str:
    one_line = " ".join(text.split())
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", one_line)


def as_latex(rows: Sequence[Row]) -> str:
    """A tabular that needs no package."""
    headings = _headings(rows)
    alignment = "".join("r" if name in _NUMBERS else "l" for name in headings)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(headings) + r" \\",
        r"\hline",
    ]
    for row in readable(rows):
        cells = [latex_number(row[k]) if k in _NUMBERS else latex_text(row[k]) for k in headings]
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
