"""A control variate for VEGAS, built from products of one-dimensional profiles of f.

g(x) = sum over terms of c * prod over axes of t(x_i). Each profile t is linear between the edges of
the map, so the integral of g is known exactly. A term's profiles are cuts, through one point, of
the residual that the earlier terms leave. This reproduces a peak that factorises, so the points
that the map spreads evenly for safety add little variance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcpipe.kernels.blocks import block_size
from mcpipe.kernels.compiled import kernel

_MOST_TERMS = 4
# A new term may leave at most the first share of the variance before it. All the terms together may
# leave at most the second share of the original variance.
_PROGRESS, _WORTH = 0.9, 0.5
# Only this share of the fitted control is subtracted. Otherwise the scores' variance would come
# from a few flaws of the fit, which a short run may not sample.
_STRENGTH = 0.9


@dataclass(frozen=True)
class Products:
    profiles: np.ndarray  # (terms, dimensions, edges)
    coefficients: np.ndarray

    def integral(self, edges: np.ndarray) -> float:
        areas = np.trapezoid(self.profiles, edges[None], axis=2)
        return float(self.coefficients @ areas.prod(axis=1))

    def terms(self, u: np.ndarray) -> np.ndarray:
        """The value of each term at the images of the points u under the map."""
        out = np.ones((len(self.profiles), u.shape[1]))
        _multiply(np.ascontiguousarray(u), self.profiles, out)
        return out

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return np.einsum("t,tn->n", self.coefficients, self.terms(u))


@np.errstate(all="ignore")
def fit_products(
    f: Callable[[np.ndarray], np.ndarray], u: np.ndarray, jacobian: np.ndarray, bins: int
) -> Products:
    """Fit the control to f, or return one with no terms if it would not help enough.

    `f` takes points before the map. `u` are uniform points, and `jacobian` is the map's at them.
    """

    def evaluate(points: np.ndarray) -> np.ndarray:
        cuts = range(block_size(len(u)), points.shape[1], block_size(len(u)))
        return np.concatenate([f(part.copy()).copy() for part in np.hsplit(points, cuts)])

    best = none = Products(np.zeros((0, len(u), bins + 1)), np.zeros(0))
    heights = evaluate(u)
    unit = np.abs(heights * jacobian).max()
    scores = heights * jacobian / unit
    whole = left = scores.var()
    places = np.linspace(0, 1, bins + 1).clip(0.1 / bins, 1 - 0.1 / bins)  # an end may be a pole
    for _ in range(_MOST_TERMS if whole > 0 else 0):
        rest = np.abs(heights - best(u))
        weighty = rest * jacobian >= np.quantile(rest * jacobian, 0.9)
        anchor = np.argmax(rest * weighty)
        profiles = np.empty((len(u), bins + 1))
        for axis in range(len(u)):
            line = np.repeat(u[:, [anchor]], bins + 1, axis=1)
            line[axis] = places
            profiles[axis] = (evaluate(line) - best(line)) / rest[anchor]
        if best is none and _has_jump(profiles):
            break
        tried = Products(np.concatenate([best.profiles, profiles[None]]), np.zeros(0))
        terms = tried.terms(u) * jacobian
        sizes = np.abs(terms).max(axis=1)
        if not (np.isfinite(profiles).all() and np.isfinite(sizes).all() and sizes.all()):
            break
        centred = (terms - terms.mean(axis=1, keepdims=True)) / sizes[:, None]
        slopes = np.linalg.lstsq(centred.T, scores - scores.mean())[0]
        if not (variance := (scores - slopes @ centred).var()) < _PROGRESS * left:
            break
        best, left = Products(tried.profiles, slopes * unit / sizes), variance
        if left < (1 - _STRENGTH) ** 2 * whole:
            break
    return Products(best.profiles, _STRENGTH * best.coefficients) if left < _WORTH * whole else none


def _has_jump(profiles: np.ndarray) -> bool:
    """Whether a profile has a step. A control would leave the variance to the few points at it."""
    rises = np.abs(np.diff(profiles))
    around = np.maximum(rises[:, :-2], rises[:, 2:])
    heights = np.abs(profiles).max(axis=1, keepdims=True)
    return bool((rises[:, 1:-1] > np.maximum(10 * around, 0.1 * heights)).any())


@kernel
def _multiply(u: np.ndarray, profiles: np.ndarray, out: np.ndarray) -> None:
    bins = profiles.shape[2] - 1
    for term in range(profiles.shape[0]):
        product = out[term]
        for axis in range(u.shape[0]):
            row, along = u[axis], profiles[term, axis]
            for i in range(row.size):
                k = min(int(row[i] * bins), bins - 1)
                low = along[np.uint64(k)]
                product[i] *= low + (row[i] * bins - k) * (along[np.uint64(k + 1)] - low)
