"""The jackknife over batches, which gives the errors and biases of functions of tallies' means."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import BatchSums, Estimate
from mcpipe.statistics.moments import along_first
from mcpipe.statistics.quality import steadiest_error
from mcpipe.statistics.tally import Derived

_BIAS_THAT_MATTERS = 0.2  # standard errors
_KINK_THAT_MATTERS = 0.1  # in standard errors, when the arguments move by _FAR
_NEAR, _FAR = 0.02, 2.0  # a small and a large step of the arguments, in their standard errors


class Chunk(NamedTuple):
    """The means of some consecutive batches."""

    histories: np.ndarray
    means: Mapping[str, np.ndarray]  # by tally
    counts: Mapping[str, np.ndarray]  # the number of histories in each of those means


def jackknife(
    derived: Mapping[str, Derived],
    known: Mapping[str, Estimate],
    n: int,
    chunks: Iterable[Chunk],
    keep_values: int,
) -> dict[str, Estimate]:
    """Estimate each `derived` function from the `known` tallies, which have `n` histories.

    Batch i has the influence d_i = (n / n_i - 1) (f(all) - f(all but i)). For a linear f that is
    f(x_i) - f(mean), so the batch formula on the d_i is also right for unequal batches. The mean of
    the d_i is Quenouille's bias correction.
    """

    def without_each(estimate: Estimate, means: np.ndarray, counts: np.ndarray) -> np.ndarray:
        share = counts / np.maximum(estimate.counts.sum() - counts, 1)
        return estimate.mean + along_first(share, means) * (estimate.mean - means)

    sums = {name: BatchSums(definition.tally, keep_values) for name, definition in derived.items()}
    with np.errstate(all="ignore"):
        whole = _evaluate(derived, {name: np.asarray(e.mean)[None] for name, e in known.items()})
        for histories, means, counts in chunks:
            share = histories / np.maximum(n - histories, 1)
            others = {k: without_each(known[k], means[k], counts[k]) for k in known}
            for name, values in _evaluate(derived, others).items():
                sums[name].add(histories, (whole[name] - values) / along_first(share, values))
        estimates = {name: moves.estimate() for name, moves in sums.items()}
        kinks = _kink_biases(derived, known, whole)
        for name, estimate in estimates.items():
            error, correction = estimate.std_error, estimate.mean
            rounding = 1e-9 * np.abs(whole[name][0])
            tied = np.abs(kinks.get(name, 0)) > _KINK_THAT_MATTERS * error + rounding
            estimate.near_ties = tied
            # Where a function has a kink, the correction is as noisy as the value.
            wanted = ~tied & (np.abs(correction) > _BIAS_THAT_MATTERS * error + rounding)
            estimate.correction = np.where(wanted & derived[name].formula, correction, 0)
            estimate.mean = whole[name][0] + estimate.correction
            estimate.needs, estimate.definition = derived[name].needs, derived[name]
            if estimate.batch_means is not None:
                estimate.batch_means += estimate.mean - correction
    _mark_functions_of_counts(estimates, known)
    return estimates


def _mark_functions_of_counts(
    functions: Mapping[str, Estimate], known: Mapping[str, Estimate]
) -> None:
    """Mark the functions whose arguments are all counts, and give them a binomial error."""
    counts = {name: e for name, e in known.items() if not e.tally.axes and count_of(e)}
    for name, function in functions.items():
        if not counts.keys() >= set(function.needs):
            continue
        function.of_counts, counts[name] = True, function
        varying = [counts[need] for need in function.needs if counts[need].std_error > 0]
        if len(varying) == 1:  # a percentage, say, should get the same quality as its count
            ratio = steadiest_error(varying[0]) / varying[0].std_error
            function.binomial_error = ratio * function.std_error


@np.errstate(all="ignore")
def response(
    formula: Derived, arguments: Mapping[str, Estimate], shifts: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return the first-order change of a formula for each of its arguments' `shifts`.

    The alternative shifts run along the first axis.
    """
    count = len(next(iter(shifts.values())))
    still = {k: np.broadcast_to(e.mean, (count, *e.tally.shape)) for k, e in arguments.items()}
    moved = still | {name: still[name] + _NEAR * shift for name, shift in shifts.items()}
    before, after = (_evaluate({"": formula}, means)[""] for means in (still, moved))
    return np.nan_to_num(after - before) / _NEAR


def _evaluate(
    derived: Mapping[str, Derived], arguments: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Evaluate the functions in order, for replicates that run along the first axis."""
    values = {name: np.moveaxis(array, 0, -1) for name, array in arguments.items()}
    for name, definition in derived.items():
        values[name] = np.array(definition.function(values))
    return {name: np.moveaxis(values[name], -1, 0) for name in derived}


def _kink_biases(
    derived: Mapping[str, Derived], known: Mapping[str, Estimate], whole: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Estimate the bias that noise causes at a function's kinks, as where `max` changes branch.

    Smooth curvature gives a bias proportional to the squared step, so the bias at a small step is
    scaled up and subtracted from that at a large step.
    """
    kinked: set[str] = set()
    for name, definition in derived.items():
        if definition.kinked or kinked.intersection(definition.needs):
            kinked.add(name)
    if not kinked:
        return {}
    size = sum(estimate.tally.size for estimate in known.values())
    at_once, rng = replicates_at_once(size), np.random.default_rng(0)
    rounds = min(64 // at_once, 8)
    biases = {name: np.zeros(derived[name].tally.shape) for name in kinked}
    for _ in range(rounds):
        signs = rng.standard_normal((at_once, max(len(e.counts) for e in known.values())))
        noise = {name: _noise(estimate, signs, rng) for name, estimate in known.items()}
        for step in (_FAR, -_FAR, _NEAR, -_NEAR):
            moved = _evaluate(derived, {k: known[k].mean + step * noise[k] for k in known})
            weight = 1 if abs(step) == _FAR else -((_FAR / _NEAR) ** 2)
            for name in kinked:
                shift = np.nan_to_num(moved[name] - whole[name]).mean(axis=0)
                biases[name] += weight * shift / (2 * rounds)
    return biases


def replicates_at_once(size: int) -> int:
    """Return how many replicates of `size` values to evaluate together, to bound the memory."""
    return int(np.clip(2**20 // size, 1, 64))


def plausible_errors(estimate: Estimate) -> Iterator[np.ndarray]:
    """Yield up to 64 random deviations that the estimate's mean might have, a few at a time."""
    at_once, rng = replicates_at_once(estimate.tally.size), np.random.default_rng(0)
    for _ in range(min(64 // at_once, 16)):
        yield _noise(estimate, rng.standard_normal((at_once, len(estimate.counts))), rng)


def _noise(estimate: Estimate, signs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return random deviations of the mean, correlated like the batch means if those are kept."""
    if estimate.batch_means is None:
        return estimate.std_error * rng.standard_normal((len(signs), *estimate.tally.shape))
    counts = estimate.counts
    weights = signs[:, : len(counts)] * np.sqrt(counts / counts.sum() / max(len(counts) - 1, 1))
    return np.tensordot(weights, estimate.batch_means - estimate.mean, 1)
