"""Merges the batches of one case, and runs the checks on the merged tallies."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mcpipe.analysis.expressions import derived_tallies
from mcpipe.analysis.history_plots import add_history_plot
from mcpipe.analysis.inputs import InputMeasures
from mcpipe.analysis.pairing import notes_on_pairing
from mcpipe.analysis.simulation import build_model, naming, train_case
from mcpipe.analysis.summaries import add_measures
from mcpipe.analysis.traces import trace_variables
from mcpipe.diagnostics.assessment import Assessment, judge
from mcpipe.diagnostics.chains import Mixing, review_chains
from mcpipe.diagnostics.failures import failure_risks
from mcpipe.diagnostics.finding import Finding, Review, about_input
from mcpipe.diagnostics.repeats import check_repeats
from mcpipe.diagnostics.verdict import has_rows
from mcpipe.errors import SimulationError, UnusableResult, shown
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import Model, Results
from mcpipe.models.parts import (
    Derives,
    Pictures,
    Reviews,
    adopt,
    checks_of,
    derived_of,
    serves_every_draw,
)
from mcpipe.models.training import Training
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.incidents import PROGRAM_FAILURE, WARNING, Incident
from mcpipe.statistics.merge import (
    DerivedFromBatches,
    Functions,
    Merged,
    Source,
    add_derived,
    merge_batches,
)
from mcpipe.statistics.paired_runs import half_sizes
from mcpipe.statistics.quality import FEWEST_BATCHES
from mcpipe.statistics.repeats import BY_POSITION
from mcpipe.statistics.tally import FAILED, AuxiliaryVariable, Derived, Tally, counts_failures
from mcpipe.study.experiment import Case, Experiment

KEPT_BATCH_VALUES = 10**7  # the most batch means to keep of one array, over all cases and batches


@dataclass
class CaseResult:
    """The merged tallies of one case, with their assessments and findings."""

    case: Case
    merged: Merged
    assessments: dict[str, Assessment]  # by tally
    # The findings that are not part of any tally's assessment.
    case_findings: list[Finding] = field(default_factory=list)
    auxiliary: dict[str, AuxiliaryVariable] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # of the model's parameters
    # Further variables for the merged file, each with its description.
    facts: dict[str, tuple[Any, str]] = field(default_factory=dict)
    mixing: dict[str, Mixing] = field(default_factory=dict)  # of the tallies that are chains
    # Each tally's `Tally.sums`, which batches do not store.
    sums: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def findings(self) -> list[Finding]:
        """All the findings that are reported for this case."""
        return self.case_findings + [
            f for assessment in self.assessments.values() for f in assessment.told
        ]


def merge_case(experiment: Experiment, case: Case, source: Source, model: Model | None) -> Merged:
    """Merge a case's batches, and add the derived tallies and summaries that it should have."""
    model = model_for_review(case, model)

    def own(tallies: dict[str, Tally]) -> dict[str, Derived | DerivedFromBatches]:
        found: dict[str, Derived | DerivedFromBatches] = {}
        for name, definition in derived_of(model).items():
            if set(definition.needs) <= tallies.keys() | found.keys():  # old batches may lack some
                found[name] = definition
        return found

    def with_the_studys(tallies: dict[str, Tally]) -> Functions:
        found = own(tallies)
        known = tallies | {name: definition.tally for name, definition in found.items()}
        return found | derived_tallies(experiment, case, known)

    if case.labels:
        source = partial(_with_labels, source, case.labels)
    # The checks need the batch means; `drop_large_arrays` applies the shared limit afterwards.
    keep_values = KEPT_BATCH_VALUES
    if not (experiment.settings.summaries or case.uncertain):
        # One jackknife covers the model's derived tallies and the study's, so that a formula of
        # both needs no first-order approximation.
        merged = merge_batches(source, with_the_studys, keep_values)
    else:
        merged = merge_batches(source, own, keep_values)
        inputs = InputMeasures(case, merged, source, keep_values) if case.uncertain else None
        add_measures(experiment, case, merged, source)
        if inputs:
            inputs.add()
        known = {name: estimate.tally for name, estimate in merged.estimates.items()}
        add_derived(merged, derived_tallies(experiment, case, known), source, keep_values)
    if isinstance(model, Pictures) and case.extras.get("rows"):
        add_history_plot(experiment, case, model, source, merged)
    merged.added |= experiment.settings.derived.keys() & merged.estimates.keys()
    return merged


def model_for_review(case: Case, model: Model | None) -> Model | None:
    """Return the model if its derived tallies and its review apply to this case, or else None.

    With uncertain inputs, those of most models would hold only at the central values.
    """
    return model if not case.uncertain or serves_every_draw(model) else None


def _with_labels(source: Source, labels: dict[str, list[str]]) -> Iterator[Batches]:
    return (part.with_labels(labels) for part in source())


def model_for_merge(
    experiment: Experiment, case: Case, training: Training | None = None
) -> Model | None:
    """Build and train the model for a merge. Return None for a function, which is not needed."""
    if case.is_function:
        return None
    model = build_model(case, experiment.base)
    if training is None and model.params.provisional:
        training = train_case(case, model)
    if training:
        adopt(model, training.learned)
    return model


