"""Checks on Markov chains. docs/validation.md has the rates by which their limits were set."""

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

_LARGEST_R_HAT = 1.25  # chains of about four autocorrelation times
_LARGEST_UNSPLIT_R_HAT = 1.2  # where only each chain's moments are known
_SHORT_R_HAT = 1.1  # above it a start is likely to be remembered, so less evidence is asked for
_START_SIGNIFICANCE, _SHORT_START_SIGNIFICANCE = 5e-4, 1e-2
_START_BIAS = 0.4  # errors
_FEWEST_IN_TAIL, _WELL_SAMPLED = 7, 25  # the tail's effective size, for each chain
_STICKY = 2.2  # the bulk's effective size over the tail's
_HEAVY_SHAPE = 0.42  # of a generalised Pareto tail
_LASTING_SHAPE, _LASTING = 0.17, 1.7  # a lower limit, where large values last so much longer
_FEWEST_FITTED = 50


@dataclass(frozen=True)
class Mixing:
    """How well a tally's chains mix, in each bin. NaN where that is not known."""

    autocorrelation_time: np.ndarray  # 1 + 2 times the sum of the autocorrelations, in rows
    effective_size: np.ndarray  # of the mean
    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def review_chains(estimates: Mapping[str, Estimate], review: Review) -> dict[str, Mixing]:
    """Adds its findings to `review`."""
    chains = {k: e for k, e in estimates.items() if e.tally.chain and e.row_std is not None}
    found, drifting = {}, []
    tested = sum(e.tally.size for k, e in chains.items() if segments_tally(k) in estimates)
    for name, estimate in chains.items():
        segments = _segments(estimate, estimates.get(segments_tally(name)))
        found[name] = figures = _figures(estimate, segments)
        review.findings += _check(name, estimate, figures, segments)
        measures = [k for k, e in estimates.items() if name in e.needs and not e.definition]
        review.recodes |= {(k, "skewed_batches"): "few_excursions" for k in (name, *measures)}
        if segments is None:
            continue
        if any(_start_shows(estimate, figures, segments, tested)):
            drifting.append(name)
        elif _spread_grows(estimate):  # which need not harm the mean
            review.findings += [Finding.of("chain_spread_grows", measure) for measure in measures]
    if drifting:  # whatever else the same chains give is then suspect too
        review.add("chain_start", tallies=listed(drifting))
    return found


def _segments(estimate: Estimate, by_segment: Estimate | None) -> np.ndarray | None:
    """Each chain's segment means, if there are several chains and each segment has its own rows."""
    scored = estimate.counts > 0
    if by_segment is None or by_segment.batch_means is None:
        return None
    enough = scored.sum() > 1 and estimate.counts[scored].min() >= SEGMENTS
    return by_segment.batch_means[scored] if enough else None


def _traces(estimate: Estimate) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each bin's index and its (chain, row) array, if the batches kept enough of those."""
    trace = estimate.trace
    if trace is not None and len(trace) > 1 and trace.shape[-1] >= mixing.FEWEST_ROWS:
        for index in np.ndindex(estimate.tally.shape):
            yield index, trace[:, *index]


@np.errstate(all="ignore")
def _figures(estimate: Estimate, segments: np.ndarray | None) -> Mixing:
    n, batches = estimate.counts.sum(), np.count_nonzero(estimate.counts)
    figures = Mixing(*(np.full(estimate.tally.shape, np.nan) for _ in fields(Mixing)))
    figures.autocorrelation_time[...] = autocorrelation_time(estimate, segments)
    figures.effective_size[...] = n / figures.autocorrelation_time
    # The share of the variance that lies between the chains gives the unsplit R-hat.
    between = (batches - 1) * np.square(estimate.std_error / np.asarray(estimate.row_std))
    if n >= mixing.FEWEST_ROWS * batches:
        figures.r_hat[...] = np.sqrt((1 - batches / n) / np.maximum(1 - between, 0))
    for index, trace in _traces(estimate):
        figures.r_hat[index] = mixing.r_hat(trace)
        if np.isnan(figures.r_hat[index]):
            continue
        # The trace may lack rows, and chains. The mean's effective size shows what those add.
        scale = 1.0
        if trace.size < n:
            kept = mixing.effective_size(mixing.split(trace))
            resolved = kept < trace.size / 3  # so that the rows left out add next to nothing
            scale = batches / len(trace)
            scale = scale if resolved else max(scale, figures.effective_size[index] / kept)
        figures.ess_bulk[index] = scale * mixing.ess_bulk(trace)
        figures.ess_tail[index] = scale * mixing.ess_tail(trace)
    return figures


