"""Looks up any tally of an experiment by its name and its point in the sweep.

That includes the tallies across cases, which are computed on demand: contrasts, the parameters of
fits, solutions, and formulas of those.
"""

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
from mcpipe.analysis.rounds.schedule import TriedResults
from mcpipe.analysis.solutions import SolutionStatistic
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.formula import CONSTANTS
from mcpipe.statistics.tally import Tally
from mcpipe.study.contrasts import Point
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.sweep import CASE


class Statistic(Protocol):
    """Computes a contrast, a fit's parameter or a solution from other tallies."""

    def dimensions(self, name: str) -> list[str]:
        """Return the swept dimensions on which the result still depends."""

    def columns(self, name: str) -> list[str]:
        """Return the columns of `cases` on which the result still depends."""

    def tally(self, name: str) -> Tally:
        """Describe the result without computing it. Raise a StudyError if it is ill-defined."""

    def at(self, name: str, point: Point) -> Quantity | None:
        """Compute the result at a point, or return None if a case that it needs has no result."""


_STATISTICS: dict[str, Callable[["Answers", str], Statistic]] = {  # by the key in the study
    "contrasts": ContrastStatistic,
    "derived": ContrastStatistic,
    "fits": FitStatistic,
    "solve": SolutionStatistic,
}


