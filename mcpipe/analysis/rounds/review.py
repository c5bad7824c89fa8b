"""Reports whether each target and each search reached its error, and if not, why."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.rounds.allocation import with_error_goal
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.analysis.target import TargetStatus
from mcpipe.diagnostics.finding import Finding
from mcpipe.study.amounts import duration
from mcpipe.study.experiment import Experiment

# A tally across cases as an experiment of its own, with a result for each of its cases.
Part = tuple[Experiment, Sequence[CaseResult | None]]


def review_goals(
    experiment: Experiment,
    schedule: Schedule,
    own: Sequence[CaseResult | None],
    parts: Mapping[str, Part],
) -> None:
    """Add the findings and the `target_*` variables to the cases' results."""
    if target := experiment.settings.target:
        _review_target(
            experiment, schedule, own, parts[target.tally][1] if target.tally in parts else own
        )
    for name in experiment.searches:
        reduced, results = parts[name]
        points = product(*(range(len(values)) for values in reduced.dimensions.values()))
        for point, result in zip(points, results, strict=True):
            if result:
                result.case_findings += _of_search(experiment, schedule, name, point, result)


def _review_target(
    experiment: Experiment,
    schedule: Schedule,
    own: Sequence[CaseResult | None],
    aimed_at: Sequence[CaseResult | None],
) -> None:
    given = experiment.settings.target
    assert given
    most, joint = experiment.settings.most_batches, experiment.has_joint_target
    results = [result for result in aimed_at if result and not result.case.deterministic]
    having = [o.merged.estimates for o in results if given.tally in o.merged.estimates]
    target = with_error_goal(given, [estimates[given.tally] for estimates in having])
    cases = [result for result in own if result and not result.case.deterministic]
    total = sum(len(result.merged.histories) for result in cases)
    statuses = [TargetStatus.of(target, o.merged, most, total if joint else None) for o in results]
    if joint and schedule.finished and schedule.shortfall is None:
        limited = any(
            result and len(result.merged.histories) >= schedule.limit(index, most)
            for index, result in enumerate(own)
        )
        statuses = [replace(status, stalled=not limited) for status in statuses]
    # No number of batches meets a target that states no error.
    part = math.nan if given.states_no_error else 1
    for result, status in zip(results, statuses, strict=True):
        if given.states_no_error and status.bins and schedule.finished:
            result.case_findings.append(_of_open_goal(experiment, schedule, given.tally, most))
        elif schedule.shortfall is not None and status.bins and not status.met:
            result.case_findings.append(_out_of_time(experiment, schedule, given.tally))
        else:
            chains = (cases if joint else [result]) if experiment.settings.resumable else []
            lengths = [int(each.merged.histories[0]) for each in chains]
            result.case_findings += status.findings(schedule.finished, lengths)
        if not joint:
            result.facts |= status.facts(schedule.finished, part)
    if joint and statuses:
        worst = max(statuses, key=lambda status: (not status.met, status.excess))
        for result in cases:
            result.facts |= worst.facts(
                schedule.finished, part * len(result.merged.histories) / total
            )


def _of_search(
    experiment: Experiment,
    schedule: Schedule,
    name: str,
    point: tuple[int, ...],
    result: CaseResult,
) -> Iterator[Finding]:
    solve, estimate = experiment.settings.solve[name], result.merged.estimates[name]
    if (name, point) in schedule.given_up:
        batches = sum(
            schedule.batches[item] for item in schedule.tried() if item[:2] == (name, point)
        )
        yield Finding.of("solve_not_met", value=batches, name=name)
    elif schedule.shortfall is not None:
        if solve.states_no_error and math.isfinite(estimate.mean):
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
