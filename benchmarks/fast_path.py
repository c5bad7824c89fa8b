"""Uniform numbers and simple integrals against NumPy, and the overhead and memory of one job."""

import statistics
import tempfile
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.measure import Figure, frozen_session, run_process, speed_up
from mcpipe import estimate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import BLOCK_VALUES, Scratch
from mcpipe.storage.batch_file import read_batches
from mcpipe.study.study import Study

ARCTAN = {"model": "integral", "params": {"f": "4 / (1 + x**2)", "over": {"x": [0, 1]}}}


def figures() -> Iterator[Figure]:
    out, stream, rng = Scratch()(BLOCK_VALUES), Sfc64().stream(Seed(1)), np.random.default_rng(1)
    yield speed_up(
        "uniforms, against default_rng().random(out=...)",
        lambda: [stream.fill(out) for _ in range(1000)],
        lambda: [rng.random(out=out) for _ in range(1000)],
        1000 * BLOCK_VALUES,
        target=3,
    )

    arctan = "4 / (1 + x**2)", lambda x: 4 / (1 + x[0] ** 2)
    yield _against_a_script(*arctan, dimensions=1, millions=10, target=5)
    damped = "exp(-sum(x**2)) * sin(sum(x))", lambda x: np.exp(-(x**2).sum(0)) * np.sin(x.sum(0))
    yield _against_a_script(*damped, dimensions=5, millions=2, target=None)
    overhead = statistics.median(_job(10**5)[0] for _ in range(5))
    yield Figure("a job's time outside its simulation", overhead, "s", at_most=1.5)
    for histories in (10**5, 10**10):
        yield Figure(
            f"a job's memory, {histories:.0e} histories", _job(histories)[1], "MB", None, 400
        )


def _against_a_script(
    formula: str,
    function: Callable[[np.ndarray], np.ndarray],
    dimensions: int,
    millions: int,
    target: float | None,
) -> Figure:
    """Integrate with 20 batches of `millions` million points. NumPy takes a million at a time."""
    rng = np.random.default_rng(1)

    def script() -> list[tuple[float, float]]:
        blocks = (function(rng.random((dimensions, 10**6))) for _ in range(20 * millions))
        return [(scores.mean(), scores.std()) for scores in blocks]

    over = {"x": {"bounds": [0, 1], "size": dimensions if dimensions > 1 else None}}
    experiment = {"model": "integral", "params": {"f": formula, "over": over}}
    return speed_up(
        f"estimate() of {formula}, against NumPy",
        lambda: estimate(experiment | {"histories_per_batch": millions * 10**6}, seed=1),
        script,
        20 * millions * 10**6,
        target,
    )


def _job(histories: int) -> tuple[float, float]:
    """Seconds outside the simulation, and peak megabytes, of a job with one batch."""
    with tempfile.TemporaryDirectory() as output:
        experiments = {"a": ARCTAN | {"batches": 1, "histories_per_batch": histories}}
        study = Study({"study": "s", "seed": 1, "output": output, "experiments": experiments})
        session = frozen_session(study)
        wall, memory = run_process("mcpipe.pipeline.worker", session.run.path, "simulate", "a.0.0")
        (file,) = study.folder.glob("batches/*/*/*.nc")
        return wall - read_batches(file).batches.cpu_seconds.sum(), memory
