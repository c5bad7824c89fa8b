"""What a batch stores beyond its moments, when a study's `summaries` or `keep` ask for it.

These extras change no score, so they are not part of a fingerprint. A stored batch that lacks some
of them is simulated again, with the same random numbers.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mcpipe.errors import SimulationError, StudyError, UnusableResult, limits
from mcpipe.statistics.intervals import Interval, IntervalCount
from mcpipe.statistics.labels import reconciled, widened
from mcpipe.statistics.sketch import BinSketches
from mcpipe.statistics.tally import FAILED, Block, Counts, Hits, Scores, Tally, undeclared

SKETCH, ROWS = "sketch", "rows"
_DRAW = "draw_"  # prefixes the names of a block's `draws`, which are stored under the first tally

Values = dict[tuple[str, str], np.ndarray]  # by tally and statistic


@dataclass(frozen=True)
class Extras:
    """Which extras a batch stores."""

    sketches: tuple[str, ...] = ()  # the tallies that have a quantile sketch
    intervals: tuple[Interval, ...] = ()
    rows: int = 0  # how many of the batch's first histories are kept

    def __bool__(self) -> bool:
        return bool(self.sketches or self.intervals or self.rows)

    def to_json(self) -> dict[str, Any]:
        intervals = [asdict(interval) for interval in self.intervals]
        return {"sketches": list(self.sketches), "intervals": intervals, "rows": self.rows}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Extras":
        intervals = tuple(Interval.from_json(interval) for interval in data.get("intervals", ()))
        return cls(tuple(data.get("sketches", ())), intervals, data.get("rows", 0))

    def answers(self, wanted: "Extras", histories: int, with_rows: Collection[str]) -> bool:
        """Return whether batches of `histories` with these extras can supply the `wanted` ones.

        `with_rows` names the tallies whose rows were kept. If all the rows of a tally were kept,
        its sketches and intervals can be computed from them.
        """
        complete = set(with_rows) if self.rows >= histories else set()
        counted = {interval.statistic for interval in self.intervals}
        return (
            self.rows >= min(wanted.rows, histories)
            and set(wanted.sketches) <= {*self.sketches, *complete}
            and all(
                interval.statistic in counted or complete.issuperset(interval.needs)
                for interval in wanted.intervals
            )
        )


class Recorder:
    """Collects a batch's extras from its blocks of scores."""

    def __init__(self, extras: Extras, histories: int) -> None:
        self.extras = extras
        self._histories, self._kept, self._done = histories, min(extras.rows, histories), 0
        self._sketches: dict[str, BinSketches] = {}
        self._counts: dict[Interval, IntervalCount] = {}
        self._rows: Values = {}
        self._tallies: dict[str, Tally] = {}  # with the labels that the kept rows have

    def add(self, tallies: Mapping[str, Tally], block: Block, good: Mapping[str, Scores]) -> None:
        """Add a block. `good` holds its scores without the histories that failed."""
        for name in good.keys() & self.extras.sketches:
            if name not in self._sketches:
                self._sketches[name] = BinSketches(summarised(name, tallies[name]).size)
            scores = good[name]
            sparse = isinstance(scores, Hits | Counts)
            self._sketches[name].add(scores if sparse else _rows(name, scores), block.histories)  # type: ignore[arg-type]
        for interval in self.extras.intervals:
            if interval.tally in good:
                self._count(interval, tallies, good)
        if self._done < self._kept:
            self._keep(tallies, block)
        self._done += block.histories

    def finish(self, tallies: Mapping[str, Tally]) -> Values:
        for name in self._tallies:
            self._widen(name, tallies[name])
        values = dict(self._rows)
        for name, sketches in self._sketches.items():
            if (packed := sketches.packed(self._histories)) is not None:
                values[name, SKETCH] = packed if tallies[name].axes else packed[0]
        for interval in self.extras.intervals:
            if interval.tally in tallies:
                count = self._counts.get(interval) or IntervalCount(
                    interval, tallies[interval.tally]
                )
                values[interval.tally, interval.statistic] = count.array
        return values

    def state(self) -> dict[str, Any]:
        """Return everything recorded so far, for the checkpoint of a resumable chain."""
        return {
            "done": self._done,
            "sketches": {name: each.state() for name, each in self._sketches.items()},
            "counts": {key.statistic: each.state() for key, each in self._counts.items()},
            "rows": {key: rows[: self._done] for key, rows in self._rows.items()},
            "tallies": {name: tally.to_json() for name, tally in self._tallies.items()},
        }

    def restore(self, state: dict[str, Any], tallies: Mapping[str, Tally]) -> None:
        """Continue from a checkpoint, which may hold more extras than are wanted, or fewer rows."""
        for name in state["sketches"].keys() & self.extras.sketches:
            self._sketches[name] = BinSketches(tallies[name].size)
            self._sketches[name].restore(state["sketches"][name])
        for interval in self.extras.intervals:
            if interval.statistic in state["counts"]:
                self._counts[interval] = IntervalCount(interval, tallies[interval.tally])
                self._counts[interval].restore(state["counts"][interval.statistic])
        if self._kept:
            self._tallies = {name: Tally.from_json(t) for name, t in state["tallies"].items()}
            for key, rows in state["rows"].items():
                check_kept(key[0], self._kept, self._tallies[key[0]].size)
                self._copy(key, rows, rows.shape[1:])
        self._done = state["done"]

    def _count(
        self, interval: Interval, tallies: Mapping[str, Tally], good: Mapping[str, Scores]
    ) -> None:
        """Count a block's intervals. An unknown tally is skipped: another check reports it."""
        known = {*tallies, *undeclared(tallies)}
        if not known.issuperset(interval.needs):
            return
        if interval not in self._counts:
            tally = summarised(interval.tally, tallies[interval.tally])
            self._counts[interval] = IntervalCount(interval, tally)
        rows = {name: _rows(name, good.get(name, np.zeros(0))) for name in interval.needs}
        self._counts[interval].add(rows)

    def _widen(self, name: str, tally: Tally) -> None:
        """Add zeros to a tally's kept rows for the labels that have appeared since."""
        if old := self._tallies.get(name):
            tally = reconciled(tally, old)
            self._rows[name, ROWS] = widened(self._rows[name, ROWS], old, tally)
        self._tallies[name] = tally

    def _keep(self, tallies: Mapping[str, Tally], block: Block) -> None:
        for name, rows in block.scores.items():
            if not isinstance(rows, np.ndarray) or name not in tallies or tallies[name].internal:
                continue
            check_kept(name, self._kept, tallies[name].size)
            if tallies[name].of_successes:
                rows = np.where(np.asarray(block.scores[FAILED]), np.nan, rows.T).T
            self._widen(name, tallies[name])
            rows = widened(rows, tallies[name], self._tallies[name])
            self._copy((name, ROWS), rows, self._tallies[name].shape)
        for name, rows in block.draws.items():
            if self._kept * rows[0].size <= limits.KEPT_VALUES:
                self._copy((next(iter(tallies)), _DRAW + name), rows, rows.shape[1:])

    def _copy(self, key: tuple[str, str], rows: np.ndarray, shape: tuple[int, ...]) -> None:
        if key not in self._rows:
            self._rows[key] = np.full((self._kept, *shape), np.nan)
        room = self._rows[key][self._done : self._done + len(rows)]
        room[:] = rows[: len(room)].reshape(room.shape)


