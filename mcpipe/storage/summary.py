"""The results table: as CSV at full precision, and as Markdown or LaTeX rounded to the errors."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

from mcpipe.analysis.results import OF_CHAINS, Row
from mcpipe.analysis.rounding import CHAIN_HEADINGS, readable

COLUMNS = (
    "experiment", "case", "tally", "mean", "std_error", "rel_error", "histories", "batches",
    "cpu_seconds", "fom", "quality", "reference", "z",
)  # fmt: skip
_HEADINGS = ("experiment", "case", "tally", "value", "R", "FOM", "quality", "z")
_NUMBERS = ("value", "R", "FOM", "z", *CHAIN_HEADINGS)
_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def _headings(rows: Sequence[Row]) -> tuple[str, ...]:
    return _HEADINGS + CHAIN_HEADINGS * any(row.of_chain for row in rows)


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = COLUMNS + OF_CHAINS * any(row.of_chain for row in rows)
    writer.writerow(columns)
    writer.writerows([_cell(getattr(row, column)) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: str | int | float) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula; the apostrophe marks it as text.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if math.isnan(value) else repr(value)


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
    lines = [list(headings), ["---:" if name in _NUMBERS else "---" for name in headings]]
    for row in readable(rows):
        lines.append([_markdown_text(row[k]) for k in headings])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_text(text: str) -> str:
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
        cells = [_latex_number(row[k]) if k in _NUMBERS else _latex_text(row[k]) for k in headings]
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_number(text: str) -> str:
    match = re.match(r"(\(?[-+]?\d[\d.,]*(?: ± [\d.]+)?\)?)(?:e([-+]?\d+))?(.*)", text, re.DOTALL)
    if not match:
        return "--" if text == "-" else text
    digits, exponent, rest = match.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return "$" + digits.replace("±", r"\pm").replace(",", "{,}") + power + "$" + _latex_text(rest)
