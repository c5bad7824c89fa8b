"""Runs the checks on each tally of a case, and passes doubts on to the functions of a tally."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcpipe.diagnostics import scores
from mcpipe.diagnostics.derived import check_measure
from mcpipe.diagnostics.differences import difference_risks, is_paired
from mcpipe.diagnostics.finding import Finding, Review, Risk
from mcpipe.diagnostics.inheritance import finding_where_significant, inherit
from mcpipe.diagnostics.undersampling import undersampling_risks
from mcpipe.diagnostics.verdict import Verdict, has_rows, verdict_of
from mcpipe.statistics.estimate import Estimate


@dataclass(frozen=True)
class Assessment:
    """The outcome of all the checks on one tally in one case."""

    estimate: Estimate
    verdict: Verdict
    told: list[Finding]  # the findings that are shown as messages, beside the verdict
    risks: list[Risk]  # the risks that functions of this tally inherit
    # Doubts about single bins, which only a bin-by-bin measure inherits.
    of_bins: Sequence[Finding] = ()


def judge(
    estimates: Mapping[str, Estimate],
    review: Review,
    deterministic: bool = False,
    arguments: Mapping[str, Assessment] | None = None,
) -> dict[str, Assessment]:
    """Assess each tally of a case. `estimates` must list a tally after those that it needs.

    `review` holds the findings of the model and of the checks on the whole case. For a contrast,
    `arguments` holds the assessments of the other cases' tallies that it uses.
    """
    given: dict[str | None, list[Finding]] = defaultdict(list)
    for finding in review.findings:
        if finding.is_doubt:
            given[finding.tally].append(finding)
    risks: dict[str | None, list[Risk]] = defaultdict(list)
    for risk in review.risks:
        risks[risk.finding.tally].append(risk)
    judged = dict(arguments or {})
    for name, estimate in estimates.items():
        estimate.light_tail = name in review.light_tails
        found = [*given[None], *given[name]]
        if deterministic:
            verdict = verdict_of(
                estimate, [Finding.of("deterministic"), *_with_quality_label(found)]
            )
            judged[name] = Assessment(
                estimate, verdict, [], list(_inheritable_risks(estimate, found, []))
            )
        else:
            needs = {need: judged[need] for need in estimate.needs if need in judged}
            judged[name] = _judge_tally(name, estimate, found, risks[name], needs, review.recodes)
        if name in review.without_rows:
            judged[name] = replace(judged[name], verdict=Verdict(judged[name].verdict.reliable))
    return {name: judged[name] for name in estimates}


def _with_quality_label(findings: list[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.entry.quality]


def _judge_tally(
    name: str,
    estimate: Estimate,
    given: list[Finding],
    risks: list[Risk],
    needs: Mapping[str, Assessment],
    recodes: Mapping[tuple[str, str], str],
) -> Assessment:
    """Assess one tally, from its own checks and the risks that it inherits from `needs`."""
    arguments = {need: judged.estimate for need, judged in needs.items()}
    if is_paired(estimate, arguments):
        risks = [*risks, *difference_risks(name, estimate, arguments)]
        recodes = {(name, "skewed_batches"): "few_histories_differ"}
    if not estimate.counts.all():
        recodes = {**recodes, (name, "few_batches"): "few_values"}

    def recoded(finding: Finding) -> Finding:
        code = recodes.get((finding.tally or "", finding.code))
        return replace(finding, code=code) if code else finding

    own = [*given, *check_measure(name, estimate)]
    # A sum over many doubtful bins can still be sound, so formulas do not inherit these.
    of_bins: list[Finding] = []
    if not estimate.tally.axes:
        own += map(recoded, scores.check_scalar(name, estimate.with_histories()))
    elif not estimate.tally.internal:
        check = scores.check_small_array if has_rows(estimate) else scores.check_large_array
        of_bins += map(recoded, check(name, estimate))
        of_bins += _doubts_from_same_bins(name, estimate, needs)
    risks, latent = (
        [replace(risk, finding=recoded(risk.finding)) for risk in each]
        for each in (risks, undersampling_risks(name, estimate))
    )
    inherited = list(inherit(estimate, arguments, {k: each.risks for k, each in needs.items()}))
    found = own + [
        f for risk in risks + inherited if (f := finding_where_significant(risk, name, estimate))
    ]
    verdict = verdict_of(estimate, found + of_bins)
    # The doubtful bins of a large array get no message, since the figures mark them.
    told = _findings_to_report(estimate, found + of_bins if has_rows(estimate) else found)
    inheritable = _inheritable_risks(estimate, own, risks + latent)
    return Assessment(estimate, verdict, list(told), [*inheritable, *inherited], of_bins)


def _doubts_from_same_bins(
    name: str, measure: Estimate, needs: Mapping[str, Assessment]
) -> Iterator[Finding]:
    """Pass the doubts about an array's bins to the same bins of a measure, such as its sd."""
    passing = ("all",) if measure.robust else ("all", "functions")
    for need in () if measure.definition else needs.values():
        tally = need.estimate.tally
        if not tally.axes or measure.tally.axes[: len(tally.axes)] != tally.axes:
            continue
        places = np.arange(measure.tally.size).reshape(tally.size, -1)
        for finding in need.of_bins:
            if finding.is_doubt and finding.entry.passes_to in passing:
                bins = None if finding.bins is None else places[finding.bins].ravel()
                yield replace(finding, tally=name, bins=bins, origin=tally.long_name)


def _inheritable_risks(
    estimate: Estimate, findings: list[Finding], risks: list[Risk]
) -> Iterator[Risk]:
    """Yield a tally's own doubts and risks, each marked with the tally as its origin."""
    for risk in [*(Risk(finding) for finding in findings if finding.is_doubt), *risks]:
        if risk.finding.tally:
            risk = replace(risk, finding=replace(risk.finding, origin=estimate.tally.long_name))
        yield risk


def _findings_to_report(estimate: Estimate, findings: list[Finding]) -> Iterator[Finding]:
    """Yield every note and warning, and the most serious doubt about each bin.

    A bin without an error bar gets no doubt here, because its quality already says what is wrong.
    """
    if estimate.tally.internal:
        return
    unexplained = np.ravel(estimate.std_error > 0).copy()
    for finding in sorted(findings, key=lambda finding: finding.entry.rank):
        bins = slice(None) if finding.bins is None else finding.bins
        if not finding.is_doubt or unexplained[bins].any():
            yield finding
        if finding.is_doubt:
            unexplained[bins] = False
