"""Compares a tally's error with its target, and predicts how many batches would reach it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.statistics.merge import Merged
from mcpipe.study.questions import Target

# A round aims past the prediction. Stopping at the first batch that happens to meet the target
# would select errors that came out too small.
_MARGIN = 1.2
_LEAST_GROWTH, MOST_GROWTH = 1.3, 10


@dataclass(frozen=True)
class TargetStatus:
    """How far the batches that a case has so far are from its target."""

    target: Target
    batches: int
    most: int  # the most batches that a case may have
    # The error over the allowed error, in the worst bin that has scores; NaN if none has.
    excess: float
    worst: tuple[int, ...] = ()  # the index of that bin
    empty: int = 0  # the number of bins without scores
    bins: int = 0  # 0 if the case has no such tally
    undefined: bool = False
    stalled: bool = False  # whether the rounds ended before any limit, as batches would not help

    @classmethod
    def of(cls, target: Target, merged: Merged, most: int, batches: int | None = None) -> Self:
        """For a tally across cases, pass the total `batches` of all its cases."""
        batches = batches or len(merged.histories)
        if (estimate := merged.estimates.get(target.tally)) is None:
            return cls(target, batches, most, math.nan)
        mean, error = np.asarray(estimate.mean), np.asarray(estimate.std_error)
        if (within := estimate.over_histories) is not None:
            # The history error hardly fluctuates, so lucky batches alone cannot end the run.
            error = np.fmax(error, within.error(within.n))
        allowed = target.allowed(mean)
        scoring = np.isfinite(mean + error) & ((mean != 0) | (error > 0))
        with np.errstate(all="ignore"):
            excess = np.where(scoring, error / allowed, -1)
        worst = tuple(map(int, np.unravel_index(np.argmax(excess), excess.shape)))
        largest = float(excess[worst]) if scoring.any() else math.nan
        empty, undefined = int((~scoring).sum()), bool(np.isnan(mean).all())
        return cls(target, batches, most, largest, worst, empty, scoring.size, undefined)

    @property
    def met(self) -> bool:
        return self.excess <= 1

    @property
    def more(self) -> float:
        """The further batches that the target needs, if the error falls as 1 / sqrt(batches)."""
        if self.met:
            return 0.0
        return float(np.ceil(self.batches * (min(self.excess, 1e150) ** 2 - 1)))

    def next_count(self) -> int | None:
        """Return the total batches to have after the next round, or None to stop."""
        if self.met or not self.bins or self.batches >= self.most:
            return None
        growth = _MARGIN * (1 + self.more / self.batches)
        growth = max(growth, _LEAST_GROWTH) if growth < MOST_GROWTH else MOST_GROWTH
        return min(math.ceil(self.batches * growth), self.most)

    def facts(self, finished: bool, share: float = 1) -> dict[str, tuple[Any, str]]:
        """Return the variables `target_*` of the merged file, each with its description.

        `finished` says whether the rounds have ended. `share` is this case's fraction of the
        batches.
        """
        more = float(np.ceil(share * self.more))
        if self.met:
            reason = "target"
        elif not self.bins:
            reason = "no such tally"
        elif not finished and self.batches < self.most:
            reason = "unfinished"
        elif self.stalled:
            reason = "out of reach"
        else:
            reason = "budget"
        return {
            "target_stopped_on": (reason, "why it stopped"),
            "target_more_batches": (more, "further batches that the target would take"),
            "target_empty_bins": (float(self.empty), "bins without scores, which were not judged"),
        }

    def findings(self, finished: bool, lengths: Sequence[int] = ()) -> Iterator[Finding]:
        """Report whether the target was met. `lengths` are those of chains that grow longer."""
        name = self.target.tally
        if not self.bins:
            yield Finding.of("target_missing", name)
            return
        if 0 < self.empty < self.bins:
            yield Finding.of("target_empty_bins", name, value=self.empty, size=self.bins)
        where = f"bin {list(self.worst)} of " if self.worst else ""
        length = max(lengths, default=0)
        if self.met and len(set(lengths)) > 1:
            yield Finding.of("target_met_by_unequal_chains", name, value=length, least=min(lengths))
        elif self.met and length:
            yield Finding.of("target_met_by_chains", name, value=length)
        elif self.met:
            yield Finding.of("target_met", name, value=self.batches)
        elif not finished and self.batches < self.most:
            return
        elif self.undefined:
            yield Finding.of("target_undefined", name)
        elif self.empty == self.bins:
            yield Finding.of("target_without_scores", name, limit=self.most)
        elif self.stalled:
            yield Finding.of("target_out_of_reach", name)
        elif length:
            needed = length * (1 + self.more / self.batches)
            code = "target_needs_longer_chains"
            yield Finding.of(code, name, value=needed, limit=length, bin=where)
        else:
            yield Finding.of("target_not_met", name, value=self.more, limit=self.most, bin=where)
