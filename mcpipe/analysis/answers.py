"""Every tally of an experiment by name and place: the cases' own, and those across cases."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.contrasts import ContrastStatistic
from mcpipe.analysis.fits import FitStatistic
from mcpipe.analysis.joint import Quantity
from mcpipe.analysis.rounds.schedule import TriedOutcomes
from mcpipe.analysis.solutions import SolutionStatistic
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.formula import CONSTANTS
from mcpipe.statistics.tally import Tally
from mcpipe.study.contrasts import Point
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.sweep import CASE


class Statistic(Protocol):
    """How a contrast, a fit's parameter or a solution is made from other tallies."""

    def dimensions(self, name: str) -> list[str]:
        """The swept dimensions that it still depends on."""

    def columns(self, name: str) -> list[str]:
        """Likewise, the columns of `cases`."""

    def tally(self, name: str) -> Tally:
        """Raises a StudyError if it cannot be made."""

    def at(self, name: str, point: Point) -> Quantity | None:
        """None if a case that it needs has no result."""


_RECIPES: dict[str, Callable[["Answers", str], Statistic]] = {  # by the key in the study
    "contrasts": ContrastStatistic,
    "derived": ContrastStatistic,
    "fits": FitStatistic,
    "solve": SolutionStatistic,
}


class Answers:
    def __init__(
        self,
        experiment: Experiment,
        tallies: Mapping[str, Tally] | None,
        outcome_of: Callable[[int], CaseResult | None] = lambda index: None,
        tried: TriedOutcomes | None = None,
        cases: Mapping[int, Case] | None = None,
    ) -> None:
        """`tallies` are the cases' own, if they are known yet.

        `cases` stand in for the experiment's, at a value that a search tries.
        """
        self.experiment, self.tried = experiment, tried or {}
        self._tallies, self._outcome_of, self._cases = tallies, outcome_of, cases or {}
        self._recipes: dict[tuple[Any, ...], Statistic] = {}
        self._dimensions: dict[str, list[str]] = {}
        self._found: dict[tuple[Any, ...], Quantity | None] = {}
        self._under_way: list[str] = []

    @classmethod
    def of(
        cls, experiment: Experiment, outcomes: Sequence[CaseResult | None], tried: TriedOutcomes
    ) -> "Answers":
        tallies: dict[str, Tally] = {}
        for outcome in every_outcome(outcomes, tried):
            tallies |= {key: estimate.tally for key, estimate in outcome.merged.estimates.items()}
            tallies = {key: Tally(key) for key in outcome.merged.never_defined} | tallies
        public = {name: tally for name, tally in tallies.items() if not tally.internal}
        return cls(experiment, public or None, outcomes.__getitem__, tried)

    def beside(self, outcomes: Mapping[int, CaseResult]) -> "Answers":
        """The same tallies, in the cases that a search has run at one value."""
        cases = {index: outcome.case for index, outcome in outcomes.items()}
        return Answers(self.experiment, self._tallies, outcomes.get, cases=cases)

    def cases_behind(self, name: str, point: Point) -> list[int]:
        """The indices of the cases that a tally is made from."""
        asked: set[int] = set()
        Answers(self.experiment, self._tallies, asked.add).at(name, point)
        return sorted(asked)

    @property
    def knows_tallies(self) -> bool:
        return self._tallies is not None

    @property
    def evenly(self) -> bool:
        """Whether mcpipe has shared out batches among the cases, for the sake of these tallies."""
        return bool(self.experiment.has_joint_target or self.experiment.searches)

    def tallies_among(self, names: set[str]) -> list[str]:
        """The tallies that a formula may mean by these names, without selecting a case.

        A name that is a parameter too means a case's own tally, but not one across cases.
        """
        free = names - self._number_names
        if self._tallies is None:
            return sorted(free - CONSTANTS.keys())
        return [*self._tallies, *(name for name in self.experiment.across if name in free)]

    def tally(self, name: str) -> Tally:
        if name in self.experiment.across:
            self.dimensions(name)  # which finds a tally that depends on itself
            with self._making(name) as statistic:
                return statistic.tally(name)
        if self._tallies is not None and name not in self._tallies:
            hint = suggest(name, [*self._tallies, *self.experiment.across])
            raise StudyError(f"no tally is named {shown(name)}; {hint}")
        return (self._tallies or {}).get(name, Tally(name))

    def dimensions(self, name: str) -> list[str]:
        if name not in self.experiment.across:
            return list(self.experiment.dimensions)
        if name not in self._dimensions:
            with self._making(name) as statistic:
                self._dimensions[name] = statistic.dimensions(name)
        return self._dimensions[name]

    def at(self, name: str, point: Point) -> Quantity | None:
        """`point` may have more dimensions than the tally."""
        point = {dimension: point[dimension] for dimension in self.dimensions(name)}
        if (key := (name, *point.values())) not in self._found:
            if name in self.experiment.across:
                with self._making(name) as statistic:
                    self._found[key] = statistic.at(name, point)
            else:
                outcome = self._outcome_of(self.experiment.index_of(point))
                has_it = outcome and name in outcome.merged.estimates
                self._found[key] = Quantity.of(outcome, name) if outcome and has_it else None
        return self._found[key]

    def points(self, dimensions: Sequence[str]) -> Iterator[Point]:
        sizes = (len(self.experiment.dimensions[dimension]) for dimension in dimensions)
        for indices in itertools.product(*map(range, sizes)):
            yield dict(zip(dimensions, indices, strict=True))

    def case_at(self, point: Point) -> Case:
        """It stands for all the cases at that point, and has the numbers that they share."""
        place = tuple(point.get(name, slice(None)) for name in self.experiment.dimensions)
        indices = np.ravel(self.indices[place]).tolist()
        cases = [self._cases[i] for i in indices if i in self._cases]
        return _common_case(cases or [self.experiment.cases[i] for i in indices])

    def as_experiment(self, name: str) -> tuple[Experiment, list[CaseResult | None]]:
        """A tally across cases, as the only one of an experiment over its own dimensions."""
        experiment, dimensions = self.experiment, self.dimensions(name)
        with self._making(name) as statistic:
            columns = statistic.columns(name) if CASE in dimensions and experiment.columns else []
        reduced = replace(
            experiment,
            dimensions={dimension: experiment.dimensions[dimension] for dimension in dimensions},
            columns={column: experiment.columns[column] for column in columns},
            cases=[],
        )
        outcomes = []
        for point in self.points(dimensions):
            label = reduced.label_at(tuple(point.values()))
            reduced.cases.append(replace(self.case_at(point), label=label, fingerprint=""))
            quantity = self.at(name, point)
            outcomes.append(_outcome(quantity, reduced.cases[-1]) if quantity else None)
        return reduced, outcomes

    @cached_property
    def indices(self) -> np.ndarray:
        """Of the cases, in the shape of the sweep."""
        shape = [len(values) for values in self.experiment.dimensions.values()]
        return np.arange(len(self.experiment.cases)).reshape(shape)

    @cached_property
    def _number_names(self) -> set[str]:
        return {name for case in self.experiment.cases for name in case.numbers}

    @contextmanager
    def _making(self, name: str) -> Iterator[Statistic]:
        """Places an error under the key of the tally at fault, however deep that lies."""
        path = self.experiment.across[name]
        if name in self._under_way:
            raise StudyError("depends on itself", *path)
        self._under_way.append(name)
        try:
            if path not in self._recipes:
                self._recipes[path] = _RECIPES[str(path[0])](self, str(path[1]))
            yield self._recipes[path]
        except StudyError as error:
            if error.path[:2] not in self.experiment.across.values():
                error.path = (*path, *error.path)
            raise
        finally:
            self._under_way.pop()


def every_outcome(own: Sequence[CaseResult | None], tried: TriedOutcomes) -> Iterator[CaseResult]:
    yield from filter(None, own)
    for by_value in tried.values():
        for outcomes in by_value.values():
            yield from outcomes.values()


def _common_case(cases: Sequence[Case]) -> Case:
    first, *others = cases
    numbers = {
        key: value
        for key, value in first.numbers.items()
        if all(other.numbers.get(key) == value for other in others)
    }
    return replace(first, numbers=numbers, deterministic=False)


def _outcome(quantity: Quantity, case: Case) -> CaseResult:
    case, review = replace(case, deterministic=quantity.deterministic), quantity.reviewed
    merged = replace(quantity.groups, estimates={quantity.name: quantity.estimate})
    of_case = [finding for finding in review.findings if not finding.doubts_one_tally]
    judged, units = {quantity.name: quantity.assessment}, quantity.outcomes[0].units
    return CaseResult(case, merged, judged, of_case, review.auxiliary, units)
