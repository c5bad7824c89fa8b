"""Checks on a study's formulas in which most of the noise cancels, as under common random numbers.

What is left may be rounding, or may come from a few histories that the run has hardly seen.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import response
from mcpipe.statistics.moments import Moments

_CANCELS = 0.5  # of the error that independent arguments would give
_ROUNDING = 8  # units in the last place of a mean
_ROUNDING_OF_NOISE = 1e-12  # of its error, for what is lost inside the model
_MAGNIFIED = 1e6  # since a formula cannot respond to a shift that is itself rounded away
_GRAIN = 2  # histories; their effect exceeds the error if fewer than four make that
_TOP, _DEEP = 20, 200  # ranks among the largest scores
_ABRUPT = 0.65  # the first ranks' extent over the others'; 1.6 for an exponential tail
_THINNER = 0.8  # the density of those ranks, over the mean density of all the scores
_FAR_FROM_ZERO, _SKEWED = 2.5, 0.15  # standard deviations; and a skewness away from zero
_SPACING = 2  # of n scores at a threshold, in standard deviations over n
_GAP = 15  # times the spacings on either side
_MOVES = 4  # spacings, from which an edge is seen to move with its scores


class _Jump(NamedTuple):
    height: float
    crossing: float  # about how many histories would cross it between two terms


def is_paired(estimate: Estimate, arguments: Mapping[str, Estimate]) -> bool:
    """Whether it is a formula of the study's whose arguments' errors largely cancel."""
    if not (estimate.formula and estimate.formula.formula):
        return False
    variance = np.zeros(estimate.tally.shape)
    for name, argument in arguments.items():
        shifts = np.nan_to_num(argument.std_error) * _signs(argument)
        moves = response(estimate.formula, arguments, {name: shifts})
        with np.errstate(all="ignore"):
            variance += np.square(moves / estimate.std_error).mean(axis=0)
    return bool((variance > _CANCELS**-2).any())


def difference_risks(
    name: str, estimate: Estimate, arguments: Mapping[str, Estimate]
) -> Iterator[Risk]:
    """Of a formula that `is_paired`."""

    def risk(code: str, argument: str, shifts: np.ndarray, scale: float = 1.0) -> Risk:
        assert estimate.formula
        moves = response(estimate.formula, arguments, {argument: scale * shifts}) / scale
        return Risk(Finding.of(code, name), lambda: [moves])

    for key, argument in arguments.items():
        rounding = _ROUNDING * np.spacing(np.abs(argument.mean))
        rounding = rounding + _ROUNDING_OF_NOISE * np.nan_to_num(argument.std_error)
        yield risk("difference_at_rounding", key, rounding * _signs(argument), _MAGNIFIED)
        if not argument.tally.axes and (count := count_of(argument)) and count.rarer:
            yield risk("few_histories_differ", key, np.array([_GRAIN * count.step / count.n]))
    continuous = [key for key, argument in arguments.items() if len(argument.largest) > _DEEP]
    for first, second in pairwise(continuous):
        if shift := _unseen_jumps(arguments[first], arguments[second]):
            yield risk("unseen_jump", first, np.array([shift]))


def _signs(estimate: Estimate) -> np.ndarray:
    """A few draws of independent signs for its bins."""
    draws = int(np.clip(2**20 // estimate.tally.size, 1, 8)) if estimate.tally.axes else 1
    return np.random.default_rng(0).choice([-1.0, 1.0], (draws, *estimate.tally.shape))


def _unseen_jumps(one: Estimate, other: Estimate) -> float:
    """How far histories that cross a jump in the score may move one mean from the other.

    A jump leaves an abrupt edge in the distribution of the scores. If the scores beside it differ
    between the two by about their spacing or less, few histories are expected to cross, if any.
    """
    jumps = [*_jumps_among_largest(one, other), *_jump_from_zero(one, other)]
    effects = [height * min(crossing, 1) for height, crossing in jumps if crossing < _MOVES]
    return _GRAIN * max(effects, default=0.0) / one.counts.sum()


def _jumps_among_largest(one: Estimate, other: Estimate) -> Iterator[_Jump]:
    size = min(len(one.largest), len(other.largest), int(one.nonzero), int(other.nonzero))
    if size <= _DEEP:
        return
    ours, theirs = one.largest[:size], other.largest[:size]
    edges = list(_gaps(ours))
    if one.nonzero < one.counts.sum() and _is_cut_off(ours, one.nonzero):
        edges.append((0, ours[0]))  # what passes the top may fall to zero
    for edge, height in edges:
        beside, spacing = slice(edge, edge + 3), (ours[edge] - ours[edge + _TOP]) / _TOP
        yield _Jump(height, float(np.median(np.abs(ours[beside] - theirs[beside])) / spacing))


def _is_cut_off(largest: np.ndarray, nonzero: float) -> bool:
    """Whether a tail that thins out ends abruptly. Scores that stay dense have a natural bound."""
    top, deep = largest[0] - largest[_TOP], largest[_TOP] - largest[_DEEP]
    thins_out = _DEEP * largest[0] < _THINNER * nonzero * (top + deep)
    return bool(np.diff(largest[: _TOP + 1]).all() and top < _ABRUPT * deep and thins_out)


def _gaps(largest: np.ndarray) -> Iterator[tuple[int, float]]:
    """The rank of the first score under each gap, and the width of that."""
    steps = -np.diff(largest)
    ranks = np.arange(_TOP // 2, len(steps) - _TOP - 1)
    above = (largest[ranks - _TOP // 2] - largest[ranks]) / (_TOP // 2)
    below = (largest[ranks + 1] - largest[ranks + 1 + _TOP]) / _TOP
    for rank in ranks[steps[ranks] > _GAP * np.maximum(above, below)]:
        if steps[rank + 1 : rank + 1 + _TOP].all():  # scores on a lattice have gaps everywhere
            yield rank + 1, steps[rank]


def _jump_from_zero(one: Estimate, other: Estimate) -> Iterator[_Jump]:
    """Past a threshold, scores begin abruptly and far from zero. Only their moments show that."""
    ours, theirs = _without_zeros(one), _without_zeros(other)
    if ours is None or theirs is None:
        return
    if abs(ours.mean) > _FAR_FROM_ZERO * ours.std and ours.skewness * np.sign(ours.mean) > _SKEWED:
        spacing = _SPACING * ours.std / ours.n
        # Once histories have crossed, they move the mean of the rest by about a spacing each.
        crossing = 1.0 if ours.n != theirs.n else abs(ours.mean - theirs.mean) / spacing
        yield _Jump(float(abs(ours.mean) - ours.std), float(crossing))


def _without_zeros(estimate: Estimate) -> Moments | None:
    """The moments of the other scores, up to the skewness; None without both kinds of score."""
    every, count = estimate.over_histories, estimate.nonzero
    if every is None or not _DEEP < count < every.n:
        return None
    share, mean = count / every.n, every.mean / every.std
    first, second = mean / share, (1 + mean**2) / share
    third = (every.skewness + 3 * mean + mean**3) / share
    if not (variance := second - first**2) > 1e-9 * second:
        return None
    skewness = (third - 3 * first * variance - first**3) / variance**1.5
    std = every.std * np.sqrt(variance)
    return Moments(np.asarray(count), every.std * first, std, skewness, np.asarray(np.nan))
