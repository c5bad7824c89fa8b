"""Reading text output: JSON, and tables of named numbers in rows or in columns."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpipe import tables
from mcpipe.errors import shown
from mcpipe.models.readers.content import Content, OutputQuantity, from_mapping, lower_name
from mcpipe.tables import Row, Sheet
from mcpipe.tables.layout import INDEX_SKIPPED, is_total, is_unnamed
from mcpipe.tables.numbers import SPREADSHEET_ERROR, is_number, to_float
from mcpipe.tables.rows import split_rows
from mcpipe.tables.units import split_heading

BINS, VALUE = "bins", "value"
_HEADINGS = ("value", "values", "mean", "result")  # after a first one such as `name`
_UNIT = ("unit", "units")
_PLUS_MINUS = ("±", "+-", "+/-")
_LIKE_AN_ERROR = (1e-12, 0.3)  # the range of the ratio of a plausible error to its value
_SAY_WHICH = "set `columns: [value, error]` if they are, or `columns: bins` if they are two bins"


def read_json(text: str) -> Content:
    return from_mapping(json.loads(text, object_pairs_hook=_without_repeats))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"{shown(max(names, key=names.count))} occurs twice")
    return found


def read_table(text: str, columns: Sequence[str], decimal: str | None, strict: bool) -> Content:
    """Read rows of a name and its values, or a row of names over rows of values.

    `columns` says what the numbers after a name are. Without it, two numbers are read as two bins
    only if `strict` is false and the second does not look like the first one's error.
    """
    sheet = tables.split_text(text, "", decimal)
    if sheet.delimiter == "," and _is_one_column(sheet):
        sheet = Sheet("", list(split_rows(text, " ")), " ", decimal)
    rows = _without_index_of_names(sheet, [row for row in sheet.rows if not row.is_comment])
    if not rows:
        return from_mapping({})
    last = rows[-2] if len(rows) > 1 and is_total(rows[-1]) else rows[-1]
    if is_number(last.at(0)):
        content = _in_columns(sheet, min(last.numbers, 2))
    else:
        content = _in_rows(sheet, rows, columns, strict)
    content.notes += sheet.notes
    return content


def _is_one_column(sheet: Sheet) -> bool:
    """Whether it is one name over numbers, so that `1,5` is one number and not two cells."""
    first, *others = [row for row in sheet.rows if not row.is_comment] or [Row(0, [])]
    return len(first.cells) == 1 and all(is_number(sheet.text_of(row)) for row in others)


def _without_index_of_names(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """Drop the row numbers that pandas and R write before a column of names."""
    if len(rows) < 2 or rows[0].at(0):
        return rows
    if not all(
        row.at(0).isdecimal() and row.at(1) and not is_number(row.at(1)) for row in rows[1:]
    ):
        return rows
    sheet.note(INDEX_SKIPPED)
    return [Row(row.line, row.cells[1:]) for row in rows]


def _in_columns(sheet: Sheet, least_numbers: int) -> Content:
    table = tables.read_table(sheet, least_numbers=least_numbers)
    unnamed = [column for column in table.columns if not column.heading]
    index = table.index or (unnamed.pop(0) if unnamed[:1] == table.columns[:1] else None)
    if unnamed or all(column is index for column in table.columns):
        raise ValueError("expected rows of name,value, or a row of names over rows of values")
    named = _without_repeats([(c.heading, c) for c in table.columns if c.heading])
    decimal = sheet.decimal_mark(table.cells_of(*table.columns))
    content = Content([_from_cells(name, c.cells, decimal, c.unit) for name, c in named.items()])
    if index:
        sheet.note(INDEX_SKIPPED)
        content.index = _from_cells("index", index.cells, decimal).values
    return content


def _in_rows(sheet: Sheet, rows: list[Row], columns: Sequence[str], strict: bool) -> Content:
    start = next((i for i, row in enumerate(rows) if _has_a_value(row)), 0)
    headings = [i for i in reversed(range(start)) if rows[i].at(1).lower() in _HEADINGS]
    headings += [i for i in range(start) if not rows[i].at(0)]  # as over an index of names
    start = headings[0] + 1 if headings else start
    setup = {}
    if start < len(rows) - 1 and _is_unit_row(rows[start]):
        setup["the row of units"] = shown(sheet.text_of(rows[start]))
        start += 1
    top, body = rows[:start], rows[start:]
    if top and not columns and min(len(top[-1].cells), len(body[0].cells)) > 2:
        raise ValueError(
            "it has several columns of values; say what each one is, as in `columns: [value, "
            "error]`"
        )
    for row in body:
        if not row.at(0):
            raise sheet.error(f"{shown(sheet.text_of(row))} has no name", row.line)
    for row in top:
        if not (headings and row is rows[headings[0]]):
            sheet.skip([row], "a title or a heading")
    sheet.skip([row for row in sheet.rows if row.is_comment and row.numbers], "a comment")
    decimal = sheet.decimal_mark([(row.line, cell) for row in body for cell in row.cells[1:]])
    named = _without_repeats([(row.cells[0], row.cells[1:]) for row in body])
    quantities = [_from_row(name, cells, decimal, columns, strict) for name, cells in named.items()]
    return Content(quantities, titles=[row.cells[0] for row in top], setup=setup)


def _is_unit_row(row: Row) -> bool:
    return not row.numbers and (not row.at(0) or row.at(0)[0] in "([-")


def _has_a_value(row: Row) -> bool:
    failed = any(map(_is_failure, row.cells[1:]))
    return failed or (row.numbers > 0 and not is_unnamed(row))


def _is_failure(cell: str) -> bool:
    """Whether the cell marks a missing number. Fortran writes stars for one that is too wide."""
    is_missing = cell.lower() in ("n/a", "na", "none", "null")
    return is_missing or "**" in cell or bool(SPREADSHEET_ERROR.fullmatch(cell))


def _from_row(
    name: str, cells: list[str], decimal: str, columns: Sequence[str], strict: bool
) -> OutputQuantity:
    if len(cells) == 3 and cells[1] in _PLUS_MINUS:
        return _from_cells(name, cells[:1], decimal)
    if VALUE in columns and len(cells) > 1:
        if len(cells) != len(columns):
            return OutputQuantity.refused(
                name, f"has {len(cells)} columns, not {len(columns)} as listed in `columns`"
            )
        unit = {word: cell for word, cell in zip(columns, cells, strict=True) if word in _UNIT}
        return _from_cells(name, [cells[columns.index(VALUE)]], decimal).recorded(unit)
    quantity = _from_cells(name, cells, decimal)
    if columns or not 2 <= quantity.values.size <= 4 or quantity.values[1] < 0:
        return quantity
    value, second = np.abs(quantity.values[:2])
    like_an_error = _LIKE_AN_ERROR[0] * value <= second <= _LIKE_AN_ERROR[1] * value and value > 0
    if len(cells) == 2 and (strict or like_an_error):
        return OutputQuantity.refused(
            name, f"has two numbers, like a value and its error; {_SAY_WHICH}"
        )
    if len(cells) == 2 or like_an_error:
        return replace(quantity, may_hold_error=True)
    return quantity


def _from_cells(name: str, cells: list[str], decimal: str, unit: str = "") -> OutputQuantity:
    """Convert cells to a quantity.

    Its name is kept as typed. But a name cannot contain a slash, so a unit with one is split off.
    """
    if "/" in split_heading(name)[1]:
        name, unit = split_heading(name)
    values = [to_float(cell, decimal) for cell in cells]
    if None in values or not values:
        wrong = [cell for cell, value in zip(cells, values, strict=True) if value is None]
        if any(map(is_number, wrong)):
            return OutputQuantity.refused(
                name, f"has {shown(wrong)}, but the decimal mark is taken to be '{decimal}'"
            )
        fix = "to read free-form text, write a reader and name it as in `format: listing.py:read`"
        refused = OutputQuantity.refused(name, f"has {shown(wrong)} in place of numbers; {fix}")
        return replace(refused, labels=cells if len(wrong) == len(cells) else ())
    quantity = OutputQuantity.plain(name, values if len(values) > 1 else values[0])
    tally = replace(quantity.tally, units=unit or "1")
    return replace(quantity, tally=tally, qualifier=lower_name(unit))
