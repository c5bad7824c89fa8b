"""Requests batches for each `solve` that runs cases of its own."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from mcpipe.analysis.answers import Answers
from mcpipe.analysis.rounds.schedule import Answer, BatchRequest, Priority, Schedule, Tried
from mcpipe.analysis.solutions import SolutionStatistic
from mcpipe.errors import StudyError, within
from mcpipe.statistics.search import FEWEST, Searcher, SearchRange
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.searches import TriedCases

_MOST_ROUNDS = 40  # of one search


class Searches:
    """One search for each `solve`, and for each point of the rest of the sweep."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._cases = experiment, TriedCases(experiment)
        self._blank = Answers(experiment, None)
        self._behind: dict[Answer, list[int]] = {}  # the cases that each runs
        self._rounds = Counter[Answer]()
        self._decided: dict[Answer, tuple[dict[float, int], list[BatchRequest]]] = {}
        for name in experiment.searches:
            tally = experiment.settings.solve[name].tally
            for point in self._blank.points(self._blank.dimensions(name)):
                if behind := self._blank.cases_behind(tally, point):
                    self._behind[name, tuple(point.values())] = behind

    def first(self) -> dict[Tried, int]:
        """Return the first round's batches, which scan the range of each search."""
        return {
            Tried(name, point, value): FEWEST
            for name, point in self._behind
            for value in self._interval(name).scan()
        }

    def cases_of(self, tried: Tried) -> dict[int, Case]:
        name, point, value = tried
        try:
            return {i: self._cases.case(name, value, i) for i in self._behind[name, point]}
        except StudyError as error:
            vary = self._experiment.varied[name].name
            raise StudyError(
                f"the search tried {vary} = {value:g}: {error}", "solve", name
            ) from None

    def requests(self, schedule: Schedule, answers: Answers) -> Iterator[BatchRequest]:
        """Yield the next requests of each search. It waits while any of its cases has no result."""
        has: dict[Answer, dict[float, int]] = {}
        for item in schedule.tried():
            has.setdefault((item.solve, item.point), {})[item.value] = schedule.batches[item]
        for key, behind in self._behind.items():
            if any(len(results) < len(behind) for results in answers.tried[key].values()):
                continue
            if key not in self._decided or self._decided[key][0] != has[key]:
                self._decided[key] = has[key], self._decide(key, has[key], schedule, answers)
            yield from self._decided[key][1]

    def _decide(
        self,
        key: Answer,
        has: Mapping[float, int],
        schedule: Schedule,
        answers: Answers,
    ) -> list[BatchRequest]:
        name, point = key
        settings, solve = self._experiment.settings, self._experiment.settings.solve[name]
        answers.tally(name)  # raises if the model has no such tally
        place = dict(zip(answers.dimensions(name), point, strict=True))
        with within("solve", name):
            solution = SolutionStatistic(answers, name).solution(name, place)
        if solution is None:
            return []
        endless = solve.states_no_error and bool(settings.budget)

        def allowed(root: float) -> float:
            return math.inf if solve.states_no_error and not endless else float(solve.allowed(root))

        step = Searcher(
            self._interval(name),
            solution.crossing,
            np.array([has[x] for x in solution.terms]),
            allowed,
            max(settings.batches, 10),
            lambda: float(solution.quantity.estimate.std_error),
        ).step()
        # These need only one batch.
        deterministic = [x for x, term in solution.terms.items() if not term.streams]
        wanted = {
            x: n for x, n in step.batches.items() if n > has.get(x, 0) and x not in deterministic
        }
        self._rounds[key] += 1
        room = solve.max_batches - sum(has.values()) if self._rounds[key] <= _MOST_ROUNDS else 0
        batches = _cut_to(wanted, has, room)
        if wanted and not batches:
            schedule.given_up.append(key)
        priority = Priority.OPEN if endless else Priority.FOR_AN_ERROR
        return [
            BatchRequest(
                Tried(name, point, x),
                n,
                step.eventually.get(x, n),
                priority if step.eventually else Priority.NEEDED,
            )
            for x, n in batches.items()
        ]

    def _interval(self, name: str) -> SearchRange:
        between = self._experiment.settings.solve[name].between
        assert between
        return SearchRange(*between, self._experiment.varied[name].takes)


def _cut_to(wanted: Mapping[float, int], has: Mapping[float, int], room: int) -> dict[float, int]:
    """Scale the `wanted` numbers of batches down, so that at most `room` are new in all."""
    more = {x: n - has.get(x, 0) for x, n in wanted.items()}
    share = min(room / max(sum(more.values()), 1), 1)
    counts = {x: has.get(x, 0) + int(share * n) for x, n in more.items()}
    return {x: n for x, n in counts.items() if n > has.get(x, 0) and n >= FEWEST}
