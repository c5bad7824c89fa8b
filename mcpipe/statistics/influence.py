"""What a formula takes over from single bins of its arguments, by how far they can move it.

A scalar with a verdict of its own hands that on whole. One weak bin must not condemn a sum.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate

# From a tally's name and shifts of its mean along a first axis: how far each function moves.
Response = Callable[[str, np.ndarray], Mapping[str, np.ndarray]]

_HEAVY_SHARE = 0.25  # of a function's variance
_UNSEEN = 3.0  # hits that a run may have missed, at 95%


def heavy_bins(estimate: Estimate) -> np.ndarray:
    """Those whose tail is not shown to be light. A count has no tail."""
    heavy = np.zeros(estimate.tally.shape, bool)
    if estimate.uneven_batches is not None:
        heavy |= estimate.uneven_batches
    if heavy.any() and (count := count_of(estimate)):
        heavy &= np.isnan(count.hits)
    return heavy


def inherit(
    functions: Mapping[str, Estimate],
    known: Mapping[str, Estimate],
    response: Response,
    noise: Callable[[Estimate], Iterator[np.ndarray]],
) -> None:
    """Mark the functions' bins that rest on heavy tails, or on what a few histories decide."""
    variances = {name: np.zeros(estimate.tally.shape) for name, estimate in functions.items()}
    for need, argument in known.items():
        if argument.tally.axes and (heavy := heavy_bins(argument)).any():
            rounds = [response(need, errors * heavy) for errors in noise(argument)]
            for name in functions:
                variances[name] += np.mean([np.square(r[name]).mean(axis=0) for r in rounds], 0)
        for shift, reason in _blind_spots(argument):
            moves = response(need, shift[None])
            for name, estimate in functions.items():
                swayed = (np.abs(moves[name][0]) > estimate.std_error) & (estimate.std_error > 0)
                estimate.doubts |= dict.fromkeys(np.flatnonzero(swayed).tolist(), reason)
    for name, estimate in functions.items():
        estimate.uneven_batches = variances[name] > _HEAVY_SHARE * np.square(estimate.std_error)


def _blind_spots(estimate: Estimate) -> Iterator[tuple[np.ndarray, str]]:
    """Shifts of its mean that its batches may not show, and what to say if one matters."""
    if estimate.grain is not None:
        reason = (
            "it compares quantiles that only a few histories tell apart; widen the step between "
            "them, or run more"
        )
        yield estimate.grain, reason
    if not (estimate.std_error == 0).any():
        return
    count = count_of(estimate)
    if count and (count.rarer == 0).any():
        constant = count.rarer == 0
        each = _UNSEEN / count.n / constant.sum()  # the bins that never varied share them
        reason = (
            f"it hangs on an outcome of {estimate.tally.long_name} that no history had; run more, "
            "or sample where that happens"
        )
        yield constant * np.where(count.hits == 0, each, -each), reason