def _check(
    name: str, estimate: Estimate, figures: Mixing, segments: np.ndarray | None
) -> Iterator[Finding]:
    traces = dict(_traces(estimate))
    limit = _LARGEST_R_HAT if traces else _LARGEST_UNSPLIT_R_HAT
    if (apart := figures.r_hat > limit).any():
        bins = np.flatnonzero(apart) if estimate.tally.axes else None
        worst = figures.r_hat[apart].max()
        yield Finding.of("chains_disagree", name, bins=bins, value=worst, limit=limit)
    for i, (index, trace) in enumerate(traces.items()):
        found = [*_check_mixing_of_tails(name, trace), *_check_tail_shape(name, trace)]
        if segments is not None:
            found += _check_slow_part(
                name, segments.reshape(len(segments), SEGMENTS, -1)[..., i], figures.r_hat.flat[i]
            )
        yield from (replace(finding, bins=np.array([i]) if index else None) for finding in found)


def _check_slow_part(name: str, segments: np.ndarray, of_rows: float) -> Iterator[Finding]:
    """Fast noise can hide a slow part from R-hat. Means over segments are free of that noise.

    A small offset that each batch draws once would look alike, but does not wander in a chain.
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
    """Chains that enter a tail seldom and stay long have mostly seen too little of it."""
    chains, rows = trace.shape
    tail = mixing.ess_tail(trace) / chains
    if not tail < rows / 4:  # the rows are nearly independent there
        return
    ratio = mixing.ess_bulk(trace) / chains / tail
    # A small second mode is slow too, but it is well sampled in the end, and no slower farther out.
    if ratio > _STICKY and (tail < _WELL_SAMPLED or mixing.ess_tail(trace, 0.01) / chains < tail):
        yield Finding.of("chain_sticks", name, value=ratio, limit=_STICKY)
    elif tail < _FEWEST_IN_TAIL:
        yield Finding.of("chain_tail_unexplored", name, value=tail, limit=_FEWEST_IN_TAIL)


def _check_tail_shape(name: str, trace: np.ndarray) -> Iterator[Finding]:
    """An excursion adds its height times its length, so a tail that lasts must be lighter."""
    distances = np.sort(mixing.folded(trace), axis=None)[::-1]
    fitted = min(distances.size // 10, int(np.count_nonzero(distances)) // 2)
    if fitted < _FEWEST_FITTED or not distances[0] > 4 * distances[fitted]:
        return
    shape, of_mean = shape_of(distances[:fitted]), mixing.effective_size(mixing.split(trace))
    lasting = _LASTING * of_mean < min(mixing.ess_bulk(trace), trace.size)
    if shape > (limit := _LASTING_SHAPE if lasting else _HEAVY_SHAPE):
        yield Finding.of("chain_heavy_tail", name, value=1 + 1 / shape, limit=1 + 1 / limit)


def _start_shows(
    estimate: Estimate, figures: Mixing, segments: np.ndarray, tested: int
) -> Iterator[bool]:
    """For each bin. One bin condemns the case, so the `tested` ones share the significance."""
    for index in np.ndindex(estimate.tally.shape):
        short = figures.r_hat[index] > _SHORT_R_HAT
        significance = (_SHORT_START_SIGNIFICANCE if short else _START_SIGNIFICANCE) / tested
        yield remembers_start(
            segments[:, :, *index], float(estimate.std_error[index]), significance
        )
    rows = estimate.counts.sum() / len(segments)
    for index, trace in _traces(estimate):
        time, error = float(figures.autocorrelation_time[index]), float(estimate.std_error[index])
        yield _common_start_shows(trace, time, rows, error)


def _common_start_shows(trace: np.ndarray, time: float, rows: float, error: float) -> bool:
    """First rows that lie close together give their offset without the noise of a whole chain."""
    chains, scores = len(trace), mixing.normal_scores(trace)
    spread = (chains - 1) * scores[:, 0].var(ddof=1) / (scores.var() or math.nan)
    if not scipy.special.chdtr(chains - 1, spread) < _START_SIGNIFICANCE:
        return False
    offsets = trace[:, 0] - trace[:, trace.shape[1] // 2 :].mean(axis=1)
    significant = abs(offsets.mean()) > 3 * offsets.std(ddof=1) / math.sqrt(chains)
    # An offset fades in about half an autocorrelation time.
    return bool(significant and abs(offsets.mean()) * time / (2 * rows) > _START_BIAS * error)


def _spread_grows(estimate: Estimate) -> bool:
    """As it does when all the chains start from one point."""
    for _, trace in _traces(estimate):
        if trace.shape[1] >= SEGMENTS:
            spreads = segment_means(mixing.normal_scores(mixing.folded(trace)).T).T
            error = spreads.mean(axis=1).std(ddof=1) / math.sqrt(len(spreads))
            if remembers_start(spreads, error, _START_SIGNIFICANCE):
                return True
    return False
