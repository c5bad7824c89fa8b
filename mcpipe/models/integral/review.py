"""Probes an integrand after the merge, for steps and regions that the run did not sample."""

import numpy as np

from mcpipe.diagnostics.finding import Review
from mcpipe.models.base import Results
from mcpipe.models.integral.methods import Estimator
from mcpipe.models.probes import find_unsampled, hidden_step

_TALLY = "integral"


def probe(estimator: Estimator, results: Results, size: int, found: Review) -> None:
    """Add the probes' findings to `found`. Each probe takes about `size` evaluations.

    The estimator must have been trained.
    """
    f, n = estimator.f, int(results.histories.max())
    divisions = estimator.divisions(n)
    if divisions is not None and (
        step := hidden_step(estimator.mapped_f, divisions, results, _TALLY, size)
    ):
        axis, place = step
        where = f.domain.coordinates(estimator.mapped(np.full((f.dimensions, 1), place)))[axis]
        found.add("step_in_integrand", place=where)
    if _TALLY not in results.largest:
        return
    unsampled = find_unsampled(
        lambda u: estimator.magnitude_and_density(u, n), f.dimensions, results, _TALLY, size
    )
    if unsampled.light:
        found.light_tails.add(_TALLY)
    if unsampled.place is not None:
        weight = float(f"{abs(unsampled.weight):.1g}")
        more = "more" if unsampled.weight > 0 else "less"
        near = f.domain.coordinates(unsampled.place, digits=3)
        where = ", ".join([*near[:6], "..."] if len(near) > 6 else near)
        found.add(estimator.missed_region, value=weight, more=more, place=where)
