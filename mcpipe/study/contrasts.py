"""Parses `contrasts`: formulas across cases, such as `price(spot=101) - price(spot=99)`."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import fold, to_number
from mcpipe.formula import Formula, symbol
from mcpipe.study.sweep import CASE, Scalar, spell

_VALUE = r""""[^"]*"|'[^']*'|[^=,()"']+"""
_CHOICE = re.compile(rf"\s*(\w+)\s*=\s*({_VALUE})\s*")
_SELECTION = re.compile(
    rf"(\w+)\s*\(((?:\s*\w+\s*=\s*(?:{_VALUE})\s*,)*\s*\w+\s*=\s*(?:{_VALUE})\s*)\)"
)

_TOTAL = re.compile(r"\b(sum|mean)\s*\(")
_OVER = re.compile(rf"(.*),\s*over\s*=\s*({_VALUE})\s*", re.DOTALL)

Point = dict[str, int]  # a place in the sweep, as an index along each of some dimensions


@dataclass(frozen=True)
class Term:
    """One use of a tally in a contrast, such as `price(spot=101)`.

    `fixed` holds the indices that it selects. Along the other dimensions, the term is taken at the
    point where the contrast is evaluated.
    """

    tally: str
    fixed: Point
    other_row: dict[int, int] | None = None  # for each row of `cases`, the row that is read
    on_axes: dict[str, str] = field(default_factory=dict)  # the selected bin, by axis of the tally

    def place(self, point: Point) -> Point | None:
        """Return where the term is read for the contrast at `point`, or None if no row fits."""
        point = point | self.fixed
        if self.other_row is None:
            return point
        row = self.other_row.get(point[CASE])
        return None if row is None else point | {CASE: row}


@dataclass(frozen=True)
class Total:
    """The sum or the mean of a formula over one swept dimension."""

    of: "Contrast"
    over: str
    weight: float  # of each summand: 1 for a sum, and 1 / n for a mean


class Contrast:
    """A parsed contrast: a formula in which placeholders replace the selections and the sums."""

    def __init__(
        self,
        text: str,
        dimensions: Mapping[str, list[Scalar]],
        columns: Mapping[str, list[Scalar]],
    ) -> None:
        """`dimensions` has the swept values, and `columns` those in the table of `cases`."""
        self._dimensions, self._columns = dimensions, columns
        self.selected: dict[str, Term] = {}  # by placeholder
        self.totals: dict[str, Total] = {}  # by placeholder
        self.formula = Formula(_SELECTION.sub(self._replace, self._without_totals(text)))
        paired = [set(term.other_row) for term in self.selected.values() if term.other_row]
        if paired and not set.intersection(*paired):
            raise StudyError(
                "pairs no rows of `cases`: the rows that its terms select never have the same "
                "values in the other columns. Add such rows, or select by those columns too"
            )

    @property
    def spans_cases(self) -> bool:
        return bool(self.selected or self.totals)

    def terms(self, tallies: Collection[str]) -> dict[str, Term]:
        """Return all the terms, by their names in the formula.

        A tally that is named without a selection is read where the contrast is evaluated.
        """
        bare = {name: Term(name, {}) for name in tallies if symbol(name) in self.formula.names}
        spelled = {symbol(name): name for name in tallies}
        return bare | {
            name: replace(term, tally=spelled.get(symbol(term.tally), term.tally))
            for name, term in self.selected.items()
        }

    def _without_totals(self, text: str) -> str:
        """Replace each `sum(..., over=...)` and `mean(..., over=...)` by a placeholder."""
        position = 0
        while opening := _TOTAL.search(text, position):
            position, end = opening.end(), _closing_bracket(text, opening.end())
            if end is None or not (parts := _OVER.fullmatch(text, position, end)):
                continue
            name = self._swept(parts[2].strip().strip("\"'"))
            over = CASE if name in self._columns else name
            weight = 1 / len(self._dimensions[over]) if opening[1] == "mean" else 1
            placeholder = f"{opening[1]}_over_cases_{len(self.totals) + 1}"
            inner = Contrast(parts[1], self._dimensions, self._columns)
            self.totals[placeholder] = Total(inner, over, weight)
            text = text[: opening.start()] + placeholder + text[end + 1 :]
        return text

    def _is_swept(self, key: str) -> bool:
        names = (*self._dimensions, *self._columns)
        return key in names or fold(symbol(key)) in (fold(symbol(name)) for name in names)

    def _swept(self, key: str) -> str:
        known = {fold(symbol(name)): name for name in (*self._dimensions, *self._columns)}
        if key in self._dimensions or key in self._columns:
            return key
        if fold(symbol(key)) not in known:
            raise StudyError(f"{shown(key)} is not swept; {suggest(key, known.values())}")
        return known[fold(symbol(key))]

    def _replace(self, match: re.Match[str]) -> str:
        """Record a selection such as `price(spot=101)`, and return its placeholder."""
        fixed: Point = {}
        in_columns: dict[str, list[int]] = {}
        on_axes: dict[str, str] = {}
        for key, text in _CHOICE.findall(match[2]):
            if key in on_axes:
                raise StudyError(f"{shown(match[0])} gives '{key}' twice")
            if not self._is_swept(key):  # the tally's axes are known only once it has run
                on_axes[key] = text.strip().strip("\"'")
                continue
            name = self._swept(key)
            if name in fixed or name in in_columns:
                raise StudyError(f"{shown(match[0])} gives '{name}' twice")
            values = self._columns[name] if name in self._columns else self._dimensions[name]
            found = indices_of(text.strip().strip("\"'"), name, values)
            if name in self._columns:
                in_columns[name] = found
            else:
                fixed[name] = found[0]
        other_row = self._select_rows(in_columns, fixed, match[0]) if in_columns else None
        placeholder = f"{match[1]}_in_case_{len(self.selected) + 1}"
        self.selected[symbol(placeholder)] = Term(match[1], fixed, other_row, on_axes)
        return placeholder

    def _select_rows(
        self, in_columns: dict[str, list[int]], fixed: Point, text: str
    ) -> dict[int, int] | None:
        """Map each row of `cases` to the selected row that agrees with it in all other columns.

        If only one row is selected, and the other columns match it to no other row or to all of
        them, it serves as a baseline for every row. Its index then goes into `fixed`, and the
        result is None.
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


def _closing_bracket(text: str, start: int) -> int | None:
    depth = 1
    for match in re.compile(r""""[^"]*"|'[^']*'|[()]""").finditer(text, start):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if depth == 0:
            return match.start()
    return None


def indices_of(text: str, name: str, values: list[Scalar]) -> list[int]:
    """Return the indices of the values that `text` names, preferring an exact spelling."""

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
