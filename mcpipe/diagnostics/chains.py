"""Checks on Markov chains. Their limits were set from the rates in docs/validation.md."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import scipy

from mcpipe.diagnostics import mixing
from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.diagnostics.messages import listed
from mcpipe.statistics.chains import (
    SEGMENTS,
    autocorrelation_time,
    remembers_start,
    segment_means,
    segments_tally,
)
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.tails import shape_of

_LARGEST_R_HAT = 1.25  # reached by chains about four autocorrelation times long
_LARGEST_UNSPLIT_R_HAT = 1.2  # used when only each chain's moments are stored, and no trace
# Above this, a bias from the start is likely, so its test asks for less evidence.
_SHORT_R_HAT = 1.1
_START_SIGNIFICANCE, _SHORT_START_SIGNIFICANCE = 5e-4, 1e-2
_START_BIAS = 0.4  # the smallest bias from the start that matters, in standard errors
_FEWEST_IN_TAIL, _WELL_SAMPLED = 7, 25  # limits on the tail effective sample size per chain
_LARGEST_ESS_RATIO = 2.2  # the bulk effective sample size divided by the tail's
_HEAVY_SHAPE = 0.42  # the largest acceptable shape of a generalised Pareto tail
# A stricter limit on the shape, for chains whose mean has an effective sample size that is _LASTING
# times smaller than the bulk's, because large values persist.
_LASTING_SHAPE, _LASTING = 0.17, 1.7
_FEWEST_FITTED = 50


@dataclass(frozen=True)
class Mixing:
    """The convergence diagnostics of a tally's chains, for each bin. Unknown values are NaN."""

    autocorrelation_time: np.ndarray  # 1 + 2 times the sum of the autocorrelations, in rows
    effective_size: np.ndarray  # the effective sample size of the mean
    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def review_chains(estimates: Mapping[str, Estimate], review: Review) -> dict[str, Mixing]:
    """Check each Markov chain tally, add the findings to `review`, and return the diagnostics."""
    chains = {k: e for k, e in estimates.items() if e.tally.chain and e.row_std is not None}
    found, drifting = {}, []
    tested = sum(e.tally.size for k, e in chains.items() if segments_tally(k) in estimates)
    for name, estimate in chains.items():
        segments = _segments(estimate, estimates.get(segments_tally(name)))
        found[name] = stats = _mixing_statistics(estimate, segments)
        review.findings += _check(name, estimate, stats, segments)
        measures = [k for k, e in estimates.items() if name in e.needs and not e.definition]
        review.recodes |= {(k, "skewed_batches"): "few_excursions" for k in (name, *measures)}
        if segments is None:
            continue
        if any(_start_bias_tests(estimate, stats, segments, tested)):
            drifting.append(name)
        elif _spread_changes(estimate):  # this harms measures such as the sd, but not the mean
            review.findings += [Finding.of("chain_spread_grows", measure) for measure in measures]
    if drifting:  # every tally of the same chains is then suspect, so the doubt names none
        review.add("chain_start", tallies=listed(drifting))
    return found


def _segments(estimate: Estimate, by_segment: Estimate | None) -> np.ndarray | None:
    """Return each chain's segment means, or None if there is one chain or one is too short."""
    scored = estimate.counts > 0
    if by_segment is None or by_segment.batch_means is None:
        return None
    enough = scored.sum() > 1 and estimate.counts[scored].min() >= SEGMENTS
    return by_segment.batch_means[scored] if enough else None


def _traces(estimate: Estimate) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Yield each bin's index and its (chain, row) trace, if enough chains and rows were kept."""
    trace = estimate.trace
    if trace is not None and len(trace) > 1 and trace.shape[-1] >= mixing.FEWEST_ROWS:
        for index in np.ndindex(estimate.tally.shape):
            yield index, trace[:, *index]


@np.errstate(all="ignore")
def _mixing_statistics(estimate: Estimate, segments: np.ndarray | None) -> Mixing:
    n, batches = estimate.counts.sum(), np.count_nonzero(estimate.counts)
    stats = Mixing(*(np.full(estimate.tally.shape, np.nan) for _ in fields(Mixing)))
    stats.autocorrelation_time[...] = autocorrelation_time(estimate, segments)
    stats.effective_size[...] = n / stats.autocorrelation_time
    # The share of the variance that lies between the chains gives the unsplit R-hat.
    between = (batches - 1) * np.square(estimate.std_error / np.asarray(estimate.row_std))
    if n >= mixing.FEWEST_ROWS * batches:
        stats.r_hat[...] = np.sqrt((1 - batches / n) / np.maximum(1 - between, 0))
    for index, trace in _traces(estimate):
        stats.r_hat[index] = mixing.r_hat(trace)
        if np.isnan(stats.r_hat[index]):
            continue
        # A trace may omit rows and whole chains, so its effective sample sizes are scaled up. The
        # effective sample size of the mean, which uses all rows, gives the factor.
        scale = 1.0
        if trace.size < n:
            kept = mixing.effective_size(mixing.split(trace))
            # The trace is so correlated that the omitted rows add almost nothing.
            resolved = kept < trace.size / 3
            scale = batches / len(trace)
            scale = scale if resolved else max(scale, stats.effective_size[index] / kept)
        stats.ess_bulk[index] = scale * mixing.ess_bulk(trace)
        stats.ess_tail[index] = scale * mixing.ess_tail(trace)
    return stats


