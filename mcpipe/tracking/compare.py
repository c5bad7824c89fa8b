"""Testing whether two sets of results are identical, statistically compatible or different."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import stdtr

from mcpipe.analysis.results import (
    CaseView,
    batch_releases,
    cases_of,
    names_with_role,
    parts_of,
    tally_axes,
)
from mcpipe.analysis.rounding import with_error
from mcpipe.diagnostics.verdict import TRUSTED
from mcpipe.errors import StorageError
from mcpipe.statistics.quality import DETERMINISTIC, NEAR_ZERO, RELIABLE
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_merged
from mcpipe.storage.summary import read_csv
from mcpipe.tracking.changes import experiment_changes, machine_changes, setting_changes

if TYPE_CHECKING:
    import xarray as xr

IDENTICAL, COMPATIBLE, DIFFERENT = "identical", "compatible", "different"
_Attributes = dict[Any, Any]  # of a merged file


class Key(NamedTuple):
    experiment: str
    case: str
    tally: str

    @classmethod
    def of(cls, experiment: str, label: str, tally: str) -> "Key":
        """Make a key that does not depend on the order of the sweep's keys in the label."""
        return cls(experiment, ", ".join(sorted(label.split(", "))), tally)

    def __str__(self) -> str:
        return ", ".join(part for part in self if part != "default")


@dataclass(frozen=True)
class Value:
    """One case's estimate of one tally, with all that is needed to compare it."""

    mean: np.ndarray
    error: np.ndarray
    samples: int  # behind the error, which give its degrees of freedom
    bins: list[Any]  # each axis's coordinates
    histories: int
    trusted: np.ndarray
    exact: bool  # as a grid rule's value is
    unitless: bool = True

    def with_batches(self, means: np.ndarray, histories: np.ndarray) -> "Value":
        """Return this tally estimated from other batches, whose means lie along the first axis."""
        rows = np.ma.masked_invalid(means[(slice(None), *map(slice, self.mean.shape))])
        mean = np.ma.average(rows, axis=0, weights=histories)
        variance = np.ma.average((rows - mean) ** 2, axis=0, weights=histories)
        error = np.sqrt(variance / (len(rows) - 1)) if len(rows) > 1 else mean * np.nan
        return replace(
            self,
            mean=np.ma.filled(mean, np.nan),
            error=np.ma.filled(error, np.nan),
            samples=len(rows),
            histories=int(histories.sum()),
            trusted=np.zeros(self.mean.shape, bool),  # so few batches may miss the rare scores
        )


@dataclass
class Comparison:
    verdict: str = IDENTICAL
    compared: int = 0
    least_p: float = 1.0  # the smallest p-value, after the Bonferroni correction
    changes: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)


def compare(a: Path, b: Path, significance: float = 0.01) -> Comparison:
    """Compare every bin of every tally in two results folders, merged files or summaries."""
    ours, our_files = _read(a)
    theirs, their_files = _read(b)
    found = compare_values(ours, theirs, significance)
    if not found.compared:
        raise StorageError(
            f"{a} and {b} cannot be compared, because they have no tally of the same experiment "
            "and case"
        )
    found.changes = list(dict.fromkeys(_changes(our_files, their_files)))
    both_whole = bool(our_files and their_files)  # a summary has only some of the arrays' bins
    for key, value in (ours | theirs).items():
        of_an_array = value.bins or key.tally.endswith("]")
        if (key not in ours or key not in theirs) and (both_whole or not of_an_array):
            found.unmatched.append(f"{key} is only in {a if key in ours else b}")
    return found


def compare_values(
    ours: dict[Key, Value], theirs: dict[Key, Value], significance: float
) -> Comparison:
    """Compare the values that both sides have, by Welch's t test with the Bonferroni correction."""
    found, p_values = Comparison(), {}
    for key in (key for key in ours if key in theirs):
        x, y = ours[key], theirs[key]
        if x.bins != y.bins:
            found.unmatched.append(f"{key} has different bins on the two sides")
            continue
        p_values[key] = _p_values(x, y)
        if _unknown(x, y).all() and not np.array_equal(x.mean, y.mean):
            found.unmatched.append(f"{key} has no error bar on either side; run more batches")
    found.compared = sum(p.size for p in p_values.values())
    for key, p in sorted(p_values.items(), key=lambda item: item[1].min()):
        x, y = ours[key], theirs[key]
        worst = np.unravel_index(np.argmin(p), p.shape)
        adjusted = p[worst] * found.compared
        found.least_p = min(found.least_p, adjusted)
        if adjusted < significance:
            where = f" at bin {list(map(int, worst))}" if worst else ""
            values = " against ".join(with_error(v.mean[worst], v.error[worst]) for v in (x, y))
            found.differences.append(f"{key}{where}: {values}")
    if found.differences:
        found.verdict = DIFFERENT
    elif not all(_identical(ours[key], theirs[key]) for key in p_values):
        found.verdict = COMPATIBLE
    return found


def _changes(ours: dict[str, _Attributes], theirs: dict[str, _Attributes]) -> Iterator[str]:
    for name, before in ours.items():
        if name not in theirs:
            continue
        after = theirs[name]
        records = json.loads(before["experiment"]), json.loads(after["experiment"])
        for change in experiment_changes(*records):
            yield f"{name}: {change}"
        yield from machine_changes(before, after)
        old, new = ", ".join(batch_releases(before)), ", ".join(batch_releases(after))
        yield from setting_changes(old, new, "simulated by mcpipe")


