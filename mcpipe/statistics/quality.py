"""What is computed from a mean and its error: relative error, figure of merit, quality and z."""

from typing import Any

import numpy as np

from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate

RELIABLE = "reliable"
QUESTIONABLE = "questionable"
FACTOR_OF_A_FEW = "factor of a few"
MEANINGLESS = "meaningless"
NO_SCORES = "no scores"
NO_VARIANCE = "no variance"
ONE_BATCH = "one batch"
NEAR_ZERO = "compatible with zero"
UNDEFINED = "undefined"
DOUBTFUL = "doubtful"
DETERMINISTIC = "deterministic"

FEWEST_BATCHES = 10  # fewer batches give only a rough error
NORMAL_95 = 1.959964  # the half-width of a normal 95% interval, in standard deviations
_ZERO_WITHIN = 3  # standard errors


def relative_error(mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.divide(error, np.abs(mean))


def figure_of_merit(relative: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
    """Return 1 / (R^2 T), for a relative error R and a time T; NaN where that is not finite."""
    with np.errstate(all="ignore"):
        fom = 1 / (np.square(relative) * seconds)
    return np.where(np.isfinite(fom), fom, np.nan)


def z_score(
    mean: np.ndarray, error: np.ndarray, reference: np.ndarray, uncertainty: np.ndarray
) -> np.ndarray:
    """Return (mean - reference) over their combined error, which is at least their rounding."""
    rounding = 4 * np.spacing(np.abs(reference))
    with np.errstate(all="ignore"):
        z = (mean - reference) / np.maximum(np.hypot(error, uncertainty), rounding)
    # Where nothing scored and both errors are zero, a difference has no scale.
    return np.where((mean == 0) & (error == 0) & (uncertainty == 0), np.where(z, np.nan, 0), z)


def interval_factor(batches: np.ndarray | int, level: float = 0.95) -> np.ndarray:
    """Return a confidence interval's half-width in standard errors, by Student's t with N - 1."""
    from scipy.special import stdtrit

    return stdtrit(np.subtract(batches, 1), 0.5 + level / 2)


def is_asymmetric(value: Any, lower: Any, upper: Any) -> Any:
    """Return whether an interval is too asymmetric about its value to be shown as an error bar."""
    below, above = value - lower, upper - value
    return np.maximum(below, above) > 1.25 * np.minimum(below, above)


def steadiest_error(estimate: Estimate) -> np.ndarray:
    """Return the error that sets the quality: the binomial one for a count, as it is less noisy."""
    if estimate.binomial_error is not None:
        return estimate.binomial_error
    if (count := count_of(estimate)) is None:
        return estimate.std_error
    return np.where((count.error > 0) & (estimate.std_error > 0), count.error, estimate.std_error)


def is_precise(estimate: Estimate) -> np.ndarray:
    """Return, for each bin, whether its relative error is small enough to call it reliable."""
    relative = relative_error(estimate.mean, steadiest_error(estimate))
    precise = (relative > 0) & (relative < estimate.tally.reliable_below)
    return precise if estimate.certain is None else precise | estimate.certain


def quality(estimate: Estimate, batches: int) -> str:
    """Return a scalar tally's quality, which depends mainly on its relative error."""
    mean, error = float(estimate.mean), float(estimate.std_error)
    means, histories = estimate.batch_means, estimate.over_histories
    assert means is not None
    if not np.isfinite(mean) or (batches > 1 and not np.isfinite(error)):
        return UNDEFINED
    if estimate.certain:
        return RELIABLE
    if not means.any() and (histories is None or histories.std == 0):
        return NO_SCORES
    if batches == 1:
        return ONE_BATCH
    if error == 0:
        return NO_VARIANCE
    if means.min() < 0 < means.max() and abs(mean) < _ZERO_WITHIN * error:
        return NEAR_ZERO
    relative = relative_error(estimate.mean, steadiest_error(estimate))
    if relative < estimate.tally.reliable_below:
        return RELIABLE
    if relative < 0.2:
        return QUESTIONABLE
    return FACTOR_OF_A_FEW if relative <= 0.5 else MEANINGLESS
