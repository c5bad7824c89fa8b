"""What a `target` wishes for: each case by itself, or batches shared among the cases of one tally.

For a function of cases, let V_i be the variance that one batch of case i causes in it, and C_i the
cost of that batch. The cheapest numbers of batches go as sqrt(V_i / C_i). With levels as the cases,
that is Giles's multilevel Monte Carlo.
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
_ONE_STEP = 2.5  # the growth in cost up to which a round goes all the way
_OUT_OF_REACH = 1e-4  # of the worst error: what an open target aims for


def with_an_error(target: Target, estimates: Sequence[Estimate]) -> Target:
    """An open target aims at one error for all, which no budget reaches.

    That error is relative, unless some value may be zero or they differ in sign.
    """
    if not target.is_open or not estimates:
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
    target: Target, outcomes: Mapping[int, CaseResult], most: Mapping[int, int]
) -> Iterator[BatchRequest]:
    """Each case runs until its own tally is precise enough, or it has the `most` batches."""
    urgency = Priority.OPEN if target.is_open else Priority.FOR_AN_ERROR
    having = [o.merged.estimates for o in outcomes.values() if target.tally in o.merged.estimates]
    target = with_an_error(target, [estimates[target.tally] for estimates in having])
    for index, outcome in outcomes.items():
        standing = TargetStatus.of(target, outcome.merged, most[index])
        if now := standing.next_count():
            need = standing.batches + standing.more
            if math.isnan(need):  # nothing has scored, which is as bad as the worst
                need = standing.batches / _OUT_OF_REACH**2 if urgency == Priority.OPEN else now
            yield BatchRequest(index, now, need, urgency)


def joint_requests(
    target: Target,
    quantities: Sequence[Quantity],
    outcomes: Mapping[int, CaseResult],
    cost_of: Callable[[CaseResult], float],
    most: Mapping[int, int],
) -> Iterator[BatchRequest]:
    """A case gets the most that any of the quantities needs of it."""
    urgency = Priority.OPEN if target.is_open else Priority.FOR_AN_ERROR
    target = with_an_error(target, [quantity.estimate for quantity in quantities])
    indices = {id(outcome): index for index, outcome in outcomes.items()}
    wanted: dict[int, tuple[int, float]] = {}
    for quantity in quantities:
        random = [outcome for outcome in quantity.outcomes if not outcome.case.deterministic]
        costs = dict.fromkeys(quantity.streams, 0.0)  # cases on one stream grow together
        limits = dict(quantity.streams)
        for outcome in random:
            costs[outcome.case.stream_key] += cost_of(outcome)
            limits[outcome.case.stream_key] = most[indices[id(outcome)]]
        by_stream = _allocate(target, quantity, costs, np.array(list(limits.values())))
        for outcome in random if by_stream else ():
            index = indices[id(outcome)]
            pairs = zip(wanted.get(index, (0, 0)), by_stream[outcome.case.stream_key], strict=True)
            now, eventually = map(max, pairs)
            wanted[index] = int(now), eventually
    for index, (now, eventually) in wanted.items():
        if now > len(outcomes[index].merged.histories):
            yield BatchRequest(index, now, eventually, urgency)


def _allocate(
    target: Target, quantity: Quantity, costs: Mapping[str, float], most: np.ndarray
) -> dict[str, tuple[int, float]]:
    """For each stream: its batches after the next round, and in the end."""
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
    if (
        excess[worst] <= 1
        or quantity.least_error**2 >= allowed[worst]
        or not shares[:, worst].any()
    ):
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
    """The batches at which sum(variances / batches) is 1, given that none are taken back."""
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
