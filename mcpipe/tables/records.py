"""A table as rows of named values, such as `cases`: which columns are numbers, and which labels."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from mcpipe.errors import shown
from mcpipe.tables import units
from mcpipe.tables.layout import INDEX_SKIPPED, Column, Table, read_table
from mcpipe.tables.numbers import SPREADSHEET_ERROR, is_number, is_quantity, plain
from mcpipe.tables.rows import Sheet

_TRUTHS = {"true": True, "false": False}
_WRITE_PLAINLY = "write it with four decimals (1,2340) or without a thousands separator (1234)"


class Expected(NamedTuple):
    """The type and the unit of the parameter that a column gives, as far as they are known."""

    kind: type | None = None  # `str` or `float`; None if it takes either
    unit: str = ""  # empty if it has none, or if that is not known


def read_records(sheet: Sheet, expects: Callable[[str], Expected]) -> list[dict[str, Any]]:
    """Return each row as a dict by heading, without its empty cells."""
    table = read_table(sheet, labels=True)
    if table.index:
        sheet.note(INDEX_SKIPPED)
    columns = _by_name(table)
    expected = {name: expects(name) for name in columns}
    columns = {name: _without_missing(table, c, expected[name]) for name, c in columns.items()}
    numeric = [name for name, c in columns.items() if not _is_text(table, c, expected[name].kind)]
    decimal = sheet.decimal_mark(table.cells_of(*map(columns.__getitem__, numeric)), _WRITE_PLAINLY)
    records: list[dict[str, Any]] = [{} for _ in table.rows]
    for name, column in columns.items():
        by = _factor(table, column, expected[name].unit) if name in numeric else 1.0
        for record, (line, text) in zip(records, table.cells_of(column), strict=True):
            if text:
                record[name] = _value(sheet, line, text, decimal, by) if name in numeric else text
    return records


def _by_name(table: Table) -> dict[str, Column]:
    assert table.heading
    for column in table.columns:
        for line, text in table.cells_of(column):
            if text and not column.heading:
                message = (
                    f"{shown(text)} has no heading above it; add one, or if it is part of a "
                    "number with a decimal comma, put that number in quotes"
                )
                raise table.sheet.error(message, line)
            if SPREADSHEET_ERROR.fullmatch(text):
                raise table.sheet.error(
                    f"{shown(text)} is a spreadsheet's error value; correct that cell, and export "
                    "the table again",
                    line,
                )
    names = [_name_and_unit(column)[0] for column in table.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise table.sheet.error(f"has two columns named {shown(repeated[0])}", table.heading.line)
    return dict(zip(names, table.columns, strict=True))


def _name_and_unit(column: Column) -> tuple[str, str]:
    name, inside = units.split_heading(plain(column.heading))
    if not name or inside.isdecimal():  # `beta[0]` is a name
        name, inside = column.heading, ""
    return name, column.unit or inside.strip("-")


def _without_missing(table: Table, column: Column, expected: Expected) -> Column:
    """Empty the cells that hold R's NA. Among labels without quotes, NA is kept as a label."""
    pairs = list(zip(table.rows, column.cells, strict=True))
    missing = {
        row.line for row, text in pairs if text == "NA" and column.position not in row.quoted
    }
    others = [(row, text) for row, text in pairs if text and row.line not in missing]
    as_r_writes = all(
        column.position in row.quoted or is_number(text) or text.lower() in _TRUTHS
        for row, text in others
    )
    if not missing or not as_r_writes or (expected.kind is str and not others):
        return column
    table.sheet.note(f"NA under {shown(column.heading)} is read as an empty cell.", min(missing))
    return column._replace(cells=["" if row.line in missing else text for row, text in pairs])


def _is_text(table: Table, column: Column, wanted: type | None) -> bool:
    if wanted:
        return wanted is str
    cells = [(line, text) for line, text in table.cells_of(column) if text]
    if all(text.lower() in _TRUTHS for _, text in cells):
        return False
    words = [(line, text) for line, text in cells if not is_quantity(text)]
    if words and len(words) < len(cells):
        line, text = words[0]
        message = f"is not written as a number, so all of {shown(column.heading)} is read as text."
        table.sheet.note(f"{shown(text)} {message}", line)
    return bool(words) or _is_quoted(table, column) or _has_versions(table, column)


def _is_quoted(table: Table, column: Column) -> bool:
    """Whether quotes mark this column as text, in a file that does not quote its numbers.

    A file written by R is recognised by its quoted index, which begins at 1.
    """
    own = column.position
    if not all(own in row.quoted for row in table.rows if row.at(own)):
        return False
    by_r = table.index is not None and table.index.cells[0] == "1" and 0 in table.rows[0].quoted
    return by_r or any(
        is_number(row.at(other.position)) and other.position not in row.quoted
        for row in table.rows
        for other in table.columns
        if table.sheet.delimiter not in row.at(other.position)
    )


def _has_versions(table: Table, column: Column) -> bool:
    """Whether the column has both 1.1 and 1.10, or a similar pair, and so must be text.

    Without 1.1, the cell 1.10 is read as a number, with a note.
    """
    for line, text in table.cells_of(column):
        if not re.fullmatch(r"[1-9]\d*\.10", text):
            continue
        if text[:-1] in column.cells:
            message = (
                f"would be the same number, so all of {shown(column.heading)} is read as text."
            )
            table.sheet.note(f"{shown(text)} and {shown(text[:-1])} {message}", line)
            return True
        table.sheet.note(
            f"{shown(text)} is read as the number {text[:-1]}. If it is a label, annotate the "
            f"parameter as `str`, or write {{{column.heading}:s}} in a deck.",
            line,
        )
        break
    return False


def _factor(table: Table, column: Column, wanted: str) -> float:
    assert table.heading
    _, given = _name_and_unit(column)
    if not given or not any(map(is_number, column.cells)):
        return 1.0
    if not wanted:
        table.sheet.note(
            f"the numbers under {shown(column.label)} reach the model as they are, without "
            "conversion, since mcpipe does not know which unit the model expects."
        )
        return 1.0
    by = units.factor(given, wanted)
    if by is None:
        raise table.sheet.error(
            f"{shown(column.label)} is needed in {wanted}, and {shown(given)} cannot be converted "
            "to that; convert the numbers yourself, or correct the column's unit",
            table.heading.line,
        )
    return by


def _value(sheet: Sheet, line: int, text: str, decimal: str, by: float) -> Any:
    """Convert a cell of a numeric column. Words and formulas are left for the model to validate."""
    if not is_number(text) or "nan" in text.lower():
        if by != 1:
            raise sheet.error(
                f"{shown(text)} is not a number, so its unit cannot be converted", line
            )
        return _TRUTHS.get(text.lower(), text)
    if by == 1 and re.fullmatch(r"[-+]?\d+", plain(text)):
        return int(plain(text))  # exact, however long
    number = sheet.number(line, text, decimal)
    if not plain(text).endswith("%"):  # which is a fraction already
        number = units.scaled(number, by)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
