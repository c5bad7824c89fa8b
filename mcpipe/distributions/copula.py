"""A Gaussian copula, which gives rank correlations to variables of any distributions."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from mcpipe.distributions.base import Distribution
from mcpipe.errors import StudyError

_TERMS = 2000  # the number of terms of Mehler's series
_GRID = np.linspace(-6, 6, 2401)
_ROUNDING = 1e-10


def copula_root(
    variables: Mapping[str, Distribution], pairs: Sequence[tuple[str, str, float]]
) -> np.ndarray:
    """The matrix that correlates independent normals to give Spearman's coefficients `pairs`."""
    names = list(variables)
    matrix = np.eye(len(names))
    for k, (first, second, wanted) in enumerate(pairs):
        try:
            value = _normal_correlation(variables[first], variables[second], wanted)
        except StudyError as error:
            raise StudyError(f"{first} and {second} {error.message}", k) from None
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = value
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING:
        raise _contradiction(matrix, names, pairs)
    if values[0] > _ROUNDING:
        return np.linalg.cholesky(matrix)
    return vectors * np.sqrt(values * (values > _ROUNDING))


def _normal_correlation(first: Distribution, second: Distribution, wanted: float) -> float:
    """The correlation of two normals that gives these variables the `wanted` rank correlation.

    For continuous variables it is 2 sin(pi r / 6). Tied values of a discrete variable share their
    mean rank, which weakens the correlation and limits its range.
    """
    if wanted == 0 or (first.continuous and second.continuous):
        return 2 * math.sin(math.pi * wanted / 6)
    from scipy.optimize import brentq

    series = np.polynomial.Polynomial(_rank_series(first) * _rank_series(second))
    low, high = series(-1.0), series(1.0)
    if not low <= wanted <= high:
        raise StudyError(
            f"have tied values, so their rank correlation must lie between "
            f"{math.ceil(100 * low) / 100} and {math.floor(100 * high) / 100}"
        )
    return brentq(lambda rho: series(rho) - wanted, -1, 1)


def _rank_series(distribution: Distribution) -> np.ndarray:
    """The standardised mean rank, as a series in orthonormal Hermite polynomials of the normal."""
    from scipy.special import ndtri

    levels = distribution.cdf(np.unique(distribution.from_normals(_GRID[None])))
    levels = np.concatenate([[0], np.unique(levels[(levels > 0) & (levels < 1)]), [1]])
    masses, ranks = np.diff(levels), (levels[:-1] + levels[1:]) / 2
    if len(masses) < 2:
        raise StudyError("cannot be correlated, since one of them is constant")
    steps, spread = ndtri(levels[1:-1]), math.sqrt(masses @ (ranks - 0.5) ** 2)
    before, term = np.zeros(len(steps)), np.diff(ranks) * np.exp(-(steps**2) / 2)
    series = np.zeros(_TERMS)
    for n in range(1, _TERMS):
        series[n] = term.sum() / math.sqrt(n)
        before, term = term, (steps * term - math.sqrt(n - 1) * before) / math.sqrt(n)
    return series / (spread * math.sqrt(math.tau))


def _contradiction(
    matrix: np.ndarray, names: list[str], pairs: Sequence[tuple[str, str, float]]
) -> StudyError:
    """The error for an impossible matrix. It names a minimal set of pairs that conflict."""
    kept = list(range(len(names)))
    for i in reversed(range(len(names))):
        others = [k for k in kept if k != i]
        if np.linalg.eigvalsh(matrix[np.ix_(others, others)])[0] < -_ROUNDING:
            kept = others
    conflicting = [names[i] for i in kept]
    listed = [pair for pair in pairs if set(pair[:2]) <= set(conflicting)]
    words = [f"{first} and {second} at {value:g}" for first, second, value in listed]
    given = {frozenset(pair[:2]) for pair in listed}
    unlisted = [" and ".join(p) for p in combinations(conflicting, 2) if frozenset(p) not in given]
    if unlisted:
        which = ", ".join(unlisted) if len(unlisted) < 4 else "the other pairs among them"
        words.append(f"{which} at 0, since they are not listed")
    return StudyError(
        f"these correlations cannot hold together: {'; '.join(words)}. Move one of those that you "
        "listed towards 0"
    )
