"""Detects batches that repeat one another, wholly or partly, as when a model sets its own seed."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np
import scipy

from mcpipe.statistics.tally import Axis, Tally

BY_POSITION = "scores_by_position"
_POSITIONS = 256
_MOST_TALLIES = 16


class Positions:
    """Averages the scores by their position in a call of the function, over one batch.

    A fixed seed inside a function gives each position the same offset in every call.
    """

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = {}
        self._calls = np.zeros(_POSITIONS)

    def add(self, scores: Mapping[str, np.ndarray]) -> None:
        names = [name for name, rows in scores.items() if rows.ndim == 1][:_MOST_TALLIES]
        for name in names:
            head = scores[name][:_POSITIONS].astype(float)
            good = np.isfinite(head)
            sums = self._sums.setdefault(name, np.zeros(_POSITIONS))
            # Constant scores are skipped, so that they give exact zeros and not rounding errors.
            if np.count_nonzero((finite := head[good]) != finite[:1]):
                sums[: len(head)][good] += finite - np.add.reduce(finite) / len(finite)
        if names:
            self._calls[: len(head)] += 1

    @property
    def tallies(self) -> dict[str, Tally]:
        return {BY_POSITION: _by_position(*self._sums)} if self._sums else {}

    def means(self) -> np.ndarray:
        return np.array(list(self._sums.values())) / np.maximum(self._calls, 1)


@lru_cache(maxsize=16)
def _by_position(*names: str) -> Tally:
    axes = (Axis.points("scored_tally", names), Axis("call_position", _POSITIONS))
    return Tally("scores by position", axes=axes, independent=False, internal=True)


def positions_differ(means: np.ndarray, errors: np.ndarray, batches: int) -> float:
    """Return the p-value for equal means at all positions, by an analysis of variance.

    The degrees of freedom have Box's correction for unequal variances.
    """
    unit = errors.max()
    if not unit > 0:  # batches that are exact copies are found by another check
        return 1.0
    variances = np.square(errors / unit)
    freedom = max(variances.sum() ** 2 / np.square(variances).sum() - 1, 1)
    ratio = np.square(means / unit).sum() / variances.sum()
    return float(scipy.special.fdtrc(freedom, freedom * (batches - 1), ratio))


def count_repeats(rows: np.ndarray) -> int:
    """Return how many rows of a (batch, value) array repeat an earlier row."""
    return len(rows) - len(np.unique(rows, axis=0))


def repeats_are_suspect(rows: np.ndarray, histories: np.ndarray) -> bool:
    """Return whether rows repeat more often than counts or rounded numbers would by chance."""
    counts = np.unique(rows, axis=0, return_counts=True)[1]
    if not (pairs := count_pairs(counts)):
        return False
    return chance_of_repeats(pairs, math.comb(len(rows), 2), rows, histories) < 1e-4


def count_pairs(sizes: Iterable[int]) -> int:
    """Return the number of pairs that lie within one group, for groups of these sizes."""
    return sum(math.comb(size, 2) for size in sizes)


def chance_of_repeats(pairs: int, among: int, rows: np.ndarray, histories: np.ndarray) -> float:
    """Return an upper bound on the probability that independent batches tie this often.

    `pairs` pairs of batches, out of `among` pairs, were found equal in all their values.
    """
    varying = rows[:, np.ptp(rows, axis=0) > 0].T[:50]
    chances = np.array([_chance_of_a_tie(column, histories) for column in varying])
    independent_columns: list[int] = []  # those whose ties are nearly independent
    for i in np.argsort(chances):
        with np.errstate(all="ignore"):
            if all(
                abs(np.corrcoef(varying[i], varying[k])[0, 1]) < 0.5 for k in independent_columns
            ):
                independent_columns.append(i)
    chance = np.prod(np.minimum(2 * chances[independent_columns[:3]], 1))
    return float(scipy.special.pdtrc(pairs - 1, chance * among)) if pairs else 1.0


def _chance_of_a_tie(values: np.ndarray, histories: np.ndarray) -> float:
    """Return the probability that two normal values on a lattice are equal.

    It is the lattice's spacing divided by 2 sqrt(pi) sigma. The spacing is inferred from the
    values.
    """
    distinct = np.unique(values)
    digits = next(k for k in range(17) if all(float(f"{x:.{k}e}") == x for x in distinct))
    rounding = 10.0 ** (math.floor(math.log10(np.abs(distinct).max())) - digits)
    totals, gaps = values * histories, np.sort(np.diff(distinct))[:6]
    spacing = rounding
    if (np.abs(totals - np.rint(totals)) <= np.minimum(rounding * histories, 0.01) + 1e-6).all():
        spacing = max(spacing, np.gcd.reduce(np.rint(totals).astype(np.int64)) / histories.min())
    elif len(distinct) >= 5:  # a count times some constant
        for step in gaps[0] / np.arange(1, 12):
            allowed = np.minimum(1e-6 + rounding * (1 + gaps / gaps[0]) / step, 0.2)
            if (np.abs(gaps / step - np.rint(gaps / step)) < allowed).all():
                spacing = max(spacing, step)
    return min(spacing / (2 * math.pi**0.5 * values.std()), 1.0)
