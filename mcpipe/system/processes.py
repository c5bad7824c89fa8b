"""Starting and timing other processes."""

import atexit
import ctypes
import gc
import io
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from mcpipe.errors import McpipeError
from mcpipe.system.paths import PACKAGE
from mcpipe.system.text import is_binary

try:
    from resource import RUSAGE_CHILDREN, getrusage
except ImportError:  # on Windows
    getrusage = None  # type: ignore[assignment]

_childless_until = 0.0
_PR_SET_PDEATHSIG = 1
_LOCAL_DISKS = ("MCPIPE_SCRATCH", "SLURM_TMPDIR", "TMPDIR")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip


def can_run_jobs() -> bool:
    """Jobs and programs are supervised with forks and signals, which Windows lacks."""
    return sys.platform != "win32" and hasattr(os, "fork") and getrusage is not None


def require_posix(what: str) -> None:
    if not can_run_jobs():
        raise McpipeError(
            f"{what} needs Linux or macOS. On Windows, run it inside WSL, which `wsl --install` "
            "sets up. Windows itself can load, tabulate and plot results, and use `mcpipe.estimate`"
        )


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
    """Return the current limit on library threads, from OMP_NUM_THREADS."""
    text = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(text), 1) if text.isdecimal() else 1


@contextmanager
def thread_variables_set(threads: int) -> Iterator[None]:
    """Set the libraries' thread limits inside the block.

    With a limit of 1, libraries that load in the block start no threads, so the process can fork.
    """
    before = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(thread_variables(threads))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def may_fork() -> bool:
    """Whether forking is safe. On macOS, unlike Linux, a library's threads can crash the child."""
    if threading.active_count() > 1:
        return False
    if sys.platform == "linux":
        return True
    import psutil

    with suppress(psutil.Error, OSError):
        return psutil.Process().num_threads() == 1
    return True


def exit_after(work: Callable[[], int | None]) -> NoReturn:
    """Run `work` in a forked process and exit cleanly, without returning to the code that forked.

    Python's own exit would also tear down the libraries, which takes a fifth of a second.
    """
    try:
        status = work() or 0
        run_exit_handlers()
        ctypes.CDLL(None).exit(status)  # which runs those of C, and flushes its files
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def run_exit_handlers() -> None:
    """As at Python's exit: wait for threads, flush files, and call what `atexit` was given."""
    threading._shutdown()  # type: ignore[attr-defined]
    for each in gc.get_objects():  # without those that were frozen before the fork
        if type(each) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with suppress(OSError, ValueError):
                each.flush()
    atexit._run_exitfuncs()
    sys.stdout.flush()


def end_with_parent(number: int) -> None:
    """Where the system can, have this process get that signal when its parent is killed."""
    with suppress(AttributeError):
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _expose_checkout() -> None:
    """Let jobs import mcpipe from a checkout that was never installed."""
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if (PACKAGE.parent / "Snakefile").is_file() and paths[0] != str(PACKAGE.parent):
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), *paths]))


def children_seconds() -> float:
    """CPU time of all the child processes that have ended."""
    if getrusage is None:
        return 0.0
    usage = getrusage(RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def living_children_seconds() -> float:
    """CPU time of the processes below this one that have not ended, such as a pool's."""
    global _childless_until
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return 0.0
    except AttributeError:  # macOS and Windows lack this quick way to tell that there are none
        if time.monotonic() < _childless_until:
            return 0.0
    import psutil

    seconds = 0.0
    with suppress(psutil.Error, OSError):  # the system may not list processes
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                seconds += sum(child.cpu_times()[:4])  # user and system; its own, its children's
    if not seconds:  # listing all processes takes longer than a small batch does
        _childless_until = time.monotonic() + 0.25
    return seconds


def tail(log: Path) -> str:
    """The last 12 lines of a log, indented, to follow a message."""
    if not log.is_file():
        return ""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4000, 0))
        data = file.read()
    if is_binary(data):
        return f"\n  | ({log.name} is binary, of {log.stat().st_size:,} bytes)"
    text = ""
    for line in data.decode(errors="ignore").splitlines()[-12:]:
        printable = "".join(filter(str.isprintable, line[:300].expandtabs()))
        text += f"\n  | {printable}"
    return text
