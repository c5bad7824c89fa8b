"""One of a study's `tables`, as LaTeX, Markdown and CSV."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import Any

from mcpipe.analysis.catalogue import EXPERIMENT, TALLY, Catalogue, level_text
from mcpipe.analysis.query import warn_of_unknown_labels
from mcpipe.analysis.rounding import readable_units
from mcpipe.analysis.tidy import Key, edge_columns, keys_of, tidy
from mcpipe.errors import StudyError
from mcpipe.paper.cells import cell_text
from mcpipe.paper.check import table_query
from mcpipe.storage.latex import latex_number, latex_text
from mcpipe.storage.summary import csv_text, markdown_table, markdown_text
from mcpipe.study.paper import Table

NOT_RELIABLE = "†"
_FOOTNOTE = "Not reliable: the relative error is large, or a check doubts the error bar."
_FORMULA = r"\$[^$]+\$"
_MOST_CELLS = 20_000


class Pivot:
    """A table of results, with its dimensions arranged in rows and columns.

    `labels` are the study's labels for names. The table's own labels take precedence.
    """

    def __init__(
        self, table: Table, catalogues: Mapping[str, Catalogue], labels: Mapping[str, str]
    ) -> None:
        self._query, rows, columns = table_query(table, catalogues)
        warn_of_unknown_labels(table.labels, self._query, catalogues)
        self._table = table
        self._labels, frame = {**labels, **table.labels}, tidy(self._query)
        if len(frame) > _MOST_CELLS:
            raise StudyError(
                f"the table would have {len(frame):,} cells, but at most {_MOST_CELLS:,} are "
                "allowed; narrow it with `select`, or use `mcpipe export`"
            )
        if TALLY not in rows + columns:
            columns.insert(0, TALLY)
        for name in self._query.varying:
            if name not in rows + columns and frame.duplicated(rows + columns).any():
                rows.append(name)
        self._rows, self._columns = rows, columns
        self._down, self._across = self._ordered(frame, rows), self._ordered(frame, columns)
        points = frame[["value", "std_error", "lower", "upper", "reliable"]].itertuples()
        keys = keys_of(frame, rows + columns, distinct=False)
        self._cells = dict(zip(keys, points, strict=True))
        self._edges: dict[tuple[str, Any], tuple[float, float]] = {}
        for name in (name for name in rows + columns if edge_columns(name)[0] in frame):
            bins = frame[[name, *edge_columns(name)]].dropna().drop_duplicates()
            # Different bins can have the same centre. They are then labelled with that centre.
            for level, low, high in bins.drop_duplicates(name, keep=False).to_numpy():
                self._edges[name, level] = low, high
        self.doubtful = int((~frame["reliable"]).sum())

    def _ordered(self, frame: Any, names: list[str]) -> list[Key]:
        """The keys of the rows or columns, sorted by each dimension in turn, in the study's order.

        Several experiments have no order in common, so their numeric levels are sorted by value.
        """
        ranks = []
        for name in names:
            mixed = self._query.size(EXPERIMENT) > 1 and frame[name].dtype.kind in "iuf"
            levels = keys_of(frame.sort_values(name) if mixed else frame, [name])
            ranks.append({key[0]: i for i, key in enumerate(levels)})
        return sorted(
            keys_of(frame, names),
            key=lambda key: [rank[level] for rank, level in zip(ranks, key, strict=True)],
        )

    def _heading(self, name: str, units: str = "") -> str:
        units = units or self._query.dimensions[name].units
        text = self._labels.get(name, name)
        return (
            text
            if units == "1" or text.endswith((")", "]"))
            else f"{text} ({readable_units(units)})"
        )

    def _level(self, name: str, level: Any) -> str:
        if name == TALLY:
            entry = next(e for (_, tally), e in self._query.entries.items() if tally == level)
            return self._heading(level, entry.units)
        if (name, level) in self._edges:
            return " to ".join(map(level_text, self._edges[name, level]))
        text = level_text(level)
        return self._labels.get(f"{name}={text}") or self._labels.get(text, text)

    def _column_heading(self, name: str, level: Any) -> str:
        text = self._level(name, level)
        return text if isinstance(level, str) else f"{self._heading(name)} = {text}"

    def _flat_headings(self) -> list[str]:
        return [
            ", ".join(filter(None, map(self._column_heading, self._columns, key)))
            for key in self._across
        ]

    def _escaped(self, text: str, escape: Callable[[str], str]) -> str:
        """Escape text for a format, except for the formulas in the table's own labels."""
        formulas = {
            formula
            for label in (self._table.labels.values() if self._table.mathematics else ())
            for formula in re.findall(_FORMULA, label)
        }
        if not any(formula in text for formula in formulas):
            return escape(text)
        parts = []
        for part in re.split(f"({_FORMULA})", text):
            words = part.split(" ")  # one by one, since `escape` may drop the spaces at the ends
            parts.append(part if part in formulas else " ".join(map(escape, words)))
        return "".join(parts)

    def _latex(self, text: str) -> str:
        return self._escaped(text, latex_text)

    def _markdown(self, text: str) -> str:
        return self._escaped(text, markdown_text)

    def _body(self, text: Callable[[str], str], cell: Callable[[Any], str]) -> Iterator[list[str]]:
        """Yield the cells of each row. Levels that repeat those of the row above are left blank."""
        above: Key = ()
        for key in self._down:
            levels = [
                "" if key[: i + 1] == above[: i + 1] else text(self._level(name, key[i]))
                for i, name in enumerate(self._rows)
            ]
            points = [self._cells.get(key + column) for column in self._across]
            yield [*levels, *(cell(point) if point else text("–") for point in points)]
            above = key

    def as_markdown(self) -> str:
        def cell(point: Any) -> str:
            return cell_text(point, self._table) + ("" if point.reliable else f" {NOT_RELIABLE}")

        headings = map(self._markdown, [*map(self._heading, self._rows), *self._flat_headings()])
        right = [False] * len(self._rows) + [True] * len(self._across)
        table = markdown_table(list(headings), right, self._body(self._markdown, cell))
        return table + (f"\n{NOT_RELIABLE} {_FOOTNOTE}\n" if self.doubtful else "")

    def as_latex(self) -> str:
        """A tabular that needs no package."""

        def cell(point: Any) -> str:
            mark = "" if point.reliable else r"\rlap{$^\dagger$}"  # the digits stay in line
            return cell_text(point, self._table, latex_number) + mark

        rows = [*self._latex_headings(), None, *self._body(self._latex, cell), None]
        lines = [r"\hline" if row is None else " & ".join(row) + r" \\" for row in rows]
        if self.doubtful:
            count = len(self._rows) + len(self._across)
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{\footnotesize $^\dagger$ Not reliable.}}")
        alignment = "l" * len(self._rows) + "r" * len(self._across)
        return "\n".join(
            [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", *lines, "\\end{tabular}\n"]
        )

    def _latex_headings(self) -> Iterator[list[str]]:
        """A line for each dimension that runs across. A level spans all the columns below it."""
        for depth, name in enumerate(self._columns, 1):
            line = [
                self._latex(self._heading(row)) * (depth == len(self._columns))
                for row in self._rows
            ]
            for key, run in groupby(self._across, key=lambda key: key[:depth]):  # noqa: B023
                text = self._latex(self._column_heading(name, key[-1]))
                line.append(rf"\multicolumn{{{len(list(run))}}}{{c}}{{{text}}}")
            yield line
        if not self._columns:  # the tallies run down
            yield [*(self._latex(self._heading(row)) for row in self._rows), "value"]

    def as_csv(self) -> str:
        """The table at full precision. Each column becomes a value, its error and `reliable`."""
        names = [
            ", ".join(
                level if name == TALLY else f"{name}={level_text(level)}"
                for name, level in zip(self._columns, key, strict=True)
            )
            or "value"
            for key in self._across
        ]
        rows = [[*self._rows, *(n + end for n in names for end in ("", " std_error", " reliable"))]]
        for key in self._down:
            rows.append(list(key))
            for point in (self._cells.get(key + column) for column in self._across):
                rows[-1] += [point.value, point.std_error, point.reliable] if point else [""] * 3
        return csv_text(rows)
