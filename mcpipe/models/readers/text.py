"""JSON, and named numbers in rows or columns."""

import csv
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpipe.errors import shown
from mcpipe.models.readers.content import Content, Quantity, from_mapping

BINS, VALUE = "bins", "value"
_PLUS_MINUS = ("±", "+-", "+/-")
_DECIMAL_COMMA = re.compile(r'[^",]*\S\s+[-+]?\d+,(?!0$)\d+(?:[eEdD][-+]?\d+)?(?:\s.*)?')
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_LIKE_AN_ERROR = (1e-12, 0.3)  # of the value before it
_SAY_WHICH = "set `columns: [value, error]`, or `columns: bins` if they are bins"


def read_json(text: str) -> Content:
    return from_mapping(json.loads(text, object_pairs_hook=_without_repeats))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"{shown(max(names, key=names.count))} occurs twice")
    return found


def read_table(text: str, columns: Sequence[str], decimal: str | None, strict: bool) -> Content:
    """Rows of a name and its values, or a row of names over rows of values.

    `columns` say what the numbers after a name are. Without them, two numbers are two bins only if
    the reading is not `strict` and the second does not look like the first one's error.
    """
    rows, delimiter = _rows(text, decimal)
    commas_are_usual = delimiter == ";" or (delimiter == "\t" and not strict)
    rows = _with_decimal_points(rows, decimal, commas_are_usual)
    if not rows:
        return from_mapping({})
    if _number(rows[-1][0]) is None:  # named rows, perhaps under a heading
        heading = len(rows) > 1 and all(_number(c) is None and "**" not in c for c in rows[0])
        if heading and len(rows[0]) > 2 and not columns:
            raise ValueError(
                "it has several columns of values; say what they are, as `columns: [value, error]`"
            )
        body = rows[1:] if heading else rows
        named = _without_repeats([(row[0], row[1:]) for row in body])
        return Content([_from_row(name, cells, columns, strict) for name, cells in named.items()])
    if _number(rows[0][0]) is None and {len(row) for row in rows} == {len(rows[0])}:
        named = _without_repeats([(cells[0], list(cells[1:])) for cells in zip(*rows, strict=True)])
        return Content([_from_cells(name, cells) for name, cells in named.items()])
    raise ValueError("expected rows of name,value, or a row of names over rows of values")


def _rows(text: str, decimal: str | None) -> tuple[list[list[str]], str | None]:
    lines = [line.strip() for line in text.splitlines() if line.strip() and line.lstrip()[0] != "#"]
    marks = ";,\t" if decimal != "," and all("," in line for line in lines) else ";\t"
    delimiter = next((mark for mark in marks if lines and mark in lines[-1]), None)
    if delimiter == "," and not decimal and not re.search(r",.*\.", "\n".join(lines)):
        for line in filter(_DECIMAL_COMMA.fullmatch, lines):
            raise ValueError(
                f'in {shown(line)}, the comma may be a decimal mark; set `decimal: ","` if it is, '
                'or `decimal: "."` if it ends the name'
            )
    if delimiter:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    else:
        rows = [[word for word in line.split() if word != "="] or [line] for line in lines]
    rows = [row for row in rows if any(row)]
    return [row[:-1] if len(row) > 1 and not row[-1] else row for row in rows], delimiter


def _with_decimal_points(
    rows: list[list[str]], decimal: str | None, usual: bool
) -> list[list[str]]:
    """`usual` is whether decimal commas are to be expected with this delimiter."""
    numbers = [cell for row in rows for cell in row if _number(cell.replace(",", "")) is not None]
    with_commas = {cell for cell in numbers if "," in cell}
    grouped = set(filter(_THOUSANDS.fullmatch, with_commas))
    if with_commas and not decimal:
        with_points = any("." in cell for cell in numbers)
        if grouped and (with_points or (grouped == with_commas and not usual)):
            raise ValueError(
                f"the comma in {shown(min(grouped))} may mark decimals or thousands; set "
                '`decimal: ","` or `decimal: "."`'
            )
    marked, mark = (grouped, "") if decimal == "." else (with_commas, ".")
    return [[cell.replace(",", mark) if cell in marked else cell for cell in row] for row in rows]


def _from_row(name: str, cells: list[str], columns: Sequence[str], strict: bool) -> Quantity:
    if len(cells) == 3 and cells[1] in _PLUS_MINUS:
        return _from_cells(name, cells[:1])
    if VALUE in columns and len(cells) > 1:
        if len(cells) != len(columns):
            return Quantity.refused(name, f"has {len(cells)} columns, not {len(columns)}")
        return _from_cells(name, [cells[columns.index(VALUE)]])
    quantity = _from_cells(name, cells)
    if columns or not 2 <= quantity.values.size <= 4 or quantity.values[1] < 0:
        return quantity
    value, second = np.abs(quantity.values[:2])
    like_an_error = _LIKE_AN_ERROR[0] * value <= second <= _LIKE_AN_ERROR[1] * value and value > 0
    if len(cells) == 2 and (strict or like_an_error):
        return Quantity.refused(name, f"has two numbers, like a value and its error; {_SAY_WHICH}")
    if len(cells) == 2 or like_an_error:
        warning = f"is read as {len(cells)} bins. If its second number is an error, {_SAY_WHICH}"
        return replace(quantity, warning=warning)
    return quantity


def _from_cells(name: str, cells: list[str]) -> Quantity:
    values = [_number(cell) for cell in cells]
    if None in values or not values:
        fix = "a listing needs a reader, as in `format: listing.py:read`"
        return Quantity.refused(name, f"has {shown(cells)} in place of numbers; {fix}")
    return Quantity.plain(name, values if len(values) > 1 else values[0])


def _number(cell: str) -> float | None:
    """Fortran writes 1.5D-03, and 1.5-100 when the exponent needs the room."""
    try:
        return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))", "e", cell))
    except ValueError:
        return None
