"""Text as rows of cells: the delimiter, quotes, comments and the decimal mark."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mcpipe.errors import StudyError, limits, shown
from mcpipe.system.text import read_text
from mcpipe.tables.numbers import SPREADSHEET_ERROR, is_number, marks_in, to_float

SET_DECIMAL = 'set `decimal: ","` or `decimal: "."`'
_ONE_COLUMN = "\x1f"  # a delimiter that occurs in no text, so that each row is one cell
_SAMPLE = 20_000  # characters from which the delimiter is found
_STATED_DELIMITER = re.compile(r'\A\s*"?sep=(.)"?[;,\t]*$', re.MULTILINE | re.IGNORECASE)
_DECORATION = re.compile(r"\s*(?:```\w*|[-=_+|: ]*[-=]{3}[-=_+|: ]*)\s*")  # a fence or a rule
_MARKED_AS_TEXT = re.compile(r"""="(.*)"|'([-+\d].*)""")  # by a spreadsheet
_PADDING = " \t\u200b\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]
    # The positions of cells that are quoted though they hold no delimiter.
    quoted: frozenset[int] = frozenset()

    def at(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        is_error = SPREADSHEET_ERROR.fullmatch(self.at(0)) and len(self.filled) > 1
        return self.at(0).startswith("#") and not is_error and 0 not in self.quoted


@dataclass
class Sheet:
    """A file's rows, before anything is known of what they mean."""

    name: str  # the file's name in messages; empty if the caller names the file itself
    rows: list[Row]  # comments too, but no empty ones; a row ends with its last filled cell
    delimiter: str
    decimal: str | None = None  # if the study states it
    notes: list[str] = field(default_factory=list)  # notes for the user on how it was read

    def error(self, message: str, line: int | None = None) -> StudyError:
        """Return an error whose message begins with this file and line.

        The error's own place is left free for the study's file and line, which are added later.
        """
        return StudyError(self._placed(message, line))

    def note(self, message: str, line: int | None = None) -> None:
        self.notes.append(self._placed(message, line))

    def _placed(self, message: str, line: int | None) -> str:
        if line is None:
            return f"{self.name}: {message}" if self.name else message
        return f"{self.name}:{line}: {message}" if self.name else f"line {line}: {message}"

    def text_of(self, row: Row) -> str:
        return self.delimiter.join(row.cells)

    def skip(self, rows: Sequence[Row], reason: str) -> None:
        """Add a note that these rows are skipped, and why."""
        if rows:
            text, others = self.text_of(rows[0]), [str(row.line) for row in rows[1:]]
            if not self.name:  # mask the numbers, so that all runs of a program give the same note
                text = re.sub(r"\d[\d.]*", "…", text)
            listed = ", ".join(others[:10]) + (" and more" if len(others) > 10 else "")
            also = f", and so {'are lines' if others[1:] else 'is line'} {listed}" if others else ""
            self.note(f"{shown(text)} is skipped as {reason}{also}.", rows[0].line)

    def decimal_mark(self, cells: Sequence[tuple[int, str]], advice: str = SET_DECIMAL) -> str:
        """Return the decimal mark of these cells, each given as (line number, text).

        The first unambiguous number decides. If there is none, semicolons as delimiters suggest a
        decimal comma. With semicolons, a point could also be a thousands separator, so it is
        ambiguous unless the file is a program's output.
        """
        if self.decimal:
            return self.decimal
        decimal, unclear = marks_in(text for _, text in cells)
        if decimal:
            return decimal
        if self.delimiter == ";" and unclear.keys() == {","}:
            self.note("commas in numbers are read as decimal marks, as is usual with semicolons.")
            return ","
        if "," in unclear or (unclear and self.delimiter == ";" and self.name):
            line, text = cells[min(unclear.values())]
            message = "can be read two ways, since its separator may mark decimals or thousands"
            raise self.error(f"{shown(text)} {message}; {advice}", line)
        return "."

    def number(self, line: int, text: str, decimal: str) -> float:
        number = to_float(text, decimal)
        if number is not None:
            return number
        if is_number(text):
            hint = f"; the file's other numbers have '{decimal}' as their decimal mark"
        elif re.fullmatch(r"[-+]?[\d.,]+ ?[^\W\d]+", text):
            hint = "; a unit belongs in the heading, as in 'energy (keV)'"
        else:
            hint = ""
        raise self.error(f"expected a number, got {shown(text or None)}{hint}", line)


def read_sheet(path: Path, name: str, decimal: str | None = None, labels: bool = False) -> Sheet:
    """Read a file as rows of cells. With `labels`, cells may be text that contains spaces."""
    text = read_text(path, limits.TABLE_BYTES, numbers=not labels)
    return split_text(text, name, decimal, labels)


def split_text(text: str, name: str, decimal: str | None = None, labels: bool = False) -> Sheet:
    sheet = Sheet(name, [], _ONE_COLUMN, decimal)
    if stated := _STATED_DELIMITER.match(text):  # Excel's way to name it
        sheet.delimiter, text = stated[1], "\n" * stated[0].count("\n") + text[stated.end() :]
    else:
        sheet.delimiter = _find_delimiter(sheet, text, labels)
    sheet.rows = list(split_rows(text, sheet.delimiter))
    return sheet


def _find_delimiter(sheet: Sheet, text: str, labels: bool) -> str:
    """Return the first delimiter that gives over half as many rows of data as the best one."""
    sample = re.sub(r"(?m)^[ \t]*#(?!\d).*", "", text)
    end = sample.find("\n", _SAMPLE)
    sample = sample if end < 0 else sample[:end]

    def rows_of_data(delimiter: str) -> list[Row]:
        rows = [row for row in split_rows(sample, delimiter) if len(row.filled) > 1]
        return rows if labels else [row for row in rows if any(map(is_number, row.filled[1:]))]

    found = {delimiter: rows_of_data(delimiter) for delimiter in ";\t|," + ("" if labels else " ")}
    if found["\t"] and found.get(" "):  # a tab is a space too, so the last row decides
        del found[" " if found["\t"][-1].line >= found[" "][-1].line else "\t"]
    most = max(map(len, found.values()))
    best = next((d for d, rows in found.items() if 2 * len(rows) > most), None)
    if best is None:  # there is one column, or no value is a number
        last = sample.rstrip().rpartition("\n")[2]
        if labels or (is_number(last.strip()) and last[-1] != ","):
            return _ONE_COLUMN
        return next((d for d in found if d in last.strip()), _ONE_COLUMN)
    if best == "," and not labels:
        return _comma_or_space(sheet, found[","], found.get(" ", []))
    return best


def _comma_or_space(sheet: Sheet, by_comma: list[Row], by_space: list[Row]) -> str:
    """Choose between comma and space as the delimiter.

    In `dose 1,52`, the comma may be a decimal mark, or may follow the name `dose 1`.
    """
    within_numbers = {
        row.line: row
        for row in by_space
        if all(is_number(cell) and cell[-1] != "," for cell in row.cells if "," in cell)
    }
    if any(row.line not in within_numbers for row in by_comma):
        return ","
    if len(by_space) > len(by_comma) or sheet.decimal == ",":
        return " "
    if sheet.decimal or all(row.cells[-1] == "0" for row in by_comma):
        return ","
    row = within_numbers[by_comma[0].line]
    raise sheet.error(
        f'in {shown(" ".join(row.cells))}, the comma may be a decimal mark; set `decimal: ","` if '
        'it is, or `decimal: "."` if it separates two columns',
        row.line,
    )


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty. The csv module would not say which cells were quoted."""
    between, padding = (r" \t", r" \t") if delimiter == " " else (re.escape(delimiter), " ")
    in_quotes = r'"((?:[^"]++|"")*+)"'
    cell = re.compile(rf"[{padding}]*+(?:{in_quotes} *?(?=[{between}\n]|\Z)|([^{between}\n]*))")
    start, line = 0, 1
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        quoted: set[int] = set()
        if _DECORATION.fullmatch(text, start, end):
            cells = []
        elif not re.search("[\"']", text[start:end]):
            cells = text[start:end].split(None if delimiter == " " else delimiter)
        else:
            cells, end = _split_quoted(text, start, cell, quoted)
        cells = [each.strip(_PADDING) for each in cells]
        if delimiter == " ":
            cells = [each for each in cells if each != "="]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            needless = frozenset(i for i in quoted if i < len(cells) and delimiter not in cells[i])
            yield Row(line, cells, needless)
        start, line = end + 1, line + 1 + text.count("\n", start, end)


def _split_quoted(
    text: str, start: int, cell: re.Pattern[str], quoted: set[int]
) -> tuple[list[str], int]:
    """Return one row's cells and its end. The positions of quoted cells are added to `quoted`."""
    cells: list[str] = []
    while True:
        match = cell.match(text, start)
        assert match
        content = match[2] if match[1] is None else match[1].replace('""', '"')
        if marked := _MARKED_AS_TEXT.fullmatch(content):
            content = marked[1] or marked[2] or ""
        if marked or match[1] is not None:
            quoted.add(len(cells))
        cells.append(content)
        if text[match.end() : match.end() + 1] in ("\n", ""):
            return cells, match.end()
        start = match.end() + 1
