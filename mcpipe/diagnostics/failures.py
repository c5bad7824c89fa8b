"""Estimates how far leaving out the failed histories could bias each tally."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.diagnostics.messages import listed
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.tally import FAILED

# Failed histories might have scored beyond anything seen, and a bias of half an error spoils a 95%
# interval. With this factor, a symmetric distribution shifts by their share times its range.
_MARGIN = 2
_USUAL_REACH = 4  # the assumed distance to the farthest score, in standard deviations
_SIGNIFICANT = 2.8  # the standard errors from which a measured bias is significant


def failure_risks(merged: Merged, at_random: bool) -> Iterator[Risk]:
    """Yield the risk of bias for each tally that leaves out failed histories.

    If the study states that they fail `at_random`, only a bias that can be measured is reported.
    """
    estimates, histories = merged.estimates, int(merged.histories.sum())
    affected = {name: e for name, e in estimates.items() if _leaves_out(e, estimates)}
    if not affected or not (failed := round(float(estimates[FAILED].mean) * histories)):
        return
    # A tally that is NaN while the others have values may be meant to be conditional.
    partly = any(e.dropped and e.dropped.n for e in affected.values())
    undefined = list(dict.fromkeys(i.tally for i in merged.incidents if i.tally and partly))
    finding_of = partial(Finding.of, histories=histories, undefined=listed(undefined))
    for name, estimate in affected.items():
        known = int(estimate.dropped.n) if estimate.dropped else 0
        if known and (bias := _measured_bias(estimate)):
            finding = finding_of("dropped_scores_differ", name, value=bias)
            yield Risk.of(finding, _MARGIN * bias)
        if (unknown := failed - known) and not at_random:
            code = "undefined_in_some" if name in undefined else "failures_could_bias"
            finding = finding_of(code, name, value=unknown)
            yield from _risks(finding, estimate, unknown / (unknown + estimate.counts.sum()))


def left_out_risk(finding: Finding, share: float, leverage: np.ndarray | float) -> Risk:
    """Return the risk from leaving out a `share` of the histories.

    `leverage` is the largest shift of the tally per unit of that share.
    """
    return Risk.of(finding, _MARGIN * share * leverage)


def _leaves_out(estimate: Estimate, estimates: Mapping[str, Estimate]) -> bool:
    """Return whether the estimate needs a risk of its own for the failed histories.

    A measure, such as a quantile, does. A formula does not, since it inherits its arguments' risks.
    """
    sources = [] if estimate.definition else [estimates[name] for name in estimate.needs]
    return any(each.tally.of_successes for each in (estimate, *sources))


def _risks(finding: Finding, estimate: Estimate, share: float) -> Iterator[Risk]:
    yield left_out_risk(finding, share, _leverage(estimate))
    # A quantile at an atom has a zero error, but enough extra histories would move it off the atom.
    if estimate.certain is not None and estimate.beyond is not None:
        movable = share > np.sqrt(estimate.beyond / estimate.counts.sum())
        if (estimate.certain & movable).any():
            yield Risk(finding)


def _leverage(estimate: Estimate) -> np.ndarray:
    """Return the largest shift of the estimate per unit share of extra histories.

    For a mean, that is its distance from the farthest score.
    """
    if estimate.leverage is not None:
        return estimate.leverage
    reach = _USUAL_REACH * estimate.std_error * np.sqrt(estimate.counts.sum())
    if estimate.nonzero:
        reach = np.fmax(reach, estimate.largest[0] - np.abs(estimate.mean))
    if count := count_of(estimate):
        reach = np.where(np.isnan(count.hits), reach, count.step * (1 - count.rarer / count.n))
    return reach


def _measured_bias(estimate: Estimate) -> float:
    """Return the bias shown by the scores that failed histories did give, or 0 if insignificant."""
    dropped, kept = estimate.dropped, estimate.counts.sum()
    assert dropped is not None
    share = dropped.n / (dropped.n + kept)
    bias = float(share * (estimate.mean - dropped.mean))
    spread = np.nan_to_num(estimate.std_error * np.sqrt(kept))
    if estimate.over_histories is not None:
        spread = estimate.over_histories.std
    noise = share * spread * np.sqrt(1 / dropped.n + 1 / kept)
    return bias if abs(bias) > _SIGNIFICANT * noise else 0.0
