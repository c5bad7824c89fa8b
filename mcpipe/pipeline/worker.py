"""What the rules' shell commands call: `python -m mcpipe.pipeline.worker RUN STEP [NAME ...]`.

It hands the step to the run's pool if it can, and so imports next to nothing itself.
"""

import json
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path


def main(run: str, step: str, *names: str) -> int:
    status = _ask_pool(run, step, names)
    if status is None:
        from mcpipe.system.processes import thread_variables_set

        with thread_variables_set(1):  # since the job may fork
            import_module("mcpipe.pipeline.simulate" if step == "simulate" else "numpy")
        status = work(run, step, names)
    return status


def work(run: str, step: str, names: Sequence[str]) -> int:
    """Run a step in this process, and return its exit status."""
    if step == "isolated_call":
        return import_module("mcpipe.pipeline.isolated_calls").execute_call(Path(run))
    from mcpipe.pipeline.snapshot import RunSnapshot
    from mcpipe.pipeline.steps import perform

    return perform(RunSnapshot(Path(run).absolute()), step, names)


def _ask_pool(run: str, step: str, names: tuple[str, ...]) -> int | None:
    """The step's exit status, or None if the pool has not taken it on."""
    try:
        settings = json.loads(Path(run, "settings.json").read_bytes())
        if not settings["pool"] or (settings["remote"] and step == "simulate"):
            return None
        # Another user took its path.
        if Path(settings["pool"]).parent.lstat().st_uid != os.getuid():
            return None
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(settings["pool"])
        request = {  # the fields of the pool's `_Request`
            "run": run,
            "step": step,
            "names": names,
            "directory": str(Path.cwd()),
            "environment": dict(os.environ),
            "python": sys.executable,
        }
        socket.send_fds(connection, [b" "], [0, 1, 2])
        connection.sendall(json.dumps(request).encode() + b"\n")
        answers = connection.makefile()
        child = int(answers.readline())
    except (OSError, ValueError):
        return None

    def forward(number: int, frame: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, number)

    signal.signal(signal.SIGINT, forward)
    signal.signal(signal.SIGTERM, forward)
    return int(answers.readline() or 1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
