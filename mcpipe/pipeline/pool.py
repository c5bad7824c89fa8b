"""Warm workers for one run: a process that imports the libraries once, and forks for each job.

Starting Python, numba, xarray and matplotlib takes longer than most steps do. The pool ends with
its run, and never loads a user's code. A job that cannot reach it starts from cold.
"""

import gc
import json
import os
import secrets
import select
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from mcpipe.pipeline.stopping import grace_seconds
from mcpipe.pipeline.worker import is_ours
from mcpipe.system.family import MARK, Family
from mcpipe.system.processes import end_with_parent, python_command, thread_variables

_READ_AT_START_UP = ("LD_", "PYTHON", "NUMBA_", "MPL", "OPENBLAS_CORETYPE")


@dataclass(frozen=True)
class _Request:
    """A worker's command line, and the state of its process."""

    run: str
    step: str
    names: list[str]
    directory: str
    environment: dict[str, str]
    python: str


class Pool:
    def __init__(self) -> None:
        self.address: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        # The pool, its jobs and their programs. A job needs a moment more than its model.
        self._family, self._guard = Family(grace_seconds(remote=False) + 2), ExitStack()

    def start(self) -> None:
        if self._process or sys.platform != "linux":
            return
        address = f"mcpipe-{secrets.token_hex(16)}"
        with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"\0{address}")
            listener.listen(128)
            self._process = subprocess.Popen(
                [*python_command(__name__), str(listener.fileno())],
                bufsize=0,
                stdin=subprocess.PIPE,  # closes when this process ends, however it ends
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                env=os.environ | thread_variables(1) | self._family.mark,
            )
            self._guard.enter_context(self._family.guarded(self._process.pid))
            self.address = address

    def expect_figures(self) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(b"f")

    def interrupt(self) -> None:
        """Its jobs, as Ctrl-C in a terminal would."""
        if self._process:
            self._family.send(signal.SIGINT)

    def stop(self) -> None:
        if self._process:
            with self._guard, self._process:
                self._process.kill()
                self._family.end()
        self._process = self.address = None


def _warm_simulation() -> None:
    import_module("mcpipe.pipeline.steps")
    import_module("mcpipe.pipeline.simulate")
    import_module("mcpipe.models.runner").warm_up_accumulators()
    import_module("mcpipe.provenance").provenance()


def _warm_merging() -> None:
    import_module("mcpipe.pipeline.merging")
    import_module("mcpipe.figures.report")


def _warm_drawing() -> None:
    import_module("mcpipe.figures.draw")
    for reference in import_module("mcpipe.models.registry").BUILT_IN.values():
        import_module(reference.partition(":")[0])  # a model supplies its own figures
    import_module("mcpipe.figures.style").warm_up()


# Each stage of warming up, with the steps that wait for it.
_STAGES: dict[Callable[[], None], tuple[str, ...]] = {
    _warm_simulation: ("simulate", "pack_sources", "pack_job", "decide", "merge"),
    _warm_merging: ("merge", "choose", "plot", "summarise"),
}


def _serve(listener: socket.socket) -> None:
    """Warm up stage by stage while no job is waiting."""
    gc.disable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system reaps the children
    stages = dict(_STAGES)
    while True:
        ready, _, _ = select.select([sys.stdin, listener], [], [], 0 if stages else None)
        if sys.stdin in ready:
            if not os.read(sys.stdin.fileno(), 1):
                return
            stages[_warm_drawing] = ("choose", "plot", "paper")  # `expect_figures` was called
            continue
        if not ready:
            warm = next(iter(stages))
            del stages[warm]
            warm()
            continue
        connection, _ = listener.accept()
        with connection:
            received = _receive(connection)
            if received is None:
                continue
            streams, request = received
            for warm, steps in list(stages.items()):
                if request.step in steps:
                    del stages[warm]
                    warm()
            gc.freeze()
            if os.fork() == 0:
                listener.close()
                _work(connection, streams, request)
            for stream in streams:
                os.close(stream)


def _receive(connection: socket.socket) -> tuple[list[int], _Request] | None:
    """A job's standard streams and its request, unless it must have a process of its own."""
    streams: list[int] = []
    with suppress(OSError, ValueError, TypeError):
        if is_ours(connection):
            _, streams, _, _ = socket.recv_fds(connection, 1, 3)
            with connection.makefile() as lines:
                request = _Request(**json.loads(lines.readline()))
            started_alike = _start_up(request.environment) == _start_up(os.environ)
            if request.python == sys.executable and started_alike:
                return streams, request
    for stream in streams:
        os.close(stream)
    return None


def _start_up(environment: Mapping[str, str]) -> dict[str, str]:
    return {
        name: value for name, value in environment.items() if name.startswith(_READ_AT_START_UP)
    }


def _work(connection: socket.socket, streams: list[int], request: _Request) -> None:
    """Become the process that the job's shell command would have been."""
    from mcpipe.pipeline.frozen import FrozenRun
    from mcpipe.pipeline.steps import perform

    end_with_parent(signal.SIGTERM)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for standard, stream in enumerate(streams):
        os.dup2(stream, standard)
        os.close(stream)
    os.chdir(request.directory)
    marks = {name: value for name, value in os.environ.items() if name.startswith(MARK)}
    os.environ.clear()
    os.environ.update(request.environment | marks)
    tempfile.tempdir = None
    os.register_at_fork(after_in_child=connection.close)  # so that only this process holds it open
    connection.sendall(f"{os.getpid()}\n".encode())
    status = perform(FrozenRun(Path(request.run).absolute()), request.step, request.names)
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError):
        connection.sendall(f"{status}\n".encode())
    os._exit(status)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
