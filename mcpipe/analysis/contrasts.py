"""A study's `contrasts`: functions of tallies in several cases.

Batch i of every case is left out together. That pairs the cases where their streams are common,
and does no harm where they are independent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpipe.analysis.expressions import derive
from mcpipe.analysis.outcome import KEPT_BATCH_VALUES, Outcome
from mcpipe.diagnostics.finding import Review
from mcpipe.diagnostics.judgement import judge
from mcpipe.errors import StudyError, within
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import Chunk, jackknife
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.moments import along_first
from mcpipe.statistics.tally import Tally
from mcpipe.study.contrasts import Contrast, Point, Term
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.sweep import CASE


def contrast_as_experiment(
    experiment: Experiment, name: str, outcomes: Sequence[Outcome | None]
) -> tuple[Experiment, list[Outcome | None]]:
    """The contrast as the only tally of an experiment over the dimensions that it leaves open."""
    contrast = experiment.contrast(name)
    tallies: dict[str, Tally] = {}
    for outcome in filter(None, outcomes):
        tallies |= {key: estimate.tally for key, estimate in outcome.merged.estimates.items()}
        tallies = {key: Tally(key) for key in outcome.merged.never_defined} | tallies
    with within("contrasts", name):
        terms = contrast.terms({k: tally for k, tally in tallies.items() if not tally.internal})
        remaining = contrast.remaining(terms)
        reduced = replace(
            experiment,
            dimensions={d: experiment.dimensions[d] for d in remaining},
            columns=experiment.columns if CASE in remaining else {},
            cases=[],
        )
        found = []
        for point in contrast.points(remaining):
            case = _case_at(experiment, reduced, contrast, point)
            reduced.cases.append(case)
            sources = _sources_at(contrast, terms, point, outcomes)
            found.append(_outcome(name, contrast, case, terms, sources) if sources else None)
    return reduced, found


def _sources_at(
    contrast: Contrast, terms: Mapping[str, Term], point: Point, outcomes: Sequence[Outcome | None]
) -> dict[str, Outcome] | None:
    """The outcome that each term is taken from; None unless every term has one."""
    sources = {}
    for key, term in terms.items():
        number = contrast.case_of(term, point)
        outcome = None if number is None else outcomes[number]
        if outcome is None or term.tally not in outcome.merged.estimates:
            return None
        sources[key] = outcome
    return sources


def _case_at(experiment: Experiment, reduced: Experiment, contrast: Contrast, point: Point) -> Case:
    """Its formulas may use the numbers that are the same in all the cases at that point."""
    shape = [len(values) for values in experiment.dimensions.values()]
    place = tuple(point.get(name, slice(None)) for name in experiment.dimensions)
    indices = np.arange(len(experiment.cases)).reshape(shape)[place]
    first, *others = (experiment.cases[i] for i in np.ravel(indices))
    numbers: dict[str, Any] = {
        key: value
        for key, value in first.numbers.items()
        if all(other.numbers.get(key) == value for other in others)
    }
    label = reduced.label_at(tuple(point.values()))
    return replace(first, label=label, numbers=numbers, fingerprint="", deterministic=False)


def _outcome(
    name: str,
    contrast: Contrast,
    case: Case,
    terms: Mapping[str, Term],
    sources: Mapping[str, Outcome],
) -> Outcome:
    cases = list({id(outcome): outcome for outcome in sources.values()}.values())
    random = [outcome for outcome in cases if not outcome.case.deterministic]
    counted = [outcome.merged for outcome in random or cases]
    groups = min(len(merged.histories) for merged in counted)
    histories = np.asarray(sum(_grouped(merged.histories, groups) for merged in counted))
    seconds = np.asarray(sum(_grouped(merged.cpu_seconds, groups) for merged in counted))
    known = {key: _regrouped(terms[key].tally, outcome, groups) for key, outcome in sources.items()}
    tallies = {key: estimate.tally for key, estimate in known.items()}
    means = {key: np.asarray(estimate.batch_means) for key, estimate in known.items()}
    chunk = Chunk(histories, means, {key: estimate.counts for key, estimate in known.items()})
    definition = derive(contrast.formula, name, tallies, case)
    if definition.tally.axes:
        _refuse_other_bins(name, terms, tallies)
    n = int(histories.sum())
    estimates = jackknife({name: definition}, known, n, [chunk], KEPT_BATCH_VALUES)
    training = sum(outcome.merged.training_seconds for outcome in cases)
    merged = Merged(histories, seconds, np.zeros(groups), training, [], estimates)
    # A case against itself has no error, and neither has a function of rules.
    with_itself = len(cases) == 1 and len(sources) > 1 and not np.any(estimates[name].std_error > 0)
    case = replace(case, deterministic=with_itself or not random)
    arguments = {key: source.judged[terms[key].tally] for key, source in sources.items()}
    return Outcome(case, merged, judge(estimates, Review(), case.deterministic, arguments))


def _refuse_other_bins(name: str, terms: Mapping[str, Term], tallies: Mapping[str, Tally]) -> None:
    first: dict[str, Tally] = {}
    for key, tally in tallies.items():
        if not first.setdefault(terms[key].tally, tally).measures_like(tally):
            raise StudyError(
                f"'{terms[key].tally}' has other bins in each case; give them all the same edges",
                "contrasts",
                name,
            )


def _grouped(values: np.ndarray, groups: int) -> np.ndarray:
    """Sums over batches i, i + groups, and so on, for a case that has more batches than another."""
    sums = np.zeros((groups, *values.shape[1:]), values.dtype)
    np.add.at(sums, np.arange(len(values)) % groups, values)
    return sums


def _regrouped(tally: str, outcome: Outcome, groups: int) -> Estimate:
    estimate = outcome.merged.estimates[tally]
    if estimate.batch_means is None:
        raise StudyError(f"'{tally}' has too many bins for its batch means to be kept")
    deviations = estimate.batch_means - estimate.mean
    moves = deviations * along_first(estimate.counts, deviations)
    counts = _grouped(estimate.counts, groups)
    means = estimate.mean + _grouped(moves, groups) / along_first(np.maximum(counts, 1), moves)
    return replace(estimate, batch_means=means, counts=counts)
