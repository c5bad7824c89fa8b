"""A density for the scattering cosine, from its Legendre moments.

A truncated series, sum_l (2l + 1) / 2 f_l P_l, may dip below zero. Cutting such a lobe off would
lower the mean cosine, and so change the transport. The density used instead is the closest one, in
least squares, that is nowhere negative and has the same moments. That is max(0, a polynomial of the
same order), whose coefficients Newton's method finds. The next two moments are held at zero too,
as they are in the series, wherever a density can have that.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from mcpipe.transport.kernel import records as r

_TOLERANCE = 1e-6  # of a moment
_STEPS = 50


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import roots_legendre

    return roots_legendre(2048)


def fit_angular_distributions(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a distribution to each row of moments f_1, f_2, ..., and count the moments that it keeps.

    If no density has all of a row's moments, the highest are dropped.
    """
    count, given = moments.shape
    found = np.zeros(count, r.ANGULAR_DISTRIBUTION)
    wanted = np.column_stack([np.ones(count), moments, np.zeros((count, 2))])
    left, kept = np.arange(count), np.zeros(count, int)
    for order in range(min(given + 2, r.MOST_MOMENTS), -1, -1):
        series, fits = _fit(wanted[left, : order + 1])
        found["series"][left[fits], : order + 1] = series[fits]
        kept[left[fits]] = min(order, given)
        left = left[~fits]
        if not len(left):
            break
    found["order"] = r.MOST_MOMENTS - np.argmax(found["series"][:, ::-1] != 0, axis=1)
    # Each bin's ceiling allows for a peak between the points at which it is evaluated.
    points = (np.arange(r.COSINE_BINS)[:, None] + np.linspace(0, 1, 33)) * 2 / r.COSINE_BINS - 1
    values = np.einsum("nl,bpl->nbp", found["series"], legendre.legvander(points, r.MOST_MOMENTS))
    found["ceilings"] = np.maximum(values.max(axis=2) + abs(np.diff(values, 2)).max(axis=2), 0)
    found["cumulative"] = np.cumsum(found["ceilings"], axis=1)
    found["cumulative"] /= found["cumulative"][:, -1:].copy()
    return found, kept


def _fit(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients for each row of moments by Newton's method, and which converged.

    Each step solves for the moments over the cosines at which the last polynomial was positive.
    """
    (mu, weights), size = _quadrature(), moments.shape[1]
    basis = legendre.legvander(mu, size - 1)
    products = (weights[:, None, None] * basis[:, :, None] * basis[:, None]).reshape(len(mu), -1)
    series, left = moments * (np.arange(size) + 0.5), np.arange(len(moments))
    fits = np.zeros(len(moments), bool)
    for _ in range(_STEPS):
        values = series[left] @ basis.T
        reached = (np.maximum(values, 0) * weights) @ basis
        fits[left] = abs(reached - moments[left]).max(axis=1) < _TOLERANCE
        # For moments that no density has, the polynomial shrinks to spikes.
        going = ~fits[left] & ((values > 0).sum(axis=1) > 4 * size)
        left = left[going]
        if not len(left):
            break
        overlaps = ((values[going] > 0) @ products).reshape(-1, size, size)
        series[left] = (np.linalg.pinv(overlaps, hermitian=True) @ moments[left, :, None])[..., 0]
    return series, fits
