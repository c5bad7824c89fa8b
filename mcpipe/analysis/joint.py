"""Gives errors to functions of tallies in several cases: contrasts, fits and solutions.

However deeply such functions are nested, each is jackknifed over the batches of the cases beneath
it. Batch i of every case is left out at the same time. That keeps the pairing of cases with common
random numbers, and does no harm if the cases are independent.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from operator import itemgetter

import numpy as np

from mcpipe.analysis.case_result import KEPT_BATCH_VALUES, CaseResult
from mcpipe.diagnostics.assessment import Assessment, judge
from mcpipe.diagnostics.finding import Review
from mcpipe.errors import StudyError
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import Chunk, jackknife, response
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.points import Points
from mcpipe.statistics.regrouping import as_equal_groups, effective_batches, folded, sums_by_group
from mcpipe.statistics.tally import Derived

Function = Callable[[Mapping[str, np.ndarray]], np.ndarray]  # replicates run along the last axis

_SHIFTED_VALUES = 2**22  # the most values that `_variances` holds at once


@dataclass(frozen=True)
class CaseTally:
    """One tally of one case."""

    result: CaseResult
    tally: str

    @property
    def estimate(self) -> Estimate:
        return self.result.merged.estimates[self.tally]

    @property
    def stream(self) -> str:
        """The key of the case's random stream. Cases with different streams are independent."""
        return self.result.case.stream_key


@dataclass(eq=False)
class Quantity:
    """A tally of one case, or a function of other quantities."""

    name: str
    estimate: Estimate
    sources: dict[str, CaseTally]
    function: Function  # of the sources' means
    terms: Mapping[str, "Quantity"] = field(default_factory=dict)  # its arguments, if it has any
    # The histories and times of the groups of batches that its jackknife leaves out.
    groups: Merged = field(default_factory=Merged.empty)
    review: Callable[[], Review] = Review  # called only after the cases have been assessed
    # The terms with so little weight that only their doubts of a known size are passed on.
    minor: frozenset[str] = frozenset()
    least_error: float = 0.0  # the part of its error that more batches would not remove

    @classmethod
    def of(cls, result: CaseResult, tally: str) -> "Quantity":
        source, key = CaseTally(result, tally), f"{tally} in {id(result)}"
        return cls(tally, source.estimate, {key: source}, itemgetter(key))

    @property
    def results(self) -> list[CaseResult]:
        return _results_of(self.sources)

    @property
    def streams(self) -> dict[str, int]:
        """The number of batches on each random stream that it depends on."""
        return _batches_by_stream(self.sources)

    @property
    def deterministic(self) -> bool:
        """Whether it has no statistical error.

        That holds if all its cases are deterministic, or if it compares a case with itself.
        """
        with_itself = len(self.results) == 1 and len(self.terms) > 1
        return not self.streams or (with_itself and not np.any(self.estimate.std_error > 0))

    @cached_property
    def reviewed(self) -> Review:
        return self.review()

    @cached_property
    def assessment(self) -> Assessment:
        if not self.terms:
            (source,) = self.sources.values()
            return source.result.assessments[source.tally]
        arguments = {key: term.assessment for key, term in self.terms.items()}
        for key in self.minor:
            sized = [risk for risk in arguments[key].risks if risk.shifts]
            arguments[key] = replace(arguments[key], risks=sized)
        estimates = {self.name: self.estimate}
        return judge(estimates, self.reviewed, self.deterministic, arguments)[self.name]

    def variances(self) -> dict[str, np.ndarray]:
        """Return the part of its variance that each random stream causes."""
        whole = Derived(self.estimate.tally, tuple(self.sources), self.function)
        return _variances(whole, self.sources)

    def widened(self, factor: np.ndarray | float) -> "Quantity":
        """Return it with its error multiplied by `factor`. Functions of it inherit that error."""
        estimate, inner = self.estimate, self.function
        mean, centre = estimate.mean, np.asarray(estimate.mean)[..., None]
        means = (
            None if estimate.batch_means is None else mean + factor * (estimate.batch_means - mean)
        )
        estimate = replace(estimate, std_error=factor * estimate.std_error, batch_means=means)
        scale = np.asarray(factor)[..., None]

        def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
            return centre + scale * (inner(values) - centre)

        return replace(self, estimate=estimate, function=function)


def combine(
    name: str, definition: Derived, terms: Mapping[str, Quantity], evenly: bool
) -> Quantity:
    """Return a function of other quantities, with its jackknife error.

    If the cases differ in their numbers of batches, all are folded into as many groups as the
    smallest has. With `evenly`, the number of groups follows the Welch-Satterthwaite degrees of
    freedom, so that little is lost from the cases with many batches.
    """
    sources = {key: source for term in terms.values() for key, source in term.sources.items()}
    for source in sources.values():
        if source.estimate.batch_means is None:
            raise StudyError(
                f"'{source.tally}' has too many bins for its batch means to be kept, and the "
                "error of a result across cases needs them; use fewer bins, or fewer and larger "
                "batches"
            )

    def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
        arguments = {key: term.function(values) for key, term in terms.items()}
        # A formula's own jackknife already removes the biases of its terms.
        if not definition.formula:
            arguments = {key: each + _correction(terms[key]) for key, each in arguments.items()}
        return np.array(definition.function(arguments))

    kinked = definition.kinked or any(_has_kinks(term) for term in terms.values())
    whole = replace(definition, needs=tuple(sources), function=function, kinked=kinked)
    uneven = evenly and len(set(_batches_by_stream(sources).values())) > 1
    known, histories, seconds = _evened(whole, sources) if uneven else _folded(sources)
    means = {key: np.asarray(estimate.batch_means) for key, estimate in known.items()}
    chunk = Chunk(histories, means, {key: estimate.counts for key, estimate in known.items()})
    estimate = jackknife({name: whole}, known, int(histories.sum()), [chunk], KEPT_BATCH_VALUES)[
        name
    ]
    # The checks follow the result through its direct terms. Noise can cancel only between terms
    # that share a stream.
    shared = len(_batches_by_stream(sources)) < sum(len(term.streams) for term in terms.values())
    estimate.needs = definition.needs
    estimate.definition = replace(definition, formula=definition.formula and shared, kinked=kinked)
    training = sum(result.merged.training_seconds for result in _results_of(sources))
    merged = Merged(histories, seconds, np.zeros(len(histories)), training, [], {})
    return Quantity(name, estimate, sources, function, terms, merged)


