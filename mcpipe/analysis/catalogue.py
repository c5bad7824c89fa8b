"""Lists an experiment's tallies and their dimensions, under the names that a study uses.

A catalogue is made from a merged file, or before the run from the tallies that the model declares.
Plots, tables and numbers are checked against either kind in the same way.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpipe.analysis.answers import Answers
from mcpipe.analysis.expressions import derived_tallies
from mcpipe.analysis.inputs import input_tallies
from mcpipe.analysis.results import (
    given_settings,
    names_with_role,
    parts_of,
    sweep_dimensions,
    tally_axes,
)
from mcpipe.analysis.summaries import measured_tallies
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import texts_in
from mcpipe.statistics.tally import Tally
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.sweep import CASE, spell
from mcpipe.tables.headings import names_a_coordinate
from mcpipe.tables.units import split_heading

if TYPE_CHECKING:
    import xarray as xr

TALLY, EXPERIMENT = "tally", "experiment"  # dimensions that every selection of results has
RESULT_COLUMNS = ("value", "std_error", "lower", "upper", "reliable", "reference", "nominal")
STATISTICS = ("std_error", "rel_error", "fom")  # `t_fom` and the like can be plotted as `t` can
_TAKEN = (TALLY, EXPERIMENT, "panel", *RESULT_COLUMNS)
_READERS = ("files", "command")
# Relative tolerance, so that a value copied from a message (six digits) selects its level.
_SAME = 1e-5


class MayYetAppear(StudyError):
    """A tally or label is missing from the cases seen so far, but another case may have it."""


@dataclass(frozen=True, eq=False)
class Dimension:
    """A swept name, a column of `cases`, or an axis of an array."""

    stored: str  # its name in the merged file
    levels: np.ndarray  # its values over all the cases; for bins, their centres
    long_name: str = ""
    units: str = "1"
    is_axis: bool = False
    bounds: np.ndarray | None = None  # the two edges of each bin
    complete: bool = True  # false if other cases may add levels
    by_row: np.ndarray | None = None  # for a column of `cases`, its value in each row
    read_from: str = ""  # for an axis that only numbers rows, the tally that holds their positions

    @property
    def is_numeric(self) -> bool:
        return self.levels.dtype.kind in "iuf"


@dataclass(frozen=True, eq=False)
class CatalogueEntry:
    """One tally in a catalogue."""

    dimensions: dict[str, Dimension]
    long_name: str = ""
    units: str = "1"
    sums: tuple[str, ...] = ()  # the axes along which a bin holds a sum, and not a mean
    statistic_of: str = ""  # for an entry such as `t_fom`, the tally `t`
    # The part of the merged file that holds it; see `parts_of`.
    part: Any = field(default=None, repr=False)


Catalogue = dict[str, CatalogueEntry]


def level_text(level: Any) -> str:
    level = level.item() if isinstance(level, np.generic) else level
    return f"{level:z.6g}" if isinstance(level, float) else spell(level)


def entry_named(name: str, catalogue: Catalogue, experiment: str) -> CatalogueEntry:
    if name not in catalogue:
        tallies = [known for known, entry in catalogue.items() if not entry.statistic_of]
        raise MayYetAppear(f"'{experiment}' has no tally {shown(name)}; {all_of(name, tallies)}")
    return catalogue[name]


def dimension_named(name: str, dimensions: Mapping[str, Dimension]) -> str:
    """Return the key of a dimension, given that key, a path into `params` or its stored name."""
    known = {each.stored: key for key, each in dimensions.items()}
    known |= {key: key for key in dimensions}
    last = name.rpartition(".")[2]
    spellings = [name, name.replace(".", "_"), last]
    for spelling in [*(f"swept_{s}" for s in spellings if s not in known), *spellings]:
        if spelling in known:
            return known[spelling]
    own = [key for key in dimensions if key not in (TALLY, EXPERIMENT)]
    hint = all_of(name, own) if own else "these results have no sweep and no axis"
    raise StudyError(f"there is no dimension {shown(name)}; {hint}")


def all_of(word: str, choices: Sequence[str]) -> str:
    """Return a hint that suggests the nearest choice, if one is near, and lists all the choices."""
    nearest, every = suggest(word, choices), suggest("", choices)
    return nearest if nearest == every or len(choices) == 1 else f"{nearest} You can {every}"


def matching(wanted: Iterable[Any], levels: np.ndarray, bounds: np.ndarray | None) -> np.ndarray:
    """Return a mask of the levels that these values select."""
    mask = np.zeros(len(levels), bool)
    for value in wanted:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = np.nan
        if levels.dtype.kind not in "iuf":
            mask |= np.array([str(level) == spell(value) for level in levels], bool)
        elif bounds is not None:
            at_the_top = (number == bounds[:, 1]) & (number == np.nanmax(bounds))
            mask |= ((bounds[:, 0] <= number) & (number < bounds[:, 1])) | at_the_top
        elif len(levels):
            distance = np.abs(levels - number)
            nearest = distance == np.fmin.reduce(distance)
            scale = abs(number) or 1e-9 * np.fmax.reduce(np.abs(levels))
            mask |= nearest & (distance <= _SAME * scale)
    return mask


def check_levels(name: str, wanted: Iterable[Any], dimension: Dimension) -> None:
    for value in wanted if len(dimension.levels) else ():
        if matching([value], dimension.levels, dimension.bounds).any():
            continue
        if dimension.bounds is None:
            hint = suggest("", map(level_text, dimension.levels[:31]))
        else:
            hint = f"its bins run from {dimension.bounds.min():g} to {dimension.bounds.max():g}"
        kind = StudyError if dimension.complete else MayYetAppear
        raise kind(f"'{name}' has no value {shown(value)}; {hint}")


def joined(a: Dimension, b: Dimension) -> Dimension:
    """Return a dimension that has the levels of both."""
    if np.array_equal(a.levels, b.levels):
        return a
    same_kind = a.is_numeric == b.is_numeric
    levels = np.concatenate([each.levels.astype(None if same_kind else object) for each in (a, b)])
    if a.bounds is None or b.bounds is None:
        return replace(a, levels=_distinct(levels), bounds=None)
    return replace(a, levels=levels, bounds=np.concatenate([a.bounds, b.bounds]))


def _distinct(values: Any) -> np.ndarray:
    """Return the distinct values, in the order in which they first appear."""
    levels = list(dict.fromkeys(np.ravel(values).tolist()))
    return np.array(levels, object if any(isinstance(level, str) for level in levels) else None)


def _key(name: str, dimensions: Mapping[str, Dimension]) -> str:
    return f"swept_{name}" if name in _TAKEN or name in dimensions else name


def _with_statistics(catalogue: Catalogue) -> Catalogue:
    of_tallies = {
        f"{name}_{suffix}": replace(entry, statistic_of=name, sums=())
        for name, entry in catalogue.items()
        for suffix in STATISTICS
    }
    return catalogue | {name: each for name, each in of_tallies.items() if name not in catalogue}


def _on_coordinates(catalogue: Catalogue, given: Mapping[str, Any]) -> Catalogue:
    """Turn a column of coordinates in another program's table into the axis of the other columns.

    Each column of such a table is read as a tally whose axis only numbers the rows. A column such
    as `depth (mm)` gives the positions of those rows.
    """
    counters = {name: key for name, entry in catalogue.items() if (key := _counter(entry))}
    rows = {name: len(catalogue[name].dimensions[key].levels) for name, key in counters.items()}
    stated = given.get("params", {}).get("coordinate_columns")
    named = filter(names_a_coordinate, counters) if stated is None else texts_in(stated)
    columns = [name for name in named if name in counters and _is_fixed(name, catalogue[name])]
    found = dict(catalogue)
    for name, key in counters.items():
        fitting = [column for column in columns if rows[column] == rows[name]]
        if len(fitting) != 1 or name in columns:
            continue
        (column,), dimensions = fitting, dict(catalogue[name].dimensions)
        part, (title, units) = catalogue[column].part, split_heading(column)
        levels = np.zeros(0) if part is None else np.unique(part.variables[column].values)
        axis = Dimension(dimensions.pop(key).stored, levels, title, units or "1", is_axis=True)
        dimensions[_key(title, dimensions)] = replace(axis, read_from=column)
        found[name] = replace(catalogue[name], dimensions=dimensions)
    return found


def _counter(entry: CatalogueEntry) -> str:
    """Return the name of the tally's only axis if it just counts from zero, and otherwise ""."""
    axes = {name: each for name, each in entry.dimensions.items() if each.is_axis}
    if len(axes) != 1:
        return ""
    ((name, axis),) = axes.items()
    counts = axis.bounds is None and np.array_equal(axis.levels, np.arange(len(axis.levels)))
    return name if counts else ""


