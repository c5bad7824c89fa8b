"""Whole runs on two cores, from the command line to the report."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.measure import Figure, run_process
from mcpipe import load
from mcpipe.system.paths import bundled

INTEGRAL = {"model": "integral", "params": {"f": "exp(-sin(x))", "over": {"x": [0, 1]}}}
FIRST_RELEASE = "25f93c5"
README_STUDY = {
    "seed": 1,
    "experiments": {
        "quarter_circle": {
            "model": "integral",
            "params": {"f": "4 * sqrt(1 - x^2)", "over": {"x": [0, 1]}},
            "sweep": {"method": ["plain", "antithetic"]},
            "histories_per_batch": 1e6,
            "reference": {"integral": "pi"},
        }
    },
}


def figures() -> Iterator[Figure]:
    yield Figure(
        "mcpipe --help", min(run_process("mcpipe", "--help")[0] for _ in range(3)), "s", None, 0.3
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, MCPIPE_CACHE=f"{folder}/cache"),
    ):
        tour = ["mcpipe", "run", bundled("config.yaml"), "--cores", 2]
        first, *again = (run_process(*tour, cwd=Path(folder))[0] for _ in range(4))
    yield Figure("the tour, compilation included", first, "s", at_most=120)
    yield Figure("the tour, with nothing to do", sorted(again)[1], "s", at_most=4)

    yield from _against_the_first_release()

    # Sized by a run on both cores, which are each slower when the other is busy.
    per_second = 1e9 / _run({"batches": 100, "histories_per_batch": 1e7})[1]
    wall, busy = _run({"batches": 100, "histories_per_batch": int(per_second)})
    detail = f"{busy:.0f} CPU seconds in {wall:.0f} s"
    yield Figure(
        "share of two cores spent simulating", 100 * busy / (2 * wall), "%", 88, None, detail
    )
    sweep = {"constants.a": list(range(200))}
    wall, busy = _run({"sweep": sweep, "histories_per_batch": int(per_second / 1000)})
    yield Figure("200 cases of 20 ms", wall, "s", at_most=10, detail=f"{busy * 5:.0f} ms each")


def _against_the_first_release() -> Iterator[Figure]:
    """The README's study, by turns with the first release, which is taken from git."""
    with tempfile.TemporaryDirectory() as name:
        old = Path(name) / "old"
        subprocess.run(["git", "clone", "-q", "-n", bundled(""), old], check=True)
        subprocess.run(["git", "checkout", "-q", FIRST_RELEASE], cwd=old, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", old / "mcpipe"], check=True)
        (Path(name) / "pi.yaml").write_text(json.dumps(README_STUDY))
        times: dict[Path, list[float]] = {old: [], bundled(""): []}
        for _ in range(8):
            for source, seconds in times.items():
                with patch.dict(os.environ, PYTHONPATH=str(source)):
                    seconds.append(
                        run_process("mcpipe", "run", "pi.yaml", "-qc2", cwd=Path(name))[0]
                    )
                shutil.rmtree(Path(name) / "results")
    # The first run of each compiles.
    theirs, ours = (statistics.median(seconds[1:]) for seconds in times.values())
    detail = f"{ours:.1f} s against {theirs:.1f} s"
    yield Figure(
        "the README's study, against the first release", theirs / ours, "x", 1.7, None, detail
    )


def _run(sizes: dict[str, Any]) -> tuple[float, float]:
    """Wall seconds, and CPU seconds of simulation."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "s.yaml").write_text(
            json.dumps({"seed": 1, "experiments": {"e": INTEGRAL | sizes}})
        )
        wall, _ = run_process("mcpipe", "run", "s.yaml", "--cores", 2, cwd=folder)
        return wall, load(folder / "results/s", "e").batch_cpu_seconds.sum().item()
