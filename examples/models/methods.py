"""One replicate of a simulation study: draw two groups, and estimate the difference of means."""

import numpy as np


def two_groups(rng: np.random.Generator, size: int, spread: float, delta: float) -> dict:
    control, treated = rng.normal(0, 1, 2 * size), rng.normal(delta, spread, size)
    counts = np.array([len(control), len(treated)])
    variances = np.array([control.var(ddof=1), treated.var(ddof=1)])
    est = treated.mean() - control.mean()
    pooled = np.average(variances, weights=counts - 1)  # right only if the variances are equal
    parts = variances / counts
    welch_dof = parts.sum() ** 2 / (parts**2 / (counts - 1)).sum()
    return {
        "pooled": {"est": est, "se": (pooled / counts).sum() ** 0.5, "dof": counts.sum() - 2},
        "welch": {"est": est, "se": parts.sum() ** 0.5, "dof": welch_dof},
    }
