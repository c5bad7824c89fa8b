"""Integrate peaked functions, and compare with the `vegas` package and SciPy's `qmc_quad`."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import vegas
from scipy.integrate import qmc_quad
from scipy.stats import qmc

from benchmarks.measure import Figure, speed_up
from mcpipe import estimate

BATCHES, SIZES = 20, (100, 10**4, 2**18)


class Peak(NamedTuple):
    name: str
    dimensions: int
    formula: str
    function: Callable[[np.ndarray], np.ndarray]


def _squared(x: np.ndarray, centre: float) -> np.ndarray:
    return ((x - centre) ** 2).sum(axis=0)


def _gaussian(dimensions: int) -> Peak:
    formula = "exp(-100 * sum((x - 0.5)^2))"
    return Peak("Gaussian", dimensions, formula, lambda x: np.exp(-100 * _squared(x, 0.5)))


PEAKS = [
    *map(_gaussian, (4, 6, 8)),
    Peak(
        "Lorentzians",
        6,
        "prod(1 / (0.01 + (x - 0.4)^2))",
        lambda x: (1 / (0.01 + (x - 0.4) ** 2)).prod(axis=0),
    ),
    Peak(
        "two Gaussians",
        4,
        "exp(-100 * sum((x - 0.33)^2)) + exp(-100 * sum((x - 0.67)^2))",
        lambda x: np.exp(-100 * _squared(x, 0.33)) + np.exp(-100 * _squared(x, 0.67)),
    ),
    Peak(
        "radial peak",
        6,
        "(0.04 + sum((x - 0.5)^2))^-5",
        lambda x: (0.04 + _squared(x, 0.5)) ** -5,
    ),
]


def ours(peak: Peak, size: int, seed: int = 0, method: str = "vegas") -> Any:
    over = {"x": {"bounds": [0, 1], "size": peak.dimensions}}
    params = {"f": peak.formula, "over": over, "method": method}
    sizes = {"batches": BATCHES, "histories_per_batch": size}
    return estimate({"model": "integral", "params": params} | sizes, seed=seed)


def their_merit(peak: Peak, size: int, training: int, iterations: int, truth: Any) -> float:
    """The figure of merit of the `vegas` package, given as many points after training as mcpipe.

    It is 0 if the answer is wrong by over five standard errors.
    """
    began = time.process_time()
    integrator = vegas.Integrator(peak.dimensions * [[0, 1]])
    integrator(f := vegas.rbatchintegrand(peak.function), nitn=10, neval=training)
    result = integrator(f, nitn=iterations, neval=BATCHES * size // iterations, alpha=0.1)
    seconds = time.process_time() - began
    error = np.hypot(result.sdev, truth.integral_std_error.item())
    right = abs(result.mean - truth.integral.item()) < 5 * error
    return right * (result.mean / result.sdev) ** 2 / seconds


def figures() -> Iterator[Figure]:
    for peak in PEAKS:
        truth = ours(peak, SIZES[-1])
        for size in SIZES:
            settings = [(n, k) for n in (1024, 4096, 16_384, 65_536) for k in (1, 5)]
            theirs = max(their_merit(peak, size, *pair, truth) for pair in settings)
            merit = np.median([ours(peak, size, seed).integral_fom for seed in range(1, 6)])
            yield Figure(
                f"FOM against vegas: {peak.name}, {peak.dimensions}-D, batches of {size}",
                merit / theirs,
                at_least=10,
                detail=f"{merit:.2g} against {theirs:.2g} per second",
            )
    peak, size = PEAKS[0], SIZES[-1]
    yield speed_up(
        "Sobol points per second, against qmc_quad",
        lambda: ours(peak, size, method="sobol"),
        lambda: qmc_quad(
            peak.function, [0] * 4, [1] * 4, n_estimates=BATCHES, n_points=size, qrng=qmc.Sobol(4)
        ),
        BATCHES * size,
        target=3,
    )
