"""The worker pool's process, which imports libraries in stages and forks for each requested job."""

import gc
import json
import os
import pkgutil
import select
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from mcpipe.pipeline.pool import EXPECT_FIGURES, WARM_UP, pool_process_tree
from mcpipe.pipeline.worker import work
from mcpipe.system.process_tree import MARK
from mcpipe.system.processes import end_with_parent, exit_after, may_fork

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


class _Stage(NamedTuple):
    """A stage of warming up. A job that arrives between two of its parts is served first."""

    order: bytes  # the order that starts this stage
    steps: tuple[str, ...]  # the steps that must wait for this stage
    parts: tuple[str, ...]  # modules to import, and as module:name, functions to call


_STAGES = (
    _Stage(
        WARM_UP,
        steps=("isolated_call", "simulate", "pack_sources", "pack_job", "decide", "merge"),
        parts=(
            "mcpipe.pipeline.steps",
            "mcpipe.pipeline.simulate",
            "mcpipe.pipeline.inventory",
            "mcpipe.models.user_class",
            "mcpipe.models.runner:warm_up_accumulators",
            "mcpipe.pipeline.pool_server:_warm_first_calls",
            "psutil",
        ),
    ),
    _Stage(
        WARM_UP,
        steps=("merge", "choose", "plot", "summarise"),
        parts=(
            "pandas",
            "xarray",
            "mcpipe.pipeline.merging",
            "mcpipe.storage.netcdf4",
            "mcpipe.pipeline.outputs",
            "mcpipe.figures.report",
        ),
    ),
    _Stage(
        EXPECT_FIGURES,
        steps=("choose", "plot", "paper"),
        parts=(
            "matplotlib",
            "matplotlib.text",
            "matplotlib.figure",
            "mcpipe.figures.draw",
            "mcpipe.figures.style:warm_up",
        ),
    ),
    _Stage(EXPECT_FIGURES, steps=("summarise",), parts=("mcpipe.figures.report:template",)),
)


def _warm_first_calls() -> None:
    """Make the calls whose first use would cost each job some hundredths of a second."""
    from mcpipe.analysis.threads import thread_limit
    from mcpipe.fields import validate
    from mcpipe.generators.registry import AnyGenerator
    from mcpipe.provenance import provenance
    from mcpipe.study.figures import FigureSettings
    from mcpipe.study.schema import ExperimentSettings

    with thread_limit(1):
        provenance()
        validate(AnyGenerator, "sfc64")
        ExperimentSettings.model_rebuild()
        FigureSettings.model_rebuild()


def _warm(parts: list[str], left: dict[str, _Stage]) -> None:
    for part in parts:
        del left[part]
        if callable(found := pkgutil.resolve_name(part)):
            found()


def serve(listener: socket.socket, process_tree: str) -> NoReturn:
    """Serve jobs until standard input closes. Never returns, since this may be a fork."""
    gc.disable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, lambda number, frame: None)  # it tidies up after its owner
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system reaps the children
    try:
        members = pool_process_tree(listener.getsockname(), process_tree)
        members.heads.add(os.getpid())
        assert members.token
        with members.token.open("w"):
            _take_requests(listener)
        members.end()  # its owner has been killed
        shutil.rmtree(members.token.parent, ignore_errors=True)
    finally:
        os._exit(0)


def _take_requests(listener: socket.socket) -> None:
    """Fork a child for each request, and warm up whenever no request is waiting."""
    left = {part: stage for stage in _STAGES for part in stage.parts}
    orders = b""
    while True:
        due = [part for part, stage in left.items() if stage.order in orders]
        ready, _, _ = select.select([0, listener.fileno()], [], [], 0 if due else None)
        if 0 in ready:
            if not (order := os.read(0, 1)):
                return
            orders += order
            continue
        if not ready:
            _warm(due[:1], left)
            continue
        connection, _ = listener.accept()
        with connection:
            received = _receive(connection)
            if received is None:
                continue
            streams, request = received
            _warm([part for part in due if request.step in left[part].steps], left)
            gc.freeze()
            if may_fork() and os.fork() == 0:
                listener.close()
                exit_after(lambda: _work(connection, streams, request))  # noqa: B023
            for stream in streams:
                os.close(stream)


def _receive(connection: socket.socket) -> tuple[list[int], _Request] | None:
    """Return a job's standard streams and request, or None if the pool cannot run it.

    It cannot if the job has another interpreter, or differs in a variable that is read at start-up.
    """
    streams: list[int] = []
    with suppress(OSError, ValueError, TypeError):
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


def _work(connection: socket.socket, streams: list[int], request: _Request) -> NoReturn:
    """Become the process that the job's shell command would have been."""
    end_with_parent(signal.SIGTERM)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if callable(signal.getsignal(signal.SIGHUP)):
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
    for standard, stream in enumerate(streams):
        os.dup2(stream, standard)
        os.close(stream)
    os.chdir(request.directory)
    marks = {name: value for name, value in os.environ.items() if name.startswith(MARK)}
    os.environ.clear()
    os.environ.update(request.environment | marks)
    tempfile.tempdir = None
    sys.argv = [sys.argv[0], request.run, request.step, *request.names]
    os.register_at_fork(after_in_child=connection.close)  # so that only this process holds it open
    connection.sendall(f"{os.getpid()}\n".encode())
    status = work(request.run, request.step, request.names)
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError):
        connection.sendall(f"{status}\n".encode())
    os._exit(status)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])
