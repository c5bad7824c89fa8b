"""Markov chains: what a batch keeps of one, what it is worth, and whether it forgot its start."""

import math

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.tally import Axis, Tally

SEGMENTS = 32  # equal parts of each batch, whose means it keeps
_EARLY = (1, 2, 8, 16)  # the first so many segments are compared with the last half
_DRIFT_LEVEL = 1 - 4e-4  # of each comparison, for the generations of a power iteration
_BIAS_THAT_MATTERS = 0.3  # standard errors


def segments_tally(name: str) -> str:
    return f"{name}_by_segment"


def by_segment(tally: Tally) -> Tally:
    """The internal tally that holds a chain's segment means."""
    return Tally("", "1", (Axis("segment", SEGMENTS), *tally.axes), False, internal=True)


def segment_means(rows: np.ndarray) -> np.ndarray:
    """Along the first axis. With fewer rows than segments, some segments share one."""
    starts = np.arange(SEGMENTS) * len(rows) // SEGMENTS
    lengths = np.maximum(np.diff(starts, append=len(rows)), 1)
    return (np.add.reduceat(rows, starts, dtype=float).T / lengths).T


@np.errstate(all="ignore")
def autocorrelation_time(estimate: Estimate, segments: np.ndarray | None) -> np.ndarray:
    """In rows. `segments` are the batches' segment means, if they have those."""
    n, std = estimate.counts.sum(), np.asarray(estimate.row_std)
    time = n * np.square(estimate.std_error / std)
    if segments is None:
        return time
    # Segments are far more than batches. They serve if each is long against the time.
    finer = n * np.var(segments / std, axis=(0, 1), ddof=1) / (len(segments) * SEGMENTS)
    long = estimate.counts.min() > 10 * SEGMENTS * finer
    return np.where(long & (finer / 4 < time) & (time < 4 * finer), finer, time)


def remembers_start(segments: np.ndarray, error: float, significance: float) -> bool:
    """Whether the chains' beginnings differ from their ends by more than chance, and it matters."""
    batches, late = len(segments), segments[:, SEGMENTS // 2 :]
    rounding = 16 * np.spacing(np.abs(late).max())
    for count in _EARLY:
        shifts = segments[:, :count].mean(axis=1) - late.mean(axis=1)
        # Skewed scores give the lowest means the least spread, so take the stationary one too.
        settled = late.reshape(batches, -1, count).mean(axis=2).std(ddof=1)
        noise = max(shifts.std(ddof=1), settled) / batches**0.5 + rounding
        significant = abs(shifts.mean()) > interval_factor(batches, 1 - significance) * noise
        if significant and abs(shifts.mean()) * count / SEGMENTS > _BIAS_THAT_MATTERS * error:
            return True
    return False


def early_excess(values: np.ndarray) -> np.ndarray:
    """Along the last axis: the means of the first value, quarter and half, less the last half's."""
    count = values.shape[-1]
    late = values[..., count // 2 :].mean(axis=-1)
    early = (1, math.ceil(count / 4), max(count // 2, 1))
    return np.stack([values[..., :first].mean(axis=-1) - late for first in early], axis=-1)


def is_systematic(changes: np.ndarray) -> bool:
    """Whether any column's mean over the batches, which are the rows, differs from zero."""
    batches = len(changes)
    if batches < 3:
        return False
    errors = changes.std(axis=0, ddof=1) / batches**0.5
    limit = interval_factor(batches, _DRIFT_LEVEL) * errors + 1e-12
    return bool((np.abs(changes.mean(axis=0)) > limit).any())
