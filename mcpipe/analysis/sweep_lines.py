"""Finds the cases along which one fit or one solution runs."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcpipe.study.contrasts import Point
from mcpipe.study.sweep import CASE, spell

if TYPE_CHECKING:
    from mcpipe.analysis.answers import Answers


@dataclass(frozen=True)
class SweepLine:
    """Splits a sweep into the dimensions that a fit or solution runs along, and the rest."""

    answers: "Answers"
    along: list[str]  # the dimensions along which the named numbers vary
    remaining: list[str]  # each point along these gets a result of its own
    # A table of `cases` may combine the named numbers with other `columns`. Rows that agree in
    # those columns form a group, whose result is stored at its first row.
    columns: list[str]
    groups: dict[int, list[int]]

    @classmethod
    def of(cls, answers: "Answers", tally: str, names: Collection[str]) -> "SweepLine":
        """`names` are the parameters that the curve uses, or the one that is solved for."""
        experiment, dimensions = answers.experiment, answers.dimensions(tally)
        keys = [repr([case.numbers.get(name) for name in names]) for case in experiment.cases]
        grid = np.array(keys)[answers.indices]
        varying = {
            dimension
            for axis, dimension in enumerate(experiment.dimensions)
            if (grid != grid.take([0], axis)).any()
        }
        along = [dimension for dimension in dimensions if dimension in varying]
        columns = list(experiment.columns)
        groups: dict[int, list[int]] = {}
        if CASE in along and experiment.columns:
            columns, groups = _groups(answers, grid.reshape(len(grid), -1)[:, 0].tolist(), names)
        remaining = [d for d in dimensions if d not in along or (d == CASE and groups)]
        return cls(answers, along, remaining, columns, groups)

    def points(self, point: Point) -> Iterator[Point]:
        """Yield the points of the sweep from which the result at `point` is computed."""
        for each in self.answers.points(self.along):
            if not self.groups or each[CASE] in self.groups.get(point[CASE], ()):
                yield point | each


def _groups(
    answers: "Answers", keys: list[str], names: Collection[str]
) -> tuple[list[str], dict[int, list[int]]]:
    """Return the columns that split `cases` into groups, and each group's rows by its first row.

    `keys` has the values of `names` in each row. They must vary within every group.
    """
    table = answers.experiment.columns

    def grouped(columns: list[str]) -> list[list[int]]:
        rows: dict[tuple[str, ...], list[int]] = {}
        for row in range(len(keys)):
            rows.setdefault(tuple(spell(table[c][row]) for c in columns), []).append(row)
        crossed = all(len({keys[row] for row in group}) > 1 for group in rows.values())
        return list(rows.values()) if crossed else []

    others = [column for column in table if column not in (*names, "histories_per_batch")]
    columns = [column for column in others if len(grouped([column])) > 1]
    return columns, {group[0]: group for group in grouped(columns)} if columns else {}
