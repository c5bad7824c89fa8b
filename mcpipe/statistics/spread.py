"""Standard deviations and other root mean squares, with an interval that holds for skewed scores.

Squares are far more skewed than the scores. A run that misses the largest ones has both a low value
and a low error, so the true value lies above a symmetric interval too often. Hall's transformation
(Journal of the Royal Statistical Society B 54 (1992) 221) gives an asymmetric interval from the
skewness of the estimate, and the error bar is made to cover its longer side.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.moments import Moments, pool
from mcpipe.statistics.quality import FEWEST_BATCHES, interval_factor
from mcpipe.statistics.tails import LOOKS, shape_of
from mcpipe.statistics.tally import Tally

# A cap: with more skewness, one large score has already raised value and error.
_MOST_WIDENING = 2.0
_FEWEST_FITTED = 20
# The true skewness is taken as 1 + 3 k times that seen by a run which misses a tail of shape k.
_UNSEEN_SKEWNESS = 3


@dataclass(frozen=True)
class Deviations:
    """What is known about the distances of single scores from the centre."""

    largest: np.ndarray  # the largest distances, in falling order
    nonzero: float  # the number of scores among which they are the largest
    # The sd of the squared distances, if histories are independent.
    spread_of_squares: float | None = None
    error_of_centre: float = 0.0  # if the centre is the scores' own mean


def root_mean_square(
    tally: Tally, counts: np.ndarray, squares: np.ndarray, deviations: Deviations, unit: float
) -> Estimate:
    """Estimate a root mean square from each batch's mean square.

    The `squares` and the `deviations` are in multiples of `unit`, which keeps them within range.
    """
    root = math.sqrt(max(np.average(squares, weights=counts), 0))
    moves = (squares - root**2) / (2 * root or 1.0)
    plain = from_batch_values(tally, counts, root + moves)
    error, batches = float(plain.std_error), int(np.count_nonzero(counts))
    if not (error > 0 and root > 0 and batches >= FEWEST_BATCHES):
        return from_batch_values(tally, counts, unit * (root + moves))
    # Where the first-order error vanishes, as for a fair coin, the centre's own error remains.
    whole = math.hypot(error, deviations.error_of_centre**2 / root / math.sqrt(2))
    moves, error = moves * whole / error, whole
    shape, fitted = tail_shape(deviations, root)
    skewness = _skewness(plain, deviations) * (1 + _UNSEEN_SKEWNESS * shape)
    t = float(interval_factor(batches))
    below, above = map(float, hall_interval(t, skewness))
    estimate = from_batch_values(tally, counts, unit * (root + moves * above / t))
    estimate.interval = unit * max(root - below * error, 0), unit * (root + above * error)
    estimate.tail_fit = shape, fitted
    farthest = max(deviations.largest[:1].sum(), 4 * root)
    estimate.leverage = np.asarray(unit * farthest**2 / (2 * root))
    return estimate


def tail_shape(deviations: Deviations, root: float) -> tuple[float, int]:
    """Return the generalised Pareto shape of the largest distances, and how many were fitted."""
    largest = deviations.largest
    fitted = int(min(int(np.count_nonzero(largest)), deviations.nonzero / 5, LOOKS[-1]))
    fitted = min(fitted, max(LOOKS[1], int(deviations.nonzero / 50)))
    # Scores that pile up below a bound can also fit a large shape, so they are not fitted.
    if fitted < _FEWEST_FITTED or largest[0] < max(3 * root, 1.3 * largest[_FEWEST_FITTED - 1]):
        return 0.0, 0
    return shape_of(largest[:fitted]), fitted


def _skewness(plain: Estimate, deviations: Deviations) -> float:
    """Return the skewness of the mean square. For normal scores it is twice the relative error."""
    root, n = float(plain.mean), plain.counts.sum()
    least = 4 * float(plain.std_error) / root
    if deviations.spread_of_squares:
        least = 2 * deviations.spread_of_squares / root**2 / math.sqrt(n)
    if deviations.spread_of_squares and len(deviations.largest):
        excess = np.maximum(deviations.largest**2 - root**2, 0) / deviations.spread_of_squares
        return max(least, float(np.sum(excess**3)) / n**1.5)
    scored = plain.with_histories()
    of_batches = pool(Moments.of_points(scored.counts, np.asarray(scored.batch_means)))
    return max(least, float(of_batches.skewness) / math.sqrt(len(scored.counts)))


def hall_interval(t: float, skewness: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return how many standard errors Hall's interval extends below and above an estimate.

    Both equal `t` if there is no skewness.
    """
    return _hall(t, skewness), np.minimum(-_hall(-t, skewness), _MOST_WIDENING * t)


def _hall(quantile: float, skewness: np.ndarray | float) -> np.ndarray:
    """Turn a `quantile` of Student's t into that of (estimate - truth) / error, if skewed."""
    bounded = np.clip(skewness, 1e-6, 1.0)
    moved = 3 / bounded * (np.cbrt(1 + bounded * (quantile - bounded / 6)) - 1)
    return np.where(np.less(skewness, 1e-6), quantile, moved)
