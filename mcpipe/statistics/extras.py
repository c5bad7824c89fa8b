"""What a batch keeps beyond its moments, when a study's `summaries` or `keep` ask for it.

None of it changes a score, so it is no part of a fingerprint. A stored batch that keeps too little
is simulated again, on the same stream.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np

from mcpipe.errors import SimulationError, limits
from mcpipe.provenance.digests import digest
from mcpipe.statistics.sketch import Sketch, SketchSum
from mcpipe.statistics.tally import FAILED, Block, Counts, Hits, Scores, Tally

SKETCH, ROWS = "sketch", "rows"
_DRAW = "draw_"  # begins the statistic of a block's draws, which are stored under the first tally
SHOWN_INTERVALS = 100  # of each batch, for the zip plot

Values = dict[tuple[str, str], np.ndarray]  # by tally and statistic


@dataclass(frozen=True)
class Interval:
    """Each history's confidence interval: `tally` plus or minus `critical` times `std_error`."""

    tally: str
    std_error: str
    truth: float
    critical: float
    null: float

    @property
    def statistic(self) -> str:
        settings = [f"{x:.12g}" if isinstance(x, float) else x for x in astuple(self)]
        return f"interval{digest(settings)[:8]}"


class IntervalCount:
    """How many intervals hold the truth, how many exclude the null, and the first of them."""

    def __init__(self, interval: Interval) -> None:
        self._interval = interval
        self.array = np.full((2, 1 + SHOWN_INTERVALS), np.nan)  # the two counts come first
        self.array[:, 0] = self._shown = 0

    def add(self, estimates: np.ndarray, errors: np.ndarray) -> None:
        interval = self._interval
        if len(estimates) != len(errors):
            raise SimulationError(
                f"'{interval.tally}' and its error '{interval.std_error}' must have values in the "
                "same histories"
            )
        if (errors < 0).any():
            raise SimulationError(f"tally '{interval.std_error}' is negative, so it is no error")
        half = interval.critical * errors
        self.array[0, 0] += np.count_nonzero(np.abs(estimates - interval.truth) <= half)
        self.array[1, 0] += np.count_nonzero(np.abs(estimates - interval.null) > half)
        room = self.array[:, 1 + self._shown :][:, : len(half)]
        room[:] = estimates[: room.shape[1]] - interval.truth, half[: room.shape[1]]
        self._shown += room.shape[1]


@dataclass(frozen=True)
class Extras:
    sketches: tuple[str, ...] = ()
    intervals: tuple[Interval, ...] = ()
    rows: int = 0  # the batch's first histories

    def __bool__(self) -> bool:
        return bool(self.sketches or self.intervals or self.rows)

    def to_json(self) -> dict[str, Any]:
        intervals = [asdict(interval) for interval in self.intervals]
        return {"sketches": list(self.sketches), "intervals": intervals, "rows": self.rows}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Extras":
        intervals = tuple(Interval(**interval) for interval in data.get("intervals", ()))
        return cls(tuple(data.get("sketches", ())), intervals, data.get("rows", 0))

    def answers(self, wanted: "Extras", histories: int, with_rows: Collection[str]) -> bool:
        """For batches of that size, which have rows of those tallies. All rows answer anything."""
        complete = set(with_rows) if self.rows >= histories else set()
        counted = {interval.statistic for interval in self.intervals}
        return (
            self.rows >= min(wanted.rows, histories)
            and set(wanted.sketches) <= {*self.sketches, *complete}
            and all(
                interval.statistic in counted or {interval.tally, interval.std_error} <= complete
                for interval in wanted.intervals
            )
        )


class Recorder:
    """Takes a batch's blocks, and gives its extras."""

    def __init__(self, extras: Extras, histories: int) -> None:
        self._histories, self._kept, self._done = histories, min(extras.rows, histories), 0
        self._sums = {name: SketchSum() for name in extras.sketches}
        self._zeros = dict.fromkeys(extras.sketches, 0)
        self._counts = {interval: IntervalCount(interval) for interval in extras.intervals}
        self._rows: Values = {}

    def add(self, tallies: Mapping[str, Tally], block: Block, good: Mapping[str, Scores]) -> None:
        """`good` are the block's scores without the histories that failed."""
        for name in self._sums.keys() & good.keys():
            self._sketch(name, tallies[name], good[name], block.histories)
        for interval, count in self._counts.items():
            names = (interval.tally, interval.std_error)
            if all(name in good for name in names):
                count.add(*(_dense(name, tallies[name], good[name]) for name in names))
        if self._done < self._kept:
            self._keep(tallies, block)
        self._done += block.histories

    def finish(self, tallies: Mapping[str, Tally]) -> Values:
        values = dict(self._rows)
        for name, sketches in self._sums.items():
            if self._zeros[name]:
                sketches.add(Sketch.of_equal(0, self._zeros[name]))
            if sketch := sketches.total():
                values[name, SKETCH] = sketch.packed(self._histories)
        for interval, count in self._counts.items():
            if interval.tally in tallies:
                values[interval.tally, interval.statistic] = count.array
        return values

    def _sketch(self, name: str, tally: Tally, scores: Scores, histories: int) -> None:
        if isinstance(scores, Hits) and not tally.axes:
            self._sums[name].add_scores(scores.scores)
            self._zeros[name] += histories - len(scores.scores)
        elif isinstance(scores, Counts) and not tally.axes:
            count = int(np.sum(scores.counts))
            self._sums[name].add_scores(np.full(count, np.ravel(scores.score)[0]))
            self._zeros[name] += histories - count
        else:
            self._sums[name].add_scores(_dense(name, tally, scores))

    def _keep(self, tallies: Mapping[str, Tally], block: Block) -> None:
        for name, rows in block.scores.items():
            if not isinstance(rows, np.ndarray) or name not in tallies or tallies[name].internal:
                continue
            if self._kept * tallies[name].size > limits.KEPT_VALUES:
                raise SimulationError(
                    f"keeping tally '{name}' is over the limit of {limits.KEPT_VALUES:,} "
                    "values in a batch; lower `keep`, or use more and smaller batches"
                )
            if tallies[name].of_successes:
                rows = np.where(np.asarray(block.scores[FAILED]), np.nan, rows.T).T
            self._copy((name, ROWS), rows, tallies[name].shape)
        for name, rows in block.draws.items():
            if self._kept * rows[0].size <= limits.KEPT_VALUES:
                self._copy((next(iter(tallies)), _DRAW + name), rows, rows.shape[1:])

    def _copy(self, key: tuple[str, str], rows: np.ndarray, shape: tuple[int, ...]) -> None:
        if key not in self._rows:
            self._rows[key] = np.full((self._kept, *shape), np.nan)
        room = self._rows[key][self._done : self._done + len(rows)]
        room[:] = rows[: len(room)].reshape(room.shape)


def kept_columns(values: Values) -> dict[str, np.ndarray]:
    """The scores and then the draws that batches kept, by name, as (batch, history, ...)."""
    columns = {name: rows for (name, statistic), rows in values.items() if statistic == ROWS}
    for (_, statistic), rows in values.items():
        if statistic.startswith(_DRAW):
            columns.setdefault(statistic.removeprefix(_DRAW), rows)
    return columns


def _dense(name: str, tally: Tally, scores: Scores) -> np.ndarray:
    if not isinstance(scores, np.ndarray) or tally.axes:
        raise SimulationError(
            f"`summaries` needs one score of '{name}' for each history, and the model gives none"
        )
    return scores.astype(float, copy=False)
