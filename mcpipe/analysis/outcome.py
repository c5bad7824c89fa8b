"""One case's outcome: its merged tallies, and what the model and the generator make of them."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mcpipe.analysis.expressions import derived_tallies
from mcpipe.analysis.measures import add_measures
from mcpipe.analysis.pictures import add_picture
from mcpipe.analysis.simulation import build_model, naming, train_case
from mcpipe.analysis.target import Standing
from mcpipe.analysis.traces import trace_exhibits
from mcpipe.diagnostics.chains import Mixing, review_chains
from mcpipe.diagnostics.failures import failure_risks
from mcpipe.diagnostics.finding import Finding, Review, about_input
from mcpipe.diagnostics.judgement import Judgement, judge
from mcpipe.diagnostics.repeats import check_repeats
from mcpipe.diagnostics.verdict import has_rows
from mcpipe.errors import SimulationError
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import Model, Results
from mcpipe.models.training import Training
from mcpipe.statistics.incidents import FAILURE, Incident
from mcpipe.statistics.merge import Functions, Measured, Merged, Source, add_derived, merge_batches
from mcpipe.statistics.quality import FEWEST_BATCHES
from mcpipe.statistics.repeats import BY_POSITION
from mcpipe.statistics.tally import FAILED, FAILED_TALLY, Derived, Exhibit, Tally
from mcpipe.study.experiment import Case, Experiment

KEPT_BATCH_VALUES = 10**7  # per array tally, over all cases and batches of an experiment


@dataclass
class Outcome:
    case: Case
    merged: Merged
    judged: dict[str, Judgement]  # by tally
    of_case: list[Finding] = field(default_factory=list)  # what no tally's judgement tells
    exhibits: dict[str, Exhibit] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # of the model's parameters
    facts: dict[str, tuple[Any, str]] = field(default_factory=dict)  # value and description
    mixing: dict[str, Mixing] = field(default_factory=dict)  # of the tallies that are chains

    @property
    def findings(self) -> list[Finding]:
        """All that its reader is told."""
        return self.of_case + [f for judgement in self.judged.values() for f in judgement.told]


def merge_case(experiment: Experiment, case: Case, source: Source, model: Model | None) -> Merged:
    def own(tallies: dict[str, Tally]) -> dict[str, Derived | Measured]:
        found: dict[str, Derived | Measured] = {}
        for name, definition in (model.derived() if model else {}).items():
            if set(definition.needs) <= tallies.keys() | found.keys():  # old batches may lack some
                found[name] = definition
        return found

    def with_the_studys(tallies: dict[str, Tally]) -> Functions:
        found = own(tallies)
        known = tallies | {name: definition.tally for name, definition in found.items()}
        return found | derived_tallies(experiment, case, known)

    keep_values = KEPT_BATCH_VALUES  # as if it were alone, until it has been judged
    if not experiment.settings.summaries:  # one jackknife for both leaves nothing to first order
        merged = merge_batches(source, with_the_studys, keep_values)
    else:
        merged = merge_batches(source, own, keep_values)
        add_measures(experiment, case, merged, source)
        known = {name: estimate.tally for name, estimate in merged.estimates.items()}
        add_derived(merged, derived_tallies(experiment, case, known), source, keep_values)
    if model and case.extras.get("rows"):
        add_picture(experiment, case, model, source, merged)
    merged.added |= experiment.settings.derived.keys() & merged.estimates.keys()
    return merged


def reviewer(experiment: Experiment, case: Case, training: Training | None = None) -> Model | None:
    """The model, if the merge has a use for it. A user's own is never needed to merge."""
    if not case.built_in:
        return None
    model = build_model(case, experiment.base)
    if training is None and model.provisional:
        training = train_case(case, model)
    if training and training.learned:
        model.adopt(training.learned)
    return model


