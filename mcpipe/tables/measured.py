"""A table of measured points: x, y, and perhaps the standard uncertainty of y."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcpipe.errors import shown
from mcpipe.tables.curves import Curve, named_columns, numeric_columns
from mcpipe.tables.layout import Column, Table, read_table
from mcpipe.tables.rows import read_sheet
from mcpipe.tables.units import unit_at_end

_UNCERTAINTY = re.compile(
    r"(?<![a-z])(err(or)?s?|unc\w*|sigma|s\.?d|se|sem|std\w*|dy)(?![a-z])|[±σ]|\+/?-", re.I
)
_RELATIVE = re.compile(r"(?<![a-z])(rel(ative)?|frac(tional)?)(?![a-z])|relerr", re.I)
_MISSING = ("", "-", "na", "n/a", "#n/a", "nan")


@dataclass(frozen=True)
class MeasuredPoints:
    x: np.ndarray  # numbers, or text
    y: np.ndarray
    error: np.ndarray  # NaN where the table gives none
    notes: list[str]  # on how it was read


def read_measured(
    path: Path,
    name: str,
    chosen: Sequence[str] | None = None,
    decimal: str | None = None,
    units: tuple[str, str] = ("1", "1"),
    labels: bool = False,
) -> MeasuredPoints:
    """Read the points, converting columns whose headings have units to the `units` of x and y.

    With `labels`, x is text, such as the names of methods.
    """
    sheet = read_sheet(path, name, decimal, labels)
    table = read_table(sheet, labels)
    x, y, *error = named_columns(table, chosen, 3) if chosen else _by_heading(table, labels)
    numbers = _numbers(table, [*[x] * (not labels), y, *error])
    xs = np.array(x.cells, object) if labels else numbers.pop(0)
    points = Curve(table, [x, y], [xs, numbers[0]])
    if units[0] != "1" and not labels:
        points.convert_coordinates(units[0])
    if units[1] != "1":
        points.convert_values([units[1]])
    xs, ys = points.numbers
    errors = np.full(len(ys), np.nan)
    if error:
        errors = _absolute(table, y, error[0], numbers[1], ys, units[1])
    if (errors < 0).any():
        line = table.rows[int(np.argmax(errors < 0))].line
        raise sheet.error("the uncertainty in this row is negative", line)
    complete = ~np.isnan(ys) & (xs == xs)
    sheet.skip([row for row, ok in zip(table.rows, complete, strict=True) if not ok], "incomplete")
    if not complete.any():
        raise sheet.error("has no row with both an x and a y")
    return MeasuredPoints(xs[complete], ys[complete], errors[complete], sheet.notes)


def _by_heading(table: Table, labels: bool) -> list[Column]:
    """Return the columns of x, y and any uncertainty.

    They are in the order of the file, except that one headed as an uncertainty comes last.
    """
    columns = numeric_columns(table, 3)
    if labels:
        first = table.index or table.columns[0]
        columns = [first, *(column for column in columns if column is not first)]
    if not 2 <= len(columns) <= 3:
        raise table.sheet.error(
            "needs a column for x, one for y, and optionally one for the uncertainty of y"
        )
    marked = [column for column in columns[1:] if _UNCERTAINTY.search(column.heading)]
    if len(columns) == 3 and len(marked) == 1:
        return [*(column for column in columns if column not in marked), *marked]
    if marked == columns[1:] and len(columns) == 2 < len(table.columns):
        raise table.sheet.error(
            f"only {shown(columns[0].heading)} and {shown(columns[1].heading)} hold plain numbers, "
            "and the second looks like an uncertainty; if they are x and y, say so in `columns`"
        )
    if len(columns) == 3 and columns[2].heading:
        table.sheet.note(
            f"the column {shown(columns[2].heading)} is taken as the uncertainty of "
            f"{shown(columns[1].heading)}; if it is not, choose `columns`."
        )
    return columns


def _numbers(table: Table, columns: list[Column]) -> list[np.ndarray]:
    sheet = table.sheet
    decimal = sheet.decimal_mark(table.cells_of(*columns))

    def number(line: int, text: str) -> float:
        if text.lower() in _MISSING:
            return np.nan
        if np.isinf(found := sheet.number(line, text, decimal)):
            raise sheet.error(f"expected a number that is finite, got {shown(text)}", line)
        return found

    for column in columns:
        for line, text in table.cells_of(column):
            if text.endswith("%") and column is columns[-1]:
                raise sheet.error("put the % in the heading, as in 'error (%)'", line)
    return [np.array([number(*cell) for cell in table.cells_of(column)]) for column in columns]


def _absolute(
    table: Table, y: Column, column: Column, errors: np.ndarray, ys: np.ndarray, unit: str
) -> np.ndarray:
    """Return the uncertainties as absolute ones, in the `unit` of the converted values `ys`."""
    in_percent = "%" in column.label and "%" not in y.label
    if in_percent or _RELATIVE.search(column.label):
        return errors * np.abs(ys) / (100 if "%" in column.label else 1)
    own = Curve(table, [column if unit_at_end(column.label) else y], [errors])
    if unit != "1":
        own.convert_values([unit])
    return own.numbers[0]
