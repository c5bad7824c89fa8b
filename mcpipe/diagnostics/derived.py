"""Checks on results computed from other tallies: quantiles, standard deviations and formulas."""

import math
from collections.abc import Iterator

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.statistics.estimate import Estimate

_FEWEST_BEYOND = 10  # the histories that must lie beyond a quantile
_FEWEST_IN_A_MEAN = 50  # an expected shortfall needs more, since a mean is more skewed than a count
_FOUR_MOMENTS = 0.25  # the Pareto shape from which the squares have no finite variance
_SHAPE_ERRORS = 1.5  # divided by sqrt(scores fitted), a little more than the fitted shape's error


def check_measure(name: str, estimate: Estimate) -> Iterator[Finding]:
    axes = estimate.tally.axes
    if estimate.beyond is not None:
        fewest = _FEWEST_IN_A_MEAN if estimate.certain is None else _FEWEST_BEYOND
        shares = np.ravel(estimate.beyond)
        for share in dict.fromkeys(shares.tolist()):
            if (count := estimate.counts.sum() * share) < fewest - 1e-9:
                numbers = {"value": count, "limit": fewest, "times": math.ceil(fewest / count)}
                yield Finding.of(
                    "few_beyond", name, bins=np.flatnonzero(shares == share), **numbers
                )
    shape, fitted = estimate.tail_fit
    if fitted and shape > (limit := _FOUR_MOMENTS + _SHAPE_ERRORS / math.sqrt(fitted)):
        yield Finding.of("heavy_squares", name, value=1 + 1 / shape, limit=1 + 1 / limit)
    if estimate.near_ties is not None and estimate.near_ties.any():
        yield Finding.of(
            "near_tie", name, bins=np.flatnonzero(estimate.near_ties) if axes else None
        )
    if estimate.correction is not None and estimate.correction.any():
        amount = "" if axes else f", by {float(estimate.correction):+.2g}"
        yield Finding.of("bias_corrected", name, amount=amount)
