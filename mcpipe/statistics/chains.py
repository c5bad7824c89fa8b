"""Markov chains: how much a correlated run is worth, and whether it has forgotten its start."""

import math
from dataclasses import dataclass

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.quality import interval_factor

SEGMENTS = 32  # equal parts of each batch, whose means it keeps
_EARLY = (1, 2, 8, 16)  # the first so many segments are compared with the last half
_LEVEL = 1 - 5e-4  # of each comparison
_DRIFT_LEVEL = 1 - 4e-4  # likewise, for the generations of a power iteration
_BIAS_THAT_MATTERS = 0.3  # standard errors


def segments_tally(name: str) -> str:
    return f"{name}_by_segment"


def segment_means(scores: np.ndarray) -> np.ndarray:
    starts = np.arange(SEGMENTS) * len(scores) // SEGMENTS
    return np.add.reduceat(scores, starts, dtype=float) / np.diff(starts, append=len(scores))


@dataclass(frozen=True)
class Chain:
    autocorrelation_time: float  # 1 + 2 times the sum of the autocorrelations
    effective_size: float
    remembers_start: bool


def judge_chain(estimate: Estimate, segments: np.ndarray | None) -> Chain:
    """`segments` are the batches' segment means, unless the batches are too short to have them."""
    assert estimate.batch_std is not None and estimate.batch_means is not None
    n, error = estimate.counts.sum(), float(estimate.std_error)
    distances = np.hypot(estimate.batch_std, estimate.batch_means - estimate.mean)
    with np.errstate(all="ignore"):
        unit = distances.max()
        std = unit * np.sqrt(np.average(np.square(distances / unit), weights=estimate.counts))
        time = n * (error / std) ** 2
        if segments is None or len(segments) < 2:
            return Chain(time, n / time, False)
        # Segments are far more than batches. They serve if each is long against the time.
        finer = n * np.var(segments / std, ddof=1) / segments.size
        if estimate.counts.min() > 10 * SEGMENTS * finer and finer / 4 < time < 4 * finer:
            time = finer
        return Chain(time, n / time, _remembers_start(segments, error))


def _remembers_start(segments: np.ndarray, error: float) -> bool:
    """Whether the chains' beginnings differ from their ends by more than chance, and it matters."""
    batches, late = len(segments), segments[:, SEGMENTS // 2 :]
    for count in _EARLY:
        shifts = segments[:, :count].mean(axis=1) - late.mean(axis=1)
        # Skewed scores give the lowest means the least spread, so take the stationary one too.
        settled = late.reshape(batches, -1, count).mean(axis=2).std(ddof=1)
        noise = max(shifts.std(ddof=1), settled) / batches**0.5
        significant = abs(shifts.mean()) > interval_factor(batches, _LEVEL) * noise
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