def conclude(experiment: Experiment, case: Case, merged: Merged, model: Model | None) -> Outcome:
    _refuse_all_failed(case, merged)
    review = _review(experiment, case, merged, model) if model else Review()
    mixing = review_chains(merged.estimates, review)
    review.exhibits |= trace_exhibits(merged.estimates, len(experiment.cases))
    review.risks += failure_risks(merged, experiment.settings.fails_at_random)
    review.findings += model.check() if model else ()
    review.findings += _findings_of_batches(experiment, case, merged)
    review.findings += about_input(experiment.notes_on_settings)
    facts = {}
    if (target := experiment.settings.target) and not case.deterministic:
        standing = Standing.of(target, merged)
        review.findings += standing.findings()
        facts = standing.facts()
    judged = judge(merged.estimates, review, case.deterministic)
    _drop_bulk(merged, KEPT_BATCH_VALUES // len(experiment.cases))
    of_case = [f for f in review.findings if not f.doubts_one_tally]
    exhibits, units = review.exhibits | merged.exhibits, model.units if model else {}
    return Outcome(case, merged, judged, of_case, exhibits, units, facts, mixing)


def _findings_of_batches(experiment: Experiment, case: Case, merged: Merged) -> Iterator[Finding]:
    yield from map(Finding.from_json, merged.findings)
    yield from check_repeats(merged, validate(AnyGenerator, case.generator))
    histories = int(merged.histories.sum())
    for incident in merged.incidents:
        message = " ".join(incident.message.split())
        if incident.category == FAILURE:
            code = "random_failure" if experiment.settings.fails_at_random else "failure"
            yield Finding.of(
                "failure_in_model" if case.built_in and not case.calling else code,
                value=incident.count,
                histories=histories,
                cause=message,
                command=_debug_command(case, incident),
            )
        else:
            yield Finding.of("python_warning", message=message)
    yield from (Finding.of("never_defined", name) for name in merged.never_defined)
    if merged.lacking:
        lacking = dict.fromkeys(_subject_of(name, merged) for name in merged.lacking)
        yield Finding.of("older_batches", tallies=", ".join(lacking))
    if (batches := len(merged.histories)) < FEWEST_BATCHES and not case.deterministic:
        yield Finding.of("few_batches", value=batches, limit=FEWEST_BATCHES)


def _subject_of(name: str, merged: Merged) -> str:
    """What a tally serves to judge, if it is an internal one such as `t_by_segment`."""
    owner = name.rpartition("_by_")[0]
    if name == BY_POSITION:
        return "fixed seeds"
    return owner if owner in merged.estimates else name


def _drop_bulk(merged: Merged, most: int) -> None:
    """Traces, and large arrays' batch means, which all the cases of a sweep could not hold."""
    for estimate in merged.estimates.values():
        estimate.trace = None
        if not has_rows(estimate) and len(estimate.counts) * estimate.tally.size > most:
            estimate.batch_means = None


def _debug_command(case: Case, incident: Incident) -> str:
    words = ["mcpipe", "debug", "STUDY", case.experiment]
    if case.label != "default":
        words += ["--case", case.label]
    return shlex.join([*words, "--batch", str(incident.batch), "--history", str(incident.history)])


def _refuse_all_failed(case: Case, merged: Merged) -> None:
    failed = merged.estimates.get(FAILED)
    if failed and failed.tally == FAILED_TALLY and failed.mean == 1:
        first = next(incident for incident in merged.incidents if incident.category == FAILURE)
        raise SimulationError(
            f"{case.title}: every history failed: {first.message}. "
            f"To debug the first: {_debug_command(case, first)}"
        )


def _review(experiment: Experiment, case: Case, merged: Merged, model: Model) -> Review:
    own = {k: e for k, e in merged.estimates.items() if k not in merged.added or k in model.tallies}
    results = Results(
        merged.histories,
        {name: estimate.mean for name, estimate in own.items()},
        {name: estimate.std_error for name, estimate in own.items()},
        {name: e.batch_means for name, e in own.items() if e.batch_means is not None},
        {name: e.largest for name, e in own.items() if len(e.largest)},
        Seed(int(case.seed), case.stream_key),
        len(experiment.cases),
        experiment.settings.probes,
        experiment.settings.fails_at_random,
    )
    with naming(case, "in the merge"):
        return model.review(results)
