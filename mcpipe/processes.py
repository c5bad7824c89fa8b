"""Starting and timing other processes."""

import ctypes
import os
import resource
import signal
import sys
from functools import cache
from pathlib import Path

from mcpipe.paths import PACKAGE

_PR_SET_PDEATHSIG = 1


def python_command(module: str) -> list[str]:
    """Run a module in this interpreter. -P keeps a user's `random.py` from shadowing Python's."""
    _expose_checkout()
    return [sys.executable, "-P", "-m", module]


def end_with_parent() -> None:
    """On Linux, have this process killed when its parent dies, even by SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@cache
def _expose_checkout() -> None:
    """Let jobs import mcpipe from a checkout that was never installed."""
    if (PACKAGE.parent / "Snakefile").is_file():
        paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


def children_seconds() -> float:
    """CPU time of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def tail(log: Path, count: int = 12) -> str:
    """The last lines of a log, indented, to follow a message."""
    if not log.is_file():
        return ""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4000, 0))
        lines = file.read().decode(errors="replace").splitlines()[-count:]
    return "".join("\n  | " + "".join(filter(str.isprintable, line.expandtabs())) for line in lines)
