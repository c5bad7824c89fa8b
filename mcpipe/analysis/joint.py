"""Functions of tallies in several cases. Contrasts, fits and solutions all get their errors here.

However such functions are nested, each is jackknifed over the batches of the cases beneath it.
Batch i of every case is left out together. That pairs the cases where their streams are common,
and does no harm where they are independent.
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
from mcpipe.statistics.regrouping import effective_batches, evened, folded, sums_by_group
from mcpipe.statistics.tally import Derived

Function = Callable[[Mapping[str, np.ndarray]], np.ndarray]  # replicates run along the last axis

_SHIFTED_VALUES = 2**22  # at once, in finding each stream's part of a variance


@dataclass(frozen=True)
class Source:
    """One tally of one case."""

    outcome: CaseResult
    tally: str

    @property
    def estimate(self) -> Estimate:
        return self.outcome.merged.estimates[self.tally]

    @property
    def stream(self) -> str:
        """Cases with different streams are independent."""
        return self.outcome.case.stream_key


@dataclass(eq=False)
class Quantity:
    """A tally of one case, or a function of other quantities."""

    name: str
    estimate: Estimate
    sources: dict[str, Source]
    function: Function  # of the sources' means
    terms: Mapping[str, "Quantity"] = field(default_factory=dict)  # its arguments, if it has any
    groups: Merged = field(default_factory=Merged.empty)  # of batches, for its jackknife
    review: Callable[[], Review] = Review  # called only once the cases have been judged
    minor: frozenset[str] = frozenset()  # the terms that hardly matter, nor do their doubts
    least_error: float = 0.0  # the part of its error that more batches would not remove

    @classmethod
    def of(cls, outcome: CaseResult, tally: str) -> "Quantity":
        source, key = Source(outcome, tally), f"{tally} in {id(outcome)}"
        return cls(tally, source.estimate, {key: source}, itemgetter(key))

    @property
    def outcomes(self) -> list[CaseResult]:
        return _outcomes_of(self.sources)

    @property
    def streams(self) -> dict[str, int]:
        return _batches_by_stream(self.sources)

    @property
    def deterministic(self) -> bool:
        """A case against itself has no error, and neither has a function of rules."""
        with_itself = len(self.outcomes) == 1 and len(self.terms) > 1
        return not self.streams or (with_itself and not np.any(self.estimate.std_error > 0))

    @cached_property
    def reviewed(self) -> Review:
        return self.review()

    @cached_property
    def assessment(self) -> Assessment:
        if not self.terms:
            (source,) = self.sources.values()
            return source.outcome.judged[source.tally]
        arguments = {key: term.assessment for key, term in self.terms.items()}
        for key in self.minor:
            sized = [risk for risk in arguments[key].risks if risk.shifts]
            arguments[key] = replace(arguments[key], risks=sized)
        estimates = {self.name: self.estimate}
        return judge(estimates, self.reviewed, self.deterministic, arguments)[self.name]

    def variances(self) -> dict[str, np.ndarray]:
        """Each stream's part of its variance."""
        whole = Derived(self.estimate.tally, tuple(self.sources), self.function)
        return _variances(whole, self.sources)

    def widened(self, factor: np.ndarray | float) -> "Quantity":
        """With its error times that factor, also in the functions of it."""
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
    """A function of quantities, with its error.

    Cases may differ in their numbers of batches. The least number then serves for all, unless
    `evenly`, which keeps the degrees of freedom of the cases that have many.
    """
    sources = {key: source for term in terms.values() for key, source in term.sources.items()}
    for source in sources.values():
        if source.estimate.batch_means is None:
            raise StudyError(f"'{source.tally}' has too many bins for its batch means to be kept")

    def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
        arguments = {key: term.function(values) for key, term in terms.items()}
        if not definition.formula:  # which would correct for the terms' biases itself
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
    # The checks follow it through its own terms. Among independent ones, no noise can cancel.
    shared = len(_batches_by_stream(sources)) < sum(len(term.streams) for term in terms.values())
    estimate.needs = definition.needs
    estimate.definition = replace(definition, formula=definition.formula and shared, kinked=kinked)
    training = sum(outcome.merged.training_seconds for outcome in _outcomes_of(sources))
    merged = Merged(histories, seconds, np.zeros(len(histories)), training, [], {})
    return Quantity(name, estimate, sources, function, terms, merged)


