"""A chain's trace: a fixed number of its rows, spread over its length."""

import numpy as np

TRACE_ROWS = 1000
MOST_TRACES = 200  # chains whose traces a merge keeps
# Each row comes from a random place in its stretch, so as not to keep step with a periodic chain.
_PLACES = np.append(0, np.random.default_rng(0).random(TRACE_ROWS - 1))


def trace_of(rows: np.ndarray) -> np.ndarray:
    """With the trace along the last axis. A short chain has all its rows there, some repeated."""
    places = np.arange(TRACE_ROWS) + (_PLACES if len(rows) > TRACE_ROWS else 0)
    return np.moveaxis(rows[(places * len(rows) // TRACE_ROWS).astype(int)], 0, -1).astype(float)


def without_repeats(traces: np.ndarray, shortest: int) -> np.ndarray:
    """Stored traces, with as many rows as the shortest of their chains has."""
    count = min(shortest, TRACE_ROWS)
    return traces[..., -(-np.arange(count) * TRACE_ROWS // count)]
