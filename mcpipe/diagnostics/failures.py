"""How far the histories that failed, and were left out, could move each tally."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.diagnostics.messages import listed
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.tally import FAILED

# They may have scored beyond all that was seen, and a bias of half an error already spoils a 95%
# interval. For a symmetric distribution, the shift is then their share times the observed range.
_MARGIN = 2
_USUAL_REACH = 4  # standard deviations, where the farthest score is not known
_SIGNIFICANT = 2.8  # errors, for a measured bias


def failure_risks(merged: Merged, at_random: bool) -> Iterator[Risk]:
    """If they fail `at_random`, as the study may state, only evidence to the contrary counts."""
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
    """`leverage` is how far the tally would move for each unit of that share."""
    return Risk.of(finding, _MARGIN * share * leverage)


def _leaves_out(estimate: Estimate, estimates: Mapping[str, Estimate]) -> bool:
    """A formula inherits its risks, while a measure, such as a quantile, has its own."""
    sources = [] if estimate.definition else [estimates[name] for name in estimate.needs]
    return any(each.tally.of_successes for each in (estimate, *sources))


def _risks(finding: Finding, estimate: Estimate, share: float) -> Iterator[Risk]:
    yield left_out_risk(finding, share, _leverage(estimate))
    # A quantile at an atom has no error to compare with, but enough histories would move it off.
    if estimate.certain is not None and estimate.beyond is not None:
        movable = share > np.sqrt(estimate.beyond / estimate.counts.sum())
        if (estimate.certain & movable).any():
            yield Risk(finding)


def _leverage(estimate: Estimate) -> np.ndarray:
    """For a mean, that is its distance from the farthest score."""
    if estimate.leverage is not None:
        return estimate.leverage
    reach = _USUAL_REACH * estimate.std_error * np.sqrt(estimate.counts.sum())
    if estimate.nonzero:
        reach = np.fmax(reach, estimate.largest[0] - np.abs(estimate.mean))
    if count := count_of(estimate):
        reach = np.where(np.isnan(count.hits), reach, count.step * (1 - count.rarer / count.n))
    return reach


def _measured_bias(estimate: Estimate) -> float:
    """From the scores that the failed histories did have; 0 if chance explains the difference."""
    dropped, kept = estimate.dropped, estimate.counts.sum()
    assert dropped is not None
    share = dropped.n / (dropped.n + kept)
    bias = float(share * (estimate.mean - dropped.mean))
    spread = np.nan_to_num(estimate.std_error * np.sqrt(kept))
    if estimate.over_histories is not None:
        spread = estimate.over_histories.std
    noise = share * spread * np.sqrt(1 / dropped.n + 1 / kept)
    return bias if abs(bias) > _SIGNIFICANT * noise else 0.0
