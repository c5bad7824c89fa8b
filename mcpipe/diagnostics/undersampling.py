"""What a tally's batches may not show. That need not harm it, but may decide a function of it."""

from collections.abc import Iterator

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.diagnostics.scores import heavy_bins
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import plausible_errors

_UNSEEN = 3.0  # hits that a run may have missed, at 95%
_HEAVY_ERROR = 2.0  # times the stated one; so heavy bins matter if they make 1/4 of a variance


def blind_spots(name: str, estimate: Estimate) -> Iterator[Risk]:
    if estimate.tally.axes and (heavy := heavy_bins(estimate)).any():
        yield Risk(
            Finding.of("uneven_batches", name),
            lambda: (_HEAVY_ERROR * heavy * errors for errors in plausible_errors(estimate)),
        )
    if estimate.grain is not None:
        yield Risk.of(Finding.of("close_quantiles", name), estimate.grain)
    count = count_of(estimate) if (estimate.std_error == 0).any() else None
    if count and (constant := count.rarer == 0).any():
        each = _UNSEEN / count.n / constant.sum()  # the bins that never varied share them
        shift = constant * np.where(count.hits == 0, each, -each)
        yield Risk.of(Finding.of("unseen_outcome", name), shift)
