"""The spread that uncertain inputs cause in a tally, without its Monte Carlo noise.

Draw i of N has the mean x_i. It is simulated as two independent runs of n_1 and n_2 histories,
whose means differ by g_i. Each draw gives

    v_i = (x_i - mean)^2 N / (N - 1) - g_i^2 n_1 n_2 / (n_1 + n_2)^2,

whose second term is the noise in x_i. So the mean of the v_i is an unbiased estimate of the
variance that the inputs cause, whatever the model. For equal runs it is their covariance, as in
the fast Total Monte Carlo method.
"""

from dataclasses import replace

import numpy as np

from mcpipe.statistics.estimate import BatchSums, Estimate
from mcpipe.statistics.moments import along_first
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.spread import Deviations, hall_interval, tail_shape
from mcpipe.statistics.tally import Tally

_LEAST_SKEWNESS = 2.0  # the v_i are at least about as skewed as a product of two normal numbers
_ROUNDING = 1e-12  # a relative spread under this is only rounding


def draws_count_alike(of: Estimate, usable: np.ndarray) -> bool:
    """Return whether every draw is usable and has the same number of histories."""
    return bool(usable.all() and not np.ptp(of.counts))


class InputVariance:
    """Accumulates the v_i of one tally, a few draws at a time, in units of `unit` squared."""

    def __init__(self, of: Estimate, usable: np.ndarray, keep_values: int) -> None:
        """`usable` marks the draws in which both runs gave the tally a value."""
        self.of, self.usable, self.draws = of, usable, int(usable.sum())
        self.centre = of.mean
        # The tally's mean is weighted, but the centre must not be.
        if not draws_count_alike(of, usable):
            self.centre = np.asarray(of.batch_means)[usable].mean(axis=0)
        scatter = np.nan_to_num(of.std_error) * np.sqrt(self.draws)
        self.varies = scatter > _ROUNDING * np.abs(of.mean)
        self.unit = np.where(self.varies, scatter, 1.0)
        self.noise = np.zeros(of.tally.shape)  # the variance of one history, in `unit` squared
        self._sums, self._done = BatchSums(of.tally, keep_values), 0

    def add(
        self, histories: np.ndarray, means: np.ndarray, gaps: np.ndarray, first_halves: np.ndarray
    ) -> None:
        part = slice(self._done, self._done + len(means))
        counts, self._done = np.maximum(self.of.counts[part], 1), part.stop
        shares = first_halves / counts
        noise = np.square(gaps / self.unit) * along_first(shares * (1 - shares), gaps)
        squares = np.square((means - self.centre) / self.unit) * self.draws / (self.draws - 1)
        self._sums.add(histories * self.usable[part], (squares - noise) * self.varies)
        self.noise += (noise * along_first(counts, noise)).sum(axis=0) / self.draws

    def variance(self) -> Estimate:
        return self._sums.estimate()

    @np.errstate(all="ignore")
    def standard_deviation(self, tally: Tally) -> Estimate:
        """Return the standard deviation that the inputs cause.

        Its interval is the square root of Hall's interval for the variance, and its error is chosen
        to give the same width. If the interval reaches down to zero, the error bar covers all of
        it.
        """
        variance, t = self.variance(), float(interval_factor(self.draws))
        value, error = variance.mean, variance.std_error
        skewness = np.maximum(self._sums.skewness, _LEAST_SKEWNESS)
        below, above = hall_interval(t, skewness / np.sqrt(self.draws))
        positive = np.maximum(value, 0)
        low, high = np.sqrt(np.maximum(value - below * error, 0)), np.sqrt(positive + above * error)
        # The root of an unbiased variance is too low, by an eighth of its squared relative error.
        root = np.sqrt(positive) * (1 + np.fmin(np.square(error / value), 0.5) / 8)
        reach = np.where(low > 0, (high - low) / 2, np.maximum(high - root, root))
        own_error = self.unit * reach / t
        means = variance.batch_means
        if means is not None:
            means = self.unit * root + np.nan_to_num((means - value) / error) * own_error
        return replace(
            variance,
            tally=tally,
            mean=self.unit * root,
            std_error=own_error,
            batch_means=means,
            interval=(self.unit * low, self.unit * high),
            tail_fit=self._tail(),
        )

    def _tail(self) -> tuple[float, int]:
        if self.of.tally.axes or not self.varies:
            return 0.0, 0
        distances = np.abs(np.asarray(self.of.batch_means)[self.usable] - self.centre) / self.unit
        return tail_shape(Deviations(np.sort(distances)[::-1], self.draws), 1.0)
