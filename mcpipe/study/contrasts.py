"""`contrasts`: formulas of tallies in other cases, such as `price(spot=101) - price(spot=99)`."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import fold, to_number
from mcpipe.formula import Formula, symbol
from mcpipe.study.sweep import CASE, Scalar, spell

_VALUE = r""""[^"]*"|'[^']*'|[^=,()"']+"""
_CHOICE = re.compile(rf"\s*(\w+)\s*=\s*({_VALUE})\s*")
_SELECTION = re.compile(
    rf"(\w+)\s*\(((?:\s*\w+\s*=\s*(?:{_VALUE})\s*,)*\s*\w+\s*=\s*(?:{_VALUE})\s*)\)"
)

Point = dict[str, int]  # an index along each of some dimensions


@dataclass(frozen=True)
class Term:
    """A tally in the case that lies at `fixed`, and otherwise where the contrast does."""

    tally: str
    fixed: Point
    other_row: dict[int, int] | None = None  # along `case`: the row that stands in for each


class Contrast:
    def __init__(
        self,
        text: str,
        dimensions: Mapping[str, list[Scalar]],
        columns: Mapping[str, list[Scalar]],
    ) -> None:
        """`columns` are those of `cases`, along the dimension `case`."""
        self._dimensions, self._columns = dimensions, columns
        self.selected: dict[str, Term] = {}  # by its name in the formula
        self.formula = Formula(_SELECTION.sub(self._replace, text))
        if not self.selected:
            example = f"y({next(iter(columns or dimensions), 'size')}=...)"
            raise StudyError(f"names no other case, as in {example}; for one case, use `derived`")
        paired = [set(term.other_row) for term in self.selected.values() if term.other_row]
        if paired and not set.intersection(*paired):
            raise StudyError("pairs no rows of `cases`, since none agree in the other columns")

    def terms(self, tallies: Mapping[str, Any]) -> dict[str, Term]:
        """A tally that the formula names without a selection is the one where the contrast is."""
        bare = {name: Term(name, {}) for name in tallies if symbol(name) in self.formula.names}
        spelled = {symbol(name): name for name in tallies}
        for term in self.selected.values():
            if symbol(term.tally) not in spelled:
                hint = suggest(term.tally, tallies)
                raise StudyError(f"no tally is named {shown(term.tally)}; {hint}")
        return bare | {
            name: Term(spelled[symbol(term.tally)], term.fixed, term.other_row)
            for name, term in self.selected.items()
        }

    def remaining(self, terms: Mapping[str, Term]) -> list[str]:
        """The dimensions that some term leaves open."""
        return [d for d in self._dimensions if any(d not in t.fixed for t in terms.values())]

    def points(self, remaining: list[str]) -> Iterator[Point]:
        for indices in itertools.product(*(range(len(self._dimensions[d])) for d in remaining)):
            yield dict(zip(remaining, indices, strict=True))

    def case_of(self, term: Term, point: Point) -> int | None:
        """Its number among the experiment's cases; None if the design has no such row."""
        point = point | term.fixed
        if term.other_row is not None:
            if point[CASE] not in term.other_row:
                return None
            point[CASE] = term.other_row[point[CASE]]
        number = 0
        for name, values in self._dimensions.items():
            number = number * len(values) + point[name]
        return number

    def _replace(self, match: re.Match[str]) -> str:
        fixed: Point = {}
        in_columns: dict[str, list[int]] = {}
        known = {fold(symbol(name)): name for name in (*self._dimensions, *self._columns)}
        for key, text in _CHOICE.findall(match[2]):
            name = known.get(fold(symbol(key)))
            if name is None:
                raise StudyError(f"{shown(key)} is not swept; {suggest(key, known.values())}")
            if name in fixed or name in in_columns:
                raise StudyError(f"{shown(match[0])} gives '{name}' twice")
            values = self._columns[name] if name in self._columns else self._dimensions[name]
            found = _indices_of(text.strip().strip("\"'"), name, values)
            if name in self._columns:
                in_columns[name] = found
            else:
                fixed[name] = found[0]
        other_row = self._select_rows(in_columns, fixed, match[0]) if in_columns else None
        placeholder = f"{match[1]}_in_case_{len(self.selected) + 1}"
        self.selected[symbol(placeholder)] = Term(match[1], fixed, other_row)
        return placeholder

    def _select_rows(
        self, in_columns: dict[str, list[int]], fixed: Point, text: str
    ) -> dict[int, int] | None:
        """Each row takes the matching row that is otherwise like it.

        A single match uses up `case` where likeness says nothing: all rows are like it, or none.
        """
        rows = sorted(set.intersection(*map(set, in_columns.values())))
        if not rows or CASE in fixed:
            raise StudyError(f"{shown(text)} matches no row of `cases`")
        others = [values for name, values in self._columns.items() if name not in in_columns]
        rest = [tuple(spell(c[row]) for c in others) for row in range(len(self._dimensions[CASE]))]
        if len(rows) == 1 and rest.count(rest[rows[0]]) in (1, len(rest)):
            fixed[CASE] = rows[0]
            return None
        alike = {rest[row]: row for row in rows}
        return {row: alike[key] for row, key in enumerate(rest) if key in alike}


def _indices_of(text: str, name: str, values: list[Scalar]) -> list[int]:
    def matches(value: Scalar) -> bool:
        if isinstance(value, bool | str):
            return fold(spell(value)) == fold(text)
        try:
            return math.isclose(value, to_number(text), rel_tol=1e-9)
        except StudyError:
            return False

    if exact := [i for i, value in enumerate(values) if spell(value) == text]:
        return exact
    if close := [i for i, value in enumerate(values) if matches(value)]:
        return close
    raise StudyError(f"'{name}' has no value {shown(text)}; {suggest(text, map(spell, values))}")