def check_kept(name: str, rows: int, bins: int) -> None:
    if rows * bins > limits.KEPT_VALUES:
        raise SimulationError(
            f"keeping tally '{name}' is over the limit of {limits.KEPT_VALUES:,} "
            f"values in a batch; lower `keep` to {limits.KEPT_VALUES // bins:,}, or use more and "
            "smaller batches"
        )


def kept_columns(values: Values) -> dict[str, np.ndarray]:
    """Return the kept scores and then the kept draws, by name, as (batch, history, ...)."""
    columns = {name: rows for (name, statistic), rows in values.items() if statistic == ROWS}
    for (_, statistic), rows in values.items():
        if statistic.startswith(_DRAW):
            columns.setdefault(statistic.removeprefix(_DRAW), rows)
    return columns


def summarised(name: str, tally: Tally) -> Tally:
    """Return the tally, or raise a StudyError if `summaries` cannot be computed for it."""
    if tally.labels:
        raise StudyError(
            f"'{name}' is text, so it has only the share of each label; remove it from `summaries`"
        )
    if tally.size > limits.SUMMARISED_BINS:
        raise StudyError(
            f"'{name}' has {tally.size:,} bins, and `summaries` takes up to "
            f"{limits.SUMMARISED_BINS:,}; score a coarser copy of it too, and summarise that"
        )
    return tally


def _rows(name: str, scores: Scores) -> np.ndarray:
    if isinstance(scores, Hits | Counts):
        raise UnusableResult(
            f"`summaries` needs the score of '{name}' in each history to form its confidence "
            "interval, but this model does not record which history gave each score; remove "
            "`std_error`, `lower` and `upper`"
        )
    if not isinstance(scores, np.ndarray):
        raise UnusableResult(
            f"`summaries` needs the score of '{name}' in each history, but this model computes one "
            "value of it for a whole batch, as a quadrature rule does; remove it from `summaries`"
        )
    return scores.astype(float, copy=False)
