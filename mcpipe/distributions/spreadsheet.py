"""Columns of numbers from a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mcpipe.errors import StudyError, limits, shown, suggest, within
from mcpipe.fields import DataFile, Spec, Text, fold
from mcpipe.system.text import read_text

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' \u202f\u2009’_]+(?:[eE][-+]?\d+)?\s*%?")
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")  # a spreadsheet's, in place of a value
# Not "frequency" or "flux": such a quantity is as often what is drawn as it is a weight.
_WEIGHT = {
    "weight", "weights", "probability", "probabilities", "prob", "pdf", "counts", "intensity",
}  # fmt: skip
_TALLYING = {"count", "n", "number", "frequency", "density", "share", "fraction", "p", "y", "f"}
_LOWER, _UPPER = {"low", "lower", "min", "from", "lo"}, {"high", "upper", "max", "to", "hi"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Cell(NamedTuple):
    line: int
    text: str


class FromFile(Spec):
    file: DataFile | None = Field(None, description="a CSV file, in place of the lists")
    columns: list[Text] | None = Field(
        None, description="which of the file's columns to read, by heading or by number from 1"
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="the file's decimal mark, if a number such as 1,234 leaves it in doubt"
    )

    def read_columns(self, most: int, **inline: Sequence[float] | None) -> list[np.ndarray]:
        """Two to `most` columns from the file, or else the lists given in the study."""
        for name, values in inline.items():
            if self.file and values is not None:
                raise StudyError("give either a file or lists, not both", name)
            if not self.file and values is None:
                raise StudyError("is missing; add it, or give a `file`", name)
        if not self.file:
            return [np.array(values, float) for values in inline.values()]
        with within("file"):
            try:
                return read_table(self.file.path, most, self.columns, self.decimal)
            except StudyError as error:
                where = error.place.replace(str(self.file.path), self.file.name) or self.file.name
                raise StudyError(f"{where}: {error.message}") from None


def check_weights(weights: np.ndarray, count: int, name: str) -> None:
    if len(weights) != count:
        raise StudyError(f"expected {count} of these, got {len(weights)}", name)
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise StudyError(f"cannot be negative, but entry {row + 1} is {weights[row]:g}", name)
    if not weights.any():
        raise StudyError("are all zero", name)


def read_table(
    path: Path, most: int, columns: list[str] | None = None, decimal: str | None = None
) -> list[np.ndarray]:
    """The chosen columns. Only the last row may lack values, as it does in a list of bin edges."""
    rows, delimiter = _split(read_text(path, limits.TABLE_BYTES, numbers=True), _is_data)
    start = next((i for i, row in enumerate(rows) if _is_data(row.cells)), None)
    if start is None:
        raise StudyError("has no row with two numbers")
    heading = rows[start - 1].cells if start else []
    data = rows[start:]
    for line, cells in rows[:start]:
        numeric = any(map(_is_number, cells if cells is heading else cells[:1]))
        if numeric and len(cells) == len(data[0].cells):
            raise StudyError(
                f"{shown(delimiter.join(cells))} lacks a number", place=f"{path}:{line}"
            )
    last_label = next(cell for cell in data[-1].cells if cell)
    if fold(last_label).rstrip(":") in ("total", "sum"):
        data.pop()
    data = [row for row in data if row.cells != heading]  # files joined end to end repeat it
    picked = _pick(columns, heading, [row.cells for row in data], most)
    cells_of = [[_Cell(row.line, _text_at(row.cells, i)) for row in data] for i in picked]
    width = max(len(heading), len(data[0].cells))
    for line, cells in data:
        if any(cells[width:]):
            message = "has more values than the rows above; is a decimal comma unquoted?"
            raise StudyError(message, place=f"{path}:{line}")
    if not cells_of[-1][-1].text and most > 2:
        cells_of[-1].pop()
    if not decimal:
        numbers = [cell for column in cells_of for cell in column]
        decimal = _decimal_mark(numbers, delimiter, path, "add `decimal: '.'` or `decimal: ','`")
    return [np.array([_to_float(cell, decimal, path) for cell in column]) for column in cells_of]


def _text_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _split(
    text: str, is_data: Callable[[list[str]], bool], delimiters: str = ";\t|, "
) -> tuple[list[_Row], str]:
    """The rows that are not blank or comments, by the delimiter that finds most rows of data."""

    def rows(delimiter: str, text: str) -> list[_Row]:
        if delimiter == " ":
            text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            found = [_Row(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
        except csv.Error:
            return []
        return [row for row in found if any(row.cells) and not _is_comment(row.cells)]

    scores = {d: sum(is_data(row.cells) for row in rows(d, text[:20_000])) for d in delimiters}
    most = max(scores.values())
    delimiter = next((d for d in delimiters if 2 * scores[d] > most), delimiters[0])
    return rows(delimiter, text), delimiter


def _clean(cell: str) -> str:
    cell = cell.translate(_FULL_WIDTH).replace("−", "-").strip(" \t\u200b\ufeff")
    return re.sub(r"""^="(.*)"$|^'(?=[-+\d])""", r"\1", cell)  # spreadsheets' marks for text


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (_ERROR.fullmatch(cells[0]) and any(cells[1:]))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_data(cells: list[str]) -> bool:
    return sum(map(_is_number, cells)) >= 2


