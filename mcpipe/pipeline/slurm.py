"""The SLURM commands that `submit`, `status` and `cancel` use. Snakemake submits the other jobs."""

import math
import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcpipe.errors import SimulationError

_PATIENCE = 120  # seconds, for a busy controller
_TIME = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)")


class QueuedJob(NamedTuple):
    id: str  # of its whole array, if it is in one
    state: str
    reason: str  # why it waits
    name: str


def is_here() -> bool:
    """Whether SLURM's commands are on this machine's PATH."""
    return shutil.which("squeue") is not None


def queue(name: str) -> list[QueuedJob]:
    """Return the user's queued and running jobs whose names contain `name`."""
    words = ["squeue", "--noheader", "--array", f"--user={os.getuid()}", "--format=%F|%T|%r|%j"]
    rows = (line.split("|", 3) for line in _call(words).splitlines())
    return [QueuedJob(*row) for row in rows if len(row) == 4 and name in row[3]]


def submit(options: Sequence[str], script: str) -> str:
    """Submit a script with sbatch, and return the job's id."""
    return _call(["sbatch", "--parsable", *options], script).strip().partition(";")[0]


def cancel(jobs: Iterable[QueuedJob]) -> None:
    if ids := sorted({job.id for job in jobs}):
        _call(["scancel", "--quiet", *ids])


def seconds_left(job: str) -> tuple[float, float]:
    """Return the time that a running job has left, and its time limit, both in seconds."""
    left, limit = _call(["squeue", "--noheader", f"--jobs={job}", "--format=%L %l"]).split()
    return _seconds(left) if left != "INVALID" else 0, _seconds(limit)  # INVALID: past its limit


def longest_seconds(partition: str | None) -> float:
    """The time limit of a partition, or of the default one."""
    for line in _call(["sinfo", "--noheader", "--format=%P %l"]).splitlines():
        name, limit = line.split()
        if name.rstrip("*") in partition.split(",") if partition else name.endswith("*"):
            return _seconds(limit)
    return math.inf


def _seconds(text: str) -> float:
    if not (match := _TIME.fullmatch(text)):  # such as UNLIMITED
        return math.inf
    days, hours, minutes, seconds = map(int, match.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _call(words: Sequence[str], script: str = "") -> str:
    """Run a SLURM command, and return its output.

    SLURM_* variables are removed, so that a job does not pass its own resources to one it submits.
    """
    kept = ("SLURM_CONF", "SLURM_CONF_SERVER")
    variables = {k: v for k, v in os.environ.items() if not k.startswith("SLURM_") or k in kept}
    try:
        done = subprocess.run(
            words, input=script, env=variables, capture_output=True, text=True, timeout=_PATIENCE
        )
    except FileNotFoundError:
        raise SimulationError(f"SLURM's `{words[0]}` is not on this machine's PATH") from None
    except subprocess.TimeoutExpired:
        raise SimulationError(f"SLURM's `{words[0]}` gave no answer in {_PATIENCE} s") from None
    if done.returncode:
        raise SimulationError(f"`{words[0]}` failed: {done.stderr.strip()}")
    return done.stdout
