"""Checks on formulas in which most of the noise cancels, as with common random numbers.

The remaining error may be mere rounding, or may come from histories too rare for the run to sample.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.diagnostics.jumps import DEEP, unseen_jump
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import replicates_at_once, response

_CANCELS = 0.5  # noise cancels if the error is under this share of that for independent arguments
_ROUNDING = 8  # units in the last place of a mean
_ROUNDING_OF_NOISE = 1e-12  # the rounding inside the model, as a share of the mean's error
_MAGNIFIED = 1e6  # a shift of rounding size is magnified, or it would itself be rounded away
# The effect of two more histories exceeds the error if fewer than four histories cause that error.
_EXTRA_HISTORIES = 2


def is_paired(estimate: Estimate, arguments: Mapping[str, Estimate]) -> bool:
    """Return whether the estimate is a study's formula whose arguments' errors largely cancel."""
    if not (estimate.definition and estimate.definition.formula):
        return False
    variance = np.zeros(estimate.tally.shape)
    for name, argument in arguments.items():
        shifts = np.nan_to_num(argument.std_error) * _signs(argument)
        moves = response(estimate.definition, arguments, {name: shifts})
        with np.errstate(all="ignore"):
            variance += np.square(moves / estimate.std_error).mean(axis=0)
    return bool((variance > _CANCELS**-2).any())


def difference_risks(
    name: str, estimate: Estimate, arguments: Mapping[str, Estimate]
) -> Iterator[Risk]:
    """Yield the risks of rounding and of rare histories, for a formula that `is_paired`."""

    def risk(code: str, argument: str, shifts: np.ndarray, scale: float = 1.0) -> Risk:
        assert estimate.definition
        moves = response(estimate.definition, arguments, {argument: scale * shifts}) / scale
        return Risk(Finding.of(code, name), lambda: [moves])

    for key, argument in arguments.items():
        rounding = _ROUNDING * np.spacing(np.abs(argument.mean))
        rounding = rounding + _ROUNDING_OF_NOISE * np.nan_to_num(argument.std_error)
        yield risk("difference_at_rounding", key, rounding * _signs(argument), _MAGNIFIED)
        if not argument.tally.axes and (count := count_of(argument)) and count.rarer:
            yield risk(
                "few_histories_differ", key, np.array([_EXTRA_HISTORIES * count.step / count.n])
            )
    continuous = [key for key, argument in arguments.items() if len(argument.largest) > DEEP]
    for first, second in pairwise(continuous):
        if shift := _EXTRA_HISTORIES * unseen_jump(arguments[first], arguments[second]):
            yield risk("unseen_jump", first, np.array([shift]))


def _signs(estimate: Estimate) -> np.ndarray:
    """Return a few sets of independent random signs, each with one sign for each bin."""
    draws = min(replicates_at_once(estimate.tally.size), 8) if estimate.tally.axes else 1
    return np.random.default_rng(0).choice([-1.0, 1.0], (draws, *estimate.tally.shape))
