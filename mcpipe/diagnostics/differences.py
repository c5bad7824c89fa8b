"""Checks on a study's formulas in which most of the noise cancels, as under common random numbers.

What is left may be rounding, or may come from a few histories that the run has hardly seen.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import response

_CANCELS = 0.5  # of the error that independent arguments would give
_ROUNDING = 8  # units in the last place of a mean
_ROUNDING_OF_NOISE = 1e-12  # of its error, for what is lost inside the model
_MAGNIFIED = 1e6  # since a formula cannot respond to a shift that is itself rounded away
_GRAIN = 2  # histories; their effect exceeds the error if fewer than four make that
_TOP, _DEEP = 20, 200  # ranks among the largest scores
_ABRUPT = 0.65  # the first ranks' extent over the others'; 1.6 for an exponential tail
_GAP = 15  # times the spacings on either side
_MOVES = 6  # spacings, from which an edge is seen to move with its scores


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

    A jump leaves an abrupt edge among the largest scores. If the scores beside it differ between
    the two by about their spacing or less, few histories are expected to cross, if any.
    """
    size = min(len(one.largest), len(other.largest), int(one.nonzero), int(other.nonzero))
    ours, theirs, n = one.largest[:size], other.largest[:size], one.counts.sum()
    if size <= _DEEP:
        return 0.0
    worst = 0.0
    for edge, jump in _edges(ours, has_zeros=one.nonzero < n):
        beside = slice(edge, edge + 3)
        spacing = (ours[edge] - ours[edge + _TOP]) / _TOP
        expected = np.median(np.abs(ours[beside] - theirs[beside])) / spacing
        if expected < _MOVES:
            worst = max(worst, jump * _GRAIN * min(expected, 1) / n)
    return worst


def _edges(scores: np.ndarray, has_zeros: bool) -> Iterator[tuple[int, float]]:
    """The rank of each score that is the last before a jump, and the height of that jump."""
    steps = -np.diff(scores)
    top, deep = scores[0] - scores[_TOP], scores[_TOP] - scores[_DEEP]
    if has_zeros and steps[:_TOP].all() and top < _ABRUPT * deep:
        yield 0, scores[0]
    ranks = np.arange(_TOP // 2, len(steps) - _TOP - 1)
    above = (scores[ranks - _TOP // 2] - scores[ranks]) / (_TOP // 2)
    below = (scores[ranks + 1] - scores[ranks + 1 + _TOP]) / _TOP
    for rank in ranks[steps[ranks] > _GAP * np.maximum(above, below)]:
        if steps[rank + 1 : rank + 1 + _TOP].all():  # scores on a lattice have gaps everywhere
            yield rank + 1, steps[rank]
