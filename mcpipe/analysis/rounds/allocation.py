"""Requests batches for a `target`, either case by case or jointly for a tally across cases.

For a tally across cases, let V_i be the variance that one batch of case i causes in it, and C_i the
cost of that batch. The cheapest allocation gives case i a number of batches proportional to
sqrt(V_i / C_i). With levels as the cases, that is Giles's multilevel Monte Carlo.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.joint import Quantity
from mcpipe.analysis.rounds.schedule import BatchRequest, Priority
from mcpipe.analysis.target import MOST_GROWTH, TargetStatus
from mcpipe.statistics.estimate import Estimate
from mcpipe.study.questions import Target

# Aiming past the target keeps lucky batches from ending the run. The variances come from many
# cases' histories together, so a small margin serves.
_MARGIN = 1.06
_ONE_STEP = 2.5  # if the cost grows by at most this factor, one round goes all the way
_NEARLY_ALL = 0.8  # of a variance
_OUT_OF_REACH = 1e-4  # a target without an error aims at this fraction of the worst error


def with_error_goal(target: Target, estimates: Sequence[Estimate]) -> Target:
    """Give a target that states no error a common one, so small that no budget reaches it.

    That error is relative, unless some value may be zero or the values differ in sign.
    """
    if not target.states_no_error or not estimates:
        return target
    means = np.concatenate([np.ravel(estimate.mean) for estimate in estimates])
    errors = np.concatenate([np.ravel(estimate.std_error) for estimate in estimates])
    signed = any(e.batch_means is not None and (e.batch_means < 0).any() for e in estimates)
    means, errors = means[errors > 0], errors[errors > 0]
    if not len(means):
        return target.model_copy(update={"absolute_error": 1.0})
    if signed and ((np.abs(means) < 4 * errors).any() or means.min() < 0 < means.max()):
        return target.model_copy(update={"absolute_error": _OUT_OF_REACH * errors.max()})
    worst = (errors / np.maximum(np.abs(means), errors)).max()
    return target.model_copy(update={"relative_error": _OUT_OF_REACH * worst})


def requests_of_cases(
    target: Target, results: Mapping[int, CaseResult], most: Mapping[int, int]
) -> Iterator[BatchRequest]:
    """Request batches for each case, until its own tally is precise enough or it has the `most`."""
    priority = Priority.OPEN if target.states_no_error else Priority.FOR_AN_ERROR
    having = [o.merged.estimates for o in results.values() if target.tally in o.merged.estimates]
    target = with_error_goal(target, [estimates[target.tally] for estimates in having])
    for index, result in results.items():
        status = TargetStatus.of(target, result.merged, most[index])
        if now := status.next_count():
            need = status.batches + status.more
            if math.isnan(need):  # nothing has scored yet, so treat it as the least precise case
                need = status.batches / _OUT_OF_REACH**2 if priority == Priority.OPEN else now
            yield BatchRequest(index, now, need, priority)


def joint_requests(
    target: Target,
    quantities: Sequence[Quantity],
    results: Mapping[int, CaseResult],
    cost_of: Callable[[CaseResult], float],
    most: Mapping[int, int],
) -> Iterator[BatchRequest]:
    """Request batches for a tally across cases, which has one quantity for each of its points.

    Each case gets the largest number that any of the quantities needs from it.
    """
    priority = Priority.OPEN if target.states_no_error else Priority.FOR_AN_ERROR
    target = with_error_goal(target, [quantity.estimate for quantity in quantities])
    indices = {id(result): index for index, result in results.items()}
    wanted: dict[int, tuple[int, float]] = {}
    for quantity in quantities:
        random = [result for result in quantity.results if not result.case.deterministic]
        costs = dict.fromkeys(quantity.streams, 0.0)  # cases on one stream grow together
        limits = dict(quantity.streams)
        for result in random:
            costs[result.case.stream_key] += cost_of(result)
            limits[result.case.stream_key] = most[indices[id(result)]]
        by_stream = _allocate(target, quantity, costs, np.array(list(limits.values())))
        for result in random if by_stream else ():
            index = indices[id(result)]
            pairs = zip(wanted.get(index, (0, 0)), by_stream[result.case.stream_key], strict=True)
            now, eventually = map(max, pairs)
            wanted[index] = int(now), eventually
    for index, (now, eventually) in wanted.items():
        if now > len(results[index].merged.histories):
            yield BatchRequest(index, now, eventually, priority)


def _allocate(
    target: Target, quantity: Quantity, costs: Mapping[str, float], most: np.ndarray
) -> dict[str, tuple[int, float]]:
    """Return each stream's number of batches after the next round, and the predicted final one."""
    estimate = quantity.estimate
    if quantity.deterministic or not np.isfinite(estimate.mean + estimate.std_error).any():
        return {}
    has = np.array(list(quantity.streams.values()), float)
    if not np.any(estimate.std_error > 0):
        grown = np.minimum(MOST_GROWTH * has, most) if not np.any(estimate.mean != 0) else has
        return {stream: (int(n), n) for stream, n in zip(costs, grown, strict=True)}
    shares = np.array([np.ravel(each) for each in quantity.variances().values()])
    reported = np.square(np.ravel(estimate.std_error))
    allowed = np.square(np.ravel(target.allowed(estimate.mean)) + np.zeros(len(reported)))
    with np.errstate(all="ignore"):
        excess = np.where(reported > 0, np.maximum(reported, shares.sum(axis=0)) / allowed, 0)
    worst = int(np.nanargmax(excess))
    # While the noise is large, a root's interpolation error is only roughly known, and often
    # vanishes with more batches. It ends the run only once it makes up nearly all of the error.
    floor = quantity.least_error**2
    out_of_reach = floor >= allowed[worst] and floor >= _NEARLY_ALL * reported[worst]
    if excess[worst] <= 1 or out_of_reach or not shares[:, worst].any():
        return {}
    # The sum of the streams' parts is steadier than the jackknife, unless that is far above it.
    variances = shares[:, worst] / shares[:, worst].sum() / allowed[worst]
    steady = shares[:, worst].sum()
    close = steady <= allowed[worst] * _MARGIN or reported[worst] > 2 * steady
    variances *= max(reported[worst], steady) if close else steady
    prices = np.array(list(costs.values()))
    eventually = _cheapest(variances * has, prices, has, most)
    if eventually @ prices > _ONE_STEP * (has @ prices):  # learn the variances better first
        now = np.clip(eventually / 2, has, MOST_GROWTH * has)
        now = now if (np.minimum(now, most) >= has + 1).any() else eventually
    else:
        now = eventually
    now = np.minimum(np.ceil(now), most)
    return {stream: (int(a), b) for stream, a, b in zip(costs, now, eventually, strict=True)}


def _cheapest(
    variances: np.ndarray, prices: np.ndarray, has: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Return the cheapest numbers of batches for which sum(variances / batches) is 1 / _MARGIN.

    No stream gets fewer batches than it already `has`.
    """
    fixed = (has >= most) | (variances == 0)
    while not fixed.all():
        room = 1 / _MARGIN - (variances / has)[fixed].sum()
        if room <= 0:  # the cases that cannot grow are too noisy by themselves
            break
        best = np.sqrt(variances / prices) * np.sqrt(variances * prices)[~fixed].sum() / room
        if (best >= has)[~fixed].all():
            return np.where(fixed, has, best)
        fixed |= best < has
    return has
