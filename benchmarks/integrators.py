"""The 4-D peak against the `vegas` package and `scipy.integrate.qmc_quad`."""

import time
from collections.abc import Iterator

import numpy as np
import vegas
from scipy.integrate import qmc_quad
from scipy.stats import qmc

from benchmarks.measure import Figure, speed_up
from mcpipe import estimate

PARAMS = {
    "f": "(100 / pi)**2 * exp(-100 * sum((x - 0.5)**2))",
    "over": {"x": {"bounds": [0, 1], "size": 4}},
}
BATCHES, POINTS = 20, 2**18


def peak(x: np.ndarray) -> np.ndarray:
    return (100 / np.pi) ** 2 * np.exp(-100 * ((x - 0.5) ** 2).sum(axis=0))


def their_merit(training: int, iterations: int) -> float:
    began = time.process_time()
    integrator, f = vegas.Integrator(4 * [[0, 1]]), vegas.rbatchintegrand(peak)
    integrator(f, nitn=10, neval=training)
    result = integrator(f, nitn=iterations, neval=BATCHES * POINTS // iterations, alpha=0.1)
    return (result.mean / result.sdev) ** 2 / (time.process_time() - began)


def figures() -> Iterator[Figure]:
    def ours(seed: int = 0, **method: object) -> float:
        sizes = {"batches": BATCHES, "histories_per_batch": POINTS}
        found = estimate({"model": "integral", "params": PARAMS | method} | sizes, seed=seed)
        assert abs(found.integral - 1) < 5 * found.integral_std_error
        return found.integral_fom.item()

    # The peer gets the best of several settings, with the same number of points after training.
    theirs = max(their_merit(n, k) for n in (16_384, 65_536) for k in (5, 20))
    for design, target in (("sobol", 5), ("stratified", None)):
        merit = np.median(
            [ours(seed, method="vegas", vegas={"design": design}) for seed in range(5)]
        )
        detail = f"{merit:.2g} against {theirs:.2g} per second"
        what = f"FOM of vegas with {design} points, against the vegas package"
        yield Figure(what, merit / theirs, at_least=target, detail=detail)
    yield speed_up(
        "Sobol points per second, against qmc_quad",
        lambda: ours(method="sobol"),
        lambda: qmc_quad(
            peak, [0] * 4, [1] * 4, n_estimates=BATCHES, n_points=POINTS, qrng=qmc.Sobol(4)
        ),
        BATCHES * POINTS,
        target=3,
    )
