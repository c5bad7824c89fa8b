"""Whole runs on two cores, from the command line to the report."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import Figure, run_process
from mcpipe import load

INTEGRAL = {"model": "integral", "params": {"f": "exp(-sin(x))", "over": {"x": [0, 1]}}}


def figures() -> Iterator[Figure]:
    yield Figure(
        "mcpipe --help", min(run_process("mcpipe", "--help")[0] for _ in range(3)), "s", None, 0.3
    )

    # The size is calibrated on both cores, because each is slower while the other is busy.
    per_second = 1e9 / _run({"batches": 100, "histories_per_batch": 1e7})[1]
    wall, busy = _run({"batches": 100, "histories_per_batch": int(per_second)})
    detail = f"{busy:.0f} CPU seconds in {wall:.0f} s"
    yield Figure(
        "share of two cores spent simulating", 100 * busy / (2 * wall), "%", 88, None, detail
    )
    sweep = {"constants.a": list(range(200))}
    wall, busy = _run({"sweep": sweep, "histories_per_batch": int(per_second / 1000)})
    yield Figure("200 cases of 20 ms", wall, "s", at_most=10, detail=f"{busy * 5:.0f} ms each")


def _run(sizes: dict[str, Any]) -> tuple[float, float]:
    """Wall seconds, and CPU seconds of simulation."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "s.yaml").write_text(
            json.dumps({"seed": 1, "experiments": {"e": INTEGRAL | sizes}})
        )
        wall, _ = run_process("mcpipe", "run", "s.yaml", "--cores", 2, cwd=folder)
        return wall, load(folder / "results/s", "e").batch_cpu_seconds.sum().item()
