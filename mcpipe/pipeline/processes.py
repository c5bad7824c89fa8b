"""Starting other Python processes."""

import ctypes
import os
import signal
import sys

from mcpipe.paths import PACKAGE

_PR_SET_PDEATHSIG = 1


def python_command(module: str) -> list[str]:
    """Run a module in this interpreter. -P keeps a user's `random.py` from shadowing Python's."""
    return [sys.executable, "-P", "-m", module]


def end_with_parent() -> None:
    """On Linux, have this process killed when its parent dies, even by SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def expose_checkout() -> None:
    """Let jobs import mcpipe from a checkout that was never installed."""
    if (PACKAGE.parent / "Snakefile").is_file():
        paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
