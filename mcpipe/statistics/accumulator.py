"""Accumulates one tally's scores over one batch."""

from typing import Any

import numpy as np

from mcpipe.errors import SimulationError
from mcpipe.statistics import kernels
from mcpipe.statistics.batches import EXTREMES, LARGEST_KEPT, LISTS, statistics_of
from mcpipe.statistics.labels import widened
from mcpipe.statistics.moments import Moments, merge
from mcpipe.statistics.tally import Counts, Hits, Mean, Scores, Spread, Tally
from mcpipe.statistics.traces import TRACE_ROWS, trace_of


class Accumulator:
    """Turns a batch's blocks of scores into its stored statistics.

    All blocks must have one form.
    """

    def __init__(self, name: str, tally: Tally) -> None:
        self._name, self._tally = name, tally
        self._wanted = statistics_of(tally)
        self._state = np.zeros((tally.size, kernels.STATE_SIZE))
        self._largest = np.zeros(LARGEST_KEPT if "largest" in self._wanted else 0)
        self._histories = 0
        self._sparse = False
        self._given: Spread | None = None
        self._more: dict[str, np.ndarray] = {}  # the statistics that only some tallies have
        if "trace" in self._wanted:
            self._more["trace"] = np.zeros((*tally.shape, TRACE_ROWS))
        if "least" in self._wanted:
            self._more["least"] = np.full(tally.size, np.inf)
            self._more["most"] = np.full(tally.size, -np.inf)
        self._dropped_count, self._dropped_sum = 0, 0.0

    def add(self, scores: Scores, histories: int) -> None:
        state = self._state
        if isinstance(scores, Spread):
            self._given, scores = scores, Mean(scores.mean)
        if isinstance(scores, Hits):
            self._sparse = True
            values = scores.scores
            finite = kernels.add_hits(scores.bins, values, state, self._largest)
        elif isinstance(scores, Counts):
            self._sparse = True
            values = np.ravel(scores.score)
            state[:, kernels.PIVOT], state[:, kernels.SCALE] = values, 1
            state[:, kernels.COUNT] += np.ravel(scores.counts)
            state[:, kernels.NONZERO] = state[:, kernels.COUNT]
            self._largest[: int(state[0, kernels.COUNT])] = abs(values[0])
            finite = np.isfinite(values).all()
        elif isinstance(scores, Mean):
            values = np.ravel(scores.value)
            finite = np.isfinite(values).all()
            if finite:
                if self._histories == 0:
                    state[:, kernels.PIVOT], state[:, kernels.SCALE] = values, 1
                state[:, kernels.COUNT] += histories
                state[:, kernels.S1] += histories * (values - state[:, kernels.PIVOT])
        else:
            by_bin = scores[None] if scores.ndim == 1 else scores.reshape(histories, -1).T
            values = np.ascontiguousarray(by_bin, float)
            if not values.flags.writeable:  # numba would compile again for a read-only array
                values = values.copy()
            finite = kernels.add_rows(values, state, self._largest)
            # A chain comes in one block, unless it is resumable and keeps a ChainSummary.
            if "trace" in self._more and not self._histories:
                self._more["trace"] = trace_of(scores)
            if "least" in self._more:
                self._more["least"] = np.minimum(self._more["least"], values.min(axis=1))
                self._more["most"] = np.maximum(self._more["most"], values.max(axis=1))
        if not finite:
            kind = "NaN" if np.isnan(values).any() else "infinite"
            raise SimulationError(f"tally '{self._name}' got a score that is {kind}")
        self._histories += histories

    def widen(self, tally: Tally) -> None:
        """Continue with a tally that has more labels. The histories so far count as 0 for those."""
        old, self._tally, self._wanted = self._tally, tally, statistics_of(tally)
        state = widened(self._state.reshape(*old.shape, -1), old, tally, axis=-2)
        self._state = state = np.ascontiguousarray(state).reshape(tally.size, -1)
        state[state[:, kernels.SCALE] == 0, kernels.SCALE] = 1
        state[:, kernels.COUNT] = self._histories
        for statistic in self._more.keys() & EXTREMES:
            wider = widened(self._more[statistic].reshape(old.shape), old, tally).ravel()
            self._more[statistic] = wider

    def add_dropped(self, scores: np.ndarray) -> None:
        """Record the scores of failed histories, which measure the bias from leaving them out."""
        if "dropped_count" in self._wanted:
            finite = scores[np.isfinite(scores)]
            self._dropped_count += len(finite)
            self._dropped_sum += float(finite.sum(dtype=float))

    def state(self) -> dict[str, Any]:
        """Return the running sums, for the checkpoint of a resumable chain."""
        return {"histories": self._histories, "sums": self._state, "largest": self._largest}

    def restore(self, state: dict[str, Any]) -> None:
        self._histories = state["histories"]
        self._state[:], self._largest[:] = state["sums"], state["largest"]

    def finish(self) -> dict[str, np.ndarray]:
        """Return the batch's statistics, by the names that `statistics_of` gives."""
        scored = Moments(self._state[:, kernels.COUNT], *kernels.standardise(self._state))
        if self._sparse:
            scored = merge(Moments.of_points(self._histories - scored.n, np.zeros(())), scored)
        found = {**scored._asdict(), "nonzero": self._state[:, kernels.NONZERO].copy()}
        if self._given:
            found |= self._given._asdict()
        found |= self._more | {
            "largest": np.sort(self._largest)[::-1],
            "dropped_count": np.array(float(self._dropped_count)),
            "dropped_mean": np.array(self._dropped_sum / max(self._dropped_count, 1)),
        }
        shape = self._tally.shape
        return {k: found[k] if k in LISTS else found[k].reshape(shape) for k in self._wanted}
