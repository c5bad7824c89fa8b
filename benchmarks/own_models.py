"""What mcpipe adds to a function of one history, and how fast kept rows load."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import mcpipe
from benchmarks.measure import Figure, best_seconds

HISTORIES = 400_000
TEN_COLUMNS = """
def simulate(rng, n):
    return {f"x{i}": rng.random(n) for i in range(10)}
"""


def one_number(rng: np.random.Generator, scale: float) -> float:
    return rng.random() * scale


def three_numbers(rng: np.random.Generator, scale: float) -> dict[str, float]:
    x = rng.random() * scale
    return {"x": x, "square": x * x, "small": x < 1}


def figures() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    for function in (one_number, three_numbers):
        experiment = {"model": function, "vectorized": False, "params": {"scale": 2.0}}
        experiment |= {"batches": 20, "histories_per_batch": HISTORIES // 20}
        ours, plain = best_seconds(
            partial(mcpipe.estimate, experiment, seed=1),
            lambda f=function: [f(rng, 2.0) for _ in range(HISTORIES)],
            rounds=3,
        )
        yield Figure(
            f"overhead per history, returning {function.__name__.replace('_', ' ')}",
            (ours - plain) / HISTORIES * 1e6,
            "us",
            at_most=2,
            detail=f"{ours / plain:.2g} times the loop's time",
        )

    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "wide.py").write_text(TEN_COLUMNS)
        (study := Path(name) / "s.yaml").write_text(
            f"seed: 1\noutput: {name}\nfigures: {{formats: []}}\nexperiments:\n"
            "  e: {model: 'wide.py:simulate', keep: all, batches: 20, histories_per_batch: 5e4}"
        )
        folder = mcpipe.run(study, quiet=True)
        (seconds,) = best_seconds(lambda: mcpipe.rows(folder), rounds=2)
        yield Figure("loading a million rows of ten columns", seconds, "s", at_most=2)
