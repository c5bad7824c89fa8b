"""Starting and timing other processes."""

import ctypes
import os
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

from mcpipe.system.paths import PACKAGE
from mcpipe.system.text import is_binary

_PR_SET_PDEATHSIG = 1
_LOCAL_DISKS = ("MCPIPE_SCRATCH", "SLURM_TMPDIR", "TMPDIR")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip


def python_command(module: str) -> list[str]:
    """Run a module in this interpreter. -P keeps a user's `random.py` from shadowing Python's."""
    _expose_checkout()
    return [sys.executable, "-P", "-m", module]


def local_disk() -> str | None:
    """The folder for scratch files, if the user or a scheduler names one."""
    disks = [os.environ.get(name, "") for name in _LOCAL_DISKS]
    return next((d for d in disks if d and Path(d).is_dir() and os.access(d, os.W_OK)), None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_variables(threads: int) -> dict[str, str]:
    """The environment that limits the libraries of a process, as Snakemake sets it for a job."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def thread_count() -> int:
    """The limit that is in force."""
    text = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(text), 1) if text.isdecimal() else 1


def end_with_parent(number: int = signal.SIGKILL) -> None:
    """On Linux, have this process get that signal when its parent dies, even by SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _expose_checkout() -> None:
    """Let jobs import mcpipe from a checkout that was never installed."""
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if (PACKAGE.parent / "Snakefile").is_file() and paths[0] != str(PACKAGE.parent):
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), *paths]))


def children_seconds() -> float:
    """CPU time of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def living_children_seconds() -> float:
    """CPU time of the processes below this one that have not ended, such as a pool's."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return 0.0
    except AttributeError:  # macOS lacks this quick way to tell that there are none
        pass
    import psutil

    seconds = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])  # user and system, its own and its children's
    return seconds


def tail(log: Path, count: int = 12) -> str:
    """The last lines of a log, indented, to follow a message."""
    if not log.is_file():
        return ""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4000, 0))
        data = file.read()
    if is_binary(data):
        return f"\n  | ({log.name} is binary, of {log.stat().st_size:,} bytes)"
    text = ""
    for line in data.decode(errors="ignore").splitlines()[-count:]:
        printable = "".join(filter(str.isprintable, line[:300].expandtabs()))
        text += f"\n  | {printable}"
    return text
