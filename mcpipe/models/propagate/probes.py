"""Probes of the outputs after a run.

They look for a step that a design resolves badly, for a region that the run did not sample, and for
a mistake in a control's stated mean.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mcpipe.designs.basic import Design
from mcpipe.designs.choice import design_for
from mcpipe.diagnostics.finding import Review
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.base import Results
from mcpipe.models.probes import (
    PROBES,
    find_unsampled,
    hidden_step,
    most_evaluations,
    not_probed,
    probe_size,
)
from mcpipe.models.propagate.estimator import Estimator
from mcpipe.models.propagate.inputs import Inputs

_CHECK_POINTS, _CHECK_REPLICATES = 4096, 16
_MOST_CHECKED = 1000  # a control's mean is not probed in more dimensions than this

Score = Callable[[str, np.ndarray], np.ndarray]  # gives a tally's scores at points of the cube


def probe(
    estimator: Estimator, design: Design, score: Score, results: Results, found: Review
) -> None:
    params, inputs = estimator.params, estimator.inputs
    divisions = design.divisions(int(results.histories.max()))
    probes, needed = PROBES * len(params.tallied), divisions is not None
    size = probe_size(
        int(results.histories.sum()),
        results.probes,
        inputs.dimensions,
        probes,
        params.calls_user_code or _has_slow_quantiles(inputs),
        needed,
    )
    # Plain draws can be far quicker than the quantiles that a probe needs.
    if params.method == "plain" and _has_slow_quantiles(inputs) and results.probes is None:
        size = 0
    if not size:
        found.findings += not_probed(probes, params.tallied if needed else [])
        return
    for name in params.tallied:
        f = partial(score, name)
        step = None
        if divisions is not None:
            step = hidden_step(f, divisions[: inputs.dimensions], results, name, size)
        if step:
            axis, place = step
            found.add("step_in_input", name, value=place, input=inputs.owner(axis))
        elif name in results.largest and results.largest[name][0] > 0:
            unsampled = find_unsampled(
                partial(_magnitude_and_density, f), inputs.dimensions, results, name, size
            )
            if unsampled.light:
                found.light_tails.add(name)
            if unsampled.place is not None:
                larger = "larger" if unsampled.weight > 0 else "smaller"
                found.add("missed_scores", name, value=abs(unsampled.weight), larger=larger)
            _doubt_spread(f"{name}_sd", unsampled.variance, results, found)


def most_probe_evaluations(
    estimator: Estimator, design: Design, histories: int, allowed: int | None
) -> int:
    """The most evaluations that `probe` makes, in a case whose outputs call the user's code."""
    dimensions, tallies = estimator.inputs.dimensions, len(estimator.params.tallied)
    needed = design.divisions(histories) is not None
    size = probe_size(histories, allowed, dimensions, PROBES * tallies, True, needed)
    return tallies * most_evaluations(size, dimensions, needed) if size else 0


def _doubt_spread(name: str, unsampled: float, results: Results, found: Review) -> None:
    """Doubt a standard deviation that the `unsampled` variance would raise by over two errors.

    Values that are too rare to move the mean may still make up much of the variance.
    """
    if name not in results.means:
        return
    spread = float(results.means[name])
    growth = math.hypot(spread, math.sqrt(unsampled)) - spread
    if growth > 2 * results.errors[name]:
        found.add("missed_spread", name, value=growth, limit=2 * results.errors[name])


def checked_mean(estimator: Estimator, name: str) -> tuple[float, float] | None:
    """A formula's mean from many Sobol points, and a bound on its error.

    Returns None if that would be slow, or if the values are constant or not finite.
    """
    inputs, outputs = estimator.inputs, estimator.outputs
    if (
        not outputs.is_formula(name)
        or inputs.dimensions > _MOST_CHECKED
        or _has_slow_quantiles(inputs)
    ):
        return None
    design, stream = design_for("sobol", inputs.dimensions), Sfc64().stream(Seed(0))
    blocks = [
        outputs(inputs.from_uniforms(u), wanted=[name])[name]
        for _ in range(_CHECK_REPLICATES)
        for u in design.points(stream, _CHECK_POINTS)
    ]
    values = np.concatenate(blocks).reshape(_CHECK_REPLICATES, -1)
    if not np.isfinite(values).all() or not np.ptp(values):
        return None
    means = values.mean(axis=1)
    step = np.ptp(values) / values.size  # allows for a step that all replicates miss alike
    return means.mean(), 6 * (means.std(ddof=1) / len(means) ** 0.5 + step)


def _magnitude_and_density(
    f: Callable[[np.ndarray], np.ndarray], u: np.ndarray
) -> tuple[np.ndarray, float]:
    return np.abs(f(u)), 1.0


def _has_slow_quantiles(inputs: Inputs) -> bool:
    return any(each.searches_for_quantiles for each in inputs.distributions.values())
