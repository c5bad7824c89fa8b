"""The ten statistical checks of the MCNP manual.

Applied literally they often fail sound tallies, so here a trend counts only if it exceeds the
noise. R is the relative error, VOV the variance of the variance, and FOM the figure of merit.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.moments import Moments, running
from mcpipe.statistics.quality import steadiest_error
from mcpipe.statistics.tails import tail_slope

CHECKS = (
    "mean has no trend",
    "R is small",
    "R falls",
    "R falls as 1/sqrt(n)",
    "VOV is under 0.1",
    "VOV falls",
    "VOV falls as 1/n",
    "FOM is constant",
    "FOM has no trend",
    "tail slope is above 3",
)
_CHECKPOINTS = 10  # in the last half of the run


def largest_vov(histories: np.ndarray | float) -> np.ndarray | float:
    """Return the limit on the VOV: 0.1, plus an allowance for few histories.

    Even twenty normally distributed scores have a VOV of 0.09 on average.
    """
    return 0.1 + 5 / histories


@dataclass(frozen=True)
class TenChecks:
    passed: np.ndarray  # for each of CHECKS: 1 if passed, 0 if failed, NaN if not judged
    tail_slope: float = math.nan
    largest_share: float = math.nan  # the largest score, as a share of the sum of all scores


def ten_checks(estimate: Estimate) -> TenChecks:
    """Apply the checks to a scalar tally, all of whose batches must have histories."""
    passed, histories = np.full(len(CHECKS), np.nan), estimate.counts
    if not estimate.std_error > 0 and len(histories) > 1:
        return TenChecks(passed)
    passed[:2] = _mean_checks(estimate, histories)
    if estimate.batch_moments is not None:
        passed[2:9] = _history_checks(estimate.batch_moments)
    slope, share = tail_slope(estimate.largest, estimate.nonzero)[0], math.nan
    if not math.isnan(slope):
        passed[9] = slope > 3
    if estimate.nonzero and estimate.mean:
        share = estimate.largest[0] / abs(histories.sum() * float(estimate.mean))
    return TenChecks(passed, slope, share)


def _last_half(n: np.ndarray) -> np.ndarray:
    """Return the indices of the batches in the run's last half at which trends are judged."""
    return np.unique(np.searchsorted(n, np.linspace(n[-1] / 2, n[-1], _CHECKPOINTS + 1)))


def _mean_checks(estimate: Estimate, histories: np.ndarray) -> list[float]:
    """Apply checks 1 and 2, which need only the batch means."""
    assert estimate.batch_means is not None
    so_far = running(Moments.of_points(histories, estimate.batch_means))
    small = float(steadiest_error(estimate) < estimate.tally.reliable_below * abs(estimate.mean))
    half = _last_half(so_far.n)
    if len(half) < 3:
        return [math.nan, small if len(histories) > 1 else math.nan]
    noise = estimate.std_error * np.sqrt(so_far.n[-1] / so_far.n[half[0]] - 1)
    return [float(abs(so_far.mean[-1] - so_far.mean[half[0]]) < 3 * noise), small]


def _history_checks(batches: Moments) -> np.ndarray:
    """Apply checks 3 to 9. The FOM is per history, so the machine's load changes no verdict."""
    so_far = running(batches)
    checks = np.full(7, np.nan)
    final_vov = so_far.vov[-1]
    if np.isfinite(final_vov):
        checks[2] = final_vov < largest_vov(so_far.n[-1])
    half = _last_half(so_far.n)
    if len(half) < 3:
        return checks
    n, vov = so_far.n[half], so_far.vov[half]
    with np.errstate(all="ignore"):
        relative = (so_far.error(so_far.n) / np.abs(so_far.mean))[half]
        fom = 1 / (relative**2 * n)
        fom /= fom[-1]
        decay, vov_decay = (np.log(x[-1] / x[0]) / np.log(n[-1] / n[0]) for x in (relative, vov))
        two_valued = vov[-1] * n[-1] < 1e-3  # such scores have a VOV of 0, apart from noise
        steps = np.diff(fom)
    checks[0] = (relative[1:] < 1.02 * relative[:-1]).all()
    checks[1] = abs(decay + 0.5) < 0.15
    checks[3] = two_valued or (vov[1:] < 1.1 * vov[:-1]).all()
    checks[4] = two_valued or abs(vov_decay + 1) < 0.5
    if np.isnan(batches.kurtosis).any():
        checks[3:5] = np.nan
    checks[5] = (abs(fom - 1) < 0.15).all()
    checks[6] = not (abs(fom[0] - 1) > 0.05 and ((steps > 0).all() or (steps < 0).all()))
    return checks
