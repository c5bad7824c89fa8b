"""The cost of reaching a target across cases, compared with the optimal allocation of batches.

Costs are counted in the units that the studies state, so the figures do not depend on the machine.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Figure
from mcpipe import estimate
from validation.answer_studies import euler_level, stratum

_SEEDS = 5
_HISTORIES = 400  # in a batch of a stratum


def fifty_cases() -> Figure:
    """A sum of 50 cases. Their variances and costs each span a factor of 100, the product 1e4."""
    rng = np.random.default_rng(1)
    prices = np.geomspace(1, 100, 50)
    variances = np.array([1, *rng.permutation(np.geomspace(1, 100, 50)[1:-1]), 100])
    least = np.sqrt(variances * prices).sum() ** 2 / _HISTORIES  # cost times the error squared
    shares = np.sqrt(variances / prices) * np.sqrt(variances * prices).sum() / _HISTORIES
    error = float((shares.min() / 10) ** 0.5)  # the best allocation then gives each 10 or more
    study = {
        "model": stratum,
        "cases": [{"sigma": v**0.5, "price": p} for v, p in zip(variances, prices, strict=True)],
        "batches": 10,
        "histories_per_batch": _HISTORIES,
        "contrasts": {"total": 'sum(y, over="case")'},
        "target": {"tally": "total", "absolute_error": error, "cost": "price"},
    }
    runs = (estimate(study, seed=seed) for seed in range(_SEEDS))
    costs = [(run.batch_histories > 0).sum("batch").values @ prices for run in runs]
    over = 100 * (np.array(costs) / (least / error**2) - 1)
    detail = f"from {over.min():.0f} to {over.max():.0f}% over {_SEEDS} seeds"
    return Figure(
        "50 cases: excess cost over the optimal allocation", over.mean(), "%", None, 20, detail
    )


def multilevel() -> Figure:
    """How the cost of a multilevel option price grows as its target error falls.

    The finest level leaves a bias of 0.16 / 2^level. Enough levels are used to keep that bias
    within half the error.
    """
    errors, costs = [0.05, 0.02, 0.01, 0.005], []
    for error in errors:
        levels = np.arange(int(np.ceil(np.log2(2 * 0.16 / error))) + 1)
        study = {
            "model": euler_level,
            "sweep": {"level": levels},
            "batches": 10,
            "histories_per_batch": 2000,
            "contrasts": {"price": 'sum(step, over="level")'},
            "target": {
                "tally": "price",
                "absolute_error": error,
                "cost": "2^level",
                "max_batches": 1e5,
            },
        }
        costs.append(estimate(study, seed=1).batch_histories.sum("batch").values @ 2**levels)
    slope = np.polyfit(np.log(errors), np.log(costs), 1)[0]
    detail = ", ".join(f"{cost:.2g}" for cost in costs) + " time steps"
    return Figure("multilevel: slope of log cost against log error", slope, "", -2.3, None, detail)


def figures() -> Iterator[Figure]:
    yield fifty_cases()
    yield multilevel()
