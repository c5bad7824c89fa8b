"""How often the diagnostics and the generator tests raise an alarm."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

from mcpipe import estimate

# Each integrand on [0, 1], its integral, and the method.
INTEGRANDS = [
    ("exp(x)", "e - 1", "plain"),
    ("x < 0.001", "0.001", "plain"),
    ("-log(x)", "1", "plain"),
    ("x^-0.25", "4 / 3", "plain"),
    ("x^-0.4", "1 / 0.6", "plain"),
    ("x^-0.5", "2", "plain"),
    ("x^-0.6", "2.5", "plain"),
    ("x^-0.75", "4", "plain"),
    ("x^-0.75", "4", "stratified"),
    ("x^-0.75", "4", "sobol"),
    ("x^-0.75", "4", "vegas"),
    ("x^-0.25", "4 / 3", "sobol"),
    ("exp(x)", "e - 1", "sobol"),
    ("exp(x)", "e - 1", "vegas"),
    ("x < 0.001", "0.001", "stratified"),
    ("x < 0.3000001", "0.3000001", "stratified"),
]


def rates(f: str, exact: str, method: str, seeds: int = 200) -> tuple[float, float]:
    """The shares of runs of 1e6 histories that are flagged, and whose interval covers."""
    experiment = {
        "model": "integral",
        "params": {"f": f, "over": {"x": [0, 1]}, "method": method},
        "histories_per_batch": 50_000,
        "reference": {"integral": exact},
    }
    runs = [estimate(experiment, seed=seed) for seed in range(seeds)]
    flagged = [run.integral_quality.item() != "reliable" for run in runs]
    covered = [abs(run.integral_z.item()) < stats.t.ppf(0.975, 19) for run in runs]
    return float(np.mean(flagged)), float(np.mean(covered))


def false_alarms(generator: str, rate: float, seeds: int, histories: int = 200_000) -> float:
    """The share of runs in which the generator fails any test."""
    params = {"false_alarm_rate": rate}
    experiment = {"model": "rng_test", "params": params, "histories_per_batch": histories}
    runs = (estimate(experiment | {"generator": generator}, seed=seed) for seed in range(seeds))
    return float(np.mean([(run.test_verdict == "fail").any() for run in runs]))


def main() -> None:
    print("| integrand | method | flagged | covered |\n|---|---|---|---|")
    generators = ("sfc64", "pcg64", "philox", "mt19937", "randu")
    with ProcessPoolExecutor() as pool:
        found = pool.map(rates, *zip(*INTEGRANDS, strict=True))
        for (f, _, method), (flagged, covered) in zip(INTEGRANDS, found, strict=True):
            print(f"| `{f}` | {method} | {flagged:.1%} | {covered:.1%} |", flush=True)
        print("\n| generator | fails, at a stated rate of 5% |\n|---|---|")
        shares = pool.map(false_alarms, generators, [0.05] * 5, [200] * 5)
        for generator, share in zip(generators, shares, strict=True):
            print(f"| {generator} | {share:.1%} |", flush=True)


if __name__ == "__main__":
    main()
