"""Tallies that take only two values, such as 0 and 1. Their interval is known exactly."""

from dataclasses import dataclass

import numpy as np

from mcpipe.statistics.estimate import Estimate

FEW = 30  # histories with the rarer value, under which the interval is lopsided
_LEVEL = 0.95


@dataclass(frozen=True)
class Count:
    """`hits` of `n` histories scored `low + step`, and the others `low`. NaN in other bins."""

    n: float
    hits: np.ndarray
    low: np.ndarray
    step: np.ndarray

    @property
    def rarer(self) -> np.ndarray:
        return np.minimum(self.hits, self.n - self.hits)

    @property
    def error(self) -> np.ndarray:
        """The binomial standard error."""
        return self.step * np.sqrt(self.hits * (self.n - self.hits) / self.n**3)

    def of_bin(self, i: int) -> "Count":
        return Count(self.n, *(np.asarray(x.flat[i]) for x in (self.hits, self.low, self.step)))

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Clopper and Pearson's. With no hits, or no misses, it is a one-sided limit."""
        from scipy.special import betaincinv

        n = self.n
        k, places = np.unique(self.hits, return_inverse=True)
        tail = np.where((k == 0) | (k == n), 1 - _LEVEL, (1 - _LEVEL) / 2)
        lower = np.where(k == 0, 0, betaincinv(k, n - k + 1, tail))
        upper = np.where(k == n, 1, betaincinv(k + 1, n - k, 1 - tail))
        lower, upper = (share[places].reshape(self.hits.shape) for share in (lower, upper))
        return self.low + self.step * lower, self.low + self.step * upper

    def error_if(self, truth: np.ndarray) -> np.ndarray:
        """The standard error that this true value would give, in bins with few hits; else 0."""
        share = np.clip((truth - self.low) / self.step, 0, 1)
        return np.where(self.rarer < FEW, self.step * np.sqrt(share * (1 - share) / self.n), 0)


@np.errstate(all="ignore")
def count_of(estimate: Estimate) -> Count | None:
    """Two values, and nothing else, have a kurtosis of 1 plus the squared skewness."""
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
    # Scores that never varied are taken for zeros or ones, unless other bins or units deny it.
    if tally.units == "1" and (~varies | ((low == 0) & (np.abs(step - 1) < 1e-9))).all():
        constant = ~varies & ((mean == 0) | (mean == 1))
        hits = np.where(constant, mean * n, hits)
        low, step = np.where(constant, 0, low), np.where(constant, 1, step)
    if not np.isfinite(hits).any():
        return None
    return Count(n, np.asarray(hits), np.asarray(low), np.asarray(step))