def _identical(a: Value, b: Value) -> bool:
    same_means = np.array_equal(a.mean, b.mean, equal_nan=True)
    return same_means and np.array_equal(a.error, b.error, equal_nan=True)


@np.errstate(all="ignore")
def _p_values(a: Value, b: Value) -> np.ndarray:
    """Return the two-sided p-value of each bin. Exact values must agree to within rounding."""
    ours, theirs = _error_beside(a, b), _error_beside(b, a)
    error = np.hypot(ours, theirs)
    freedom = 1 / (  # the Welch-Satterthwaite degrees of freedom
        (ours / error) ** 4 / max(a.samples - 1, 1) + (theirs / error) ** 4 / max(b.samples - 1, 1)
    )
    p = 2 * stdtr(freedom, -np.abs(a.mean - b.mean) / error)
    rounding = np.where(error == 0, 1e-12, 0) + 4e-16
    same = np.abs(a.mean - b.mean) <= rounding * np.abs(a.mean)
    unjudged = np.isnan(a.mean + b.mean) if a.bins else np.isnan(a.mean) & np.isnan(b.mean)
    return np.where(same | unjudged | _unknown(a, b), 1.0, np.nan_to_num(p))


def _unknown(a: Value, b: Value) -> np.ndarray:
    """Return where two random values cannot be compared, since neither has a standard error."""
    lacking = ~np.isfinite(a.error) & ~np.isfinite(b.error)
    return lacking & np.isfinite(a.mean + b.mean) & (not (a.exact and b.exact))


def _error_beside(value: Value, other: Value) -> np.ndarray:
    """Return the standard error to use for `value` when comparing it with `other`.

    An error that is zero or untrusted may have missed rare scores that the other run saw. It is
    raised to at least the other's error, scaled to the same number of histories.
    """
    if value.exact:
        return np.zeros(np.shape(value.mean))
    scaled = np.nan_to_num(other.error) * np.sqrt(other.histories / value.histories)
    # If the difference came from rare scores of this size, their Poisson error would be `unseen`.
    size = np.maximum(np.abs(value.mean), np.abs(other.mean))
    if value.unitless:
        size = np.maximum(size, 1)
    unseen = np.sqrt(np.abs(value.mean - other.mean)) * np.sqrt(size / value.histories)
    least = np.where(value.trusted, 0, scaled)
    least = np.where(value.error == 0, np.maximum(scaled, unseen), least)
    return np.nan_to_num(np.fmax(value.error, least))


def _read(path: Path) -> tuple[dict[Key, Value], dict[str, _Attributes]]:
    """The values and the merged files' attributes, from a folder, a merged file or a summary."""
    folder = Folder(path)
    if path.suffix == ".nc":
        files = [path]
    else:
        files = [folder.merged(name) for name in folder.experiments()]
    if not files:
        return _from_summary(path if path.is_file() else folder.summary), {}
    values, attributes = {}, {}
    for file in files:
        for dataset in parts_of(read_merged(file)):
            name = dataset.attrs["title"]
            attributes[name] = dataset.attrs
            for case in cases_of(dataset):
                for tally in names_with_role(dataset, "tally"):
                    if value := stored_value(dataset, case, tally):
                        values[Key.of(name, case.label, tally)] = value
    return values, attributes


def stored_value(dataset: "xr.Dataset", case: CaseView, tally: str) -> Value | None:
    """Return a case's value of a tally from a merged Dataset, or None if it has none."""
    mean, error = np.asarray(case[tally]), np.asarray(case[f"{tally}_std_error"])
    missing = np.isnan(mean)
    if missing.all():
        return None
    if case.batches == 1:
        error = np.asarray(case.get(f"{tally}_history_std_error", error))
    ends = mean.shape
    if missing.any() and dataset.variables["case_label"].size > 1:
        ends = np.argwhere(~missing).max(axis=0) + 1  # the rest is padding for other cases
    own = tuple(slice(end) for end in ends)
    bins = []
    for axis, end in zip(tally_axes(dataset, tally), ends, strict=True):
        bins.append(list(case.centres(axis)[:end]))
    trusted = case.get(f"{tally}_trusted", error < 0.1 * np.abs(mean))
    trusted = np.asarray((trusted == 1) | (case.get(f"{tally}_verdict", "") == TRUSTED))
    histories = int(case.histories.sum())
    return Value(
        mean=mean[own],
        error=error[own],
        samples=case.batches if case.batches > 1 else histories,
        bins=bins,
        histories=histories,
        trusted=trusted[own],
        exact=bool(np.all(case.get(f"{tally}_quality", "") == DETERMINISTIC)),
        unitless=dataset.variables[tally].attrs["units"] == "1",
    )


def _from_summary(path: Path) -> dict[Key, Value]:
    try:
        return {
            Key.of(row["experiment"], row["case"], row["tally"]): _from_row(row)
            for row in read_csv(path)
            if row["mean"]
        }
    except (OSError, KeyError, ValueError):
        place = path if path.exists() else path.parent
        raise StorageError(f"{place} holds no results to compare") from None


def _from_row(row: dict[str, str]) -> Value:
    return Value(
        mean=np.array(float(row["mean"])),
        error=np.array(float(row["std_error"] or "nan")),
        samples=int(row["batches"]),
        bins=[],
        histories=int(row["histories"]),
        trusted=np.array(row["quality"] in (RELIABLE, NEAR_ZERO)),
        exact=row["quality"] == DETERMINISTIC,
    )
