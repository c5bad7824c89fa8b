"""Where a table's heading, units and data are, among titles, totals and an index column."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from mcpipe.errors import shown
from mcpipe.tables import units
from mcpipe.tables.headings import names_a_coordinate
from mcpipe.tables.numbers import is_number, is_quantity, marks_in, plain, to_float
from mcpipe.tables.rows import Row, Sheet

INDEX_SKIPPED = "the first column has no heading, and is skipped as an index."
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|somme|suma|gesamt|σ|合计|合計)\s*:?", re.IGNORECASE
)
_NO_UNIT = ("-", "–")
_INDEX_HEADING = re.compile(r"|Unnamed: 0")  # the second after a round trip through pandas
# Patterns for splitting a heading that the table's own delimiter does not split correctly.
_BETWEEN_HEADINGS = (r"\s*[,;\t|]\s*", r"\s{2,}", r"\s+(?![(\[/\s])(?<!/ )", r"(?<=[)\]])\s+")


class Column(NamedTuple):
    position: int  # in the file, from 0
    heading: str  # as typed
    unit: str  # from a row of units
    cells: list[str]

    @property
    def label(self) -> str:
        """The heading, with any unit that stood below it."""
        return f"{self.heading} ({self.unit})" if self.unit else self.heading


@dataclass
class Table:
    sheet: Sheet
    heading: Row | None
    rows: list[Row]  # of data
    columns: list[Column]  # without the index, and without those that have nothing at all
    index: Column | None  # the row labels that pandas and R write first
    above: list[Row]  # titles and comments

    def cells_of(self, *columns: Column) -> list[tuple[int, str]]:
        """Return the cells of these columns, each as (line number, text)."""
        lines = [row.line for row in self.rows]
        return [pair for column in columns for pair in zip(lines, column.cells, strict=True)]


def read_table(sheet: Sheet, labels: bool = False, least_numbers: int = 2) -> Table:
    """Find the heading, the units and the rows of data in a sheet.

    With `labels`, a row of data may be all words, so the table must have a heading. Otherwise the
    data begin at the first row that has `least_numbers` numbers.
    """
    rows = _with_labels_like_comments(sheet) if labels else sheet.rows
    comments = [row for row in rows if row.is_comment]
    rows = [row for row in rows if not row.is_comment]
    start = _under_heading(sheet, rows) if labels else _at_numbers(sheet, rows, least_numbers)
    top, data = rows[:start], rows[start:]
    unit_row = top.pop() if len(top) > 1 and _is_unit_row(top[-1], top[-2], data) else None
    written = top.pop() if top else None
    comments_above = [row for row in comments if row.line < data[0].line]
    heading = written if labels else _heading_of(sheet, written, comments_above, data)
    if written and not heading:
        top.append(written)
    sheet.skip(top, "a title")

    repeats = [row.cells for row in (written, unit_row) if row]
    sheet.skip([row for row in data if row.cells in repeats], "a repeat of the heading")
    data = _without_totals(sheet, [row for row in data if row.cells not in repeats])
    if not data:
        raise sheet.error("has no rows of values under its heading")
    like_data = [row for row in comments if _may_be_data(row, data[0]) or row.numbers > 1]
    first = heading.line if heading else 0
    sheet.skip([row for row in like_data if row.line > first], "a comment")

    columns = _columns(sheet, heading, unit_row, data)
    index = columns.pop(0) if heading and _is_index(columns, labels) else None
    return Table(sheet, heading, data, columns, index, [*top, *comments_above])


def _at_numbers(sheet: Sheet, rows: list[Row], least: int) -> int:
    """Return the index of the first row of data, in a table of numbers.

    A row with a faulty value is an error, so that it is not skipped as a heading or a title.
    """
    is_data = (i for i, row in enumerate(rows) if row.numbers >= least and not is_unnamed(row))
    start = next(is_data, None)
    if start is None:
        example = f", such as {shown(sheet.text_of(rows[-1]))}" if rows else ""
        hint = f"; its rows{example} must hold bare numbers" if len(rows) > 1 else ""
        raise sheet.error(f"has no row with {'two numbers' if least > 1 else 'a number'}{hint}")
    for i, row in enumerate(rows[:start]):
        just_above = i == start - 1
        alone = just_above and len(row.cells) == 1 and sheet.delimiter != " "
        fits = alone or len(row.cells) == len(rows[start].cells)
        has_value = is_number(row.cells[0]) or (just_above and row.numbers)
        if fits and has_value and not is_unnamed(row):
            raise sheet.error(f"{shown(sheet.text_of(row))} lacks a number", row.line)
    return start


def is_unnamed(row: Row) -> bool:
    """Whether it is the heading `,0,1` that pandas gives to columns without names."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _under_heading(sheet: Sheet, rows: list[Row]) -> int:
    """Return the index of the first row of data, in a table that may hold labels.

    A title is told from the heading by having fewer cells, or by lying above it.
    """
    widths = [len(row.filled) for row in rows]
    widest = widths.index(max(widths)) if rows else -1
    numbers_begin = next((i for i, row in enumerate(rows) if i >= widest and row.numbers), 0)
    headings = [i for i in range(widest + 1) if _is_heading(rows[i], rows[i + 1 :])]
    if not headings or headings[-1] + 1 == len(rows):
        raise sheet.error(
            "needs a row of headings that name parameters, and rows of values under it"
        )
    start = headings[-1] + 1
    # Details such as `Author,me` can be as wide as the table, but a blank line sets them apart.
    for i in range(start, numbers_begin):
        if rows[i].line > rows[i - 1].line + 1 and _is_heading(rows[i], rows[i + 1 :]):
            start = i + 1
    if start + 1 < len(rows) and _is_unit_row(rows[start], rows[start - 1], rows[start + 1 :]):
        start += 1
    return start