class Answers:
    """The tallies of one experiment, with a cache of those that have been computed."""

    def __init__(
        self,
        experiment: Experiment,
        tallies: Mapping[str, Tally] | None,
        result_of: Callable[[int], CaseResult | None] = lambda index: None,
        tried: TriedResults | None = None,
        cases: Mapping[int, Case] | None = None,
    ) -> None:
        """`tallies` are those that single cases have, or None if they are not known yet.

        `result_of` gives the result of the case with an index. `tried` has the results of the
        searches. `cases` replace the experiment's own, by index, at a value that a search tries.
        """
        self.experiment, self.tried = experiment, tried or {}
        self._tallies, self._result_of, self._cases = tallies, result_of, cases or {}
        self._statistics: dict[tuple[Any, ...], Statistic] = {}
        self._dimensions: dict[str, list[str]] = {}
        self._found: dict[tuple[Any, ...], Quantity | None] = {}
        self._under_way: list[str] = []

    @classmethod
    def of(
        cls, experiment: Experiment, results: Sequence[CaseResult | None], tried: TriedResults
    ) -> "Answers":
        tallies: dict[str, Tally] = {}
        for result in every_result(results, tried):
            tallies |= {key: estimate.tally for key, estimate in result.merged.estimates.items()}
            tallies = {key: Tally(key) for key in result.merged.never_defined} | tallies
        public = {name: tally for name, tally in tallies.items() if not tally.internal}
        return cls(experiment, public or None, results.__getitem__, tried)

    def beside(self, results: Mapping[int, CaseResult]) -> "Answers":
        """Return the answers for the cases that a search has run at one value."""
        cases = {index: result.case for index, result in results.items()}
        return Answers(self.experiment, self._tallies, results.get, cases=cases)

    def cases_behind(self, name: str, point: Point) -> list[int]:
        """Return the indices of the cases from which a tally is computed at this point."""
        asked: set[int] = set()
        Answers(self.experiment, self._tallies, asked.add).at(name, point)
        return sorted(asked)

    @property
    def knows_tallies(self) -> bool:
        return self._tallies is not None

    @property
    def evenly(self) -> bool:
        """Whether a target or a search may have given the cases very unequal numbers of batches.

        The jackknife then regroups the batches evenly; see `joint.combine`.
        """
        return bool(self.experiment.has_joint_target or self.experiment.searches)

    def tallies_among(self, names: set[str]) -> list[str]:
        """Return the tallies that a formula with these names may use without selecting a case.

        A parameter hides a tally across cases that has the same name, but not a case's own tally.
        """
        free = names - self._number_names
        if self._tallies is None:
            return sorted(free - CONSTANTS.keys())
        return [*self._tallies, *(name for name in self.experiment.across if name in free)]

    def tally(self, name: str) -> Tally:
        if name in self.experiment.across:
            self.dimensions(name)  # raises if the tally depends on itself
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
        """Return a tally's value at a point. Dimensions that the tally lacks are ignored."""
        point = {dimension: point[dimension] for dimension in self.dimensions(name)}
        if (key := (name, *point.values())) not in self._found:
            if name in self.experiment.across:
                with self._making(name) as statistic:
                    self._found[key] = statistic.at(name, point)
            else:
                result = self._result_of(self.experiment.index_of(point))
                has_it = result and name in result.merged.estimates
                self._found[key] = Quantity.of(result, name) if result and has_it else None
        return self._found[key]

    def points(self, dimensions: Sequence[str]) -> Iterator[Point]:
        sizes = (len(self.experiment.dimensions[dimension]) for dimension in dimensions)
        for indices in itertools.product(*map(range, sizes)):
            yield dict(zip(dimensions, indices, strict=True))

    def case_at(self, point: Point) -> Case:
        """Return one case to stand for all those at a point, with only the numbers they share."""
        place = tuple(point.get(name, slice(None)) for name in self.experiment.dimensions)
        indices = np.ravel(self.indices[place]).tolist()
        cases = [self._cases[i] for i in indices if i in self._cases]
        return _common_case(cases or [self.experiment.cases[i] for i in indices])

    def as_experiment(self, name: str) -> tuple[Experiment, list[CaseResult | None]]:
        """Present a tally across cases as an experiment of its own, with a result for each point.

        That experiment is swept over the tally's remaining dimensions, and has no other tally.
        """
        experiment, dimensions = self.experiment, self.dimensions(name)
        with self._making(name) as statistic:
            columns = statistic.columns(name) if CASE in dimensions and experiment.columns else []
        reduced = replace(
            experiment,
            dimensions={dimension: experiment.dimensions[dimension] for dimension in dimensions},
            columns={column: experiment.columns[column] for column in columns},
            cases=[],
        )
        results = []
        for point in self.points(dimensions):
            label = reduced.label_at(tuple(point.values()))
            reduced.cases.append(replace(self.case_at(point), label=label, fingerprint=""))
            quantity = self.at(name, point)
            results.append(_result(quantity, reduced.cases[-1]) if quantity else None)
        return reduced, results

    @cached_property
    def indices(self) -> np.ndarray:
        """The index of each case, as an array in the shape of the sweep."""
        shape = [len(values) for values in self.experiment.dimensions.values()]
        return np.arange(len(self.experiment.cases)).reshape(shape)

    @cached_property
    def _number_names(self) -> set[str]:
        return {name for case in self.experiment.cases for name in case.numbers}

    @contextmanager
    def _making(self, name: str) -> Iterator[Statistic]:
        """Provide a tally's statistic, and report errors under the key of the innermost tally."""
        path = self.experiment.across[name]
        if name in self._under_way:
            raise StudyError("depends on itself", *path)
        self._under_way.append(name)
        try:
            if path not in self._statistics:
                self._statistics[path] = _STATISTICS[str(path[0])](self, str(path[1]))
            yield self._statistics[path]
        except StudyError as error:
            if error.path[:2] not in self.experiment.across.values():
                error.path = (*path, *error.path)
            raise
        finally:
            self._under_way.pop()


def every_result(own: Sequence[CaseResult | None], tried: TriedResults) -> Iterator[CaseResult]:
    """Yield the results of the experiment's own cases, and then those that searches tried."""
    yield from filter(None, own)
    for by_value in tried.values():
        for results in by_value.values():
            yield from results.values()


def _common_case(cases: Sequence[Case]) -> Case:
    first, *others = cases
    numbers = {
        key: value
        for key, value in first.numbers.items()
        if all(other.numbers.get(key) == value for other in others)
    }
    return replace(first, numbers=numbers, deterministic=False)


def _result(quantity: Quantity, case: Case) -> CaseResult:
    case, review = replace(case, deterministic=quantity.deterministic), quantity.reviewed
    merged = replace(quantity.groups, estimates={quantity.name: quantity.estimate})
    case_findings = [finding for finding in review.findings if not finding.doubts_one_tally]
    assessments, units = {quantity.name: quantity.assessment}, quantity.results[0].units
    return CaseResult(case, merged, assessments, case_findings, review.auxiliary, units)
