"""Builds a tidy table of results, with one row for each point, for plots, tables and numbers."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mcpipe.analysis.catalogue import (
    EXPERIMENT,
    RESULT_COLUMNS,
    TALLY,
    CatalogueEntry,
    Dimension,
    matching,
)
from mcpipe.analysis.query import Query
from mcpipe.analysis.results import CaseView, cases_of
from mcpipe.diagnostics.verdict import TRUSTED
from mcpipe.errors import StudyError
from mcpipe.statistics import quality

Key = tuple[Any, ...]  # a level of each of some dimensions; "" where a tally lacks the dimension


def groups(frame: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[Key, pd.DataFrame]]:
    """Group the rows by their levels of these dimensions, in the study's order."""
    if not names:
        yield (), frame
        return
    for key, rows in frame.groupby(list(names), sort=False, dropna=False):
        yield _as_key(key), rows


def keys_of(frame: pd.DataFrame, names: Sequence[str], distinct: bool = True) -> list[Key]:
    rows = frame[list(names)].drop_duplicates() if distinct else frame[list(names)]
    return list(map(_as_key, rows.itertuples(index=False, name=None))) if names else [()]


def _as_key(levels: Key) -> Key:
    return tuple("" if pd.isna(level) else level for level in levels)


def edge_columns(dimension: str) -> list[str]:
    return [f"{dimension}_low", f"{dimension}_high"]


def between_points(x: np.ndarray) -> np.ndarray:
    """Return cell edges for points: halfway between them, and as far beyond the two ends."""
    steps = np.diff(x) if len(x) > 1 else np.ones(1)
    padded = np.concatenate([x[:1] - steps[0], x, x[-1:] + steps[-1]])
    return (padded[:-1] + padded[1:]) / 2


