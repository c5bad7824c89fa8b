"""Checks on a tally's own scores and batch means. docs/validation.md has their measured rates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.mcnp import largest_vov
from mcpipe.statistics.counts import Count, count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.moments import Moments, running
from mcpipe.statistics.quality import FEWEST_BATCHES
from mcpipe.statistics.tails import FEWEST_SCORES, doubtful_shape

FEWEST_RARER = 5  # a symmetric error bar needs this many histories with a count's rarer value
_UNLIKELY = 1e-3  # significance of each test that enters the verdict


def check_scalar(name: str, estimate: Estimate) -> Iterator[Finding]:
    """Check a scalar tally, or one bin of a small array. Every batch must have histories."""
    batches = len(estimate.counts)
    if not estimate.std_error > 0 and batches > 1:
        if not estimate.certain:
            yield _without_spread(name, estimate)
    else:
        count = count_of(estimate)
        yield from _check_tail(name, estimate) if count is None else _check_count(name, count)
        yield from _check_independence(name, estimate)
        # A quantile's error does not come from the spread of its batch values, and a standard
        # deviation's allows for their skewness. Counts, and a tail that a probe shows light, have
        # been judged by better evidence.
        has_own_interval = estimate.certain is not None or estimate.interval is not None
        if not (has_own_interval or count or estimate.of_counts or estimate.light_tail):
            yield from _check_batch_means(name, estimate)
        if estimate.std_error < 2 * np.spacing(np.abs(estimate.mean)):
            yield Finding.of("error_at_rounding", name, value=estimate.std_error)
    if batches < FEWEST_BATCHES:
        yield Finding.of("few_batches", name, value=batches, limit=FEWEST_BATCHES)


def check_small_array(name: str, estimate: Estimate) -> Iterator[Finding]:
    for i in range(estimate.tally.size):
        for finding in check_scalar(name, estimate.of_bin(i).with_histories()):
            yield replace(finding, bins=np.array([i]))


def check_large_array(name: str, estimate: Estimate) -> Iterator[Finding]:
    """Apply the checks that need only the merged moments. A finding quotes its worst bin."""
    if (batches := np.count_nonzero(estimate.counts)) < FEWEST_BATCHES:
        yield Finding.of("few_batches", name, value=batches, limit=FEWEST_BATCHES)
    if (heavy := heavy_bins(estimate)).any():
        yield Finding.of("uneven_batches", name, bins=np.flatnonzero(heavy))
    if (within := estimate.over_histories) is None:
        return
    limit, count = largest_vov(within.n), count_of(estimate)
    uneven = (within.vov >= limit) & (np.isnan(count.hits) if count else True)
    if uneven.any():
        worst = within.vov[uneven].max()
        yield Finding.of("large_vov", name, bins=np.flatnonzero(uneven), value=worst, limit=limit)
    if count and (few := count.rarer < FEWEST_RARER).any():
        rarest = count.of_bin(int(np.nanargmin(count.rarer)))
        yield from (replace(f, bins=np.flatnonzero(few)) for f in _check_count(name, rarest))


def heavy_bins(estimate: Estimate) -> np.ndarray:
    """Return which bins may have a heavy tail. A count, which takes two values, never has one."""
    heavy = np.zeros(estimate.tally.shape, bool)
    if estimate.uneven_batches is not None:
        heavy |= estimate.uneven_batches
    if heavy.any() and (count := count_of(estimate)):
        heavy &= np.isnan(count.hits)
    return heavy


def _check_count(name: str, count: Count) -> Iterator[Finding]:
    if count.rarer < FEWEST_RARER:
        lower, upper = map(float, count.interval())
        yield Finding.of(
            "few_hits", name, value=count.rarer, limit=FEWEST_RARER, lower=lower, upper=upper
        )


def _check_tail(name: str, estimate: Estimate) -> Iterator[Finding]:
    n, within = estimate.counts.sum(), estimate.over_histories
    if not estimate.light_tail:
        noise = n * float(estimate.std_error)
        shape = doubtful_shape(estimate.largest, estimate.nonzero, float(estimate.mean), noise)
        # Only the largest magnitudes are stored, and they do not show a tail that points to zero.
        unseen = not estimate.nonzero or (within is not None and within.skewness * within.mean < 0)
        if shape is not None:
            yield Finding.of("heavy_tail", name, value=1 + 1 / shape, limit=3)
        elif unseen and estimate.uneven_batches:
            yield Finding.of("uneven_batches", name)
    if within is not None and within.vov >= largest_vov(n):
        yield Finding.of("large_vov", name, value=within.vov, limit=largest_vov(n))
    # With too few scores to fit a tail, use Cochran's rule: n must exceed 25 skewness^2.
    if within is not None and 2 < n < FEWEST_SCORES:
        limit = max(math.sqrt(n / 25), 2.5 * math.sqrt(6 * (n - 2) / (n + 1) / (n + 3)))
        if abs(within.skewness) > limit:
            yield Finding.of("few_skewed_scores", name, value=within.skewness, limit=limit, n=n)


def _check_independence(name: str, estimate: Estimate) -> Iterator[Finding]:
    """Compare the error from the batch means with that from single histories, by chi-square."""
    within, histories = estimate.over_histories, estimate.counts
    if within is None or len(histories) < 2 or not within.std > 0:
        return
    batches, ratio = len(histories), float(estimate.std_error / within.error(histories.sum()))
    # Heavy tails widen the ratio's spread, by the batch means' excess kurtosis.
    excess = np.fmax(within.kurtosis - 3, 0) * np.mean(1 / histories)
    freedom = 2 / (2 / (batches - 1) + excess / batches)
    below = scipy.special.chdtr(freedom, freedom * ratio**2)
    if min(below, 1 - below) < _UNLIKELY / 20 and not 0.9 < ratio < 1.1:
        yield Finding.of("dependent_histories", name, value=ratio, limit=1)


def _check_batch_means(name: str, estimate: Estimate) -> Iterator[Finding]:
    """Doubt non-normal batch means, unless there are enough batches to average their shape out.

    Cochran's rule asks for 25 times the squared skewness.
    """
    if not (p := normality_of_batches(estimate)) < _UNLIKELY:
        return
    batches = len(estimate.counts)
    shape = running(Moments.of_points(estimate.counts, np.asarray(estimate.batch_means)))
    if batches < 25 * shape.skewness[-1] ** 2 or shape.kurtosis[-1] - 1 > 0.1 * batches:
        yield Finding.of("skewed_batches", name, value=p, limit=_UNLIKELY)


def _without_spread(name: str, estimate: Estimate) -> Finding:
    """Return the finding that explains why a tally's error is zero or not finite."""
    if not np.isfinite(estimate.std_error):
        return Finding.of("not_finite", name)
    if estimate.over_histories is not None and estimate.over_histories.std > 0:
        return Finding.of("equal_batches", name)
    of_histories = estimate.robust or not estimate.needs
    if estimate.mean == 0 and of_histories and not estimate.tally.chain:
        return Finding.of("no_scores", name, limit=min(3 / estimate.trials, 1))
    return Finding.of("no_variance", name)


