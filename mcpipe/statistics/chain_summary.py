"""Keeps the segment means and the trace of a resumable chain, whose final length is not known."""

from typing import Any

import numpy as np

from mcpipe.statistics.chains import SEGMENTS, segment_means
from mcpipe.statistics.labels import widened
from mcpipe.statistics.tally import Tally
from mcpipe.statistics.traces import TRACE_ROWS, trace_of

_BLOCKS = 2048  # after blocks are joined in pairs, enough remain for a trace
# The relative position of each block's sampled row. The first is 0, to keep the chain's start.
_PLACES = np.append(0, np.random.default_rng(0).random(_BLOCKS - 1))


class ChainSummary:
    """Divides a tally's rows into equal blocks, and keeps each block's sum and one sampled row.

    When all the blocks are full, neighbours are joined in pairs, so the memory stays bounded.
    """

    def __init__(self, tally: Tally) -> None:
        self.tally = tally
        self._rows, self._per_block = 0, 1
        self._sums = np.zeros((_BLOCKS, *tally.shape))
        self._samples = np.zeros((_BLOCKS, *tally.shape))

    def add(self, rows: np.ndarray) -> None:
        while len(rows):
            if self._rows == _BLOCKS * self._per_block:
                self._join_pairs()
            room = _BLOCKS * self._per_block - self._rows
            self._fill(rows[:room])
            rows = rows[room:]

    def widen(self, tally: Tally) -> None:
        """Continue with a tally that has more labels."""
        self._sums = widened(self._sums, self.tally, tally)
        self._samples = widened(self._samples, self.tally, tally)
        self.tally = tally

    def segment_means(self) -> np.ndarray:
        """Return the segment means.

        Segments hold whole blocks, so their lengths may differ by 3%.
        """
        if self._per_block == 1:
            return segment_means(self._sums[: max(self._rows, 1)])
        blocks = -(-self._rows // self._per_block)
        starts = np.arange(SEGMENTS) * blocks // SEGMENTS
        lengths = np.diff(starts * self._per_block, append=self._rows)
        return (np.add.reduceat(self._sums, starts).T / lengths).T

    def trace(self) -> np.ndarray:
        if self._per_block == 1:
            return trace_of(self._samples[: max(self._rows, 1)])
        full = self._rows // self._per_block
        return trace_of(self._samples[np.arange(TRACE_ROWS) * full // TRACE_ROWS])

    def state(self) -> dict[str, Any]:
        used = -(-self._rows // self._per_block)
        arrays = {"sums": self._sums[:used], "samples": self._samples[:used]}
        return {"rows": self._rows, "per_block": self._per_block, **arrays}

    def restore(self, state: dict[str, Any]) -> None:
        self._rows, self._per_block = state["rows"], state["per_block"]
        self._sums[: len(state["sums"])] = state["sums"]
        self._samples[: len(state["samples"])] = state["samples"]

    def _fill(self, rows: np.ndarray) -> None:
        size = self._per_block
        blocks = np.arange(self._rows // size, (self._rows + len(rows) - 1) // size + 1)
        starts = blocks * size - self._rows  # indices into `rows`; the first may be negative
        self._sums[blocks] += np.add.reduceat(rows, np.maximum(starts, 0), dtype=float)
        sampled = starts + (_PLACES[blocks] * size).astype(int)
        here = (sampled >= 0) & (sampled < len(rows))
        self._samples[blocks[here]] = rows[sampled[here]]
        self._rows += len(rows)

    def _join_pairs(self) -> None:
        half = _BLOCKS // 2
        self._sums[:half] = self._sums[::2] + self._sums[1::2]
        self._sums[half:] = 0
        self._samples[:half] = self._samples[2 * np.arange(half) + (_PLACES[:half] > 0.5)]
        self._per_block *= 2
