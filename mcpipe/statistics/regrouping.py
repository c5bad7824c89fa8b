"""Bringing cases with unequal numbers of batches to one number of groups, for a joint jackknife."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.moments import along_first


def sums_by_group(values: np.ndarray, groups: int) -> np.ndarray:
    """Sums over batches i, i + groups, and so on."""
    sums = np.zeros((groups, *values.shape[1:]), values.dtype)
    np.add.at(sums, np.arange(len(values)) % groups, values)
    return sums


def folded(estimate: Estimate, groups: int) -> Estimate:
    """With batches i, i + groups, and so on as one. That keeps cases on common streams paired."""
    moves = sums_by_group(_moves(estimate), groups)
    counts = sums_by_group(estimate.counts, groups)
    means = estimate.mean + moves / along_first(np.maximum(counts, 1), moves)
    return replace(estimate, batch_means=means, counts=counts)


def evened(estimate: Estimate, groups: int, first: int = 0) -> Estimate:
    """As equal groups, which give the same mean and, on average, the same error.

    With more groups than batches, its batches go to the groups from `first` on, and the other
    groups hold its mean. The deviations grow to make up for that, so the batch formula is exact.
    """
    batches, total = len(estimate.counts), estimate.counts.sum()
    estimate = folded(estimate, min(batches, groups))
    freedom = 1 - np.square(estimate.counts / total).sum()  # (N - 1) / N for N equal batches
    scale = np.sqrt(groups * (groups - 1) / freedom) / total if freedom > 0 else 0.0
    deviations = sums_by_group(_moves(estimate), groups) * scale
    means = estimate.mean + np.roll(deviations, first, axis=0)
    return replace(estimate, batch_means=means, counts=np.full(groups, total / groups))


def effective_batches(variances: Mapping[str, float], batches: Mapping[str, int]) -> int:
    """For a sum of independent parts: Welch and Satterthwaite's degrees of freedom, plus one."""
    fewest, most = min(batches.values()), max(batches.values())
    if not 0 < (total := sum(variances.values())) < np.inf:
        return most
    noise = sum((variances[key] / total) ** 2 / max(batches[key] - 1, 1) for key in variances)
    return int(np.clip(1 + 1 / noise, fewest, most))


def _moves(estimate: Estimate) -> np.ndarray:
    """How far each batch pulls the total of the scores from what the mean would give."""
    deviations = np.asarray(estimate.batch_means) - estimate.mean
    return deviations * along_first(estimate.counts, deviations)
