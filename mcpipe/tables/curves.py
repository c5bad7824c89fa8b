"""A table as values along a coordinate, such as a spectrum: which columns, and in what units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcpipe.errors import shown, suggest
from mcpipe.fields import fold
from mcpipe.tables import headings, units
from mcpipe.tables.layout import INDEX_SKIPPED, Column, Table
from mcpipe.tables.numbers import is_number

_ENERGY = re.compile(r"\W*(photon[ _])?(energy|energies|e|[kmg]?ev|group)(?![a-z])", re.IGNORECASE)


@dataclass(eq=False)
class Curve:
    """Values along a coordinate.

    The last column holds the values. Before it is one column of coordinates, or two of bin edges.
    """

    table: Table
    columns: list[Column]
    numbers: list[np.ndarray]
    unit: str = ""  # of the coordinates, if it is known
    converted: list[Column] = field(default_factory=list)  # the columns whose unit was converted

    @property
    def values_heading(self) -> str:
        return self.columns[-1].label

    def convert_coordinates(self, wanted: str) -> None:
        """Convert the coordinates to `wanted`. A unit on one column of edges applies to both."""
        if headings.words_of(self.columns[0].heading) == {"group"}:
            return  # groups are numbered, whatever stands in the brackets
        given = [units.unit_in(column.label, wanted) for column in self.columns[:-1]]
        self.unit, shared = wanted, next(filter(None, given), "")
        if not shared:
            self._note_unit_in_title(wanted)
            return
        for i, unit in enumerate(given):
            self._convert(i, unit or shared, [wanted])

    def convert_values(self, wanted: Sequence[str]) -> None:
        """Convert the values to the first of these units that has the right dimension."""
        given = units.unit_at_end(self.values_heading)
        if not given or not units.parse_unit(wanted[0]):
            return
        if units.parse_unit(given):
            self._convert(-1, given, wanted)
        else:
            self.table.sheet.note(
                f"mcpipe does not know the unit {shown(given)}, so the column "
                f"{shown(self.values_heading)} is taken to be in {wanted[0]}."
            )

    def _convert(self, i: int, given: str, wanted: Sequence[str]) -> None:
        by = next(filter(None, (units.factor(given, each) for each in wanted)), None)
        if by is None:
            raise self.table.sheet.error(
                f"the column {shown(self.columns[i].label)} is needed in {wanted[0]}, and "
                f"{shown(given)} cannot be converted to that; convert the numbers yourself, or "
                "correct the unit in the heading",
                self.table.heading.line if self.table.heading else None,
            )
        if by != 1:
            self.numbers[i] = np.array([units.scaled(x, by) for x in self.numbers[i].tolist()])
            self.converted.append(self.columns[i])

    def _note_unit_in_title(self, wanted: str) -> None:
        for row in self.table.above:
            for word in re.findall(r"[^\W\d_]{2,}", " ".join(row.cells)):
                if units.factor(word, wanted) not in (None, 1):
                    self.table.sheet.note(
                        f"this line mentions {word}, but the column's heading has no unit, so its "
                        f"numbers are read as {wanted}. If they are in {word}, add '({word})' to "
                        "the heading.",
                        row.line,
                    )
                    return


def evenly_spaced(x: np.ndarray, tolerance: float = 1e-9) -> bool:
    steps = np.diff(x)
    return not len(steps) or bool(np.ptp(steps) <= tolerance * steps.max())


def read_curve(table: Table, most: int, chosen: Sequence[str] | None, unit: str = "") -> Curve:
    """Read a curve from two to `most` columns: the `chosen` ones, or else the numeric ones.

    If three are allowed, the last row may lack its value, as when it only gives the last bin edge.
    """
    if chosen is None:
        columns = _coordinate_first(by_heading(numeric_columns(table, most)), unit)
    else:
        columns = named_columns(table, chosen, most)
    if table.index and table.index not in columns:
        table.sheet.note(INDEX_SKIPPED)
    cells = [table.cells_of(column) for column in columns]
    if most > 2 and not cells[-1][-1][1]:
        cells[-1].pop()
    decimal = table.sheet.decimal_mark([cell for column in cells for cell in column])

    def finite(line: int, text: str) -> float:
        if not math.isfinite(number := table.sheet.number(line, text, decimal)):
            raise table.sheet.error(f"expected a number that is finite, got {shown(text)}", line)
        return number

    return Curve(table, columns, [np.array([finite(*cell) for cell in each]) for each in cells])


def numeric_columns(table: Table, most: int) -> list[Column]:
    """Return the columns of numbers. The index is included only if there is just one other."""
    found = [
        column
        for column in table.columns
        if is_number(column.cells[0]) or 2 * sum(map(is_number, column.cells)) >= len(table.rows)
    ]
    if len(found) > most:
        names = ", ".join(column.heading for column in found if column.heading)
        known = f" from {names}" if names else ""
        raise table.sheet.error(
            f"has {len(found)} columns of numbers, but at most {most} can be used; choose "
            f"`columns`{known}"
        )
    return [table.index, *found] if table.index and len(found) == 1 else found


def by_heading(columns: list[Column]) -> list[Column]:
    """Order the columns by their headings: lower edge, upper edge, and the weights last.

    The order is unchanged if the headings say nothing, or if several of them suggest weights.
    """

    def saying(words: set[str]) -> list[Column]:
        return [column for column in columns if headings.words_of(column.heading) & words]

    weights, lower, upper = map(saying, (headings.WEIGHT, headings.LOWER, headings.UPPER))
    if len(columns) == 3 and len(lower) == len(upper) == 1 and lower != upper:
        return [*lower, *upper, *(column for column in columns if column not in lower + upper)]
    # In "weight,count" the first is a quantity, and the second says how often it occurs.
    if len(weights) == 1 and all(column in weights for column in saying(headings.COUNTING)):
        return [*(column for column in columns if column not in weights), *weights]
    return columns


def _coordinate_first(columns: list[Column], unit: str) -> list[Column]:
    """Swap two columns if only the second one's heading names a coordinate in this unit."""

    def names_it(column: Column) -> bool:
        if unit == "MeV" and _ENERGY.match(column.heading):
            return True
        has_unit = units.factor(units.unit_in(column.label, unit), unit)
        return bool(has_unit) and headings.names_a_coordinate(column.heading)

    if unit and len(columns) == 2 and names_it(columns[1]) and not names_it(columns[0]):
        first = columns[0]
        if not units.factor(units.unit_in(first.label, unit), unit):
            return columns[::-1]
    return columns


def named_columns(table: Table, chosen: Sequence[str], most: int) -> list[Column]:
    if not 2 <= len(chosen) <= most:
        raise table.sheet.error(f"`columns` must name {f'2 to {most}' if most > 2 else 2} columns")
    every = [table.index, *table.columns] if table.index else table.columns
    known = {str(column.position + 1): column for column in every}
    for spelling in (
        lambda c: c.unit,
        lambda c: units.split_heading(c.heading)[0],
        lambda c: c.heading,
    ):
        known |= {fold(spelling(column)): column for column in reversed(every)}
    for name in chosen:
        if fold(name) not in known:
            hint = suggest(name, (column.heading for column in every if column.heading))
            raise table.sheet.error(f"has no column {shown(name)}; {hint}")
    return [known[fold(name)] for name in chosen]
