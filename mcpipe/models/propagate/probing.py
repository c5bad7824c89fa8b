"""Looking for a step that even points leave to a few, and for what the run did not reach."""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

from mcpipe.designs.basic import Design
from mcpipe.models.base import Results
from mcpipe.models.probes import UNPROBED, affordable, find_unseen, hidden_step, probe_size
from mcpipe.models.propagate.estimator import Estimator
from mcpipe.models.propagate.inputs import Inputs
from mcpipe.statistics.tally import Findings

_SLOW_QUANTILE = 2e-4  # seconds
_SHARE_OF_CALLS = 0.2  # of the run's, that probes may add where the user's function is called

Score = Callable[[str, np.ndarray], np.ndarray]  # of a tally, at points of the cube


def probe(
    estimator: Estimator, design: Design, score: Score, results: Results, found: Findings
) -> None:
    params, inputs = estimator.params, estimator.inputs
    budget = affordable(results)
    if params.calls_user_code:
        budget = min(budget, _SHARE_OF_CALLS * results.histories.sum())
    size = probe_size(budget / 2 / len(params.tallied), inputs.dimensions)
    # With any other method, the run's own time shows how quick the transform is.
    if not size or (params.method == "plain" and not _transforms_quickly(inputs)):
        found.notes.append(UNPROBED)
        return
    divisions = design.divisions(int(results.histories.max()))
    for name in params.tallied:
        f = partial(score, name)
        even = None if divisions is None else divisions[: inputs.dimensions]
        if even is not None and (step := hidden_step(f, even, results, name, size)):
            found.against[name] = (
                f"too few points fell on one side of a step, at the {step[1]:.7g} quantile of "
                f"{inputs.owner(step[0])}; use `method: plain`, or another `histories_per_batch`"
            )
        elif name in results.largest and results.largest[name][0] > 0:
            unseen = find_unseen(partial(_reach, f), inputs.dimensions, results, name, size)
            if unseen.light:
                found.light_tails.add(name)
            if unseen.place is not None:
                beyond = "larger" if unseen.weight > 0 else "smaller"
                found.against[name] = (
                    f"a probe finds that scores {beyond} than any seen move the mean by about "
                    f"{abs(unseen.weight):.1g}; run more batches"
                )


def _reach(f: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> tuple[np.ndarray, float]:
    return np.abs(f(u)), 1.0


def _transforms_quickly(inputs: Inputs) -> bool:
    """Plain draws can be quick where SciPy has to search for each quantile."""
    u = np.tile(np.linspace(0.1, 0.9, 8), (inputs.dimensions, 1))
    seconds = timeit.repeat(lambda: inputs.from_uniforms(u.copy()), number=1, repeat=2)
    return min(seconds) < _SLOW_QUANTILE * u.size
