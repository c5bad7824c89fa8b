import os

import numpy as np


def chain(rng, n, state):
    if "MAY_BEGIN" not in os.environ:
        assert state is not None, "a stored chain began again"
    state = state or {"x": np.zeros(2), "calls": (0, np.float32(1))}
    steps = state["x"] + np.cumsum(rng.random((n, 2)) - 0.5, axis=0)
    x = steps[:, 0] % 1
    scores = {"x": x, "error": np.full(n, 0.2), "side": np.where(x < 0.5, "left", "right")}
    return scores, {"x": steps[-1], "calls": (state["calls"][0] + 1, np.float32(1))}