def _is_fixed(name: str, entry: CatalogueEntry) -> bool:
    """Whether a column is the same in every run, as far as that is known."""
    if entry.statistic_of:
        return False
    if entry.part is None:
        return True
    value, error = (entry.part.variables[name + end].values for end in ("", "_std_error"))
    return not (error > _SAME * np.abs(value)).any()


# From a merged file


def catalogue_of(dataset: "xr.Dataset") -> Catalogue:
    """Return the catalogue of a merged Dataset."""
    catalogue = {}
    for part in parts_of(dataset):
        swept = _stored_sweep(part)
        axes: dict[str, Dimension] = {}  # tallies share them, and they can be long
        for name in names_with_role(part, "tally"):
            dimensions = dict(swept)
            for axis in tally_axes(part, name):
                axes[axis] = axes.get(axis) or _stored_axis(part, axis)
                own = _name_of_axis(axis, part)
                dimensions[_key(axis if own in dimensions else own, dimensions)] = axes[axis]
            methods = part.variables[name].attrs.get("cell_methods", "")
            sums = tuple(k for k, d in dimensions.items() if f" {d.stored}: sum" in f" {methods}")
            catalogue[name] = CatalogueEntry(dimensions, sums=sums, part=part)
    catalogue = {
        name: replace(entry, **_description(entry.part.variables[name]))
        for name, entry in _with_statistics(catalogue).items()
    }
    if dataset.attrs.get("model") not in _READERS:
        return catalogue
    return _on_coordinates(catalogue, given_settings(dataset))


