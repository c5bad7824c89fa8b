"""Estimating the disk space of a case's batches, from a trial run or a stored batch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from mcpipe.statistics.batches import LISTS, Batches, statistics_of
from mcpipe.statistics.extras import ROWS, check_kept
from mcpipe.statistics.sketch import fineness_for, knot_ranks
from mcpipe.statistics.tally import Tally
from mcpipe.study.experiment import Case

_NUMBER = 8  # bytes


@dataclass(frozen=True)
class DiskUsage:
    tallies: Mapping[str, Tally]
    with_rows: frozenset[str] = frozenset()  # the tallies whose histories `keep` stores
    checkpoint: int = 0  # bytes, of a resumable chain

    @classmethod
    def of(cls, case: Case, batches: Batches, checkpoint: int = 0) -> "DiskUsage":
        """Describe a case from some of its batches.

        A user's function gives rows for every tally, whether or not these batches kept them.
        """
        names = {name for name, statistic in batches.values if statistic == ROWS}
        if case.is_function:
            names = {name for name, tally in batches.tallies.items() if not tally.internal}
        return cls(batches.tallies, frozenset(names), checkpoint)

    def check_keep(self, case: Case, histories: int) -> None:
        """Raise the error that a batch of this size would if `keep` stores too many values."""
        for name in sorted(self.with_rows):
            check_kept(name, min(case.extras_for(0).rows, histories), self.tallies[name].size)

    def bytes_of(self, case: Case, batch: int, histories: int) -> int:
        """Return the approximate size on disk of one batch, in bytes."""
        extras = case.extras_for(batch)
        numbers = sum(
            tally.size * math.prod(LISTS.get(statistic, ())[1:])
            for tally in self.tallies.values()
            for statistic in statistics_of(tally)
        )
        kept = min(extras.rows, histories) * sum(self.tallies[k].size for k in self.with_rows)
        for name in self.tallies.keys() & extras.sketches:
            bins = self.tallies[name].size
            numbers += 3 * bins * len(knot_ranks(histories, fineness_for(bins)))
        # A chain's last checkpoint holds its kept rows once more.
        return _NUMBER * (numbers + kept * (2 if case.resumable else 1)) + self.checkpoint
