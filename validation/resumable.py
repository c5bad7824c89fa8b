"""The coverage of resumable chains, against chains made in one call, and when run to a target.

python -m validation.resumable [--seeds N]
"""

import argparse
import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

from validation.answers import answers, covers

Scores = dict[str, np.ndarray]


def autoregression(
    rng: np.random.Generator, n: int, state: float | None, time: float, start: float | None
) -> tuple[Scores, float]:
    """An AR(1) chain with mean 0 and variance 1. It begins at `start`, or else in equilibrium."""
    phi = (time - 1) / (time + 1)
    if state is None:
        state = rng.normal() if start is None else start
    noise = rng.normal(0, math.sqrt(1 - phi**2), n)
    x = signal.lfilter([1], [1, -phi], noise, zi=[phi * state])[0]
    return {"y": 1 + x, "square": x**2}, float(x[-1])


def queue(
    rng: np.random.Generator, n: int, state: float | None, load: float
) -> tuple[Scores, float]:
    """The waits of an M/M/1 queue that begins empty, by Lindley's recursion."""
    steps = rng.exponential([1, 1 / load], (n, 2)) @ [1, -1]
    walk = (state or 0.0) + np.cumsum(steps)
    waits = walk - np.minimum(np.minimum.accumulate(walk), 0)
    return {"y": waits}, float(waits[-1])


def whole(rng: np.random.Generator, n: int, kind: str, settings: dict[str, Any]) -> Scores:
    return globals()[kind](rng, n, None, **settings)[0]


def problems() -> Iterator[tuple[str, dict[str, Any]]]:
    def chain(model: Any, rows: int, burn_in: int, exact: dict[str, float], **params: Any) -> Any:
        keys = {"model": model, "params": params, "correlated": True, "resumable": True}
        return keys | {"histories_per_batch": rows, "burn_in": burn_in, "reference": exact}

    fixed = {
        "autoregression": chain(autoregression, 5000, 0, {"y": 1}, time=20, start=None),
        "the same, from far off": chain(autoregression, 5000, 0, {"y": 1}, time=20, start=10),
        "queue at load 0.8": chain(queue, 10_000, 1000, {"y": 4}, load=0.8),
    }
    for name, study in fixed.items():
        yield f"{name}, resumable", study
        params = {"kind": study["model"].__name__, "settings": study["params"]}
        yield f"{name}, in one call", study | {"model": whole, "params": params, "resumable": False}
    short = chain(autoregression, 500, 0, {"square": 1}, time=20, start=None)
    for batches, error in ((20, 0.015), (10, 0.02), (20, 0.04)):
        target = {"tally": "square", "absolute_error": error}
        name = f"a target of {error} for the autoregression's square, {batches} chains"
        yield name, short | {"batches": batches, "target": target}
    waits = chain(queue, 1000, 1000, {"y": 4}, load=0.8)
    yield "a target of 2% for the queue", waits | {"target": {"tally": "y", "relative_error": 0.02}}


def main(seeds: int) -> None:
    print("| chains | covered, % | doubted, % | trusted and missed, % |\n" + "|---" * 4 + "|")
    with ProcessPoolExecutor() as pool:
        for name, study in problems():
            runs = pool.map(partial(answers, study, name), range(seeds), chunksize=5)
            rows = [row for (row,) in runs]
            covered = np.array([covers(row) for row in rows])
            doubted = np.array([bool(row.verdict_code) for row in rows])
            shares = (
                f"{100 * each.mean():.1f}" for each in (covered, doubted, ~covered & ~doubted)
            )
            print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    main(**vars(parser.parse_args()))