def _correction(term: Quantity) -> np.ndarray | float:
    correction = term.estimate.correction
    return np.asarray(correction)[..., None] if term.terms and correction is not None else 0.0


def _has_kinks(term: Quantity) -> bool:
    return bool(term.terms and term.estimate.definition and term.estimate.definition.kinked)


def _outcomes_of(sources: Mapping[str, Source]) -> list[CaseResult]:
    return list({id(source.outcome): source.outcome for source in sources.values()}.values())


def _counted(sources: Mapping[str, Source]) -> list[Merged]:
    """The cases whose batches make up the groups: the random ones, if there are any."""
    outcomes = _outcomes_of(sources)
    random = [outcome for outcome in outcomes if not outcome.case.deterministic]
    return [outcome.merged for outcome in random or outcomes]


def _batches_by_stream(sources: Mapping[str, Source]) -> dict[str, int]:
    """The fewest of any case on it. Rules have no stream."""
    found: dict[str, int] = {}
    for source in sources.values():
        if not source.outcome.case.deterministic:
            count = len(source.estimate.counts)
            found[source.stream] = min(count, found.get(source.stream, count))
    return found


_Groups = tuple[dict[str, Estimate], np.ndarray, np.ndarray]  # with their histories and seconds


def _folded(sources: Mapping[str, Source]) -> _Groups:
    counted = _counted(sources)
    groups = min(len(merged.histories) for merged in counted)
    histories = np.asarray(sum(sums_by_group(merged.histories, groups) for merged in counted))
    seconds = np.asarray(sum(sums_by_group(merged.cpu_seconds, groups) for merged in counted))
    return {key: folded(each.estimate, groups) for key, each in sources.items()}, histories, seconds


def _evened(whole: Derived, sources: Mapping[str, Source]) -> _Groups:
    """Streams with few batches take turns, so that they seldom share a group."""
    batches, counted = _batches_by_stream(sources), _counted(sources)
    variances = {
        stream: float(np.nansum(each)) for stream, each in _variances(whole, sources).items()
    }
    groups = effective_batches(variances, batches)
    firsts = dict(zip(batches, accumulate(batches.values(), initial=0), strict=False))
    known = {
        key: evened(
            folded(each.estimate, batches.get(each.stream, 1)), groups, firsts.get(each.stream, 0)
        )
        for key, each in sources.items()
    }
    each, left = divmod(sum(int(merged.histories.sum()) for merged in counted), groups)
    seconds = sum(merged.cpu_seconds.sum() for merged in counted)
    return known, each + (np.arange(groups) < left), np.full(groups, seconds / groups)


def _variances(whole: Derived, sources: Mapping[str, Source]) -> dict[str, np.ndarray]:
    """To first order: the squares of its responses to each stream's shifts."""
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


def _shifts(sources: Mapping[str, Source]) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """For each stream, shifts of its tallies whose squares and products sum to their covariance."""
    on_stream: dict[str, dict[str, Estimate]] = {}
    for key, source in sources.items():
        on_stream.setdefault(source.stream, {})[key] = source.estimate
    for stream, batches in _batches_by_stream(sources).items():
        (key, first), *others = on_stream[stream].items()
        if not others and not first.tally.axes:
            yield stream, {key: Points.of(first).errors[0]}
            continue
        groups = int(np.clip(batches, 2, 200))
        even = {k: evened(folded(each, batches), groups) for k, each in on_stream[stream].items()}
        scale = (groups * (groups - 1)) ** -0.5
        for i in range(groups):
            yield (
                stream,
                {k: scale * (np.asarray(e.batch_means)[i] - e.mean) for k, e in even.items()},
            )
