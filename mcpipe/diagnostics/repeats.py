"""Checks for random numbers that batches, or calls of a function, have in common."""

from collections.abc import Iterator

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.generators.base import Generator
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.repeats import (
    BY_POSITION,
    count_repeats,
    positions_differ,
    repeats_are_suspect,
)

_RICH = 10  # a batch's mean is near normal if this many histories contribute to its variance
_UNLIKELY = 1e-4


def check_repeats(merged: Merged, generator: Generator) -> Iterator[Finding]:
    """Check for batches that repeat one another, which makes the error too small."""
    if generator.reuses_numbers(merged.draws):
        yield Finding.of("generator_outrun", value=merged.draws.sum(), limit=generator.period)
    if copies := max(map(_copies, merged.estimates.values())):
        yield Finding.of("repeated_batches", value=copies, batches=len(merged.histories))
    yield from _check_positions(merged)


def _copies(estimate: Estimate) -> int:
    """Return how many batches repeat another batch's scores, or 0 if chance explains that."""
    each = estimate.batch_moments
    if estimate.copies or each is None or len(each.n) < 3:
        return estimate.copies
    # Integer scores give equal batch means by chance, so only an excess of repeats counts.
    totals = each.mean * each.n
    rich = (each.std > 0) & (each.n >= _RICH * each.kurtosis)
    if not (rich.all() and np.allclose(totals, np.rint(totals), rtol=0, atol=1e-6)):
        return 0
    rows = np.column_stack([each.mean, each.std])
    if not (repeats := count_repeats(rows)):
        return 0
    same = repeats == len(rows) - 1 and len(rows) >= _RICH
    return repeats if same or repeats_are_suspect(rows[:, :1], each.n) else 0


def _check_positions(merged: Merged) -> Iterator[Finding]:
    """Check for noise that is the same in every call. It biases the mean, but adds no error."""
    if (positions := merged.estimates.get(BY_POSITION)) is None:
        return
    names = positions.tally.axes[0].values or ()
    for name, means, errors in zip(names, positions.mean, positions.std_error, strict=True):
        p = positions_differ(means, errors, len(merged.histories))
        if name in merged.estimates and p < _UNLIKELY:
            yield Finding.of("frozen_noise", str(name), value=p, limit=_UNLIKELY)
