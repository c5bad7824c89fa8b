"""Tests whether the scores have a finite variance, from the shape of their tail.

A generalised Pareto tail of shape k has finite moments below the order 1 / k, so a finite variance
needs k < 1/2. A run that has missed a heavy tail looks especially precise, so these tests ask for
evidence of a light tail, and not just for a lack of evidence of a heavy one.
"""

import math

import numpy as np

from mcpipe.statistics.moments import Moments

STEEPEST_SLOPE = 10.0
# How many of the largest scores are fitted, in turn, until one fit is decisive.
LOOKS = (201, 801, 3201)
_HEAVY = 0.5
FEWEST_SCORES = 100
_FEWEST_LEVELS = 8  # scores with fewer distinct values have no tail to fit
_FEWEST_IN_A_BATCH = 50
# The standard deviation over batches of log(fourth moment) / 4, for a tail with k = 1/2.
_HEAVY_SCATTER = math.pi * math.sqrt((_HEAVY**2 - 1 / 16) / 6)
_SECOND_MOMENT_WEIGHT = 1.7  # scales log(std) to match, where the fourth moment is not known


def shape_of(top: np.ndarray) -> float:
    """Return the generalised Pareto shape k >= 0 of scores in falling order.

    It is a maximum-likelihood fit to their excesses over the last score.
    """
    if len(np.unique(top)) < _FEWEST_LEVELS or top[0] - top[-1] < 1e-9 * top[0]:
        return 0.0
    top = _untied(top)
    excess = top[:-1] - top[-1]
    excess = excess[excess > 0] / np.median(excess[excess > 0])
    # The likelihood's maximum over the scale is explicit, which leaves a search over k / scale.
    ratios = np.geomspace(1e-3, 1e4, 400)
    shapes = np.log1p(ratios[:, None] * excess).mean(axis=1)
    best = np.argmax(np.log(ratios / shapes) - shapes)
    return float(shapes[best]) if best else 0.0


def _untied(top: np.ndarray) -> np.ndarray:
    """Spread equal scores, such as integers, evenly towards their neighbouring values."""
    values, counts = np.unique(top, return_counts=True)
    if len(values) == len(top):
        return top
    middles = (values[:-1] + values[1:]) / 2
    edges = np.concatenate([values[:1], middles, values[-1:]])
    return np.interp(np.arange(len(top)) + 0.5, np.append(0, np.cumsum(counts)), edges)[::-1]


def tail_slope(largest: np.ndarray, nonzero: float) -> tuple[float, int]:
    """Return the slope of the MCNP manual, 1 / k + 1, and how many scores were fitted."""
    if nonzero < 500:
        return math.nan, 0
    top = largest[: min(LOOKS[0], len(largest), int(0.05 * nonzero))]
    return 1 + 1 / max(shape_of(top), 1 / (STEEPEST_SLOPE - 1)), len(top)


def doubtful_shape(largest: np.ndarray, nonzero: float, mean: float, noise: float) -> float | None:
    """Return the tail's shape k if the variance may be infinite, and otherwise None.

    It is None if k is clearly under 1/2, if the tail is too small to matter, or if there are too
    few scores to judge. `noise` is the standard error of the sum of the scores.
    """
    if nonzero < FEWEST_SCORES:
        return None
    most = min(len(largest), int(max(nonzero / 5, min(nonzero / 2, LOOKS[0]))))
    sizes = sorted({min(size, most) for size in LOOKS})
    # A steep approach to a bound can fit a large k too, but adds nothing to the error.
    top, bottom = largest[[0, sizes[0] - 1]] - abs(mean)
    if top <= 4 * bottom or top - bottom <= 0.05 * noise:
        return None
    for size in sizes:
        shape, error = shape_of(largest[:size]), (1 + _HEAVY) / math.sqrt(size)
        if shape + (1.5 if size == sizes[-1] else 2) * error < _HEAVY:
            return None
        if shape - error > _HEAVY:
            break
    return shape


class MomentScatter:
    """Detects a heavy tail from the batches' moments alone, which then differ by large factors."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._count, self._sum, self._squares = np.zeros((3, *shape))
        self._smallest = math.inf

    def add(self, batches: Moments) -> None:
        self._smallest = min(self._smallest, batches.n.min())
        varies, known = batches.std > 0, batches.kurtosis > 0
        logs = np.log(np.where(varies, batches.std, 1))
        logs += np.log(np.where(known, batches.kurtosis, 1)) / 4
        logs[~known] *= _SECOND_MOMENT_WEIGHT
        self._count += varies.sum(axis=0)
        self._sum += logs.sum(axis=0)
        self._squares += np.square(logs).sum(axis=0)

    @np.errstate(all="ignore")
    def heavy(self, pooled: Moments) -> np.ndarray:
        """Return which bins look heavy-tailed.

        A bin with few scores per batch is never marked, since its moments scatter whatever the
        tail.
        """
        count = self._count
        scatter = np.sqrt((self._squares - self._sum**2 / count) / (count - 1))
        scoring = self._smallest / (1 + np.square(pooled.std / pooled.mean))
        enough = (self._smallest >= _FEWEST_IN_A_BATCH) & (scoring >= 10)
        return enough & (scatter * (1 + 1.3 / np.sqrt(count)) > _HEAVY_SCATTER)
