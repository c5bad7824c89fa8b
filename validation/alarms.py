"""How often `rng_test` rejects good generators, and whether it always rejects RANDU."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from mcpipe import estimate


def false_alarms(
    generator: str, rate: float, seeds: int, histories: int = 200_000, batches: int = 20
) -> float:
    """The share of runs in which the generator fails any test."""
    params = {"false_alarm_rate": rate}
    experiment = {"model": "rng_test", "params": params, "histories_per_batch": histories}
    runs = (
        estimate(experiment | {"generator": generator, "batches": batches}, seed=seed)
        for seed in range(seeds)
    )
    return float(np.mean([(run.test_verdict == "fail").any() for run in runs]))


def main() -> None:
    generators = ("sfc64", "pcg64", "philox", "mt19937", "randu")
    print("| generator | runs that fail a test, with false_alarm_rate 0.05 |\n|---|---|")
    with ProcessPoolExecutor() as pool:
        shares = pool.map(false_alarms, generators, [0.05] * 5, [200] * 5)
        for generator, share in zip(generators, shares, strict=True):
            print(f"| {generator} | {share:.1%} |", flush=True)
        print("\n| numbers in a batch | sfc64 fails: 20 batches | 1 batch |\n|---|---|---|")
        for size in (30, 300, 1000, 10_000):
            runs = [
                pool.submit(false_alarms, "sfc64", 0.05, 1000, size, count) for count in (20, 1)
            ]
            print(f"| {size:,} | {runs[0].result():.1%} | {runs[1].result():.1%} |", flush=True)


if __name__ == "__main__":
    main()
