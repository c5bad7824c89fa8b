"""Regroups cases with unequal numbers of batches, so that they can be jackknifed together."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.moments import along_first


def sums_by_group(values: np.ndarray, groups: int) -> np.ndarray:
    """Return the sums of `values`, where batch i belongs to group i modulo `groups`."""
    sums = np.zeros((groups, *values.shape[1:]), values.dtype)
    np.add.at(sums, np.arange(len(values)) % groups, values)
    return sums


def folded(estimate: Estimate, groups: int) -> Estimate:
    """Join batches i, i + groups, and so on. Cases with common random numbers then stay paired."""
    excess = sums_by_group(_excess_totals(estimate), groups)
    counts = sums_by_group(estimate.counts, groups)
    means = estimate.mean + excess / along_first(np.maximum(counts, 1), excess)
    return replace(estimate, batch_means=means, counts=counts)


def as_equal_groups(estimate: Estimate, groups: int, first: int = 0) -> Estimate:
    """Return the estimate as `groups` equal groups, with the same mean and expected error.

    With more groups than batches, the batches fill the groups from `first` on, and the other groups
    hold the mean. The deviations are scaled up to compensate, so the batch formula stays exact.
    """
    batches, total = len(estimate.counts), estimate.counts.sum()
    estimate = folded(estimate, min(batches, groups))
    freedom = 1 - np.square(estimate.counts / total).sum()  # (N - 1) / N for N equal batches
    scale = np.sqrt(groups * (groups - 1) / freedom) / total if freedom > 0 else 0.0
    deviations = sums_by_group(_excess_totals(estimate), groups) * scale
    means = estimate.mean + np.roll(deviations, first, axis=0)
    return replace(estimate, batch_means=means, counts=np.full(groups, total / groups))


def effective_batches(variances: Mapping[str, float], batches: Mapping[str, int]) -> int:
    """Return the Welch-Satterthwaite degrees of freedom of a sum of independent parts, plus one."""
    fewest, most = min(batches.values()), max(batches.values())
    if not 0 < (total := sum(variances.values())) < np.inf:
        return most
    noise = sum((variances[key] / total) ** 2 / max(batches[key] - 1, 1) for key in variances)
    return int(np.clip(1 + 1 / noise, fewest, most))


def _excess_totals(estimate: Estimate) -> np.ndarray:
    """Return each batch's total score, less the total that the overall mean would give it."""
    deviations = np.asarray(estimate.batch_means) - estimate.mean
    return deviations * along_first(estimate.counts, deviations)
