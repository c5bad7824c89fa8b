"""Studies with uncertain inputs whose effect is known exactly.

In each, the Monte Carlo noise of one batch is about as large as the spread that the inputs cause.
"""

import math
from typing import Any

import numpy as np
from scipy import integrate, stats

Study = dict[str, Any]


def normal(mean: float | str, sigma: float) -> Study:
    return {"kind": "normal", "mean": mean, "sigma": sigma}


def response(rng: np.random.Generator, n: int, a: float, b: float, noise: float) -> Study:
    return {"y": a + b**2 + rng.normal(0, noise, n)}


def function(batches: int) -> Study:
    """The variance is 1 from `a`, and 4 * 0.04 + 2 * 0.0016 from `b`."""
    of_b = 0.1632
    return {
        "model": response,
        "params": {"noise": math.sqrt(20 * (1 + of_b))},
        "uncertain": {"a": normal(0, 1), "b": normal(1, 0.2)},
        "batches": batches,
        "histories_per_batch": 20,
        "reference": {
            "y": 1.04,
            "y_input_sd": math.sqrt(1 + of_b),
            "y_input_share": [1 / (1 + of_b), of_b / (1 + of_b)],
        },
    }


def wall(batches: int) -> Study:
    """A beam through an absorber, whose transmission is lognormal."""
    return {
        "model": "transport",
        "variables": {"thickness": 2},
        "params": {
            "physics": "multigroup",
            "materials": {"absorber": {"capture": [1]}},
            "geometry": [
                {"name": "wall", "shape": "slab", "z": [0, "thickness"], "material": "absorber"}
            ],
            "source": {"direction": [0, 0, 1]},
            "tallies": {"y": {"score": "escape"}},
        },
        "uncertain": {"thickness": normal(2, 0.2)},
        "batches": batches,
        "histories_per_batch": 150,
        "reference": {"y": "exp(-1.98)", "y_input_sd": "exp(-1.98) * sqrt(exp(0.04) - 1)"},
    }


def sometimes(rng: np.random.Generator, n: int, chance: float) -> Study:
    return {"y": np.where(rng.random(n) < chance, chance + rng.normal(0, 1.2, n), np.nan)}


def conditional(batches: int) -> Study:
    """The draws differ widely in how many of their histories have a value."""
    chance = stats.uniform(0.3, 0.7)
    mean = integrate.quad(lambda p: p * p * chance.pdf(p), 0.3, 1)[0] / chance.mean()
    return {
        "model": sometimes,
        "conditional": ["y"],
        "uncertain": {"chance": {"kind": "uniform", "bounds": [0.3, 1]}},
        "batches": batches,
        "histories_per_batch": 60,
        "reference": {"y": float(mean), "y_input_sd": float(chance.std())},
    }


def reactor(batches: int) -> Study:
    """An infinite medium, where k is nu times the share of absorptions that are fissions."""
    fuel = {"capture": [0.5], "fission": [0.5], "nu": ["nu"]}
    return {
        "model": "criticality",
        "variables": {"nu": 2},
        "params": {
            "materials": {"fuel": fuel},
            "geometry": [{"name": "core", "shape": "slab", "z": [0, 1], "material": "fuel"}],
            "boundary": "reflecting",
            "generations": {"inactive": 2, "active": 2},
        },
        "uncertain": {"nu": normal(2, 0.05)},
        "batches": batches,
        "histories_per_batch": 1600,
        "reference": {"k_eff": 1, "k_eff_input_sd": 0.025},
    }
