"""Quantiles of all the histories together, with errors by Woodruff's method.

The confidence interval for the share of histories below a quantile is mapped through the inverse
CDF. This is also valid for chains and stratified points, and at a step of the CDF, where a
jackknife fails.
"""

import numpy as np

from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.sketch import Sketch
from mcpipe.statistics.tally import Tally

# The smallest error of a rank. On a stratum's edge all batches have the same share, yet the
# quantile may lie anywhere between two scores.
_LEAST_RANKS = 1.5
_GRAIN_RANKS = 4  # the noise of 16 histories that cross a quantile


def quantile_estimate(
    tally: Tally, pooled: Sketch, levels: np.ndarray, shares: np.ndarray, counts: np.ndarray
) -> Estimate:
    """Estimate the quantiles at `levels`, from the `pooled` sketch of all the histories.

    `shares` holds each batch's share of histories at or below each pooled quantile.
    """
    values, batches = pooled.quantile(levels), int(np.count_nonzero(counts))
    under = from_batch_values(tally, counts, shares)
    factor = interval_factor(batches)
    reach = np.nan_to_num(factor * np.maximum(under.std_error, _LEAST_RANKS / counts.sum()))

    def sides(reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values - pooled.quantile(levels - reach), pooled.quantile(levels + reach) - values

    # At an atom the interval is asymmetric, so the error bar must cover its longer side. The error
    # is zero only if an interval of twice the width also lies within the atom.
    atom = pooled.count_upto(values) - pooled.count_below(values) > 2
    near, far = sides(reach), sides(2 * reach)
    longer = np.where(np.maximum(*near) > 0, np.maximum(*near), np.maximum(*far) / 2)
    error = np.where(atom, longer, (near[0] + near[1]) / 2) / factor
    estimate = from_batch_values(
        tally, counts, values + np.nan_to_num(error * _standardised_batch_values(under))
    )
    estimate.mean, estimate.std_error, estimate.certain = values, error, error == 0
    ranks = counts.sum() * under.std_error  # the standard error, in ranks
    estimate.grain = error * _GRAIN_RANKS / np.fmax(ranks, 2 * _GRAIN_RANKS)
    estimate.beyond, estimate.robust = np.minimum(levels, 1 - levels), True
    estimate.leverage = (1 - estimate.beyond) * error * factor / np.fmax(reach, 1e-300)
    return estimate


def _standardised_batch_values(under: Estimate) -> np.ndarray:
    """Return batch values with mean 0 and standard error 1 that vary as the quantile does.

    If the batches' shares do not vary, the values alternate in sign.
    """
    assert under.batch_means is not None
    turns = (-1.0) ** np.arange(len(under.counts))[:, None]
    values = np.where(under.std_error > 1e-15, -under.batch_means, turns)
    moves = from_batch_values(under.tally, under.counts, values)
    return (values - moves.mean) / np.where(moves.std_error > 0, moves.std_error, np.nan)
