"""Makes the variables that one case adds to a merged file; see docs/reference/formats.md."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.expressions import reference_for
from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.mcnp import CHECKS, ten_checks
from mcpipe.diagnostics.messages import lines_of
from mcpipe.diagnostics.scores import normality_of_batches
from mcpipe.statistics import quality
from mcpipe.statistics.batches import LARGEST_KEPT
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.moments import running
from mcpipe.statistics.tally import Axis
from mcpipe.study.experiment import Experiment

_CHECK = (Axis.points("check", CHECKS),)
_OF_CHAINS = {
    "autocorrelation_time": "autocorrelation time, in rows,",
    "effective_size": "effective sample size for the mean",
    "r_hat": "R-hat",
    "ess_bulk": "bulk effective sample size",
    "ess_tail": "tail effective sample size",
}


@dataclass
class Column:
    """The values of one variable of the merged file, for one case."""

    name: str
    values: Any
    long_name: str
    units: str = "1"
    axes: tuple[Axis, ...] = ()
    per_batch: bool = False
    owner: str = ""  # the tally or auxiliary variable whose dimensions it has
    attributes: dict[str, Any] = field(default_factory=dict)
    sums: tuple[str, ...] = ()  # see `Tally.sums`


def columns(experiment: Experiment, result: CaseResult) -> Iterator[Column]:
    case, merged = result.case, result.merged
    for name, estimate in merged.estimates.items():
        if not estimate.tally.internal:
            yield from _tally_columns(experiment, result, name, estimate)
    for name, shown in result.auxiliary.items():
        role = {"role": "exhibit"}
        yield Column(
            name, shown.values, shown.long_name, shown.units, shown.axes, False, name, role
        )
    yield Column("batch_histories", merged.histories, "histories in the batch", per_batch=True)
    scored = [e for e in merged.estimates.values() if not (e.needs or e.tally.conditional)]
    if counts := [e.counts for e in scored if e.tally.of_successes]:
        yield Column("batch_successes", counts[0], "histories that did not fail", per_batch=True)
    yield Column("batch_cpu_seconds", merged.cpu_seconds, "CPU time of the batch", "s", (), True)
    yield Column("case_training_seconds", merged.training_seconds, "CPU time of training", "s")
    yield Column("case_label", case.label, "the case's swept values")
    yield Column("case_fingerprint", case.fingerprint, "digest of what decides its numbers")
    for kind, findings in _by_kind(result).items():
        if (name := f"case_{kind}") not in merged.estimates or kind != "doubts":
            yield Column(name, "\n".join(lines_of(findings)), f"{kind}, one to a line")
    for name, (value, description) in result.facts.items():
        yield Column(name, value, description)


def _by_kind(result: CaseResult) -> dict[str, list[Finding]]:
    """Sort the findings into the file's warnings, doubts and notes.

    A doubt is listed under `doubts` only if its tally's verdict records it. Otherwise it is a
    warning.
    """
    found: dict[str, list[Finding]] = {"warnings": [], "doubts": [], "notes": []}
    for finding in result.findings:
        assessment = result.assessments.get(finding.tally or "") if finding.is_doubt else None
        if assessment and assessment.verdict.codes is not None:
            found["doubts"].append(finding)
        else:
            found["notes" if finding.severity == "note" else "warnings"].append(finding)
    return found


def _tally_columns(
    experiment: Experiment, result: CaseResult, name: str, estimate: Estimate
) -> Iterator[Column]:
    tally, merged = estimate.tally, result.merged

    def column(suffix: str, values: Any, what: str, units: str = "1", **more: Any) -> Column:
        long_name = f"{what} of {tally.long_name}"
        return Column(f"{name}_{suffix}", values, long_name, units, tally.axes, owner=name, **more)

    mean, error, units = estimate.mean, estimate.std_error, tally.units
    relative = quality.relative_error(mean, error)
    seconds = merged.cpu_seconds.sum() + merged.training_seconds
    attributes: dict[str, Any] = {"role": "tally"}
    if tally.conditional:
        attributes["weights"] = weights = f"{name}_batch_histories"
        about = f"histories with a value of {tally.long_name}"
        yield Column(weights, estimate.counts, about, per_batch=True)
    elif not np.array_equal(estimate.counts, merged.histories) or tally.of_successes:
        attributes["weights"] = "batch_successes"
    if name in experiment.settings.derived and len(estimate.needs) == 1 and not tally.axes:
        argument = merged.estimates.get(estimate.needs[0])  # none, if it is a tally across cases
        if argument and not argument.tally.axes and not argument.tally.internal:
            attributes["function_of"] = estimate.needs[0]
    sums = result.sums.get(name, ())
    yield Column(name, mean, tally.long_name, units, tally.axes, False, name, attributes, sums)
    yield column("std_error", error, "batch standard error", units)
    yield column("rel_error", relative, "relative error")
    yield column("fom", quality.figure_of_merit(relative, seconds), "figure of merit", "s-1")
    yield column("batch_mean", estimate.batch_means, "batch means", units, per_batch=True)
    if (moments := estimate.over_histories) is not None:
        yield column("history_std_error", moments.error(moments.n), "history standard error", units)
        yield column("vov", moments.vov, "variance of the variance")
    if (each := estimate.batch_moments) is not None:
        yield column("batch_std", each.std, "spread within each batch", units, per_batch=True)
    verdict = result.assessments[name].verdict
    optional = [column("trusted", verdict.reliable.astype(int), "1 where reliable, for the mean")]
    if estimate.nominal is not None:
        optional.append(column("nominal_level", estimate.nominal, "nominal level"))
    if count := None if result.case.deterministic else count_of(estimate):
        for end, limit in zip(("lower", "upper"), count.interval(), strict=True):
            optional.append(column(f"exact_{end}", limit, f"exact 95% {end} limit", units))
    for end, limit in zip(("lower", "upper"), np.array(estimate.interval or ()), strict=False):
        optional.append(column(f"interval_{end}", limit, f"95% {end} limit", units))
    if name in result.mixing:
        figures = vars(result.mixing[name])
        optional += [column(suffix, figures[suffix], what) for suffix, what in _OF_CHAINS.items()]
    if verdict.qualities is not None:
        yield column("quality", verdict.qualities, "quality")
        yield column("verdict", verdict.texts, "verdict on the error")
        optional.append(column("verdict_code", verdict.codes, "code of the verdict on the error"))
    # A study from before these variables existed may have a tally of such a name.
    yield from (found for found in optional if found.name not in merged.estimates)
    if not tally.axes and not result.case.deterministic:
        yield from _evidence(name, estimate)
    if name in experiment.settings.reference:
        value, uncertainty = reference_for(experiment, result.case, name, tally)
        yield column("reference", value, "reference value", units)
        yield column("reference_uncertainty", uncertainty, "uncertainty of the reference", units)
        # The error from a few hits is itself unreliable, so allow for that at the reference.
        if count:
            error = np.maximum(error, count.error_if(value))
        yield column("z", quality.z_score(mean, error, value, uncertainty), "z score")


def _evidence(name: str, estimate: Estimate) -> Iterator[Column]:
    """Yield the diagnostics of a scalar tally, such as MCNP's ten checks and the tail's slope."""

    def column(suffix: str, values: Any, what: str, **more: Any) -> Column:
        return Column(f"{name}_{suffix}", values, f"{what} of {estimate.tally.long_name}", **more)

    scored = estimate.with_histories()
    checks = ten_checks(scored)
    yield column("checks", checks.passed, "checks passed", axes=_CHECK, owner=f"{name}_checks")
    yield column("normality", normality_of_batches(scored), "p-value for normal batch means")
    if estimate.nonzero:
        yield column("tail_slope", checks.tail_slope, "slope of the tail")
        yield column("largest_share", checks.largest_share, "largest history's share")
        ranks = (Axis.points("rank", np.arange(1, LARGEST_KEPT + 1)),)
        scores = {"units": estimate.tally.units, "axes": ranks, "owner": f"{name}_largest"}
        yield column("largest", estimate.largest[:LARGEST_KEPT], "largest magnitudes", **scores)
    if estimate.batch_moments is not None:
        so_far = running(estimate.batch_moments).vov
        yield column("running_vov", so_far, "VOV after each batch", per_batch=True)
