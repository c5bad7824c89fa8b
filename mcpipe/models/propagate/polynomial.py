"""A sparse polynomial chaos expansion of an output, whose Sobol indices are known exactly.

Each term is a product of orthonormal polynomials along a few axes. A bounded input has Legendre
polynomials of its uniform. An unbounded one has Hermite polynomials of its normal, which are kept
to a low degree because their tails are heavy. Terms are added greedily, for as long as they improve
the fit at held-out points.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.polynomial import hermite_e, legendre

_DEGREES = 12  # the highest degree along one axis
_HERMITE_DEGREES = 3  # the highest total degree of the Hermite factors in one term
_FACTORS = 4  # the most factors in one term
_MOST_TERMS = 200
_MOST_VALUES = 2**24  # in the table of factors that a fit chooses from
_EXACT = 1e-6  # a fit that leaves this share of the variance needs no more terms

# A factor is numbered axis * _DEGREES + degree, with degrees from 1. Factor 0 is the constant 1.
Term = tuple[int, ...]


def axes_of(factors: np.ndarray) -> np.ndarray:
    """The axis of each factor, or -1 for the constant."""
    return (factors - 1) // _DEGREES


@dataclass(frozen=True)
class Polynomial:
    """An expansion with a mean of 0. Each row of `terms` lists the factors of one term."""

    terms: np.ndarray
    coefficients: np.ndarray

    def evaluate(self, values: np.ndarray, rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The sum of the `chosen` terms. `rows` finds each term's factors among `values`."""
        total = np.zeros(values.shape[1])
        for coefficient, factors in zip(self.coefficients[chosen], rows[chosen], strict=True):
            product = coefficient * values[factors[0]]
            for factor in factors[1:][factors[1:] > 0]:
                product *= values[factor]
            total += product
        return total


def factor_values(factors: np.ndarray, u: np.ndarray, unbounded: np.ndarray) -> np.ndarray:
    """The values of the factors at the points u, with a row for each factor."""
    values, axes = np.ones((len(factors), u.shape[1])), axes_of(factors)
    for axis in np.unique(axes[axes >= 0]).tolist():
        degrees = factors[axes == axis] - axis * _DEGREES
        if unbounded[axis]:
            table = hermite_e.hermevander(scipy.special.ndtri(u[axis]), degrees.max()).T
            norms = np.sqrt(scipy.special.factorial(degrees))
        else:
            table = legendre.legvander(2 * u[axis] - 1, degrees.max()).T
            norms = 1 / np.sqrt(2 * degrees + 1)
        values[axes == axis] = table[degrees] / norms[:, None]
    return values


def fit_polynomial(
    u: np.ndarray, y: np.ndarray, axes: Sequence[int], unbounded: np.ndarray
) -> Polynomial:
    """Fit an expansion to y, which must have a variance of 1 and depend only on `axes`."""
    highest = min(_DEGREES, _MOST_VALUES // (len(y) * max(len(axes), 1)))
    factors = [0]
    for axis in axes:
        degrees = min(highest, _HERMITE_DEGREES) if unbounded[axis] else highest
        factors += [axis * _DEGREES + degree for degree in range(1, degrees + 1)]
    fit = _Fit(np.array(factors), factor_values(np.array(factors), u, unbounded), y, unbounded)
    terms = fit.choose()
    coefficients = np.linalg.lstsq(fit.products(terms).T, y)[0]
    padded = [[factors[row] for row in term] + [0] * (_FACTORS - len(term)) for term in terms[1:]]
    return Polynomial(np.array(padded, int).reshape(-1, _FACTORS), coefficients[1:])


class _Fit:
    """The greedy choice of terms. Here a term lists rows of `table`, and () is the constant."""

    def __init__(
        self, factors: np.ndarray, table: np.ndarray, y: np.ndarray, unbounded: np.ndarray
    ) -> None:
        self._table, self._y, self._seen = table, y, 3 * len(y) // 4
        self._axes = axes_of(factors)
        degrees = factors - self._axes * _DEGREES
        self._hermite = np.where(unbounded[self._axes] & (factors > 0), degrees, 0)

    def products(self, terms: Sequence[Term]) -> np.ndarray:
        return np.array([self._table[list(term)].prod(axis=0) for term in terms])

    def choose(self) -> list[Term]:
        terms: list[Term] = [()]
        best, least, seen = terms, np.inf, self._seen
        stalls = 0  # rounds since the fit last improved
        while stalls < 4 and least > _EXACT and len(terms) <= min(_MOST_TERMS, seen // 3):
            products = self.products(terms)
            coefficients = np.linalg.lstsq(products[:, :seen].T, self._y[:seen])[0]
            residual = self._y - coefficients @ products
            miss = residual[seen:].var()
            stalls += 1
            if miss < 0.98 * least:
                best, least, stalls = terms, miss, 0
            terms = terms + self._promising(terms, residual[:seen], 1 + len(terms) // 4)
        return best

    def _promising(self, terms: list[Term], residual: np.ndarray, count: int) -> list[Term]:
        """The best new terms for the residual, among those one factor away from a present term."""
        stems = {term for term in terms if len(term) < _FACTORS}
        stems |= {term[:i] + term[i + 1 :] for term in terms for i in range(len(term))}
        ordered = sorted(stems)
        products, table = self.products(ordered)[:, : self._seen], self._table[:, : self._seen]
        gains = ((products * residual) @ table.T) ** 2 / (products**2 @ (table**2).T + 1e-300)
        for row, stem in zip(gains, ordered, strict=True):
            row[np.isin(self._axes, [-1, *self._axes[list(stem)]])] = 0
            row[self._hermite + self._hermite[list(stem)].sum() > _HERMITE_DEGREES] = 0
        found: list[Term] = []
        for place in np.argsort(-gains, axis=None)[: _FACTORS * count].tolist():
            i, factor = divmod(place, gains.shape[1])
            term = tuple(sorted((*ordered[i], factor)))
            if gains[i, factor] > 0 and term not in terms and term not in found:
                found.append(term)
        return found[:count]
