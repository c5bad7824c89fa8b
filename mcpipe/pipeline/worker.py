"""What the rules' shell commands call: `python -m mcpipe.pipeline.worker RUN STEP [NAME ...]`.

It hands the step to the run's pool if it can, and so imports next to nothing itself.
"""

import json
import os
import signal
import socket
import struct
import sys
from contextlib import suppress


def main(run: str, step: str, *names: str) -> int:
    status = _ask_pool(run, step, names)
    if status is None:
        from pathlib import Path

        from mcpipe.pipeline.frozen import FrozenRun
        from mcpipe.pipeline.steps import perform

        status = perform(FrozenRun(Path(run).absolute()), step, names)
    return status


def is_ours(connection: socket.socket) -> bool:
    """Whether the other end belongs to this user. An abstract socket has no permissions."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _process, user, _group = struct.unpack("iII", credentials)
    return user == os.getuid()


def _ask_pool(run: str, step: str, names: tuple[str, ...]) -> int | None:
    """The step's exit status, or None if the pool has not taken it on."""
    try:
        with open(f"{run}/settings.json", "rb") as file:  # noqa: PTH123
            settings = json.load(file)
        if not settings["pool"] or (settings["remote"] and step == "simulate"):
            return None
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(f"\0{settings['pool']}")
        if not is_ours(connection):
            return None
        request = {  # the fields of the pool's `_Request`
            "run": run,
            "step": step,
            "names": names,
            "directory": os.getcwd(),  # noqa: PTH109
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
