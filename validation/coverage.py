"""How often 95% intervals cover the truth: every method on every Genz family, over 400 seeds.

python -m validation.coverage [method ...]
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import stats

from mcpipe import estimate
from validation import genz

SEEDS = 400
# A target just under the error at the first decision gives lucky runs their best chance to stop.
TARGET_SHARE = 0.8


def trial(experiment: dict[str, Any], name: str) -> tuple[float, float, float]:
    """Return the coverage, the fraction of runs that are doubtful, and the r.m.s. stated error."""
    runs = [estimate(experiment, seed=seed, name=name) for seed in range(SEEDS)]
    covered = [abs(r.integral_z.item()) < stats.t.ppf(0.975, r.sizes["batch"] - 1) for r in runs]
    flagged = [r.integral_verdict.item() != "trusted" for r in runs]
    error = np.sqrt(np.mean([r.integral_std_error.item() ** 2 for r in runs]))
    return float(np.mean(covered)), float(np.mean(flagged)), float(error)


def cell(pair: tuple[str, str]) -> tuple[float, float, float]:
    method, family = pair
    experiment = genz.experiment(family, method)
    fixed, flagged, error = trial(experiment, family)
    target = {"tally": "integral", "absolute_error": TARGET_SHARE * error}
    return fixed, trial(experiment | {"target": target}, f"{family}, target")[0], flagged


def main(methods: list[str]) -> None:
    families = list(genz.families())
    low, high = stats.binom.interval(0.99, SEEDS, 0.95)
    print("Coverage in per cent, with a fixed size / with a target.")
    print(f"Exact intervals would give {low / 4} to {high / 4}, 99 times in 100.\n")
    print("| method |", " | ".join(families), "| all | flagged |")
    print("|---" * (len(families) + 3) + "|")
    with ProcessPoolExecutor() as pool:
        cells = pool.map(cell, itertools.product(methods, families))
        for method in methods:
            row = 100 * np.array([next(cells) for _ in families])
            shown = [f"{fixed:.1f} / {target:.1f}" for fixed, target, _ in [*row, row.mean(axis=0)]]
            print(f"| {method} |", " | ".join(shown), f"| {row[:, 2].mean():.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(genz.METHODS))
