"""Chooses the part of the Markov chains' traces that a merged file keeps for trace plots."""

from collections.abc import Mapping

import numpy as np

from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.tally import AuxiliaryVariable, Axis

_CHAINS, _MOST_ROWS, _FEWEST_ROWS = 6, 500, 25
_MOST_VALUES = 2 * 10**6  # over all the cases and tallies of an experiment


def trace_variables(estimates: Mapping[str, Estimate], cases: int) -> dict[str, AuxiliaryVariable]:
    """Return thinned traces. If there are many chains, keep some that span the range of means."""
    traced = {name: e for name, e in estimates.items() if e.trace is not None}
    room = _MOST_VALUES // (cases * _CHAINS * sum(e.tally.size for e in traced.values()) or 1)
    found = {}
    for name, estimate in traced.items() if room >= _FEWEST_ROWS else ():
        trace, tally = np.asarray(estimate.trace), estimate.tally
        ranked = np.argsort(trace.mean(axis=-1), axis=0)
        chosen = ranked[_evenly(len(trace), _CHAINS)]
        rows = _evenly(trace.shape[-1], min(room, _MOST_ROWS))
        shown = np.take_along_axis(trace[..., rows], chosen[..., None], axis=0)
        axes = (Axis("trace_chain", len(chosen)), *tally.axes, Axis("trace_row", len(rows)))
        found[f"{name}_trace"] = AuxiliaryVariable(
            shown, f"traces of {tally.long_name}", tally.units, axes
        )
    return {name: variable for name, variable in found.items() if name not in estimates}


def _evenly(count: int, most: int) -> np.ndarray:
    """Return up to `most` evenly spaced indices below `count`, including the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