def _correction(term: Quantity) -> np.ndarray | float:
    correction = term.estimate.correction
    return np.asarray(correction)[..., None] if term.terms and correction is not None else 0.0


def _has_kinks(term: Quantity) -> bool:
    return bool(term.terms and term.estimate.definition and term.estimate.definition.kinked)


def _results_of(sources: Mapping[str, CaseTally]) -> list[CaseResult]:
    return list({id(source.result): source.result for source in sources.values()}.values())


def _counted(sources: Mapping[str, CaseTally]) -> list[Merged]:
    """Return the cases whose batches form the groups: the random ones, if there are any."""
    results = _results_of(sources)
    random = [result for result in results if not result.case.deterministic]
    return [result.merged for result in random or results]


def _batches_by_stream(sources: Mapping[str, CaseTally]) -> dict[str, int]:
    """Return the fewest batches of any case on each stream. Deterministic cases have no stream."""
    found: dict[str, int] = {}
    for source in sources.values():
        if not source.result.case.deterministic:
            count = len(source.estimate.counts)
            found[source.stream] = min(count, found.get(source.stream, count))
    return found


_Groups = tuple[dict[str, Estimate], np.ndarray, np.ndarray]  # with their histories and seconds


def _folded(sources: Mapping[str, CaseTally]) -> _Groups:
    """Fold the batches of every source into as many groups as the shortest case has batches."""
    counted = _counted(sources)
    groups = min(len(merged.histories) for merged in counted)
    histories = np.asarray(sum(sums_by_group(merged.histories, groups) for merged in counted))
    seconds = np.asarray(sum(sums_by_group(merged.cpu_seconds, groups) for merged in counted))
    return {key: folded(each.estimate, groups) for key, each in sources.items()}, histories, seconds


def _evened(whole: Derived, sources: Mapping[str, CaseTally]) -> _Groups:
    """Regroup the batches of every source into the effective number of equal groups.

    Streams with few batches start at different groups, so that they seldom share one.
    """
    batches, counted = _batches_by_stream(sources), _counted(sources)
    variances = {
        stream: float(np.nansum(each)) for stream, each in _variances(whole, sources).items()
    }
    groups = effective_batches(variances, batches)
    firsts = dict(zip(batches, accumulate(batches.values(), initial=0), strict=False))
    known = {
        key: as_equal_groups(
            folded(each.estimate, batches.get(each.stream, 1)), groups, firsts.get(each.stream, 0)
        )
        for key, each in sources.items()
    }
    each, left = divmod(sum(int(merged.histories.sum()) for merged in counted), groups)
    seconds = sum(merged.cpu_seconds.sum() for merged in counted)
    return known, each + (np.arange(groups) < left), np.full(groups, seconds / groups)


def _variances(whole: Derived, sources: Mapping[str, CaseTally]) -> dict[str, np.ndarray]:
    """Return each stream's part of the variance, by first-order propagation of its shifts."""
    estimates = {key: source.estimate for key, source in sources.items()}
    size = sum(estimate.tally.size for estimate in estimates.values())
    found = {stream: np.zeros(whole.tally.shape) for stream in _batches_by_stream(sources)}
    shifts, at_once = list(_shifts(sources)), max(_SHIFTED_VALUES // size, 1)
    for start in range(0, len(shifts), at_once):
        part = shifts[start : start + at_once]
        stacks = {key: np.zeros((len(part), *each.tally.shape)) for key, each in estimates.items()}
        for i, (_, shift) in enumerate(part):
            for key, values in shift.items():
                stacks[key][i] = np.nan_to_num(values)
        for (stream, _), move in zip(part, response(whole, estimates, stacks), strict=True):
            found[stream] += np.square(move)
    return found


def _shifts(sources: Mapping[str, CaseTally]) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Yield shifts of each stream's tallies, whose outer products sum to their covariance."""
    on_stream: dict[str, dict[str, Estimate]] = {}
    for key, source in sources.items():
        on_stream.setdefault(source.stream, {})[key] = source.estimate
    for stream, batches in _batches_by_stream(sources).items():
        (key, first), *others = on_stream[stream].items()
        if not others and not first.tally.axes:
            yield stream, {key: Points.of(first).errors[0]}
            continue
        groups = int(np.clip(batches, 2, 200))
        even = {
            k: as_equal_groups(folded(each, batches), groups)
            for k, each in on_stream[stream].items()
        }
        scale = (groups * (groups - 1)) ** -0.5
        for i in range(groups):
            yield (
                stream,
                {k: scale * (np.asarray(e.batch_means)[i] - e.mean) for k, e in even.items()},
            )
