"""Quantiles of all histories together, with errors by Woodruff's method.

The interval for the share of histories under a quantile is taken back through the CDF. That holds
for chains and stratified points too, and at a step of the CDF, where a jackknife fails.
"""

import numpy as np

from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.sketch import Sketch
from mcpipe.statistics.tally import Tally

# On a stratum's edge all batches have the same share, yet the quantile lies between two scores.
_LEAST_RANKS = 1.5
_GRAIN_RANKS = 4  # the noise of 16 histories that cross a quantile


def quantile_estimate(
    tally: Tally, pooled: Sketch, levels: np.ndarray, shares: np.ndarray, counts: np.ndarray
) -> Estimate:
    """`shares` are each batch's shares of histories at or under the pooled quantiles."""
    values, batches = pooled.quantile(levels), int(np.count_nonzero(counts))
    under = from_batch_values(tally, counts, shares)
    factor = interval_factor(batches)
    reach = np.nan_to_num(factor * np.maximum(under.std_error, _LEAST_RANKS / counts.sum()))

    def sides(reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values - pooled.quantile(levels - reach), pooled.quantile(levels + reach) - values

    # At an atom the interval is lopsided, and an error bar must cover its longer side. It is zero
    # only if an interval of twice the width lies within the atom too.
    atom = pooled.count_upto(values) - pooled.count_below(values) > 2
    near, far = sides(reach), sides(2 * reach)
    longer = np.where(np.maximum(*near) > 0, np.maximum(*near), np.maximum(*far) / 2)
    error = np.where(atom, longer, (near[0] + near[1]) / 2) / factor
    estimate = from_batch_values(tally, counts, values + np.nan_to_num(error * _moves(under)))
    estimate.mean, estimate.std_error, estimate.certain = values, error, error == 0
    ranks = counts.sum() * under.std_error  # in an error
    estimate.grain = error * _GRAIN_RANKS / np.fmax(ranks, 2 * _GRAIN_RANKS)
    estimate.beyond, estimate.robust = np.minimum(levels, 1 - levels), True
    estimate.leverage = (1 - estimate.beyond) * error * factor / np.fmax(reach, 1e-300)
    return estimate


def _moves(under: Estimate) -> np.ndarray:
    """Batch values with an error of 1, that move as the quantile does; by turns, if it does not."""
    assert under.batch_means is not None
    turns = (-1.0) ** np.arange(len(under.counts))[:, None]
    values = np.where(under.std_error > 1e-15, -under.batch_means, turns)
    moves = from_batch_values(under.tally, under.counts, values)
    return (values - moves.mean) / np.where(moves.std_error > 0, moves.std_error, np.nan)
