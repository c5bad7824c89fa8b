"""Telling the reader whether each target and each search reached its error, and if not, why."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.rounds.allocation import with_an_error
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.analysis.target import TargetStatus
from mcpipe.diagnostics.finding import Finding
from mcpipe.study.amounts import duration
from mcpipe.study.experiment import Experiment

# A tally across cases, as an experiment of its own, with an outcome for each of its cases.
Part = tuple[Experiment, Sequence[CaseResult | None]]


def review_goals(
    experiment: Experiment,
    schedule: Schedule,
    own: Sequence[CaseResult | None],
    parts: Mapping[str, Part],
) -> None:
    """Adds findings and facts to the outcomes."""
    if target := experiment.settings.target:
        _review_target(
            experiment, schedule, own, parts[target.tally][1] if target.tally in parts else own
        )
    for name in experiment.searches:
        reduced, outcomes = parts[name]
        points = product(*(range(len(values)) for values in reduced.dimensions.values()))
        for point, outcome in zip(points, outcomes, strict=True):
            if outcome:
                outcome.of_case += _of_search(experiment, schedule, name, point, outcome)


def _review_target(
    experiment: Experiment,
    schedule: Schedule,
    own: Sequence[CaseResult | None],
    aimed_at: Sequence[CaseResult | None],
) -> None:
    given = experiment.settings.target
    assert given
    most, joint = experiment.settings.most_batches, experiment.has_joint_target
    outcomes = [outcome for outcome in aimed_at if outcome and not outcome.case.deterministic]
    having = [o.merged.estimates for o in outcomes if given.tally in o.merged.estimates]
    target = with_an_error(given, [estimates[given.tally] for estimates in having])
    cases = [outcome for outcome in own if outcome and not outcome.case.deterministic]
    total = sum(len(outcome.merged.histories) for outcome in cases)
    standings = [
        TargetStatus.of(target, o.merged, most, total if joint else None) for o in outcomes
    ]
    part = math.nan if given.is_open else 1  # no number of batches meets an open target
    for outcome, standing in zip(outcomes, standings, strict=True):
        if given.is_open and standing.bins and schedule.finished:
            outcome.of_case.append(_of_open_goal(experiment, schedule, given.tally, most))
        elif schedule.shortfall is not None and standing.bins and not standing.met:
            outcome.of_case.append(_out_of_time(experiment, schedule, given.tally))
        else:
            chains = experiment.settings.resumable and not joint
            length = int(outcome.merged.histories[0]) if chains else 0
            outcome.of_case += standing.findings(schedule.finished, length)
        if not joint:
            outcome.facts |= standing.facts(schedule.finished, part)
    if joint and standings:
        worst = max(standings, key=lambda standing: (not standing.met, standing.excess))
        for outcome in cases:
            outcome.facts |= worst.facts(
                schedule.finished, part * len(outcome.merged.histories) / total
            )


def _of_search(
    experiment: Experiment,
    schedule: Schedule,
    name: str,
    point: tuple[int, ...],
    outcome: CaseResult,
) -> Iterator[Finding]:
    solve, estimate = experiment.settings.solve[name], outcome.merged.estimates[name]
    if (name, point) in schedule.given_up:
        batches = sum(
            schedule.batches[item] for item in schedule.tried() if item[:2] == (name, point)
        )
        yield Finding.of("solve_not_met", value=batches, name=name)
    elif schedule.shortfall is not None:
        if solve.is_open and math.isfinite(estimate.mean):
            yield _of_open_goal(experiment, schedule, name, solve.max_batches)
        elif not estimate.std_error <= solve.allowed(estimate.mean):
            yield _out_of_time(experiment, schedule, name)


def _out_of_time(experiment: Experiment, schedule: Schedule, name: str) -> Finding:
    budget, seconds = experiment.settings.budget or 0, schedule.shortfall or math.inf
    more = f"about {duration(seconds)}" if math.isfinite(seconds) else "an unknown amount"
    return Finding.of("budget_spent", value=seconds, name=name, budget=duration(budget), more=more)


def _of_open_goal(experiment: Experiment, schedule: Schedule, name: str, most: int) -> Finding:
    code = "budget_left" if schedule.shortfall is None else "budget_used"
    budget, spent = duration(experiment.settings.budget or 0), duration(schedule.spent)
    return Finding.of(code, value=schedule.spent, limit=most, name=name, budget=budget, spent=spent)