def _description(variable: Any) -> dict[str, Any]:
    attributes = variable.attrs
    return {"long_name": attributes.get("long_name", ""), "units": attributes.get("units", "1")}


def _stored_sweep(part: "xr.Dataset") -> dict[str, Dimension]:
    variables, found = part.variables, dict[str, Dimension]()
    columns = json.loads(part.attrs.get("case_columns", "[]"))
    for name in sweep_dimensions(part):
        along = [c for c in columns if c in variables and variables[c].dims == (name,)]
        for key in along or [name]:
            values, words = variables[key].values, _description(variables[key])
            by_row = values if along else None
            found[_key(key, found)] = Dimension(key, _distinct(values), by_row=by_row, **words)
    return found


def _stored_axis(part: "xr.Dataset", axis: str) -> Dimension:
    variables = part.variables
    centres = variables[axis if axis in variables else f"{axis}_centres"]
    levels, bounds = np.ravel(centres.values), None
    if f"{axis}_bounds" in variables:
        bounds = variables[f"{axis}_bounds"].values.reshape(-1, 2)[np.isfinite(levels)]
        levels = levels[np.isfinite(levels)]
    elif axis not in variables:
        levels = _distinct(levels[(levels == levels) & (levels != "")])  # without the padding
    return Dimension(axis, levels, is_axis=True, bounds=bounds, **_description(centres))


def _name_of_axis(stored: str, part: "xr.Dataset") -> str:
    """Return the study's name for an axis. A second, different `z` is stored as `<tally>_z`."""
    variables = part.variables
    for i in (i for i, letter in enumerate(stored) if letter == "_"):
        owner, rest = stored[:i], stored[i + 1 :]
        is_taken = rest in variables or f"{rest}_centres" in variables or "contrast" in part.attrs
        if is_taken and owner in variables and stored in variables[owner].dims:
            return rest
    return stored


# Before the run


def expected_catalogues(
    experiment: Experiment, found: Iterable[tuple[Case, Mapping[str, Tally] | None]]
) -> Iterator[Catalogue | None]:
    """Yield the catalogue so far after each case's tallies, and None if the rest needs a run."""
    catalogue: Catalogue = {}
    for case, tallies in found:
        if tallies is None:
            yield None
            return
        measured = measured_tallies(experiment, case, tallies) | input_tallies(case, tallies)
        derived = derived_tallies(experiment, case, {**tallies, **measured}, {})
        own = {name: tally for name, tally in tallies.items() if not tally.internal} | measured
        own |= {name: definition.tally for name, definition in derived.items()}
        answers = Answers(experiment, own)
        for name in dict.fromkeys([*own, *experiment.across]):
            try:
                entry = _expected(experiment, answers.dimensions(name), name, answers.tally(name))
            except StudyError:  # it needs a tally that only other cases have
                continue
            for key, known in catalogue.get(name, CatalogueEntry({})).dimensions.items():
                entry.dimensions[key] = joined(entry.dimensions.get(key, known), known)
            catalogue[name] = entry
        known_now = _with_statistics(catalogue)
        yield _on_coordinates(known_now, experiment.given) if case.model in _READERS else known_now
        if any(axis.open for tally in own.values() for axis in tally.axes):
            yield None  # a label may first appear in any batch
            return


def _expected(experiment: Experiment, swept: list[str], name: str, tally: Tally) -> CatalogueEntry:
    dimensions: dict[str, Dimension] = {}
    for each in swept:
        columns = experiment.columns if each == CASE else {}
        for key, values in (columns or {each: experiment.dimensions[each]}).items():
            levels = np.array(values, object)
            by_row = levels if columns else None
            dimensions[_key(key, dimensions)] = Dimension(key, _distinct(levels), by_row=by_row)
    for axis in tally.axes:
        stored = f"{name}_{axis.name}"
        bounds = axis.bounds if axis.edges else None
        key = _key(stored if axis.name in dimensions else axis.name, dimensions)
        dimensions[key] = Dimension(stored, axis.coordinates, "", axis.units, True, bounds, False)
    return CatalogueEntry(dimensions, tally.long_name, tally.units)
