"""Checks a panel's keys against the results, and decides which dimension goes where."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mcpipe.analysis.catalogue import EXPERIMENT, TALLY, Catalogue
from mcpipe.analysis.query import Query
from mcpipe.errors import StudyError, within
from mcpipe.study.plots import ROLES, Panel
from mcpipe.tables.measured import MeasuredPoints, read_measured
from mcpipe.tables.units import split_heading

BAND = "fan"  # the role of the dimension whose levels are the quantiles of a fan
_FEW_BINS = {"curves": 12, "map": 4}  # an unplaced axis with more bins shows only its middle one


@dataclass(frozen=True)
class PanelQuery:
    """The results that one panel shows, and the role of each of their dimensions."""

    panel: Panel
    catalogues: Mapping[str, Catalogue]
    query: Query
    along: list[str]  # the horizontal dimension, and for a map also the vertical one
    placed: dict[str, list[str]]  # the dimensions that the panel names, by role
    middles: list[str]  # axes of which only the middle bin is shown
    lines: dict[str, Query]  # the tallies that get a straight line, by name

    @classmethod
    def of(cls, panel: Panel, catalogues: Mapping[str, Catalogue]) -> Self:
        key = "map" if panel.map else "fan" if panel.fan else "y"
        query = Query.of(catalogues, panel.tallies, panel.select, key)
        given = {"x": [panel.x] if panel.x else [], "y": panel.y if panel.map else []}
        given |= {role: getattr(panel, role) for role in ROLES}
        # The levels of a quantile are its last dimension.
        levels = list(next(iter(query.entries.values())).dimensions)[-1:] if panel.fan else []
        placed = query.placed({BAND: levels} | given)
        free = _free(query, [name for names in placed.values() for name in names])
        along = _sides(placed, free) if panel.map else placed["x"] or _longest(query, free)
        if panel.fan and along[0] in (TALLY, EXPERIMENT) and query.size(along[0]) < 2:
            raise StudyError(
                f"needs a dimension for its horizontal axis, but '{panel.fan}' is neither an array "
                "nor swept",
                "fan",
            )
        for (experiment, tally), entry in query.entries.items():
            for name in set(along) - {TALLY, EXPERIMENT, *entry.dimensions}:
                raise StudyError(f"'{tally}' of '{experiment}' has no dimension '{name}'", "x")
        few = _FEW_BINS["map" if panel.map else "curves"]
        dimensions = query.dimensions
        long = [
            name
            for name in free
            if name not in (*along, *query.select)
            if dimensions[name].is_axis and dimensions[name].is_numeric and query.size(name) > few
        ]
        if panel.density and dimensions[along[0]].bounds is None:
            raise StudyError(f"needs bins, and '{along[0]}' has none", "density")
        middles = long if panel.map or placed["color"] else long[1:]  # one can be shown by colour
        return cls(panel, catalogues, query, along, placed, middles, _lines(panel, catalogues))

    def read_data(self, path: Path) -> MeasuredPoints:
        """Read the panel's `data`, and convert it to the units of the results."""
        data, x = self.panel.data, self.query.dimensions[self.along[0]]
        assert data
        # Values per unit of width have units that the tally does not state.
        (_, tally), entry = next(iter(self.query.entries.items()))
        units = entry.units if entry.units != "1" else split_heading(tally)[1] or "1"
        units = "1" if self.panel.density else units
        labels = not x.is_numeric
        return read_measured(path, data.file, data.columns, data.decimal, (x.units, units), labels)

    def cut_through(self, axes: Iterable[str]) -> Self:
        """Return a copy that shows only the middle bin of these axes, unless they are plotted."""
        return replace(self, middles=[name for name in axes if name not in self.along])


def _free(query: Query, placed: list[str]) -> list[str]:
    """Return the dimensions that have no role yet, with the best one for an axis first."""

    def order(name: str) -> tuple[bool, bool, bool, bool]:
        each, ours = query.dimensions[name], name in (TALLY, EXPERIMENT)
        return query.size(name) < 2, ours, not each.is_numeric, not each.is_axis

    return sorted((name for name in query.dimensions if name not in placed), key=order)


def _longest(query: Query, free: list[str]) -> list[str]:
    """Choose the horizontal dimension: the longest that is of the same kind as the best one."""
    if not free:
        raise StudyError(
            "is missing, and every dimension already has another role, such as `color`; move one "
            "of them here",
            "x",
        )
    first = query.dimensions[free[0]]
    kind = first.is_numeric, first.is_axis
    shared = [
        name
        for name in free
        if (query.dimensions[name].is_numeric, query.dimensions[name].is_axis) == kind
        if all(name in entry.dimensions for entry in query.entries.values())
    ]
    return [max(shared, key=query.size, default=TALLY if TALLY in free else free[0])]


def _sides(placed: dict[str, list[str]], free: list[str]) -> list[str]:
    """Choose the horizontal and the vertical dimension of a map."""
    spare = [name for name in free if name not in (TALLY, EXPERIMENT)]
    if len(placed["x"] + placed["y"] + spare) < 2:
        left = placed["x"] + placed["y"] + spare
        has = f"only '{left[0]}'" if left else "none"
        raise StudyError(
            f"needs two dimensions, and this tally has {has} left for its axes; to draw curves, "
            "name the tally under `y`",
            "map",
        )
    # Of the axes of a mesh, those in space are the ones to show.
    spare.sort(key=lambda name: name not in ("x", "y", "z", "r"))
    return [(placed[side] or [spare.pop(0)])[0] for side in "xy"]


def _lines(panel: Panel, catalogues: Mapping[str, Catalogue]) -> dict[str, Query]:
    found = {}
    for side in ("x", "y"):
        for name in (place for _, place in panel.lines.along(side) if isinstance(place, str)):
            with within("lines"):
                if panel.map:
                    raise StudyError("takes only numbers in a map", side)
                having = {key: known for key, known in catalogues.items() if name in known}
                found[name] = Query.of(having or catalogues, [name], {}, side)
    return found
