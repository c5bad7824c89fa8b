"""Records measured CPU times, and cuts requests for batches down to what a `budget` allows."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcpipe.analysis.case_result import CaseResult
from mcpipe.analysis.rounds.schedule import BatchRequest, Item, Priority
from mcpipe.statistics.search import FEWEST

_SHORTEST = 1e-5  # the least time that a batch is charged, in seconds
_AS_GOOD_AS_SPENT = 0.02  # a smaller fraction of the budget is not worth another round
# Times vary, so a round spends at most _STAGE of the time that is left, until less than _LITTLE of
# the budget remains.
_STAGE, _LITTLE = 0.7, 0.2


class Timing(NamedTuple):
    """CPU seconds of a case's first batches."""

    total: float  # with its training
    per_batch: float  # the lower median, since a first batch may compile or import


class Timings:
    """The recorded CPU times. Only the first measurement counts, so a rerun decides the same."""

    def __init__(self, recorded: Mapping[str, Sequence[float]] | None = None) -> None:
        self.record = {key: Timing(*timing) for key, timing in (recorded or {}).items()}

    def of(self, result: CaseResult) -> Timing:
        merged = result.merged
        seconds = np.maximum(merged.cpu_seconds, _SHORTEST)
        key = f"{result.case.fingerprint}: {len(seconds)} x {merged.histories[0]}"
        total, typical = (
            seconds.sum() + merged.training_seconds,
            np.sort(seconds)[(len(seconds) - 1) // 2],
        )
        return self.record.setdefault(key, Timing(float(total), float(typical)))


def affordable(
    requests: Sequence[BatchRequest],
    current: Mapping[Item, int],
    seconds_each: Callable[[Item], float],
    left: float,
    budget: float,
) -> dict[Item, int]:
    """Return the new numbers of batches that the time `left` allows, or none if it is spent.

    Only the requests of the highest priority are served. If the time is too short for them, each
    gets the same fraction of the batches that it would need in the end. All errors then miss their
    goals by the same factor.
    """
    if left <= _AS_GOOD_AS_SPENT * budget:
        return {}
    priority = min(request.priority for request in requests)
    requests = [request for request in requests if request.priority == priority]
    has = np.array([current.get(request.item, 0) for request in requests])
    now = np.array([request.now for request in requests])
    eventually = np.maximum([request.eventually for request in requests], now)
    prices = np.array([seconds_each(request.item) for request in requests])

    def at(share: float) -> np.ndarray:
        counts = np.floor(share * eventually)
        return np.where(counts < FEWEST, has, np.maximum(counts, has))

    def within(seconds: float) -> np.ndarray:
        low, high = -60.0, 0.0  # logarithms of the share
        if (at(1) - has) @ prices <= seconds:
            return now
        for _ in range(60):
            middle = (low + high) / 2
            fits = (at(math.exp(middle)) - has) @ prices <= seconds
            low, high = (middle, high) if fits else (low, middle)
        return np.minimum(at(math.exp(low)), now)

    counts = within(left)
    if left > _LITTLE * budget and (counts - has) @ prices > _STAGE * left:
        staged = within(_STAGE * left)
        counts = staged if (staged > has).any() else counts
    return {
        request.item: int(n)
        for request, n, before in zip(requests, counts, has, strict=True)
        if n > before
    }


def seconds_needed(
    requests: Sequence[BatchRequest],
    current: Mapping[Item, int],
    seconds_each: Callable[[Item], float],
) -> float:
    """Return the further CPU time that the stated errors need, or inf if it is not yet known."""
    if any(request.priority == Priority.NEEDED for request in requests):
        return math.inf
    return sum(
        (max(request.eventually, request.now) - current.get(request.item, 0))
        * seconds_each(request.item)
        for request in requests
        if request.priority == Priority.FOR_AN_ERROR
    )
