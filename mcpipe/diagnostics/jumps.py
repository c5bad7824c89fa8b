"""Detects a discontinuity (a jump) in a model, from abrupt edges in its scores' distribution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.moments import Moments

_TOP, DEEP = 20, 200  # ranks among the largest scores
# A tail is cut off if the range of ranks 0 to _TOP is under this times that of ranks _TOP to DEEP.
# An exponential tail gives 1.6.
_ABRUPT = 0.65
_THINNER = 0.8  # a tail thins out if its density is under this times that of all the scores
# Nonzero scores begin at a threshold if their mean is this many standard deviations from zero, and
# they are skewed away from zero by this much.
_FAR_FROM_ZERO, _SKEWED = 2.5, 0.15
_SPACING = 2  # the spacing of n scores at a threshold, in standard deviations divided by n
_GAP = 15  # a gap is this many times as wide as the spacings on either side of it
_MOVES = 4  # an edge that moves by this many spacings is crossed by enough histories


class _Jump(NamedTuple):
    height: float
    crossing: float  # about how many histories would cross it between two terms


def unseen_jump(one: Estimate, other: Estimate) -> float:
    """Return how far one history that crosses a jump could change the difference of two means.

    A jump leaves an abrupt edge in the distribution of the scores. If the scores beside that edge
    differ between the two estimates by about their spacing or less, then few histories or none are
    expected to cross it.
    """
    jumps = [*_jumps_among_largest(one, other), *_jump_from_zero(one, other)]
    effects = [height * min(crossing, 1) for height, crossing in jumps if crossing < _MOVES]
    return max(effects, default=0.0) / one.counts.sum()


def _jumps_among_largest(one: Estimate, other: Estimate) -> Iterator[_Jump]:
    size = min(len(one.largest), len(other.largest), int(one.nonzero), int(other.nonzero))
    if size <= DEEP:
        return
    ours, theirs = one.largest[:size], other.largest[:size]
    edges = list(_gaps(ours))
    if one.nonzero < one.counts.sum() and _is_cut_off(ours, one.nonzero):
        edges.append((0, ours[0]))  # a score that passes the cut-off may drop to zero
    for edge, height in edges:
        beside, spacing = slice(edge, edge + 3), (ours[edge] - ours[edge + _TOP]) / _TOP
        yield _Jump(height, float(np.median(np.abs(ours[beside] - theirs[beside])) / spacing))


def _is_cut_off(largest: np.ndarray, nonzero: float) -> bool:
    """Return whether a thinning tail ends abruptly. A dense one has merely reached its bound."""
    top, deep = largest[0] - largest[_TOP], largest[_TOP] - largest[DEEP]
    thins_out = DEEP * largest[0] < _THINNER * nonzero * (top + deep)
    return bool(np.diff(largest[: _TOP + 1]).all() and top < _ABRUPT * deep and thins_out)


def _gaps(largest: np.ndarray) -> Iterator[tuple[int, float]]:
    """Yield the rank of the first score below each wide gap, and the gap's width."""
    steps = -np.diff(largest)
    ranks = np.arange(_TOP // 2, len(steps) - _TOP - 1)
    above = (largest[ranks - _TOP // 2] - largest[ranks]) / (_TOP // 2)
    below = (largest[ranks + 1] - largest[ranks + 1 + _TOP]) / _TOP
    for rank in ranks[steps[ranks] > _GAP * np.maximum(above, below)]:
        if steps[rank + 1 : rank + 1 + _TOP].all():  # scores on a lattice have gaps everywhere
            yield rank + 1, steps[rank]


def _jump_from_zero(one: Estimate, other: Estimate) -> Iterator[_Jump]:
    """Yield a jump if the nonzero scores begin abruptly, far from zero, as past a threshold.

    Only the largest scores are stored, so this is judged from the moments.
    """
    ours, theirs = _without_zeros(one), _without_zeros(other)
    if ours is None or theirs is None:
        return
    if abs(ours.mean) > _FAR_FROM_ZERO * ours.std and ours.skewness * np.sign(ours.mean) > _SKEWED:
        spacing = _SPACING * ours.std / ours.n
        # Once histories have crossed, they move the mean of the rest by about a spacing each.
        crossing = 1.0 if ours.n != theirs.n else abs(ours.mean - theirs.mean) / spacing
        yield _Jump(float(abs(ours.mean) - ours.std), float(crossing))


def _without_zeros(estimate: Estimate) -> Moments | None:
    """Return the nonzero scores' moments up to the skewness, or None if too few or all score."""
    every, count = estimate.over_histories, estimate.nonzero
    if every is None or not DEEP < count < every.n:
        return None
    share, mean = count / every.n, every.mean / every.std
    first, second = mean / share, (1 + mean**2) / share
    third = (every.skewness + 3 * mean + mean**3) / share
    if not (variance := second - first**2) > 1e-9 * second:
        return None
    skewness = (third - 3 * first * variance - first**3) / variance**1.5
    std = every.std * np.sqrt(variance)
    return Moments(np.asarray(count), every.std * first, std, skewness, np.asarray(np.nan))
