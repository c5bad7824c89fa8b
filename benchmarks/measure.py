"""Timing, and the rows that benchmarks report."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mcpipe.pipeline.session import Session
from mcpipe.study.study import Study


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        if self.at_least is not None:
            target, met = f">= {self.at_least:g}", self.value >= self.at_least
        elif self.at_most is not None:
            target, met = f"<= {self.at_most:g}", self.value <= self.at_most
        else:
            target, met = "", None
        verdict = {True: "met", False: "MISSED", None: ""}[met]
        value = f"{self.value:.3g} {self.unit}"
        return f"{self.what:<64}{value:>12}  {target:<8}{verdict:<8}{self.detail}"


def histories_a_second(found: Any) -> float:
    """The histories in a result, divided by the CPU time that its batches recorded."""
    return found.batch_histories.sum().item() / found.batch_cpu_seconds.sum().item()


def best_seconds(*contenders: Callable[[], object], rounds: int = 7) -> list[float]:
    """The shortest time of each function. They alternate, so that other load affects them all."""
    best = [float("inf")] * len(contenders)
    for _ in range(rounds + 1):
        for i, contender in enumerate(contenders):
            began = time.perf_counter()
            contender()
            best[i] = min(best[i], time.perf_counter() - began)
    return best


def speed_up(
    what: str, ours: Callable[[], object], peer: Callable[[], object], n: int, target: float | None
) -> Figure:
    """How many times as fast `ours` is as `peer`. Each call of either handles `n` items."""
    a, b = best_seconds(ours, peer)
    detail = f"{a / n * 1e9:.3g} ns against {b / n * 1e9:.3g} ns"
    return Figure(what, b / a, at_least=target, detail=detail)


def frozen_session(study: Study) -> Session:
    """Plan a run but start no worker pool, so that its jobs start from cold, as on a cluster."""
    session = Session(study)
    session.outlines(study.names)
    with patch.object(session.pool, "start"):
        session.begin()
    session.add(study.names)
    return session


def run_process(*words: object, cwd: Path | None = None) -> tuple[float, float]:
    """Wall seconds and peak megabytes of `python -m ...`."""
    began = time.perf_counter()
    # A child's peak memory is never reported below its parent's, so a small process starts it.
    relay = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", relay, sys.executable, "-P", "-m", *map(str, words)]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    peak = int(subprocess.check_output(command, cwd=cwd, env=environment))
    return time.perf_counter() - began, peak / (2**20 if sys.platform == "darwin" else 2**10)