def conclude(experiment: Experiment, case: Case, merged: Merged, model: Model | None) -> CaseResult:
    """Run the model's review and the general checks on a merged case, and return its result."""
    _refuse_all_failed(case, merged)
    review = Review()
    if isinstance(model_for_review(case, model), Reviews):
        review = _review(experiment, case, merged, model)
    review.findings += [*merged.checked, *_checks_skipped(case, model)]
    mixing = review_chains(merged.estimates, review)
    review.auxiliary |= trace_variables(merged.estimates, len(experiment.cases))
    review.risks += failure_risks(merged, experiment.settings.fails_at_random)
    review.findings += checks_of(model)
    review.findings += _findings_of_batches(experiment, case, merged)
    review.findings += notes_on_pairing(experiment, case, model)
    review.findings += about_input(experiment.notes_on_settings)
    assessments = judge(merged.estimates, review, case.deterministic)
    drop_large_arrays(experiment, merged)
    merged.half_means = {}
    case_findings = [f for f in review.findings if not f.doubts_one_tally]
    auxiliary, units = review.auxiliary | merged.auxiliary, model.units if model else {}
    sums = {name: tally.sums for name, tally in (model.tallies if model else {}).items()}
    return CaseResult(case, merged, assessments, case_findings, auxiliary, units, {}, mixing, sums)


def _findings_of_batches(experiment: Experiment, case: Case, merged: Merged) -> Iterator[Finding]:
    yield from map(Finding.from_json, merged.findings)
    yield from check_repeats(merged, validate(AnyGenerator, case.generator))
    histories = int(merged.histories.sum())
    for incident in merged.incidents:
        message = " ".join(incident.message.split())
        if incident.category != WARNING:
            yield Finding.of(
                _failure_code(experiment, case, incident),
                value=incident.count,
                histories=histories,
                cause=message,
                command=_debug_command(case, incident),
            )
        else:
            yield Finding.of("python_warning", message=message)
    for name, estimate in merged.estimates.items():
        if not estimate.needs and any(axis.varies for axis in estimate.tally.axes):
            yield Finding.of("index_varies", name)
    yield from (Finding.of("never_defined", name) for name in merged.never_defined)
    if merged.lacking:
        lacking = dict.fromkeys(_subject_of(name, merged) for name in merged.lacking)
        yield Finding.of("older_batches", tallies=", ".join(lacking))
    if (batches := len(merged.histories)) < FEWEST_BATCHES and not case.deterministic:
        yield Finding.of("few_batches", value=batches, limit=FEWEST_BATCHES)


def _checks_skipped(case: Case, model: Model | None) -> Iterator[Finding]:
    """Say which checks were skipped because the case has uncertain inputs."""
    if case.uncertain and case.calling.get("correlated"):
        yield Finding.of("not_reviewed", what="The checks that compare the chains with each other")
    elif isinstance(model, Reviews | Derives) and not model_for_review(case, model):
        yield Finding.of("not_reviewed", what="The model's own checks, derived tallies and figures")


def _failure_code(experiment: Experiment, case: Case, incident: Incident) -> str:
    if not (case.is_function or case.calling):
        return "failure_in_model"
    if experiment.settings.on_failure == "event":
        return "failure_as_event"
    if incident.category == PROGRAM_FAILURE:
        return "program_failure"
    return "random_failure" if experiment.settings.fails_at_random else "failure"


def _subject_of(name: str, merged: Merged) -> str:
    """Return the name that a user knows, such as `t` for the internal tally `t_by_segment`."""
    owner = name.rpartition("_by_")[0]
    if name == BY_POSITION:
        return "fixed seeds"
    return owner if owner in merged.estimates else name


def drop_large_arrays(experiment: Experiment, merged: Merged) -> None:
    """Free the traces, and the batch means of large arrays, so that all cases fit in memory."""
    most = KEPT_BATCH_VALUES // len(experiment.cases)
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
    if failed and counts_failures(failed.tally) and failed.mean == 1:
        first = next(incident for incident in merged.incidents if incident.category != WARNING)
        raise SimulationError(
            f"{case.title}: every history failed: {first.message}. "
            f"To debug the first: {_debug_command(case, first)}"
        )


def _review(experiment: Experiment, case: Case, merged: Merged, model: Any) -> Review:
    own = {k: e for k, e in merged.estimates.items() if k not in merged.added or k in model.tallies}
    histories = merged.histories
    batch_means = {name: e.batch_means for name, e in own.items() if e.batch_means is not None}
    if case.uncertain:
        histories = np.ravel([half_sizes(size) for size in histories.tolist()])
        batch_means = merged.half_means
    results = Results(
        histories,
        {name: estimate.mean for name, estimate in own.items()},
        {name: estimate.std_error for name, estimate in own.items()},
        batch_means,
        {name: e.largest for name, e in own.items() if len(e.largest)},
        Seed(int(case.seed), case.stream_key),
        len(experiment.cases),
        experiment.settings.probes,
        experiment.settings.fails_at_random,
    )
    with naming(case, "in the merge"):
        if not isinstance(review := model.review(results), Review):
            raise UnusableResult(f"`review` must return a mcpipe.Review, not {shown(review)}")
        return review
