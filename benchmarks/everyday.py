"""Time everyday studies on two cores, alternating with release 0.6, which is taken from git."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil

from benchmarks.measure import Figure, run_process
from mcpipe.system.paths import bundled

PEER = "c741352"  # release 0.6
MODEL = """\
def sim(rng, n, a: float = 1.0, tallies: int = 1):
    x = rng.random(n) * a
    return {f"t{i}": x + rng.random(n) for i in range(tallies)}
"""
TRIVIAL = {"model": "model.py:sim", "histories_per_batch": 200}
NO_FIGURES = {"seed": 1, "figures": {"formats": []}}
INTEGRAL = {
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


def with_cases(count: int) -> dict[str, Any]:
    return {"seed": 1, "experiments": {"e": TRIVIAL | {"sweep": {"a": [*range(1, count + 1)]}}}}


def with_experiments(count: int) -> dict[str, Any]:
    each = {f"e{i}": TRIVIAL | {"params": {"a": i + 1}} for i in range(count)}
    return NO_FIGURES | {"experiments": each}


def with_tallies(count: int) -> dict[str, Any]:
    return NO_FIGURES | {"experiments": {"e": TRIVIAL | {"params": {"tallies": count}}}}


def write_study(folder: Path, study: dict[str, Any]) -> Path:
    (folder / "model.py").write_text(MODEL)
    (folder / "study.yaml").write_text(json.dumps(study))
    return folder / "study.yaml"


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sides = [_Side(bundled(""), folder / "ours"), _Side(_peer(folder), folder / "theirs")]
        yield _race("the tour, with an empty compile cache", sides, None, 1.5, rounds=1)
        yield _race("the tour again, with nothing to do", sides, None, 2, afresh=False)
        yield _race("an integral by two methods", sides, INTEGRAL, 1.5)
        yield _race("the integral again, with nothing to do", sides, INTEGRAL, 2, afresh=False)
        yield _race("400 cases of a trivial function", sides, with_cases(400), 3, rounds=3)
        yield _race(
            "20 experiments of a trivial function", sides, with_experiments(20), 4, rounds=3
        )
        yield _race("200 scalar tallies", sides, with_tallies(200), 3, rounds=3)
        for what, study, sizes in (
            ("cases", with_cases, (500, 5000)),
            ("experiments", with_experiments, (20, 200)),
            ("tallies", with_tallies, (200, 2000)),
        ):
            small, large = (sides[0].watch(study(size)) for size in sizes)
            for kind, unit, a, b in zip(("time", "memory"), ("s", "MB"), small, large, strict=True):
                title = f"{kind} for {sizes[1]:,} {what}, relative to {sizes[0]}"
                yield Figure(title, b / a, at_most=10, detail=f"{b:.0f} against {a:.0f} {unit}")


class _Side:
    """One release, with a folder and a compile cache of its own."""

    def __init__(self, source: Path, folder: Path) -> None:
        self._source, self._folder = source, folder
        folder.mkdir()
        subprocess.run([sys.executable, "-m", "compileall", "-q", source / "mcpipe"], check=True)

    def run(self, study: dict[str, Any] | None, afresh: bool = True) -> float:
        """Return the wall seconds of a run. Without a `study`, the release runs its own tour."""
        path = write_study(self._folder, study) if study else self._source / "config.yaml"
        if afresh:
            shutil.rmtree(self._folder / "results", ignore_errors=True)
        places = {"PYTHONPATH": str(self._source), "MCPIPE_CACHE": str(self._folder / "cache")}
        with patch.dict(os.environ, places):
            return run_process("mcpipe", "run", path, "--cores", 2, cwd=self._folder)[0]

    def watch(self, study: dict[str, Any]) -> tuple[float, float]:
        """Return the wall seconds of a run, and the megabytes of its largest process.

        Memory is polled, because the system's own record of the peak misses the pool's workers.
        """
        peak = 0
        with ThreadPoolExecutor() as threads:
            seconds = threads.submit(self.run, study)
            while not seconds.done():
                with suppress(psutil.Error):
                    below = psutil.Process().children(recursive=True)
                    peak = max([peak, *(process.memory_info().rss for process in below)])
                time.sleep(0.1)
        return seconds.result(), peak / 2**20


def _peer(folder: Path) -> Path:
    clone = folder / "peer"
    subprocess.run(["git", "clone", "-q", "-n", bundled(""), clone], check=True)
    subprocess.run(["git", "checkout", "-q", PEER], cwd=clone, check=True)
    return clone


def _race(
    what: str,
    sides: list[_Side],
    study: dict[str, Any] | None,
    target: float,
    rounds: int = 7,
    afresh: bool = True,
) -> Figure:
    """The speed-up over the earlier release. Medians discount a first run that has to compile."""
    times = [[side.run(study, afresh) for side in sides] for _ in range(rounds)]
    ours, theirs = map(statistics.median, zip(*times, strict=True))
    detail = f"{ours:.1f} s against {theirs:.1f} s"
    return Figure(what, theirs / ours, at_least=target, detail=detail)
