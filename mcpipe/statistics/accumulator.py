"""One tally's scores over one batch."""

import numpy as np

from mcpipe.errors import SimulationError
from mcpipe.statistics import kernels
from mcpipe.statistics.batches import LARGEST_KEPT, statistics_of
from mcpipe.statistics.moments import Moments, merge
from mcpipe.statistics.tally import Counts, Hits, Mean, Scores, Spread, Tally


class Accumulator:
    """Takes a batch's blocks, all in the same form, and gives the statistics that are stored."""

    def __init__(self, name: str, tally: Tally) -> None:
        self._name, self._tally = name, tally
        self._wanted = statistics_of(tally)
        self._state = np.zeros((tally.size, kernels.STATE_SIZE))
        self._largest = np.zeros(LARGEST_KEPT if "largest" in self._wanted else 0)
        self._histories = 0
        self._sparse = False
        self._given: Spread | None = None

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
        if not finite:
            kind = "NaN" if np.isnan(values).any() else "infinite"
            raise SimulationError(f"tally '{self._name}' got a score that is {kind}")
        self._histories += histories

    def finish(self) -> dict[str, np.ndarray]:
        scored = Moments(self._state[:, kernels.COUNT], *kernels.standardise(self._state))
        if self._sparse:
            scored = merge(Moments.of_points(self._histories - scored.n, np.zeros(())), scored)
        found = {**scored._asdict(), "nonzero": self._state[:, kernels.NONZERO].copy()}
        if self._given:
            found |= self._given._asdict()
        kept = {}
        for name in self._wanted:
            if name == "largest":
                kept[name] = np.sort(self._largest)[::-1]
            else:
                kept[name] = found[name].reshape(self._tally.shape)
        return kept
