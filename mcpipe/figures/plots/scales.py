"""Choosing between linear and logarithmic scales, and limits that outliers do not stretch."""

import numpy as np
from matplotlib.axes import Axes

_GAP = 2.5  # decades between neighbouring values, beyond which the outer ones are outliers


def spans_decades(values: np.ndarray, decades: float) -> bool:
    """Whether the values, zeros aside, are all positive and that many decades apart."""
    values = values[np.isfinite(values) & (values != 0)]
    return bool(values.size and values.min() > 0 and values.max() > 10**decades * values.min())


def suits_log_x(x: np.ndarray, decades: float = 1.4) -> bool:
    """Whether positions, or the edges of bins, crowd at the low end of a linear axis."""
    x = np.unique(x[np.isfinite(x)])
    return bool(len(x) and x[0] > 0 and spans_decades(x, decades) and np.median(x) < 0.4 * x[-1])


def suits_log(values: np.ndarray, decades: float, share: float) -> bool:
    """Whether values span so many `decades`, with a median under that `share` of the largest."""
    scoring = values[np.isfinite(values) & (values != 0)]
    return spans_decades(values, decades) and np.median(scoring) < share * scoring.max()


def tick_at_points(axes: Axes, x: np.ndarray) -> None:
    """On a logarithmic axis, a few points such as 8, 16 and 32 are the best ticks."""
    x = np.unique(x[np.isfinite(x)])
    is_short = axes.get_xscale() == "log" and 1 < len(x) < 9 and x[-1] / 1e3 < x[0]
    if is_short and np.diff(np.log(x)).min() > 0.07 * np.log(x[-1] / x[0]):
        axes.set_xticks(x, [f"{each:.4g}" for each in x])
        axes.set_xticks([], minor=True)


def typical(values: np.ndarray, reliable: np.ndarray) -> np.ndarray:
    """A mask of the values that a scale should cover, judged by their magnitudes.

    The central 80% always count. Beyond them, a value is left out if a wide gap separates it
    from the rest, or if it is both far out and not reliable. Zeros are kept.
    """
    scoring = np.isfinite(values) & (values != 0)
    if scoring.sum() < 10:
        return np.isfinite(values)
    sizes = np.log10(np.abs(values[scoring]))
    ordered = np.sort(sizes)
    low, high = ordered[len(ordered) // 10], ordered[-1 - len(ordered) // 10]
    gaps = np.flatnonzero(np.diff(ordered) > _GAP)
    below, above = ordered[gaps], ordered[gaps + 1]
    connected = (sizes > below[above <= low].max(initial=-np.inf)) & (
        sizes < above[below >= high].min(initial=np.inf)
    )
    reach = max((high - low) / 2, 1)
    near = (low - reach <= sizes) & (sizes <= high + reach)
    mask = values == 0
    mask[scoring] = connected & (near | reliable[scoring])
    return mask