def _pick(
    columns: list[str] | None, heading: list[str], rows: list[list[str]], most: int
) -> list[int]:
    names, first = [fold(name) for name in heading], rows[0]
    if columns is None:
        by_column = zip_longest(*rows, fillvalue="")
        numeric = [2 * sum(map(_is_number, cells)) >= len(rows) for cells in by_column]
        picked = [i for i, cell in enumerate(first) if numeric[i] or _is_number(cell)]
        if len(picked) > most:
            known = f" from {', '.join(filter(None, heading))}" if heading else ""
            raise StudyError(f"has {len(picked)} columns of numbers; choose `columns`{known}")
        return _by_heading(picked, heading)
    if not 2 <= len(columns) <= most:
        count = f"2 to {most}" if most > 2 else "2"
        raise StudyError(f"`columns` must name {count} columns")
    for name in columns:
        if fold(name) not in names and not (name.isdecimal() and 0 < int(name) <= len(first)):
            raise StudyError(f"has no column {shown(name)}; {suggest(name, filter(None, heading))}")
    return [names.index(fold(name)) if fold(name) in names else int(name) - 1 for name in columns]


def _by_heading(picked: list[int], heading: list[str]) -> list[int]:
    """The weights last, and a bin's upper edge after its lower, if the headings say which they are.

    Headings that say nothing, or that all sound like weights, leave the columns as they stand.
    """
    if not picked or max(picked) >= len(heading):
        return picked
    # Units in brackets, as in "energy (counts of keV)", say nothing of a column's part.
    words = [set(re.findall(r"[^\W\d_]+", re.split(r"[(\[/]", h.lower())[0])) for h in heading]
    weights = [i for i in picked if words[i] & _WEIGHT]
    lower = [i for i in picked if words[i] & _LOWER]
    upper = [i for i in picked if words[i] & _UPPER]
    if len(picked) == 3 and len(lower) == len(upper) == 1 and lower != upper:
        return [*lower, *upper, *(i for i in picked if i not in lower + upper)]
    # In "weight,count" the first is a quantity, and the second says how often it occurs.
    if len(weights) == 1 and not any(words[i] & _TALLYING for i in picked if i not in weights):
        return [*(i for i in picked if i not in weights), *weights]
    return picked


def _heading_and_data(path: Path) -> tuple[list[str], list[list[str]]]:
    rows, _ = _split(read_text(path, limits.TABLE_BYTES, numbers=True), _is_data)
    start = next((i for i, row in enumerate(rows) if _is_data(row.cells)), 0)
    heading = rows[start - 1].cells if start else []
    return heading, [row.cells for row in rows[start:]]


def headings_read(path: Path, columns: list[str] | None) -> list[str]:
    """Those of the columns that `read_table` gives, in its order; empty where there are none."""
    heading, data = _heading_and_data(path)
    return [_text_at(heading, i) for i in _pick(columns, heading, data, most=sys.maxsize)]


