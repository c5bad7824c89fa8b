"""Counts: tallies whose scores take only two values, and so have an exact binomial interval."""

from dataclasses import dataclass

import numpy as np

from mcpipe.statistics.estimate import Estimate

FEW = 30  # with fewer histories of the rarer value, the interval is asymmetric
_LEVEL = 0.95


@dataclass(frozen=True)
class Count:
    """In each bin, `hits` of `n` histories scored `low + step`, and the others scored `low`.

    The arrays are NaN in any bin whose scores take more than two values.
    """

    n: float
    hits: np.ndarray
    low: np.ndarray
    step: np.ndarray

    @property
    def rarer(self) -> np.ndarray:
        """The number of histories that scored the rarer of the two values."""
        return np.minimum(self.hits, self.n - self.hits)

    @property
    def error(self) -> np.ndarray:
        """The binomial standard error."""
        return self.step * np.sqrt(self.hits * (self.n - self.hits) / self.n**3)

    def of_bin(self, i: int) -> "Count":
        return Count(self.n, *(np.asarray(x.flat[i]) for x in (self.hits, self.low, self.step)))

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the Clopper-Pearson 95% interval. It is one-sided with no hits, or no misses."""
        from scipy.special import betaincinv

        n = self.n
        k, places = np.unique(self.hits, return_inverse=True)
        tail = np.where((k == 0) | (k == n), 1 - _LEVEL, (1 - _LEVEL) / 2)
        lower = np.where(k == 0, 0, betaincinv(k, n - k + 1, tail))
        upper = np.where(k == n, 1, betaincinv(k + 1, n - k, 1 - tail))
        lower, upper = (share[places].reshape(self.hits.shape) for share in (lower, upper))
        return self.low + self.step * lower, self.low + self.step * upper

    def error_if(self, truth: np.ndarray) -> np.ndarray:
        """Return the standard error if `truth` were the mean, or 0 in bins with many hits."""
        share = np.clip((truth - self.low) / self.step, 0, 1)
        return np.where(self.rarer < FEW, self.step * np.sqrt(share * (1 - share) / self.n), 0)


@np.errstate(all="ignore")
def count_of(estimate: Estimate) -> Count | None:
    """Return the estimate as a count, or None if none of its bins is one.

    The moments show this: only a two-valued distribution has kurtosis = 1 + skewness^2.
    """
    tally, mean, moments = estimate.tally, estimate.mean, estimate.over_histories
    if (estimate.needs and not estimate.robust) or tally.chain or estimate.certain is not None:
        return None
    n = float(estimate.trials)
    hits = low = step = np.full(tally.shape, np.nan)
    varies = np.asarray(estimate.std_error != 0)
    if moments is not None:
        varies, skewness = moments.std > 0, moments.skewness
        two = varies & (n > 2) & (np.abs(1 - (1 + skewness**2) / moments.kurtosis) < 1e-9)
        root = np.sqrt(skewness**2 + 4)
        rarer = 2 / (root * (root + np.abs(skewness)))
        hits = np.where(two, np.rint(n * np.where(skewness > 0, rarer, 1 - rarer)), np.nan)
        step = moments.std * n / np.sqrt(hits * (n - hits))
        low = mean - step * hits / n
        low = np.where(np.abs(low) < 1e-9 * np.abs(mean), 0, low)
    # A bin that is always 0 or always 1 is a count too, if the tally has no unit and all its
    # varying bins score 0 or 1.
    if tally.units == "1" and (~varies | ((low == 0) & (np.abs(step - 1) < 1e-9))).all():
        constant = ~varies & ((mean == 0) | (mean == 1))
        hits = np.where(constant, mean * n, hits)
        low, step = np.where(constant, 0, low), np.where(constant, 1, step)
    if not np.isfinite(hits).any():
        return None
    return Count(n, np.asarray(hits), np.asarray(low), np.asarray(step))
