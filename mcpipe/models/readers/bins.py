"""Detecting runs whose results are tabulated at different coordinates, and cannot be merged.

A column of coordinates, such as the first of a CSV file, is read like any other array. It is
recognised by its heading and by its lack of noise: it is regular, or repeats exactly between runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mcpipe.errors import in_words
from mcpipe.provenance.digests import digest
from mcpipe.tables.curves import evenly_spaced
from mcpipe.tables.headings import names_a_coordinate, names_a_result

CHECKSUM = "coordinates_checksum"  # an internal tally, for columns that a batch does not store
IF_RESULTS = "If that column is a result and not a coordinate, set `coordinate_columns: []`"
_RUNS_NAMED = 3


@dataclass
class _Column:
    """The values that one array takes over all the runs."""

    # Whether it is marked as a coordinate: by the study, or else by its heading or its labels,
    # unless it is the file's last array.
    named: bool
    ordered: bool = True
    regular: bool = True
    values: dict[bytes, np.ndarray] = field(default_factory=dict)  # each distinct version of it
    runs: dict[bytes, list[str]] = field(default_factory=dict)

    def add(self, run: str, values: np.ndarray) -> None:
        key = _comparable(values).tobytes()
        if key not in self.runs and values.dtype.kind == "f":
            steps = np.diff(values)
            self.ordered &= bool((steps > 0).all() or (steps < 0).all())
            if self.named and self.regular:
                self.regular = _is_grid(values) or (self.ordered and _is_round(values))
        self.values.setdefault(key, values)
        self.runs.setdefault(key, []).append(run)

    @property
    def may_be_coordinates(self) -> bool:
        """False once it has so many versions that it must be noise. No more are then stored."""
        if self.named:
            return self.regular or len(self.runs) <= 100
        return self.ordered and len(self.runs) <= 3

    @property
    def holds_coordinates(self) -> bool:
        if not self.may_be_coordinates:
            return False
        variants, runs = len(self.runs), sum(map(len, self.runs.values()))
        if self.named:
            return self.regular or (variants < runs and variants <= max(2, runs / 3))
        return runs >= 3 * variants


class BinComparison:
    """Collects the runs of a case through `add`, and then reports coordinates that differ."""

    def __init__(self, stated: Sequence[str] | None) -> None:
        """`stated` are the names of the coordinates, if the study gives them."""
        self._stated = stated
        self._columns: dict[str, _Column] = {}

    def add(self, run: str, columns: Mapping[str, np.ndarray]) -> None:
        """Add one run's arrays, which must be in the order of the file."""
        names = [name for name, values in columns.items() if values.ndim == 1 and len(values) > 1]
        for name in names if self._stated is None else self._stated:
            values = np.atleast_1d(columns.get(name, np.zeros(0)))
            named = names_a_coordinate(name) or values.dtype.kind == "U"
            if self._stated is None and (len(names) < 2 or (names_a_result(name) and not named)):
                continue
            last = [name] == names[-1:] and values.dtype.kind == "f"
            named = bool(self._stated) or (named and not last)
            column = self._columns.setdefault(name, _Column(named))
            if column.may_be_coordinates:
                column.add(run, values)

    def problem(self) -> str:
        """Return a message about the first column of coordinates that differs, or ""."""
        for name, column in self._columns.items():
            if len(column.runs) > 1 and (self._stated or column.holds_coordinates):
                usual, odd, *_ = sorted(column.runs, key=lambda key: -len(column.runs[key]))
                ours, theirs = _first_difference(column.values[odd], column.values[usual])
                return (
                    f"the runs have different bins: '{name}' has {ours} in "
                    f"{in_words(column.runs[odd], _RUNS_NAMED)}, but {theirs} in "
                    f"{in_words(column.runs[usual], _RUNS_NAMED)}. "
                    "Only runs with the same bins can be merged"
                    f"{'' if self._stated else '. ' + IF_RESULTS}"
                )
        return ""


def checksum_of_grids(columns: Mapping[str, np.ndarray]) -> float | None:
    """Return a checksum of the regular grids among the columns headed as coordinates.

    Returns None if no column has such a heading.
    """
    named = {name: values for name, values in columns.items() if names_a_coordinate(name)}
    grids = [_comparable(v).tolist() for v in named.values() if v.dtype.kind == "f" and _is_grid(v)]
    return float(int(digest(grids)[:6], 16)) if named else None


def _comparable(values: np.ndarray) -> np.ndarray:
    """Round to single precision, so that rounding errors in a coordinate make no difference."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32) + 0 if values.dtype.kind == "f" else values


def _is_grid(values: np.ndarray) -> bool:
    """Whether its distinct values are evenly spaced, on a linear or a logarithmic scale."""
    distinct = np.unique(values)
    if len(distinct) < 3 or not np.isfinite(distinct).all():
        return False
    scales = [distinct, np.log(distinct)] if distinct[0] > 0 else [distinct]
    return any(evenly_spaced(each, 1e-3) for each in scales)


def _is_round(values: np.ndarray) -> bool:
    return all(float(f"{value:.2g}") == float(f"{value:.12g}") for value in values)


def _first_difference(a: np.ndarray, b: np.ndarray) -> tuple[str, str]:
    if a.shape != b.shape or a.dtype.kind != b.dtype.kind:
        return f"{len(a):,} values", f"{len(b):,}"
    row = int(np.argmax(_comparable(a) != _comparable(b)))
    ours, theirs = (format(x.flat[row], ".7g" if x.dtype.kind == "f" else "") for x in (a, b))
    return f"{ours} in row {row + 1}", theirs
