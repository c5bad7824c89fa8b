"""Transport on one thread, against OpenMC. `make bench-peers` installs that."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import Figure
from mcpipe import estimate
from mcpipe.study.document import Document

ROOT = Path(__file__).resolve().parent.parent
OPENMC = ROOT / ".venv-openmc/bin/python"
CASES = Document(ROOT / "validation/transport.yaml").data["experiments"]


def ours(name: str, **changes: Any) -> tuple[float, Any]:
    """Histories per second, at best, and the results."""
    experiment = {k: v for k, v in CASES[name].items() if k != "sweep"} | {"batches": 10} | changes
    runs = [estimate(experiment, seed=seed) for seed in range(3)]
    return max(
        r.batch_histories.sum().item() / r.batch_cpu_seconds.sum().item() for r in runs
    ), runs[0]


def theirs(name: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        command = [OPENMC, ROOT / "benchmarks/openmc_peer.py", name]
        runs = [subprocess.check_output(command, cwd=scratch).splitlines()[-1] for _ in range(2)]
    return max(map(json.loads, runs), key=lambda run: run["rate"])


def figures() -> Iterator[Figure]:
    # Inactive generations, as many as the active ones, count as histories on both sides.
    for name, tally, share, target in (
        ("sphere", "path", 1, 8),
        ("plutonium_sphere", "k_eff", 2, 5),
    ):
        rate, found = ours(name)
        if not OPENMC.exists():
            yield Figure(f"{name}; `make bench-peers` adds OpenMC", share * rate / 1e6, "M/s")
            continue
        peer = theirs(name)
        z = (found[tally].item() - peer["mean"]) / math.hypot(
            found[f"{tally}_std_error"], peer["error"]
        )
        detail = f"{share * rate / 1e6:.2f} against {peer['rate'] / 1e6:.2f} M/s, z = {z:.1f}"
        yield Figure(
            f"{name}, against OpenMC", share * rate / peer["rate"], at_least=target, detail=detail
        )
    yield Figure("sodium iodide", ours("caesium_in_sodium_iodide")[0] / 1e6, "M/s", at_least=1)

    def with_bins(count: int) -> float:
        mesh = {"score": "collisions", "mesh": dict.fromkeys("xyz", count)}
        params = CASES["sphere"]["params"] | {"tallies": {"t": mesh}}
        return ours("sphere", params=params, reference={}, batches=2, histories_per_batch=2e6)[0]

    yield Figure(
        "a history's cost with 1e6 bins, over that with 1e3", with_bins(10) / with_bins(100)
    )
    with tempfile.TemporaryDirectory() as cache:
        tiny = CASES["sphere"] | {"histories_per_batch": 9}
        code = f"import mcpipe; mcpipe.estimate({tiny}, seed=1)"
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", code], check=True, env=os.environ | {"MCPIPE_CACHE": cache}
        )
        yield Figure(
            "compilation, from an empty cache", time.perf_counter() - began, "s", at_most=30
        )
