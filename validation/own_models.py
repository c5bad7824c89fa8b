"""How often the 95% intervals of summaries, failures, chains and contrasts hold the truth."""

import sys
from collections import defaultdict
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import signal, stats

import mcpipe

Scores = dict[str, Any]


def draws(rng: np.random.Generator, n: int) -> Scores:
    return {
        "normal": rng.normal(size=n),
        "pareto": rng.pareto(1.5, n) + 1,
        "poisson": rng.poisson(300, n),
    }


def t_test(rng: np.random.Generator, n: int) -> Scores:
    data = rng.normal(0.5, 1, (n, 10))
    mean = np.where(rng.random(n) < 0.3, np.nan, data.mean(axis=1))
    return {"est": mean, "se": data.std(axis=1, ddof=1) / 10**0.5}


def chain(rng: np.random.Generator, n: int, start: float) -> Scores:
    """An AR(1) chain with unit variance and an autocorrelation time of 39, and its exponential."""
    noise = rng.normal(0, (1 - 0.95**2) ** 0.5, n)
    x = signal.lfilter([1], [1, -0.95], noise, zi=[start or 0.95 * rng.normal()])[0]
    return {"x": x, "skewed": np.exp(x)}


def power(rng: np.random.Generator, n: int, k: int) -> Scores:
    return {"y": rng.random(n) ** k}


_LEVELS = [0.5, 0.99]
_CRITICAL, _SHIFT = stats.t.ppf(0.975, 9), 0.5 * 10**0.5
_CONTRAST = {
    "model": power,
    "sweep": {"k": [1, 2]},
    "contrasts": {"ratio": "y(k=2) / y(k=1)"},
    "reference": {"ratio": "2 / 3"},
}
_CHAIN = {"model": chain, "correlated": True, "histories_per_batch": 4000}
_OF_THE_CHAIN = {"x": 0, "skewed": "exp(0.5)"}
STUDIES: dict[str, dict[str, Any]] = {
    "draws": {
        "model": draws,
        "summaries": {
            "normal": {"sd": True, "quantiles": _LEVELS, "shortfall": [0.99]},
            "pareto": {"quantiles": _LEVELS},
            "poisson": {"quantiles": _LEVELS},
        },
        "reference": {
            "normal_sd": 1,
            "normal_quantile": stats.norm.ppf(_LEVELS).tolist(),
            "normal_shortfall": [stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01],
            "pareto_quantile": stats.pareto.ppf(_LEVELS, 1.5).tolist(),
            "poisson_quantile": stats.poisson.ppf(_LEVELS, 300).tolist(),
        },
    },
    "30% failing": {
        "model": t_test,
        "on_failure": "skip_at_random",
        "histories_per_batch": 250,
        "summaries": {"est": {"truth": 0.5, "std_error": "se", "df": 9}},
        "reference": {
            "est_bias": 0,
            "est_rmse": "0.1^0.5",
            "est_model_se": "0.1^0.5",
            "est_coverage": 0.95,
            "est_power": stats.nct.sf(_CRITICAL, 9, _SHIFT) + stats.nct.cdf(-_CRITICAL, 9, _SHIFT),
        },
    },
    "settled chain": _CHAIN
    | {
        "params": {"start": 0},
        "summaries": {"x": {"quantiles": [0.95]}},
        "reference": _OF_THE_CHAIN | {"x_quantile": [stats.norm.ppf(0.95)]},
    },
    "chain from 3 sd": _CHAIN | {"params": {"start": 3}, "reference": {"x": 0}},
    "chain from 6 sd": _CHAIN | {"params": {"start": 6}, "reference": {"x": 0}},
    "independent": _CONTRAST,
    "paired": _CONTRAST | {"common_random_numbers": True},
}


def outcomes(name: str, seed: int) -> list[tuple[str, bool, bool]]:
    """For each result with a reference: its tally, whether it covers, and whether it is flagged."""
    found = mcpipe.table(mcpipe.estimate({"histories_per_batch": 2000} | STUDIES[name], seed=seed))
    limit = stats.t.ppf(0.975, 19)
    return [
        (row.tally, abs(row.z) <= limit, row.verdict != "trusted" and row.std_error > 0)
        for row in found.dropna(subset="reference").itertuples()
    ]


def main(seeds: int) -> None:
    print("| study | result | coverage | flagged | trusted misses |\n|---|---|---|---|---|")
    for name in STUDIES:
        by_tally = defaultdict(list)
        for run in Parallel(2)(delayed(outcomes)(name, seed) for seed in range(seeds)):
            for tally, covers, doubted in run:
                by_tally[tally].append((covers, doubted, not covers and not doubted))
        for tally, runs in by_tally.items():
            shares = " | ".join(f"{share:.1%}" for share in np.mean(runs, axis=0))
            print(f"| {name} | `{tally}` | {shares} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
