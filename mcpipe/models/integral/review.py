"""What probes of the integrand say about a merged result."""

import numpy as np

from mcpipe.diagnostics.finding import Review
from mcpipe.models.base import Results
from mcpipe.models.integral.methods import Estimator
from mcpipe.models.probes import find_unseen, hidden_step

_TALLY = "integral"


def probe(estimator: Estimator, results: Results, size: int, found: Review) -> None:
    """Add to `found`. The estimator must have been trained. Each probe takes `size` evaluations."""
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
    unseen = find_unseen(lambda u: estimator.reach(u, n), f.dimensions, results, _TALLY, size)
    if unseen.light:
        found.light_tails.add(_TALLY)
    if unseen.place is not None:
        weight = float(f"{abs(unseen.weight):.1g}")
        more = "more" if unseen.weight > 0 else "less"
        near = f.domain.coordinates(unseen.place, digits=3)
        where = ", ".join([*near[:6], "..."] if len(near) > 6 else near)
        found.add(estimator.missed_region, value=weight, more=more, place=where)
