"""One case's outcome: its merged tallies, and what the model and the generator make of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcpipe.analysis.expressions import derived_tallies
from mcpipe.analysis.simulation import build_model
from mcpipe.fields import validate
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import Model, Results
from mcpipe.models.tally import Derived, Exhibit, Tally
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.merge import Merged, merge_batches
from mcpipe.study.experiment import Case, Experiment

KEPT_BATCH_VALUES = 10**7  # per array tally, over all cases and batches of an experiment

Source = Callable[[], Iterable[Batches]]


@dataclass
class Outcome:
    case: Case
    merged: Merged
    exhibits: dict[str, Exhibit] = field(default_factory=dict)
    facts: dict[str, tuple[Any, str]] = field(default_factory=dict)  # value and description


def merge_case(experiment: Experiment, case: Case, source: Source, model: Model | None) -> Merged:
    def derive(tallies: dict[str, Tally]) -> dict[str, Derived]:
        own = model.derived() if model else {}
        known = tallies | {name: definition.tally for name, definition in own.items()}
        return own | derived_tallies(experiment, case, known)

    return merge_batches(source, derive, KEPT_BATCH_VALUES // len(experiment.cases))


def reviewer(experiment: Experiment, case: Case) -> Model | None:
    """The model, if the merge has a use for it. A user's code is never needed to merge."""
    return build_model(case, experiment.base) if case.built_in else None


def conclude(case: Case, merged: Merged, model: Model | None) -> Outcome:
    outcome = Outcome(case, merged)
    estimates = merged.estimates
    merged.warnings += validate(AnyGenerator, case.generator).overlap_warnings(merged.draws)
    if model:
        findings = model.review(
            Results(
                merged.histories,
                {name: estimate.mean for name, estimate in estimates.items()},
                {name: estimate.std_error for name, estimate in estimates.items()},
                {k: e.batch_means for k, e in estimates.items() if e.batch_means is not None},
            )
        )
        outcome.exhibits = findings.exhibits
        merged.warnings += findings.warnings
    if len(merged.histories) == 1 and not case.deterministic:
        merged.warnings.append("One batch gives no batch error; run at least 10.")
    merged.warnings += [
        f"'{name}' is not a finite number, as when a formula divides by a mean of zero."
        for name, estimate in estimates.items()
        if not estimate.tally.axes and not np.isfinite(estimate.mean)
    ]
    return outcome
