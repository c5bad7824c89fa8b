"""From a tally's findings to its verdict and its quality, in each bin."""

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
    """Each in the tally's shape. A large array has only `reliable`."""

    reliable: np.ndarray
    qualities: np.ndarray | None = None
    texts: np.ndarray | None = None
    codes: np.ndarray | None = None  # of the gravest finding; empty where it is trusted


def has_rows(estimate: Estimate) -> bool:
    """Whether each bin gets a verdict in words, and a row in tables."""
    return estimate.tally.is_small and estimate.batch_means is not None


def verdict_of(estimate: Estimate, findings: Iterable[Finding]) -> Verdict:
    """A bin is trusted unless a doubt concerns it. The gravest one is named."""
    shape = estimate.tally.shape
    against = [finding for finding in findings if finding.is_doubt or finding.entry.quality]
    against.sort(key=lambda finding: finding.entry.rank)
    gravest = np.full(estimate.tally.size, -1)
    for i, finding in reversed(list(enumerate(against))):
        gravest[slice(None) if finding.bins is None else finding.bins] = i
    if not has_rows(estimate):
        return Verdict(quality.is_precise(estimate) & (gravest < 0).reshape(shape))
    rows = []
    for i, which in enumerate(gravest):
        one = (estimate.of_bin(i) if shape else estimate).with_histories()
        word = quality.quality(one, len(one.counts))
        rows.append((word, TRUSTED, "") if which < 0 else _in_view_of(against[which], word))
    qualities, texts, codes = (np.reshape(column, shape) for column in zip(*rows, strict=True))
    return Verdict(np.asarray(qualities == quality.RELIABLE), qualities, texts, codes)


def _in_view_of(finding: Finding, word: str) -> tuple[str, str, str]:
    word = finding.entry.quality or (quality.DOUBTFUL if word == quality.RELIABLE else word)
    return word, verdict_text(finding), finding.code


def verdict_text(finding: Finding) -> str:
    return f"{finding.entry.quality or quality.DOUBTFUL}: {worded(finding, as_sentences=False)}"