def _check(
    name: str, estimate: Estimate, stats: Mixing, segments: np.ndarray | None
) -> Iterator[Finding]:
    traces = dict(_traces(estimate))
    limit = _LARGEST_R_HAT if traces else _LARGEST_UNSPLIT_R_HAT
    if (disagree := stats.r_hat > limit).any():
        bins = np.flatnonzero(disagree) if estimate.tally.axes else None
        worst = stats.r_hat[disagree].max()
        yield Finding.of("chains_disagree", name, bins=bins, value=worst, limit=limit)
    for i, (index, trace) in enumerate(traces.items()):
        found = [*_check_mixing_of_tails(name, trace), *_check_tail_shape(name, trace)]
        if segments is not None:
            found += _check_slow_part(
                name, segments.reshape(len(segments), SEGMENTS, -1)[..., i], stats.r_hat.flat[i]
            )
        yield from (replace(finding, bins=np.array([i]) if index else None) for finding in found)


def _check_slow_part(name: str, segments: np.ndarray, of_rows: float) -> Iterator[Finding]:
    """Look for a slow component that fast noise hides, by the R-hat of the segment means.

    `of_rows` is the R-hat of the rows themselves. A small offset that each batch draws once would
    also raise the R-hat of the segments, but it would not wander within a chain.
    """
    of_segments = mixing.plain_r_hat(mixing.normal_scores(mixing.split(segments)))
    if not of_segments > of_rows + 0.1:
        return
    centred = segments - segments.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max() or 1.0
    wanders = np.sum(centred[:, 1:] * centred[:, :-1]) > 0.15 * np.sum(centred**2)
    if wanders or of_rows > 1.01:
        yield Finding.of("chains_differ_slowly", name, value=of_segments, limit=of_rows + 0.1)


def _check_mixing_of_tails(name: str, trace: np.ndarray) -> Iterator[Finding]:
    """Check the tail effective sample size, alone and against that of the bulk.

    Chains that seldom enter a tail, and then stay there long, have usually undersampled it.
    """
    chains, rows = trace.shape
    tail = mixing.ess_tail(trace) / chains
    if not tail < rows / 4:  # the rows are nearly independent there
        return
    ratio = mixing.ess_bulk(trace) / chains / tail
    # A small second mode also mixes slowly. Unlike a sticky tail, it is well sampled in the end,
    # and its 1% quantile mixes no more slowly than its 5% quantile.
    if ratio > _LARGEST_ESS_RATIO and (
        tail < _WELL_SAMPLED or mixing.ess_tail(trace, 0.01) / chains < tail
    ):
        yield Finding.of("chain_sticks", name, value=ratio, limit=_LARGEST_ESS_RATIO)
    elif tail < _FEWEST_IN_TAIL:
        yield Finding.of("chain_tail_unexplored", name, value=tail, limit=_FEWEST_IN_TAIL)


def _check_tail_shape(name: str, trace: np.ndarray) -> Iterator[Finding]:
    """Check for a heavy tail, by a generalised Pareto fit to the distances from the median.

    An excursion adds its height times its length to the sum, so the limit is stricter for chains
    whose large values persist.
    """
    distances = np.sort(mixing.folded(trace), axis=None)[::-1]
    fitted = min(distances.size // 10, int(np.count_nonzero(distances)) // 2)
    if fitted < _FEWEST_FITTED or not distances[0] > 4 * distances[fitted]:
        return
    shape, of_mean = shape_of(distances[:fitted]), mixing.effective_size(mixing.split(trace))
    lasting = _LASTING * of_mean < min(mixing.ess_bulk(trace), trace.size)
    if shape > (limit := _LASTING_SHAPE if lasting else _HEAVY_SHAPE):
        yield Finding.of("chain_heavy_tail", name, value=1 + 1 / shape, limit=1 + 1 / limit)


def _start_bias_tests(
    estimate: Estimate, stats: Mixing, segments: np.ndarray, tested: int
) -> Iterator[bool]:
    """Yield, for each test of each bin, whether it shows a bias from the chains' start.

    One bin is enough to doubt the whole case, so the significance is divided by the number of
    `tested` bins (Bonferroni's correction).
    """
    for index in np.ndindex(estimate.tally.shape):
        short = stats.r_hat[index] > _SHORT_R_HAT
        significance = (_SHORT_START_SIGNIFICANCE if short else _START_SIGNIFICANCE) / tested
        yield remembers_start(
            segments[:, :, *index], float(estimate.std_error[index]), significance
        )
    rows = estimate.counts.sum() / len(segments)
    for index, trace in _traces(estimate):
        time, error = float(stats.autocorrelation_time[index]), float(estimate.std_error[index])
        yield _shared_start_biases(trace, time, rows, error)


def _shared_start_biases(trace: np.ndarray, time: float, rows: float, error: float) -> bool:
    """Return whether the chains start close together, at an offset that biases the mean.

    The first rows then measure the offset far more precisely than the means of segments do.
    """
    chains, scores = len(trace), mixing.normal_scores(trace)
    spread = (chains - 1) * scores[:, 0].var(ddof=1) / (scores.var() or math.nan)
    if not scipy.special.chdtr(chains - 1, spread) < _START_SIGNIFICANCE:
        return False
    offsets = trace[:, 0] - trace[:, trace.shape[1] // 2 :].mean(axis=1)
    significant = abs(offsets.mean()) > 3 * offsets.std(ddof=1) / math.sqrt(chains)
    # An offset fades in about half an autocorrelation time.
    return bool(significant and abs(offsets.mean()) * time / (2 * rows) > _START_BIAS * error)


def _spread_changes(estimate: Estimate) -> bool:
    """Return whether the early and late spreads differ, as when all chains start at one point."""
    for _, trace in _traces(estimate):
        if trace.shape[1] >= SEGMENTS:
            spreads = segment_means(mixing.normal_scores(mixing.folded(trace)).T).T
            error = spreads.mean(axis=1).std(ddof=1) / math.sqrt(len(spreads))
            if remembers_start(spreads, error, _START_SIGNIFICANCE):
                return True
    return False
