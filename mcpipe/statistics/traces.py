"""The trace of a Markov chain: a fixed number of its rows, sampled along its whole length."""

import numpy as np

TRACE_ROWS = 1000
MOST_TRACES = 200  # the most chains whose traces a merge keeps
# Each row is taken at a random place in its stretch, to avoid aliasing with a periodic chain.
_PLACES = np.append(0, np.random.default_rng(0).random(TRACE_ROWS - 1))


def trace_of(rows: np.ndarray) -> np.ndarray:
    """Return a chain's trace, along the last axis. A short chain's rows are repeated to fill it."""
    places = np.arange(TRACE_ROWS) + (_PLACES if len(rows) > TRACE_ROWS else 0)
    return np.moveaxis(rows[(places * len(rows) // TRACE_ROWS).astype(int)], 0, -1).astype(float)


def without_repeats(traces: np.ndarray, shortest: int) -> np.ndarray:
    """Remove the repeated rows of stored traces, given the length of the `shortest` chain."""
    count = min(shortest, TRACE_ROWS)
    return traces[..., -(-np.arange(count) * TRACE_ROWS // count)]
