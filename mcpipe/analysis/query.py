"""Selects results for a plot, table or number: tallies, experiments, and values of dimensions."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcpipe.analysis.catalogue import (
    EXPERIMENT,
    TALLY,
    Catalogue,
    CatalogueEntry,
    Dimension,
    check_levels,
    dimension_named,
    entry_named,
    joined,
    level_text,
    matching,
)
from mcpipe.errors import OutputWarning, StudyError, shown, suggest, within


@dataclass(frozen=True)
class Query:
    """A selection of results. Making one checks every name in it, but reads no values."""

    entries: dict[tuple[str, str], CatalogueEntry]  # by experiment and tally
    dimensions: dict[str, Dimension]  # the union of the entries' dimensions
    select: dict[str, list[Any]]  # the values to keep, by dimension

    @classmethod
    def of(
        cls,
        catalogues: Mapping[str, Catalogue],
        tallies: Sequence[str],
        select: Mapping[str, list[Any]],
        key: str = TALLY,
    ) -> Self:
        """`key` is the study's key that names the tallies, under which errors are reported."""
        with within(key):
            entries = {
                (experiment, tally): entry_named(tally, catalogue, experiment)
                for experiment, catalogue in catalogues.items()
                for tally in tallies
            }
        dimensions = {
            EXPERIMENT: Dimension(EXPERIMENT, np.array(list(catalogues), object), EXPERIMENT),
            TALLY: Dimension(TALLY, np.array(tallies, object), TALLY),
        }
        for entry in entries.values():
            for name, each in entry.dimensions.items():
                dimensions[name] = joined(dimensions[name], each) if name in dimensions else each
        if len(catalogues) > 1:  # each has its own rows of `cases`
            dimensions = {name: replace(each, by_row=None) for name, each in dimensions.items()}
        selected = {}
        for given, values in select.items():
            with within("select", given):
                name = dimension_named(given, dimensions)
                check_levels(name, values, dimensions[name])
            selected[name] = values
        query = cls(entries, dimensions, selected)
        columns = [name for name in selected if dimensions[name].by_row is not None]
        if columns and not query.size(columns[0]):
            raise StudyError("no row of `cases` has these values together", "select")
        return query

    def placed(self, given: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
        """Resolve the dimensions that keys such as `x` and `color` name. None may occur twice."""
        found: dict[str, list[str]] = {key: [] for key in given}
        for key, names in given.items():
            for name in names:
                with within(key):
                    name = dimension_named(name, self.dimensions)
                if other := next((k for k, taken in found.items() if name in taken), None):
                    raise StudyError(f"'{name}' is placed by `{other}` already", key)
                found[key].append(name)
        return found

    def size(self, name: str) -> int:
        """How many of a dimension's levels the selection keeps."""
        dimension = self.dimensions[name]
        levels = dimension.levels
        if dimension.by_row is not None:
            return len(set(dimension.by_row[self._rows_kept(len(dimension.by_row))].tolist()))
        if name in self.select:
            levels = levels[matching(self.select[name], levels, dimension.bounds)]
        return len(np.unique(levels) if dimension.is_numeric else set(levels))

    def _rows_kept(self, count: int) -> np.ndarray:
        """Return a mask of the rows of `cases` that the selections in all its columns keep."""
        kept = np.ones(count, bool)
        for name, wanted in self.select.items():
            column = self.dimensions[name]
            if column.by_row is not None:
                levels = set(column.levels[matching(wanted, column.levels, None)].tolist())
                kept &= [level in levels for level in column.by_row.tolist()]
        return kept

    def example(self, names: Iterable[str], sign: str = ": ") -> str:
        """Write these dimensions, each with its first level, as an example for a message."""
        firsts = {name: self.select.get(name, self.dimensions[name].levels)[0] for name in names}
        return ", ".join(f"{name}{sign}{level_text(level)}" for name, level in firsts.items())

    @property
    def varying(self) -> list[str]:
        return [name for name in self.dimensions if self.size(name) > 1]


def warn_of_unknown_labels(
    labels: Iterable[str], query: Query, catalogues: Mapping[str, Catalogue]
) -> None:
    """Warn of each key of `labels` that names no tally, no dimension and no value of one."""
    known = {tally for catalogue in catalogues.values() for tally in catalogue}
    for name, dimension in query.dimensions.items():
        known |= {name, dimension.stored}
    names = [*query.dimensions[TALLY].levels, *query.dimensions]
    for label in sorted(set(labels) - known):
        if not any(
            label in (text, f"{name}={text}")
            for name, dimension in query.dimensions.items()
            for text in map(level_text, dimension.levels)
        ):
            warnings.warn(
                f"the label for {shown(label)} is not used, because no tally, dimension or value "
                f"has that name; {suggest(label, names)}",
                OutputWarning,
                stacklevel=1,
            )
