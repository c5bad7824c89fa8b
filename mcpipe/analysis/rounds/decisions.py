"""Makes the decisions of an experiment's rounds, as far as the available results allow."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property

from mcpipe.analysis.answers import Answers
from mcpipe.analysis.case_result import CaseResult, drop_large_arrays
from mcpipe.analysis.rounds.allocation import joint_requests, requests_of_cases
from mcpipe.analysis.rounds.budget import Timings, affordable, seconds_needed
from mcpipe.analysis.rounds.schedule import BatchRequest, Item, Priority, Schedule, Tried
from mcpipe.analysis.rounds.searching import Searches
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.search import FEWEST
from mcpipe.study.experiment import Case, Experiment

# Merges a case's first batches, or returns None if some are missing.
MergedOf = Callable[[Case, int], Merged | None]
_Key = tuple[str, str, int | None, int]


def _key(case: Case, count: int) -> _Key:
    return case.label, case.fingerprint, case.histories, count


class Rounds:
    """Extends an experiment's schedule, one round at a time."""

    def __init__(self, experiment: Experiment, timings: Timings | None = None) -> None:
        self.experiment, self.timings = experiment, timings or Timings()
        self.schedule = Schedule.first(experiment)
        self._results: dict[_Key, CaseResult | None] = {}
        if experiment.settings.budget and experiment.has_rounds:  # a pilot measures the costs
            self._grant({i: min(n, FEWEST) for i, n in self.schedule.batches.items()})
        if experiment.searches:
            self._grant(self._searches.first())

    def advance(self, merged_of: MergedOf, failed: Collection[str] = ()) -> Schedule:
        """Decide until batches are missing, or no more are wanted.

        The cases whose labels are in `failed` will never have a result.
        """
        schedule, budget = self.schedule, self.experiment.settings.budget
        self._results = {key: result for key, result in self._results.items() if result}
        while not schedule.finished:
            waiting = self._read(merged_of, failed)
            if waiting and budget:  # what the missing batches cost is not known yet
                break
            requests = list(self._requests())
            granted = {request.item: request.now for request in requests}
            if budget:
                granted = self._within(budget, requests)
            if not granted:
                schedule.finished = not waiting
                break
            self._grant(granted)
        return schedule

    @cached_property
    def _searches(self) -> Searches:
        return Searches(self.experiment)

    def _grant(self, batches: Mapping[Item, int] | Mapping[Tried, int]) -> None:
        """Put these total numbers of batches into the schedule, or lengthen the chains instead."""
        for item, count in batches.items():
            if isinstance(item, Tried) and item not in self.schedule.cases:
                self.schedule.cases[item] = self._searches.cases_of(item)
            if isinstance(item, int) and self._grows_longer(item):
                lengths = self._lengths(item)
                longer = -(-lengths[-1] * count // self.schedule.batches[item])
                if longer > lengths[-1]:
                    self.schedule.lengthen(item, [*lengths, longer])
                    continue
            self.schedule.batches[item] = count

    def _grows_longer(self, index: int) -> bool:
        """Whether the case should get longer chains, and not more of them.

        That needs resumable chains, all of which are scheduled. A budget's pilot round has fewer.
        """
        case = self.experiment.cases[index]
        return case.resumable and self.schedule.batches[index] >= self.experiment.batches(case)

    def _lengths(self, index: int) -> list[int]:
        first = self.experiment.sizes(self.experiment.cases[index], 1)
        return self.schedule.lengths.get(index, first)

    def _read(self, merged_of: MergedOf, failed: Collection[str]) -> bool:
        """Merge the cases that gained batches. Return whether any batches are still missing."""
        earlier, self._results = self._results, {}
        for item in self.schedule.batches:
            for case, count in self.schedule.runs_of(item).values():
                if case.label in failed:
                    continue
                if (key := _key(case, count)) not in earlier:
                    if merged := merged_of(case, count):
                        drop_large_arrays(self.experiment, merged)
                    earlier[key] = CaseResult(case, merged, {}) if merged else None
                self._results[key] = earlier[key]
        return not all(self._results.values())

    def _result(self, case: Case, count: int) -> CaseResult | None:
        return self._results.get(_key(case, count))

    def _requests(self) -> Iterator[BatchRequest]:
        experiment, target = self.experiment, self.experiment.settings.target
        own, tried = self.schedule.results(self._result)
        answers = Answers.of(experiment, own, tried)
        if experiment.searches:
            yield from self._searches.requests(self.schedule, answers)
        ready = {}
        for index, (case, result) in enumerate(zip(experiment.cases, own, strict=True)):
            if result and self.schedule.batches[index] < (first := experiment.batches(case)):
                yield BatchRequest(index, first, first, Priority.NEEDED)
            elif result:
                ready[index] = result
        most = {i: self.schedule.limit(i, experiment.settings.most_batches) for i in ready}
        if target and not experiment.has_joint_target:
            random = {i: result for i, result in ready.items() if not result.case.deterministic}
            yield from requests_of_cases(target, random, most)
        elif target and len(ready) == len(own):
            points = answers.points(answers.dimensions(target.tally))
            quantities = [found for point in points if (found := answers.at(target.tally, point))]
            yield from joint_requests(target, quantities, ready, self._cost, most)

    def _cost(self, result: CaseResult) -> float:
        """Return the relative cost of one batch: as the study states it, or else as measured."""
        assert self.experiment.settings.target
        stated = self.experiment.settings.target.cost_in(result.case.numbers)
        return stated or self.timings.of(result).per_batch

    def _within(self, budget: float, requests: list[BatchRequest]) -> dict[Item, int]:
        """Return the numbers of batches that the budget allows, and record the time spent."""
        schedule = self.schedule
        results = (self._result(case, count) for case, count in schedule.runs())
        schedule.spent = sum(self.timings.of(result).total for result in results if result)
        if not requests:
            return {}
        left = budget - schedule.spent
        granted = affordable(requests, schedule.batches, self._seconds_each, left, budget)
        if not granted:
            schedule.shortfall = seconds_needed(requests, schedule.batches, self._seconds_each)
        return granted

    def _seconds_each(self, item: Item) -> float:
        """Return the time for one more batch of each of an item's cases.

        A value that a search has not yet run is assumed to cost as much as its slower neighbour.
        """
        schedule = self.schedule
        if isinstance(item, Tried) and item not in schedule.batches:
            others = sorted(each for each in schedule.tried() if each[:2] == item[:2])
            place = sum(each < item for each in others)
            return max(map(self._seconds_each, others[max(place - 1, 0) : place + 1]))
        results = (self._result(*run) for run in schedule.runs_of(item).values())
        return sum(self.timings.of(result).per_batch for result in results if result)
