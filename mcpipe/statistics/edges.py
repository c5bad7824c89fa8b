"""Removes floating-point noise from bin edges, so that they equal the decimals a user means."""

from typing import Any

import numpy as np

_ROUNDING = 1e-14  # the largest rounding error of a computed edge, relative to the largest edge


def as_decimals(edges: Any) -> np.ndarray:
    """Round each edge to a short decimal, if it differs from one only by floating-point error.

    For example, 3 * 0.1 = 0.30000000000000004 becomes 0.3. Otherwise a value of 0.3 would fall in
    the bin below. Any other edge, such as a third, stays as it is.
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
    """Shift the edges slightly, so that a value within rounding of an edge counts as on it."""
    allowance = min(100 * _ROUNDING * abs(edges).max(), 1e-6 * np.diff(edges).min())
    return np.append(edges[:-1] - allowance, edges[-1] + allowance)