def cells_along(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the cells along a dimension of numbers, and the cell of each row."""
    if edge_columns(name)[0] in frame:
        bounds = frame[edge_columns(name)].to_numpy()
        edges = np.unique(bounds)
        return edges, np.searchsorted(edges, bounds.min(axis=1))
    centres, cells = np.unique(frame[name].to_numpy(float), return_inverse=True)
    return between_points(centres), cells


def tidy(query: Query, middles: Collection[str] = ()) -> pd.DataFrame:
    """Return the selected results, with one row for each point.

    The columns are the dimensions, the edges of those with bins, and the RESULT_COLUMNS. `lower`
    and `upper` are the 95% interval. Of the axes in `middles`, only the middle bin is kept.
    """
    pieces = []
    for (experiment, tally), entry in query.entries.items():
        names = {EXPERIMENT: experiment, TALLY: tally}
        if all(value in query.select.get(key, [value]) for key, value in names.items()):
            pieces += [names | piece for piece in _pieces(query, tally, entry, middles)]
    if not pieces:
        tallies = " or ".join(dict.fromkeys(f"'{tally}'" for _, tally in query.entries))
        if query.select:
            raise StudyError(f"no case has a result for {tallies} at these values", "select")
        raise StudyError(f"the run found no value for {tallies}; its warnings say why")
    columns = {}
    for name, dimension in query.dimensions.items():
        columns[name] = _column(pieces, name, np.nan if dimension.is_numeric else "")
        if dimension.bounds is not None:
            columns |= {edge: _column(pieces, edge, np.nan) for edge in edge_columns(name)}
    columns |= {name: _column(pieces, name, np.nan) for name in RESULT_COLUMNS}
    return pd.DataFrame(columns, copy=False)


def _column(pieces: list[dict[str, Any]], name: str, absent: Any) -> pd.Series:
    parts = [piece.get(name, absent) for piece in pieces]
    is_text = any(np.asarray(part).dtype.kind in "OU" for part in parts)
    arrays = [
        np.broadcast_to(np.asarray(part, object if is_text else None), len(piece["value"]))
        for part, piece in zip(parts, pieces, strict=True)
    ]
    return pd.Series(np.concatenate(arrays), dtype=object if is_text else None, copy=False)


def _pieces(
    query: Query, tally: str, entry: CatalogueEntry, middles: Collection[str]
) -> Iterator[dict[str, Any]]:
    """The selected points of each selected case."""
    swept = {name: each for name, each in entry.dimensions.items() if not each.is_axis}
    axes = {name: each for name, each in entry.dimensions.items() if each.is_axis}
    kept = {
        name: set(each.levels[matching(query.select[name], each.levels, None)])
        for name, each in swept.items()
        if name in query.select
    }
    for case in cases_of(entry.part):
        values = case.swept
        piece = {name: values[each.stored] for name, each in swept.items()}
        if any(piece[name] not in levels for name, levels in kept.items()):
            continue
        bins = [_bins(query, case, name, each, middles) for name, each in axes.items()]
        cut = np.ix_(*bins)
        there = ~np.isnan(np.ravel(np.asarray(case[entry.statistic_of or tally])[cut]))
        if not there.any():
            continue
        grid = np.meshgrid(*bins, indexing="ij")
        for (name, each), indices in zip(axes.items(), grid, strict=True):
            indices = indices.ravel()[there]
            piece[name] = _centres(case, each)[indices]
            if each.bounds is not None:
                bounds = case[f"{each.stored}_bounds"][indices]
                piece |= dict(zip(edge_columns(name), bounds.T, strict=True))
        results = results_in(case, tally, cut, with_errors=not entry.statistic_of)
        yield piece | {name: np.ravel(column)[there] for name, column in results.items()}


def _centres(case: CaseView, axis: Dimension) -> np.ndarray:
    """Return an axis's coordinates, without the rounding error of any that were averaged."""
    if not axis.read_from:
        return case.centres(axis.stored)
    return np.array([float(f"{each:.12g}") for each in case[axis.read_from]])


def _bins(
    query: Query, case: CaseView, name: str, axis: Dimension, middles: Collection[str]
) -> np.ndarray:
    centres = _centres(case, axis)
    if name in query.select:
        bounds = case.get(f"{axis.stored}_bounds", None)
        return np.flatnonzero(matching(query.select[name], centres, bounds))
    own = np.flatnonzero(~pd.isna(centres))  # the rest is padding for other cases
    return own[len(own) // 2 :][:1] if name in middles else own


@np.errstate(invalid="ignore")
def results_in(
    case: CaseView, tally: str, cut: Any = (), with_errors: bool = True
) -> dict[str, np.ndarray]:
    """The RESULT_COLUMNS of a case's tally, in the bins that `cut` picks."""
    value = np.asarray(np.asarray(case[tally])[cut], float)

    def beside(*suffixes: str, default: Any = np.nan) -> np.ndarray:
        """The first of these variables that the file has."""
        names = [f"{tally}_{suffix}" for suffix in suffixes if with_errors]
        name = next((name for name in names if case.describes(name)), None)
        return np.asarray(case[name])[cut] if name else np.broadcast_to(default, value.shape)

    error = beside("std_error")
    half = quality.interval_factor(case.batches) * error
    lower, upper = beside("exact_lower", "interval_lower"), beside("exact_upper", "interval_upper")
    lopsided = quality.is_asymmetric(value, lower, upper)
    # Files of the first release do not say which bins are trusted.
    reliable = beside("trusted", default=~(error >= 0.1 * np.abs(value))) == 1
    if with_errors and case.describes(f"{tally}_quality"):
        word = beside("quality")
        # The relative error of a value near zero is large, however sound its error bar is.
        near_zero = (word == quality.NEAR_ZERO) & (beside("verdict") == TRUSTED)
        reliable = (word == quality.RELIABLE) | (word == quality.DETERMINISTIC) | near_zero
    return {
        "value": value,
        "std_error": error,
        "lower": np.where(lopsided, lower, value - half),
        "upper": np.where(lopsided, upper, value + half),
        "reliable": np.asarray(reliable),
        "reference": beside("reference", "exact"),
        "nominal": beside("nominal_level"),
    }