def _is_heading(row: Row, below: list[Row]) -> bool:
    """Whether it has only words, and one above nearly every value."""
    if row.numbers:
        return False
    if not below or below[0].numbers:
        return True
    return len(row.filled) >= min(len(each.filled) for each in below)


def _is_unit_row(row: Row, heading: Row, data: list[Row]) -> bool:
    """Whether a row of words holds units. One of them must stand over a column of numbers."""
    if row.numbers or heading.numbers or len(row.filled) > len(heading.filled):
        return False
    cells = [plain(cell) for i, cell in enumerate(row.cells) if cell and is_number(data[0].at(i))]
    if any(cell[0] + cell[-1] in ("()", "[]") for cell in cells):
        return True
    if set(row.filled) <= set(_NO_UNIT):
        return True
    if not {plain(cell) for cell in row.filled} <= {*cells, *_NO_UNIT}:
        return False  # it has a label, as `fastest,min` does
    known = list(filter(units.parse_unit, cells))
    if any(len(cell) > 1 or cell == "%" for cell in known):
        return True
    # A single letter, or a unit that we do not know, could as well be a heading under a title.
    if row.line > heading.line + 1 or len(heading.filled) < max(len(data[0].filled), 2):
        return False
    if data[0].numbers < len(data[0].filled):
        return bool(known)
    above, here = (any(map(names_a_coordinate, each.cells)) for each in (heading, row))
    return not here and (above or bool(known))


def _heading_of(
    sheet: Sheet, written: Row | None, comments_above: list[Row], data: list[Row]
) -> Row | None:
    """Return the heading of a table of numbers, if it has one.

    That is the row above the data, or else a comment there, as `numpy.savetxt` writes it.
    """
    width = len(data[0].cells)
    if written and is_unnamed(written):
        return written._replace(cells=[""] * width)
    if written and sheet.delimiter != " " and len(written.cells) > 1:
        return written
    for row in [written] if written else comments_above[-1:]:
        text = sheet.text_of(row).lstrip("# \t")
        splits = [re.split(pattern, text) for pattern in _BETWEEN_HEADINGS]
        if written and len(row.cells) == width and not re.search(r" [(\[/]", text):
            return row
        if written and 0 in data[0].quoted and len(row.cells) == width - 1:
            return row._replace(cells=["", *row.cells])  # R's write.table has none over its index
        for cells in splits:
            if len(cells) == width and not any(map(is_number, cells)):
                return Row(row.line, cells)
    return None


