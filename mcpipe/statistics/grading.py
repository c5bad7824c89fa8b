"""A tally's quality and verdict: for a scalar, for each bin of a small array, or of a large one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcpipe.statistics import quality
from mcpipe.statistics.checks import largest_vov
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.diagnostics import FEWEST_BATCHES, FEWEST_RARER, Diagnosis, diagnose
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.influence import heavy_bins
from mcpipe.statistics.moments import Moments
from mcpipe.statistics.tally import Tally

SMALL = 12  # bins


@dataclass(frozen=True)
class Grades:
    """Each in the tally's shape. A large array has only `trusted`."""

    trusted: np.ndarray
    qualities: np.ndarray | None = None
    verdicts: np.ndarray | None = None


def is_small(tally: Tally) -> bool:
    """Whether its bins are results of their own, such as quantiles, rather than a histogram's."""
    return tally.size <= SMALL and not any(axis.edges for axis in tally.axes)


def diagnose_scalar(estimate: Estimate, reasons: Sequence[str]) -> Diagnosis:
    """`reasons` are doubts that come from elsewhere."""
    scored = _scored(estimate)
    diagnosis = diagnose(scored, scored.counts)
    diagnosis.reasons = [*reasons, *estimate.doubts.values(), *diagnosis.reasons]
    return diagnosis


def grade_scalar(estimate: Estimate, diagnosis: Diagnosis) -> Grades:
    scored = _scored(estimate)
    word = quality.quality(scored, len(scored.counts))
    if word == quality.RELIABLE and diagnosis.reasons:
        word = quality.DOUBTFUL
    return Grades(np.array(word == quality.RELIABLE), np.array(word), np.array(diagnosis.verdict))


def grade_array(estimate: Estimate, reasons: Sequence[str]) -> Grades:
    shape = estimate.tally.shape
    if not is_small(estimate.tally) or estimate.batch_means is None:
        return Grades(_trusted_bins(estimate) & (not reasons))
    bins = [_bin(estimate, i) for i in range(estimate.tally.size)]
    each = [grade_scalar(one, diagnose_scalar(one, reasons)) for one in bins]
    return Grades(
        np.reshape([grades.trusted for grades in each], shape),
        np.reshape([str(grades.qualities) for grades in each], shape),
        np.reshape([str(grades.verdicts) for grades in each], shape),
    )


def grade_rule(tally: Tally) -> Grades:
    """For a deterministic case."""
    return grade_alike(tally, quality.DETERMINISTIC, "deterministic: no statistical error")


def grade_alike(tally: Tally, word: str, verdict: str) -> Grades:
    """The same for every bin, none of which is trusted."""
    trusted = np.zeros(tally.shape, bool)
    if not is_small(tally):
        return Grades(trusted)
    return Grades(trusted, np.full(tally.shape, word), np.full(tally.shape, verdict))


def _trusted_bins(estimate: Estimate) -> np.ndarray:
    """The checks that need no more than the merged moments."""
    relative = quality.relative_error(estimate.mean, estimate.std_error)
    trusted = (relative > 0) & (relative < estimate.tally.reliable_below)
    if estimate.certain is not None:
        trusted |= estimate.certain
    if (within := estimate.over_histories) is not None:
        tame = ~(within.vov >= largest_vov(within.n))
        if count := count_of(estimate):
            tame = np.where(np.isnan(count.hits), tame, count.rarer >= FEWEST_RARER)
        trusted &= tame
    trusted &= ~heavy_bins(estimate)
    trusted.flat[list(estimate.doubts)] = False
    return trusted & (np.count_nonzero(estimate.counts) >= FEWEST_BATCHES)


def _bin(estimate: Estimate, i: int) -> Estimate:
    assert estimate.batch_means is not None
    moments = estimate.over_histories
    if moments is not None:
        moments = Moments(moments.n, *(np.ravel(x)[i] for x in moments[1:]))

    def of_bin(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else np.ravel(values)[i]

    return Estimate(
        tally=replace(estimate.tally, axes=()),
        mean=np.ravel(estimate.mean)[i],
        std_error=np.ravel(estimate.std_error)[i],
        batch_means=estimate.batch_means.reshape(len(estimate.counts), -1)[:, i],
        counts=estimate.counts,
        over_histories=moments,
        needs=estimate.needs,
        doubts={0: estimate.doubts[i]} if i in estimate.doubts else {},
        uneven_batches=of_bin(estimate.uneven_batches),
        certain=of_bin(estimate.certain),
        of_counts=estimate.of_counts,
    )


def _scored(estimate: Estimate) -> Estimate:
    """Without the batches in which every history failed."""
    some = estimate.counts > 0
    if some.all():
        return estimate
    assert estimate.batch_means is not None
    each = estimate.batch_moments
    if each is not None:
        each = Moments(*(x[some] for x in each))
    means = estimate.batch_means[some]
    return replace(estimate, counts=estimate.counts[some], batch_means=means, batch_moments=each)
