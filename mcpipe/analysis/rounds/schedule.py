"""The batches that an experiment's decisions have asked for so far."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

from mcpipe.study.experiment import Case, Experiment

if TYPE_CHECKING:  # reading a merged file should not load the models
    from mcpipe.analysis.case_result import CaseResult

# One search: a name under `solve`, and indices along the rest of the sweep.
Answer = tuple[str, tuple[int, ...]]
# Gives the result of a case's first batches, or None if some are missing.
ResultOf = Callable[[Case, int], "CaseResult | None"]
# By search, by tried value, and by the index of the case.
TriedResults = Mapping[Answer, Mapping[float, Mapping[int, "CaseResult"]]]


class Tried(NamedTuple):
    """A value that one search tries."""

    solve: str
    point: tuple[int, ...]  # the answer's indices along the rest of the sweep
    value: float


Item = int | Tried  # an int is the index of one of the experiment's own cases


class Priority(IntEnum):
    """The order in which a budget serves requests, with the most urgent first."""

    NEEDED = 0  # needed to get any result
    FOR_AN_ERROR = 1  # needed to reach an error that the study states
    OPEN = 2  # for a goal that states no error, which takes whatever time is left


@dataclass(frozen=True)
class BatchRequest:
    """A request for more batches. Resumable chains grow longer by that factor instead."""

    item: Item
    now: int  # the total number of batches to have after the next round
    eventually: float  # the predicted total that reaches the goal
    priority: Priority


@dataclass
class Schedule:
    """The cases to run and their numbers of batches, as the rounds so far have decided them."""

    batches: dict[Item, int]
    # Each item's cases, by the index of the experiment's case that they are made from.
    cases: dict[Item, dict[int, Case]]
    finished: bool = False  # whether the last decision has been made
    spent: float = 0.0  # CPU seconds, if there is a budget
    # If the budget ran out, the further seconds that the stated errors need.
    shortfall: float | None = None
    given_up: list[Answer] = field(default_factory=list)  # the searches that stopped at their limit
    # For each case whose resumable chains a target has lengthened: their lengths, round by round.
    lengths: dict[int, list[int]] = field(default_factory=dict)

    @classmethod
    def first(cls, experiment: Experiment, counts: Sequence[int] | None = None) -> "Schedule":
        """Return the schedule before any round, which has only the experiment's own cases."""
        counts = counts or [experiment.batches(case) for case in experiment.cases]
        cases: dict[Item, dict[int, Case]] = {i: {i: c} for i, c in enumerate(experiment.cases)}
        return cls(dict(enumerate(counts)), cases, finished=not experiment.has_rounds)

    def lengthen(self, index: int, lengths: list[int]) -> None:
        self.lengths[index] = lengths
        self.cases[index] = {index: replace(self.cases[index][index], histories=lengths[-1])}

    def limit(self, index: int, most: int) -> int:
        """Return a case's limit on batches. It falls as chains grow, so that rows stay limited."""
        lengths = self.lengths.get(index)
        return most * lengths[0] // lengths[-1] if lengths else most

    def own_runs(self) -> list[tuple[Case, int]]:
        """The experiment's own cases in their order, with their batches."""
        return [(self.cases[i][i], n) for i, n in self.batches.items() if isinstance(i, int)]

    def earlier_runs(self) -> Iterator[tuple[Case, int]]:
        """Yield the shorter chains that earlier decisions used, with their numbers of batches."""
        for index, lengths in self.lengths.items():
            for length in lengths[:-1]:
                yield replace(self.cases[index][index], histories=length), self.batches[index]

    def runs_of(self, item: Item) -> dict[int, tuple[Case, int]]:
        """Return an item's cases with their numbers of batches. A deterministic case has one."""
        count, cases = self.batches[item], self.cases[item].items()
        return {i: (case, 1 if case.deterministic else count) for i, case in cases if count}

    def runs(self) -> list[tuple[Case, int]]:
        """Return each case to simulate with its batches. One that searches share appears once."""
        found: dict[Item | str, tuple[Case, int]] = {}
        for item in self.batches:
            for case, count in self.runs_of(item).values():
                key = item if isinstance(item, int) else case.batches_key
                found[key] = case, max(count, found.get(key, (case, 0))[1])
        return list(found.values())

    def tried(self) -> Iterator[Tried]:
        return (item for item in self.batches if isinstance(item, Tried))

    def results(self, result_of: ResultOf) -> tuple[list["CaseResult | None"], TriedResults]:
        """Return the results of the experiment's own cases, and of those that searches tried."""
        own: list[CaseResult | None] = []
        tried: dict[Answer, dict[float, dict[int, CaseResult]]] = {}
        for item in self.batches:
            found = {i: result_of(*run) for i, run in self.runs_of(item).items()}
            if isinstance(item, int):
                own.append(found.get(item))
            else:
                there = {i: result for i, result in found.items() if result}
                tried.setdefault((item.solve, item.point), {})[item.value] = there
        return own, tried

    def record(self) -> dict[str, Any]:
        """Return the schedule as data for JSON, to be stored beside the experiment's record."""
        return {
            "batches": [count for item, count in self.batches.items() if isinstance(item, int)],
            "tried": [
                item._asdict()
                | {"batches": self.batches[item]}
                | {"cases": [[i, vars(case)] for i, case in self.cases[item].items()]}
                for item in self.tried()
            ],
            "finished": self.finished,
            "spent": self.spent,
            "shortfall": self.shortfall,
            "given_up": self.given_up,
            "lengths": list(self.lengths.items()),
        }

    @classmethod
    def from_record(cls, experiment: Experiment, record: Mapping[str, Any]) -> "Schedule":
        schedule = cls.first(experiment, record["batches"])
        for each in record["tried"]:
            item = Tried(each["solve"], tuple(each["point"]), each["value"])
            schedule.batches[item] = each["batches"]
            schedule.cases[item] = {i: Case.from_record(case) for i, case in each["cases"]}
        schedule.finished, schedule.spent = record["finished"], record["spent"]
        schedule.shortfall = record["shortfall"]
        schedule.given_up = [(name, tuple(point)) for name, point in record["given_up"]]
        for index, lengths in record.get("lengths", ()):
            schedule.lengthen(index, lengths)
        return schedule
