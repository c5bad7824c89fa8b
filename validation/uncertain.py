"""The bias and the coverage of the standard deviation that uncertain inputs cause.

It also measures the summaries of an array, because less is stored for a bin than for a scalar.

    python -m validation.uncertain [seeds [study ...]]
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import mcpipe
from validation.uncertain_studies import conditional, function, wall

_DRAWS = 200


def three_shapes(rng: np.random.Generator, n: int) -> dict[str, Any]:
    return {
        "normal": {"y": rng.normal(size=n)},
        "exponential": {"y": rng.exponential(size=n)},
        "lognormal": {"y": rng.lognormal(0, 0.7, n)},
    }


_SHAPES = (stats.norm(), stats.expon(), stats.lognorm(0.7))
STUDIES = {
    "function": function(_DRAWS),
    "transport": wall(_DRAWS),
    "conditional": conditional(_DRAWS),
    "array": {
        "model": three_shapes,
        "histories_per_batch": 100,
        "summaries": {"y": {"sd": True, "quantiles": [0.95]}},
        "reference": {
            "y_sd": [float(shape.std()) for shape in _SHAPES],
            "y_quantile": [float(shape.ppf(0.95)) for shape in _SHAPES],
        },
    },
}


def outcomes(name: str, seed: int) -> pd.DataFrame:
    found = mcpipe.table(mcpipe.estimate(STUDIES[name], seed=seed)).dropna(subset="reference")
    covers = found.z.abs() <= stats.t.ppf(0.975, found.batches - 1)
    inside = found.reference.between(found.interval_lower, found.interval_upper)
    columns = {
        "bias": found["mean"] / found.reference - 1,
        "error bar covers": covers,
        "interval covers": inside.where(found.interval_lower.notna()),
        "flagged": found.verdict != "trusted",
        "trusted misses": ~covers & (found.verdict == "trusted"),
    }
    return 100 * pd.DataFrame(columns, dtype=float).set_index(found.tally)


def main(seeds: int, names: list[str]) -> None:
    for name in names or STUDIES:
        runs = Parallel(2)(delayed(outcomes)(name, seed) for seed in range(seeds))
        by_tally = pd.concat(runs).groupby("tally", sort=False)
        table = by_tally.mean()
        table.insert(1, "error of the bias", by_tally["bias"].sem())
        print(f"\n{name}, in per cent\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:])
