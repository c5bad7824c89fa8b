"""Markov chains: segment means, autocorrelation times, and tests for a bias from the start."""

import math

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.tally import Axis, Tally

SEGMENTS = 32  # each chain is divided into this many equal parts, whose means are stored
_EARLY = (1, 2, 8, 16)  # the numbers of early segments that are compared with the last half
_DRIFT_LEVEL = 1 - 4e-4  # the confidence level of each test for a drift
_BIAS_THAT_MATTERS = 0.3  # standard errors


def segments_tally(name: str) -> str:
    return f"{name}_by_segment"


def by_segment(tally: Tally) -> Tally:
    """Return the internal tally that holds a chain's segment means."""
    return Tally("", "1", (Axis("segment", SEGMENTS), *tally.axes), False, internal=True)


def segment_means(rows: np.ndarray) -> np.ndarray:
    """Return the mean of each segment of the rows. With too few rows, segments share a row."""
    starts = np.arange(SEGMENTS) * len(rows) // SEGMENTS
    lengths = np.maximum(np.diff(starts, append=len(rows)), 1)
    return (np.add.reduceat(rows, starts, dtype=float).T / lengths).T


@np.errstate(all="ignore")
def autocorrelation_time(estimate: Estimate, segments: np.ndarray | None) -> np.ndarray:
    """Return the integrated autocorrelation time, in rows, by the method of batch means.

    `segments` holds the segment means of each chain, if they were stored.
    """
    n, std = estimate.counts.sum(), np.asarray(estimate.row_std)
    time = n * np.square(estimate.std_error / std)
    if segments is None:
        return time
    # There are many more segments than chains, so they give a more precise estimate. That is valid
    # only if each segment is much longer than the autocorrelation time.
    finer = n * np.var(segments / std, axis=(0, 1), ddof=1) / (len(segments) * SEGMENTS)
    long = estimate.counts.min() > 10 * SEGMENTS * finer
    return np.where(long & (finer / 4 < time) & (time < 4 * finer), finer, time)


def remembers_start(segments: np.ndarray, error: float, significance: float) -> bool:
    """Return whether the early segments differ from the late ones enough to bias the mean.

    The difference must be both significant and large compared with the mean's `error`.
    """
    batches, late = len(segments), segments[:, SEGMENTS // 2 :]
    rounding = 16 * np.spacing(np.abs(late).max())
    for count in _EARLY:
        shifts = segments[:, :count].mean(axis=1) - late.mean(axis=1)
        # With skewed scores, low means also have a low spread, so the late spread is a floor.
        stationary = late.reshape(batches, -1, count).mean(axis=2).std(ddof=1)
        noise = max(shifts.std(ddof=1), stationary) / batches**0.5 + rounding
        significant = abs(shifts.mean()) > interval_factor(batches, 1 - significance) * noise
        if significant and abs(shifts.mean()) * count / SEGMENTS > _BIAS_THAT_MATTERS * error:
            return True
    return False


def early_excess(values: np.ndarray) -> np.ndarray:
    """Return how far the first value, quarter and half each exceed the last half, in the mean.

    The values run along the last axis, which the three results replace.
    """
    count = values.shape[-1]
    late = values[..., count // 2 :].mean(axis=-1)
    early = (1, math.ceil(count / 4), max(count // 2, 1))
    return np.stack([values[..., :first].mean(axis=-1) - late for first in early], axis=-1)


def is_systematic(changes: np.ndarray) -> bool:
    """Return whether any column's mean differs significantly from zero. Each row is a batch."""
    batches = len(changes)
    if batches < 3:
        return False
    errors = changes.std(axis=0, ddof=1) / batches**0.5
    limit = interval_factor(batches, _DRIFT_LEVEL) * errors + 1e-12
    return bool((np.abs(changes.mean(axis=0)) > limit).any())
