"""Joins two independent runs at one draw of the uncertain inputs into one batch.

Each run is a half of the batch. The halves share the draw and nothing else, so their difference is
pure Monte Carlo noise.
"""

from dataclasses import replace

import numpy as np

from mcpipe.statistics.batches import LARGEST_KEPT, MOMENTS, Batches, joined_tallies, statistics_of
from mcpipe.statistics.moments import Moments, merge
from mcpipe.statistics.tally import Tally


def half_sizes(histories: int) -> tuple[int, int]:
    return histories - histories // 2, histories // 2


def halved(tally: Tally) -> Tally:
    """Return the tally as a paired batch stores it.

    The histories of such a batch share its draw of the inputs, so only whole batches are
    independent.
    """
    has_moments = tally.independent or tally.chain
    return replace(tally, independent=False, chain=False, halved=True, clustered=has_moments)


def joined_halves(index: int, first: Batches, second: Batches) -> Batches:
    """Join two runs into the batch with the number `index`."""
    tallies = joined_tallies(first.tallies, second.tallies)
    a, b = (half.with_only(tallies, fill=0.0) for half in (first, second))
    values: dict[tuple[str, str], np.ndarray] = {}
    for name, tally in tallies.items():
        found = _statistics(name, a, b)
        values |= {(name, each): found[each] for each in statistics_of(halved(tally))}
    later = [replace(each, history=each.history + int(a.histories[0])) for each in b.incidents]
    return replace(
        a,
        first=index,
        histories=a.histories + b.histories,
        cpu_seconds=a.cpu_seconds + b.cpu_seconds,
        draws=a.draws + b.draws,
        tallies={name: halved(tally) for name, tally in tallies.items()},
        values=values,
        findings=tuple(dict.fromkeys(a.findings + b.findings)),
        incidents=tuple(replace(each, batch=index) for each in (*a.incidents, *later)),
    )


def _statistics(name: str, a: Batches, b: Batches) -> dict[str, np.ndarray]:
    ours, theirs = (
        {each: half.values[name, each] for each in statistics_of(half.tallies[name])}
        for half in (a, b)
    )
    n, m = int(a.counts(name)[0]), int(b.counts(name)[0])
    found = dict(ours if n else theirs)
    gap = (ours["mean"] - theirs["mean"]) * bool(n and m)
    if n and m:
        found["mean"] = ours["mean"] - gap * m / (n + m)
        if "std" in found:
            moments = merge(*(_single(half, name) for half in (a, b)))
            found |= {each: np.asarray(getattr(moments, each))[None] for each in MOMENTS[1:]}
        if "least" in found:
            found["least"] = np.minimum(ours["least"], theirs["least"])
            found["most"] = np.maximum(ours["most"], theirs["most"])
    if "largest" in found:
        both = np.hstack([ours["largest"], theirs["largest"]])
        found["largest"] = -np.sort(-both)[:, :LARGEST_KEPT]
        found["nonzero"] = ours["nonzero"] + theirs["nonzero"]
    if "dropped_count" in found:
        found["dropped_count"] = count = ours["dropped_count"] + theirs["dropped_count"]
        total = sum(half["dropped_count"] * half["dropped_mean"] for half in (ours, theirs))
        found["dropped_mean"] = total / np.maximum(count, 1)
    return found | {"half_gap": gap, "first_half": np.full(gap.shape, float(n))}


def _single(batch: Batches, name: str) -> Moments:
    return Moments(*(np.asarray(each[0]) for each in batch.moments(name)))


def first_half_counts(batches: Batches, name: str) -> np.ndarray:
    """Return how many histories gave the tally a value in each batch's first run."""
    if (counts := batches.values.get((name, "first_half"))) is None:
        return batches.histories - batches.histories // 2
    return counts.reshape(len(batches), -1).max(axis=1)