def _with_labels_like_comments(sheet: Sheet) -> list[Row]:
    """Return the rows, with `#3` marked as a label if it is in a column of labels.

    In a column of numbers, the `#` comments out its row.
    """
    others = [row for row in sheet.rows if not row.is_comment]
    others = [row for row in others if len(row.cells) > 1] or others
    firsts = [row.at(0) for row in others if row.numbers]
    if not others or (firsts and all(is_quantity(first) for first in firsts)):
        return sheet.rows
    only_heading, rows = len(others) == 1, []
    for row in sheet.rows:
        looks_like_label = re.fullmatch(r"#\w+" if only_heading else r"#\d+", row.at(0))
        if looks_like_label and row.line > others[0].line and _may_be_data(row, others[-1]):
            row = row._replace(quoted=row.quoted | {0})
        rows.append(row)
    return rows


def _may_be_data(comment: Row, example: Row) -> bool:
    cells = [comment.cells[0].lstrip("# "), *comment.cells[1:]]
    cells = cells[1:] if not cells[0] else cells
    return 0 < len(cells) <= len(example.cells) + 1 and (
        any(map(is_number, cells)) or len(cells) == len(example.cells) > 1
    )


def is_total(row: Row) -> bool:
    """Whether the row's first word is `Total`, `Sum` or the like. Its numbers are not checked."""
    return bool(_TOTAL.fullmatch(row.filled[0]))


def _without_totals(sheet: Sheet, data: list[Row]) -> list[Row]:
    """Drop a last row named `Total`, unless that may be a label like those above it."""
    *rest, last = data or [Row(0, [])]
    if not rest:
        return data
    has_a_sum = len(rest) > 1 and (is_total(last) or not last.at(0)) and _has_a_sum(last, rest)
    place, text = last.cells.index(last.filled[0]), shown(sheet.text_of(last))
    if is_total(last) and (has_a_sum or all(is_number(row.at(place)) for row in rest)):
        sheet.skip([last], "a row of totals")
        return rest
    if is_total(last):
        sheet.note(
            f"{text} is read as data, since none of its numbers is the sum of the rows above.",
            last.line,
        )
    elif has_a_sum:
        sheet.note(f"{text} is read as data. If it holds totals, name it `Total`.", last.line)
    return data


def _has_a_sum(total: Row, rows: list[Row]) -> bool:
    for i, text in enumerate(total.cells):
        cells = [row.at(i) for row in rows if row.at(i)]
        for decimal in marks_in([*cells, text]).decimal or ".,":
            stated, *parts = (to_float(cell, decimal) for cell in (text, *cells))
            found = sum(math.nan if part is None else part for part in parts)
            if stated and math.isclose(stated, found, rel_tol=2e-3):
                return True
    return False


def _columns(
    sheet: Sheet, heading: Row | None, unit_row: Row | None, data: list[Row]
) -> list[Column]:
    width = max(len(data[0].cells), len(heading.cells) if heading else 0)
    for row in data:
        if len(row.cells) > width:
            message = (
                "has more values than the rows above; if a value contains a comma, such as a "
                "decimal comma, put it in quotes"
            )
            raise sheet.error(message, row.line)
    columns = []
    for i in range(width):
        unit = plain(unit_row.at(i)) if unit_row else ""
        unit = units.split_heading(unit)[1] if unit[:1] in ("(", "[") else unit
        cells = [row.at(i) for row in data]
        if (name := heading.at(i) if heading else "") or any(cells):
            columns.append(Column(i, name, "" if unit in _NO_UNIT else unit, cells))
    return columns


def _is_index(columns: list[Column], labels: bool) -> bool:
    """Whether the first column is an index.

    It must have no heading, and in a table of numbers it must hold whole numbers.
    """
    first = columns[0]
    if len(columns) < 2 or not _INDEX_HEADING.fullmatch(first.heading) or first.position:
        return False
    return labels or all(cell.isdecimal() for cell in first.cells)
