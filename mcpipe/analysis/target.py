"""Running to a precision. Decisions rest on the tallies alone, so they reproduce."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.statistics.merge import Merged
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.schema import Target

# A round aims past the prediction. Stopping at the first batch that happens to meet the target
# would select errors that came out too small.
_MARGIN = 1.2
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 10


@dataclass(frozen=True)
class Standing:
    """How a case's batches so far stand against its target."""

    target: Target
    batches: int
    excess: float  # the worst scoring bin's error over the allowed one; NaN if none scores
    worst: tuple[int, ...] = ()
    empty: int = 0
    bins: int = 0  # 0 if the case has no such tally

    @classmethod
    def of(cls, target: Target, merged: Merged) -> Self:
        batches = len(merged.histories)
        if (estimate := merged.estimates.get(target.tally)) is None:
            return cls(target, batches, math.nan)
        mean, error = np.asarray(estimate.mean), np.asarray(estimate.std_error)
        if (within := estimate.over_histories) is not None:
            # The history error hardly fluctuates, so lucky batches alone cannot end the run.
            error = np.fmax(error, within.error(within.n))
        allowed = np.maximum((target.relative_error or 0) * abs(mean), target.absolute_error or 0)
        scoring = np.isfinite(mean + error) & ((mean != 0) | (error > 0))
        with np.errstate(all="ignore"):
            excess = np.where(scoring, error / allowed, -1)
        worst = tuple(map(int, np.unravel_index(np.argmax(excess), excess.shape)))
        most = float(excess[worst]) if scoring.any() else math.nan
        return cls(target, batches, most, worst, int((~scoring).sum()), scoring.size)

    @property
    def met(self) -> bool:
        return self.excess <= 1

    @property
    def more(self) -> float:
        """Further batches that the target would take."""
        if self.met:
            return 0.0
        return float(np.ceil(self.batches * (min(self.excess, 1e150) ** 2 - 1)))

    def next_count(self) -> int | None:
        if self.met or not self.bins or self.batches >= self.target.max_batches:
            return None
        growth = _MARGIN * (1 + self.more / self.batches)
        growth = max(growth, _LEAST_GROWTH) if growth < _MOST_GROWTH else _MOST_GROWTH
        return min(math.ceil(self.batches * growth), self.target.max_batches)

    def facts(self) -> dict[str, tuple[Any, str]]:
        if self.met:
            reason = "target"
        elif not self.bins:
            reason = "no such tally"
        elif self.next_count():
            reason = "unfinished"
        else:
            reason = "budget"
        return {
            "target_stopped_on": (reason, "why it stopped"),
            "target_more_batches": (self.more, "further batches that the target would take"),
            "target_empty_bins": (float(self.empty), "bins without scores, which were not judged"),
        }

    def findings(self) -> Iterator[Finding]:
        name = self.target.tally
        if not self.bins:
            yield Finding.of("target_missing", name)
            return
        if 0 < self.empty < self.bins:
            yield Finding.of("target_empty_bins", name, value=self.empty, size=self.bins)
        if self.met:
            yield Finding.of("target_met", name, value=self.batches)
        elif self.next_count():
            return
        elif self.empty == self.bins:
            yield Finding.of("target_without_scores", name, limit=self.batches)
        else:
            where = f"bin {list(self.worst)} of " if self.worst else ""
            yield Finding.of("target_not_met", name, value=self.more, limit=self.batches, bin=where)


def follow_target(
    experiment: Experiment, case: Case, merged_up_to: Callable[[int], Merged | None]
) -> tuple[int, Merged | None]:
    """Go through the rounds, to the last one or to the first whose batches are not all there."""
    count, target = experiment.batches(case), experiment.settings.target
    while True:
        merged = merged_up_to(count)
        if merged is None or target is None or case.deterministic:
            return count, merged
        following = Standing.of(target, merged).next_count()
        if following is None:
            return count, merged
        count = following
