"""Combines a tally's findings into a verdict and a quality for each bin."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.messages import worded
from mcpipe.statistics import quality
from mcpipe.statistics.estimate import Estimate

TRUSTED = "trusted"


@dataclass(frozen=True)
class Verdict:
    """A tally's verdicts, as arrays in the tally's shape. A large array has only `reliable`."""

    reliable: np.ndarray
    qualities: np.ndarray | None = None
    texts: np.ndarray | None = None
    codes: np.ndarray | None = None  # the code of the most serious finding; empty if trusted


def has_rows(estimate: Estimate) -> bool:
    """Return whether each bin gets a verdict in words, and a row in tables."""
    return estimate.tally.is_small and estimate.batch_means is not None


def verdict_of(estimate: Estimate, findings: Iterable[Finding]) -> Verdict:
    """Return the verdict: a bin is trusted, or else is labelled with its most serious doubt."""
    shape = estimate.tally.shape
    against = [finding for finding in findings if finding.is_doubt or finding.entry.quality]
    against.sort(key=lambda finding: finding.entry.rank)
    most_serious = np.full(estimate.tally.size, -1)
    for i, finding in reversed(list(enumerate(against))):
        most_serious[slice(None) if finding.bins is None else finding.bins] = i
    if not has_rows(estimate):
        return Verdict(quality.is_precise(estimate) & (most_serious < 0).reshape(shape))
    rows = []
    for i, which in enumerate(most_serious):
        one = (estimate.of_bin(i) if shape else estimate).with_histories()
        word = quality.quality(one, len(one.counts))
        rows.append((word, TRUSTED, "") if which < 0 else _row_for(against[which], word))
    qualities, texts, codes = (np.reshape(column, shape) for column in zip(*rows, strict=True))
    return Verdict(np.asarray(qualities == quality.RELIABLE), qualities, texts, codes)


def _row_for(finding: Finding, word: str) -> tuple[str, str, str]:
    """Return the quality, the verdict's text and the code of a bin that has this finding."""
    word = finding.entry.quality or (quality.DOUBTFUL if word == quality.RELIABLE else word)
    return word, verdict_text(finding), finding.code


def verdict_text(finding: Finding) -> str:
    return f"{finding.entry.quality or quality.DOUBTFUL}: {worded(finding, as_sentences=False)}"
