"""One case's outcome: its merged tallies, and what the model and the generator make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mcpipe.analysis import remarks
from mcpipe.analysis.expressions import derived_tallies
from mcpipe.analysis.measures import add_measures
from mcpipe.analysis.pictures import add_picture
from mcpipe.analysis.simulation import build_model, naming, train_case
from mcpipe.analysis.target import Standing
from mcpipe.errors import SimulationError
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import DOUBT, NOTE, Model, Results
from mcpipe.models.training import Training
from mcpipe.statistics import grading
from mcpipe.statistics.diagnostics import FEWEST_BATCHES, Diagnosis
from mcpipe.statistics.incidents import FAILURE
from mcpipe.statistics.merge import Functions, Measured, Merged, Source, add_derived, merge_batches
from mcpipe.statistics.quality import FAILS_TESTS
from mcpipe.statistics.repeats import BY_POSITION
from mcpipe.statistics.tally import FAILED, FAILED_TALLY, Derived, Exhibit, Findings, Tally
from mcpipe.study.experiment import Case, Experiment

KEPT_BATCH_VALUES = 10**7  # per array tally, over all cases and batches of an experiment
_SPARE_SECONDS = 2.0  # for the reviews of an experiment's cases together


@dataclass
class Outcome:
    case: Case
    merged: Merged
    exhibits: dict[str, Exhibit] = field(default_factory=dict)
    diagnoses: dict[str, Diagnosis] = field(default_factory=dict)  # of the scalar tallies
    grades: dict[str, grading.Grades] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # against all its error bars, as clauses
    units: dict[str, str] = field(default_factory=dict)  # of the model's parameters
    notes: list[str] = field(default_factory=list)
    facts: dict[str, tuple[Any, str]] = field(default_factory=dict)  # value and description

    def reasons_against(self, name: str) -> list[str]:
        """The doubts that a function of this tally inherits."""
        estimate = self.merged.estimates[name]
        reasons = list(dict.fromkeys(estimate.doubts.values()))
        if name in self.diagnoses and estimate.std_error > 0:
            reasons = self.diagnoses[name].reasons
        return [f"in {estimate.tally.long_name}, {reason}" for reason in reasons]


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

    keep_values = KEPT_BATCH_VALUES // len(experiment.cases)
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
    findings = _review(experiment, case, merged, model) if model else Findings()
    _apply(findings, merged)
    remarks.doubt_frozen_noise(merged)
    facts, chain_notes, chain_doubts = remarks.judge_chains(merged)
    doubts = findings.doubts + validate(AnyGenerator, case.generator).overlap_warnings(merged.draws)
    doubts += [text.removeprefix(DOUBT) for text in merged.warnings if text.startswith(DOUBT)]
    doubts += remarks.repeat_doubts(merged) + chain_doubts
    notes = [text.removeprefix(NOTE) for text in merged.warnings if text.startswith(NOTE)]
    merged.warnings = [text for text in merged.warnings if not text.startswith((DOUBT, NOTE))]
    merged.warnings += model.cautions() if model else ()
    merged.warnings += doubts + findings.warnings + remarks.incident_warnings(case, merged)
    merged.warnings += remarks.array_warnings(merged.estimates)
    outcome = Outcome(case, merged, findings.exhibits | merged.exhibits, facts=facts)
    outcome.notes = notes + findings.notes + chain_notes
    outcome.notes += remarks.correction_notes(merged.estimates)
    outcome.notes += experiment.notes_on_settings
    outcome.units = model.units if model else {}
    outcome.doubts = list(map(_clause, doubts))
    if merged.lacking:
        lacking = ["fixed seeds" if name == BY_POSITION else name for name in merged.lacking]
        outcome.notes.append(
            f"Not judged in full: {', '.join(lacking)}. Batches of another release lack "
            "statistics that this one keeps; `mcpipe run --redo` would supply them."
        )
    if (target := experiment.settings.target) and not case.deterministic:
        standing = Standing.of(target, merged)
        merged.warnings += standing.warnings()
        outcome.notes += standing.notes()
        outcome.facts |= standing.facts()
    if (batches := len(merged.histories)) < FEWEST_BATCHES and not case.deterministic:
        lack = f"{batches} batches give a rough error"
        lack = "One batch gives no batch error" if batches == 1 else lack
        merged.warnings.append(f"{lack}; run at least {FEWEST_BATCHES}.")
    judge(outcome)
    if failure := findings.failed_tests:
        merged.warnings.append(failure)
        outcome.doubts.append(_clause(failure))
        verdict = f"{FAILS_TESTS}: {_clause(failure)}"
        for name, estimate in merged.estimates.items():
            outcome.grades[name] = grading.grade_alike(estimate.tally, FAILS_TESTS, verdict)
    for name in findings.without_rows:
        outcome.grades[name] = grading.Grades(outcome.grades[name].trusted)
    return outcome


def _clause(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:].rstrip(".")


def _apply(findings: Findings, merged: Merged) -> None:
    for name, reason in findings.against.items():
        estimate = merged.estimates[name]
        estimate.doubts = dict.fromkeys(range(estimate.tally.size), reason)
    for name in findings.light_tails:
        merged.estimates[name].light_tail = True


def judge(outcome: Outcome, inherited: Sequence[str] = ()) -> None:
    """Give each tally its diagnosis and its grades. `inherited` are doubts from other cases."""
    estimates = outcome.merged.estimates
    enough = len(outcome.merged.histories) >= FEWEST_BATCHES  # or else that is the first reason
    for name, estimate in estimates.items():
        if outcome.case.deterministic:
            outcome.grades[name] = grading.grade_rule(estimate.tally)
            continue
        needs = [need for need in estimate.needs if need in estimates and enough]
        if needs and estimates[needs[0]].tally.internal:  # the others only normalise it
            needs = needs[:1]
        reasons = [*outcome.doubts, *inherited]
        reasons += [reason for need in needs for reason in outcome.reasons_against(need)]
        if not estimate.tally.axes:
            outcome.diagnoses[name] = diagnosis = grading.diagnose_scalar(estimate, reasons)
            outcome.grades[name] = grading.grade_scalar(estimate, diagnosis)
        elif not estimate.tally.internal:
            outcome.grades[name] = grading.grade_array(estimate, reasons)


def _refuse_all_failed(case: Case, merged: Merged) -> None:
    failed = merged.estimates.get(FAILED)
    if failed and failed.tally == FAILED_TALLY and failed.mean == 1:
        first = next(incident for incident in merged.incidents if incident.category == FAILURE)
        raise SimulationError(
            f"{case.title}: every history failed: {first.message}. "
            f"To debug the first: {remarks.debug_command(case, first)}"
        )


def _review(experiment: Experiment, case: Case, merged: Merged, model: Model) -> Findings:
    own = {k: e for k, e in merged.estimates.items() if k not in merged.added or k in model.tallies}
    results = Results(
        merged.histories,
        {name: estimate.mean for name, estimate in own.items()},
        {name: estimate.std_error for name, estimate in own.items()},
        {name: e.batch_means for name, e in own.items() if e.batch_means is not None},
        {name: e.largest for name, e in own.items() if len(e.largest)},
        Seed(int(case.seed), case.stream_key),
        float(merged.cpu_seconds.sum()),
        _SPARE_SECONDS / len(experiment.cases),
    )
    with naming(case, "in the merge"):
        return model.review(results)