def normality_of_batches(estimate: Estimate) -> float:
    """Return the p-value for normal batch means, or NaN if they are too few or all equal."""
    means, histories = np.asarray(estimate.batch_means), estimate.counts
    if not (len(histories) >= 8 and estimate.std_error > 0 and np.ptp(means) > 0):
        return math.nan
    scale = estimate.std_error * np.sqrt(histories.sum() / histories - 1)
    return normality((means - estimate.mean) / scale)


def normality(z: np.ndarray) -> float:
    """Return the Anderson-Darling test's p-value, by D'Agostino and Stephens's approximation."""
    n, z = len(z), np.sort((z - z.mean()) / z.std(ddof=1))
    weights = (2 * np.arange(n) + 1) / n
    a = -n - (weights * (scipy.special.log_ndtr(z) + scipy.special.log_ndtr(-z[::-1]))).sum()
    a = min(a * (1 + 0.75 / n + 2.25 / n**2), 150)
    if a >= 0.6:
        return math.exp(1.2937 - 5.709 * a + 0.0186 * a * a)
    if a >= 0.34:
        return math.exp(0.9177 - 4.279 * a - 1.38 * a * a)
    if a >= 0.2:
        return 1 - math.exp(-8.318 + 42.796 * a - 59.938 * a * a)
    return 1 - math.exp(-13.436 + 101.14 * a - 223.73 * a * a)
