"""Columns of numbers from a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from mcpipe import limits
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import DataFile, Spec, Text, fold
from mcpipe.text import read_text

_Row = tuple[int, list[str]]  # its line, and its cells
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' \u202f\u2009’_]+(?:[eE][-+]?\d+)?\s*%?")
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")  # a spreadsheet's, in place of a value
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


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
    rows, delimiter = _split(read_text(path, limits.TABLE_BYTES))
    start = next((i for i, row in enumerate(rows) if _is_data(row[1])), None)
    if start is None:
        raise StudyError("has no row with two numbers")
    heading, data = rows[start - 1][1] if start else [], rows[start:]
    for line, cells in rows[:start]:
        numeric = any(map(_is_number, cells if cells is heading else cells[:1]))
        if numeric and len(cells) == len(data[0][1]):
            raise StudyError(
                f"{shown(delimiter.join(cells))} lacks a number", place=f"{path}:{line}"
            )
    if fold(next(filter(None, data[-1][1]))).rstrip(":") in ("total", "sum"):
        data.pop()
    data = [row for row in data if row[1] != heading]  # files joined end to end repeat it
    picked = _pick(columns, heading, [cells for _, cells in data], most)
    cells_of = [[(line, (cells + [""] * (i + 1))[i]) for line, cells in data] for i in picked]
    width = max(len(heading), len(data[0][1]))
    for line, cells in data:
        if any(cells[width:]):
            message = "has more values than the rows above; is a decimal comma unquoted?"
            raise StudyError(message, place=f"{path}:{line}")
    if not cells_of[-1][-1][1] and most > 2:
        cells_of[-1].pop()
    decimal = decimal or _decimal_mark([cell for c in cells_of for cell in c], delimiter, path)
    return [np.array([_to_float(cell, decimal, path) for cell in column]) for column in cells_of]


def _split(text: str) -> tuple[list[_Row], str]:
    """The rows that are not blank or comments, by the delimiter that finds most rows of numbers."""

    def rows(delimiter: str, text: str) -> list[_Row]:
        if delimiter == " ":
            text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            found = [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
        except csv.Error:
            return []
        return [row for row in found if any(row[1]) and not _is_comment(row[1])]

    scores = Counter({d: sum(_is_data(r[1]) for r in rows(d, text[:20_000])) for d in ";\t|, "})
    most = scores.most_common(1)[0][1]
    delimiter = next(d for d in scores if 2 * scores[d] > most or not most)
    return rows(delimiter, text), delimiter


def _clean(cell: str) -> str:
    cell = cell.translate(_FULL_WIDTH).replace("−", "-").strip(" \t\u200b\ufeff")
    return re.sub(r"""^="(.*)"$|^'(?=[-+\d])""", r"\1", cell)  # spreadsheets' marks for text


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (_ERROR.fullmatch(cells[0]) and any(cells[1:]))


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
            known = f" from {', '.join(filter(None, heading))}" * bool(heading)
            raise StudyError(f"has {len(picked)} columns of numbers; choose `columns`{known}")
        return picked
    if not 2 <= len(columns) <= most:
        raise StudyError(f"`columns` must name 2{f' to {most}' * (most > 2)} columns")
    for name in columns:
        if fold(name) not in names and not (name.isdecimal() and 0 < int(name) <= len(first)):
            raise StudyError(f"has no column {shown(name)}; {suggest(name, filter(None, heading))}")
    return [names.index(fold(name)) if fold(name) in names else int(name) - 1 for name in columns]


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str, path: Path) -> str:
    """The first number that can be read only one way decides. If none can, nothing is guessed."""
    doubtful = None
    for line, cell in cells:
        marks = re.findall(r"[.,]", cell)
        if len(set(marks)) == 2:
            return marks[-1]
        if len(marks) > 1:
            return "." if marks[0] == "," else ","
        if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
            return marks[0]
        if marks and (marks[0] == "," or delimiter == ";"):
            doubtful = doubtful or (line, cell)
    if doubtful:
        message = f"{shown(doubtful[1])} can be read two ways; add `decimal: '.'` or `decimal: ','`"
        raise StudyError(message, place=f"{path}:{doubtful[0]}")
    return "."


def _to_float(cell: tuple[int, str], decimal: str, path: Path) -> float:
    line, text = cell
    group = f"[{',' if decimal == '.' else '.'}' \u202f\u2009’_]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*)"
    digits = text.removesuffix("%").rstrip()
    if _is_number(text) and re.fullmatch(
        rf"[-+]?{whole}(?:[{decimal}]\d*)?([eE][-+]?\d+)?", digits
    ):
        number = float(re.sub(group, "", digits).replace(",", "."))
        if np.isfinite(number):
            return number / 100 if text.endswith("%") else number
    message = f"expected a number, with '{decimal}' as its decimal mark, got {shown(text or None)}"
    raise StudyError(message, place=f"{path}:{line}")
