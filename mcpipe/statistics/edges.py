"""Bin edges that behave as the decimals which they stand for."""

from typing import Any

import numpy as np

_ROUNDING = 1e-14  # of the largest edge; the most that computing an edge can have moved it


def as_decimals(edges: Any) -> np.ndarray:
    """0.30000000000000004, the fourth edge from 0 in steps of 0.1, becomes 0.3.

    Otherwise a value of 0.3 would fall in the bin below. An edge that is no short decimal, such as
    a third, stays as it is.
    """
    edges = np.asarray(edges, float)
    widths = abs(np.diff(edges))
    if not (len(widths) and np.isfinite(widths).all() and widths.min() > 1e-290):
        return edges
    nearest = np.minimum(np.append(widths[0], widths), np.append(widths, widths[-1]))
    digits = 7 - np.floor(np.log10(3 * nearest))
    up, down = 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)  # exact, unlike 1e-7
    decimals = np.rint(edges * up / down) * down / up + 0.0  # the sum turns -0 into 0
    allowed = np.minimum(_ROUNDING * abs(edges).max(), 1e-9 * nearest)
    return np.where(abs(decimals - edges) <= allowed, decimals, edges)


def with_allowance(edges: np.ndarray) -> np.ndarray:
    """Edges by which a computed value that misses one by a rounding counts as lying on it."""
    allowance = min(100 * _ROUNDING * abs(edges).max(), 1e-6 * np.diff(edges).min())
    return np.append(edges[:-1] - allowance, edges[-1] + allowance)
