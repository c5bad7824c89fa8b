"""Risks from outcomes that a run sampled too rarely.

Such a risk may be harmless to the tally itself, and yet dominate a function of it.
"""

from collections.abc import Iterator

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.diagnostics.scores import heavy_bins
from mcpipe.statistics.counts import count_of
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.jackknife import plausible_errors

_UNSEEN = 3.0  # the 95% upper limit on the expected hits, when none was seen
# A heavy-tailed bin's true error is taken as this times the stated one, so such bins matter if they
# cause a quarter of a function's variance.
_HEAVY_ERROR = 2.0


def undersampling_risks(name: str, estimate: Estimate) -> Iterator[Risk]:
    """Yield the risks from heavy-tailed bins, close quantiles, and outcomes that never occurred."""
    if estimate.tally.axes and (heavy := heavy_bins(estimate)).any():
        yield Risk(
            Finding.of("uneven_batches", name),
            lambda: (_HEAVY_ERROR * heavy * errors for errors in plausible_errors(estimate)),
        )
    if estimate.grain is not None:
        yield Risk.of(Finding.of("close_quantiles", name), estimate.grain)
    count = count_of(estimate) if (estimate.std_error == 0).any() else None
    if count and (constant := count.rarer == 0).any():
        each = _UNSEEN / count.n / constant.sum()  # the constant bins share the unseen hits
        shift = constant * np.where(count.hits == 0, each, -each)
        yield Risk.of(Finding.of("unseen_outcome", name), shift)