def was_read_out_of_order(path: Path) -> bool:
    """Whether the headings put a table's columns in another order than the file's."""
    heading, data = _heading_and_data(path)
    picked = _pick(None, heading, data, most=sys.maxsize) if heading else []
    return picked != sorted(picked)


def read_records(path: Path) -> list[dict[str, Any]]:
    """Rows of numbers and words under headings. A row has no entry for an empty cell."""
    text = re.sub(r"\Asep=.\n", "\n", read_text(path, limits.TABLE_BYTES))
    rows, delimiter = _split(text, lambda cells: _filled(cells) >= 2, ";\t|,")
    widths = [_filled(row.cells) for row in rows]
    # A title above the headings is narrower than they are.
    candidates = range(widths.index(max(widths)) + 1) if rows else ()
    named = [i for i in candidates if _is_heading(rows[i].cells, rows[i + 1 :])]
    if not named or len(rows) == named[-1] + 1:
        raise StudyError(
            "needs a row of headings that name parameters, and rows of values under it"
        )
    line, heading = rows[named[-1]]
    if repeated := [name for name, n in Counter(filter(None, heading)).items() if n > 1]:
        raise StudyError(f"has two columns named {shown(repeated[0])}", place=f"{path}:{line}")
    data = [row for row in rows[named[-1] + 1 :] if row.cells != heading]
    numbers = [_Cell(row.line, cell) for row in data for cell in row.cells if _is_number(cell)]
    advice = "write it with four decimals, or without a thousands mark"
    decimal = _decimal_mark(numbers, delimiter, path, advice)
    return [_to_record(row, heading, decimal, path) for row in data]


def _to_record(row: _Row, heading: list[str], decimal: str, path: Path) -> dict[str, Any]:
    pairs = [(name, text) for name, text in zip_longest(heading, row.cells, fillvalue="") if text]
    place = f"{path}:{row.line}"
    for name, text in pairs:
        if not name:
            message = f"{shown(text)} has no heading; is a decimal comma unquoted?"
            raise StudyError(message, place=place)
        if _ERROR.fullmatch(text):
            raise StudyError(f"{shown(text)} is a spreadsheet's error", place=place)
    return {name: _to_value(_Cell(row.line, text), decimal, path) for name, text in pairs}


def _is_heading(cells: list[str], below: list[_Row]) -> bool:
    """Whether it has only words, and one above nearly every value."""
    if any(map(_is_number, cells)):
        return False
    if not below or any(map(_is_number, below[0].cells)):
        return True
    return _filled(cells) >= min(_filled(row.cells) for row in below)


def _to_value(cell: _Cell, decimal: str, path: Path) -> Any:
    text = cell.text
    if not _is_number(text):
        return {"true": True, "false": False}.get(text.lower(), text)
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)  # exact, however long
    number = _to_float(cell, decimal, path)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _decimal_mark(cells: list[_Cell], delimiter: str, path: Path, advice: str) -> str:
    """The first number that can be read only one way decides. If none can, nothing is guessed."""
    doubtful = None
    for cell in cells:
        marks = re.findall(r"[.,]", cell.text)
        if len(set(marks)) == 2:
            return marks[-1]
        if len(marks) > 1:
            return "." if marks[0] == "," else ","
        if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell.text):
            return marks[0]
        if marks and (marks[0] == "," or delimiter == ";"):
            doubtful = doubtful or cell
    if doubtful:
        message = f"{shown(doubtful.text)} can be read two ways; {advice}"
        raise StudyError(message, place=f"{path}:{doubtful.line}")
    return "."


def _to_float(cell: _Cell, decimal: str, path: Path) -> float:
    line, text = cell
    group = f"[{',' if decimal == '.' else '.'}' \u202f\u2009’_]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*)"
    digits = text.removesuffix("%").rstrip()
    pattern = rf"[-+]?{whole}(?:[{decimal}]\d*)?([eE][-+]?\d+)?"
    if _is_number(text) and re.fullmatch(pattern, digits):
        number = float(re.sub(group, "", digits).replace(",", "."))
        if np.isfinite(number):
            return number / 100 if text.endswith("%") else number
    message = f"expected a number, with '{decimal}' as its decimal mark, got {shown(text or None)}"
    raise StudyError(message, place=f"{path}:{line}")
