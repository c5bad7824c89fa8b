"""The worker pool of a run: a process that imports the libraries once, and forks for each job.

Starting Python, numba, xarray and matplotlib takes longer than most steps do. The pool ends with
its run, and never loads a user's code. A job that cannot reach it imports everything itself.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from mcpipe.pipeline.stopping import grace_seconds
from mcpipe.system.caches import own_cache, redirect_library_caches
from mcpipe.system.process_tree import ProcessTree
from mcpipe.system.processes import exit_after, python_command, thread_variables

WARM_UP, EXPECT_FIGURES = b"w", b"f"  # the orders that the pool's owner can give it


def pool_process_tree(address: str, name: str | None = None) -> ProcessTree:
    """Return the process tree of the pool, its jobs and their programs.

    Its grace time is longer than a model's, since a job must save after its model has stopped.
    """
    process_tree = ProcessTree(grace_seconds(remote=False) + 2, name)
    process_tree.token = Path(address).resolve().with_name("token")
    return process_tree


class Pool:
    """Starts and stops the pool's process, whose own code is in pool_server.py."""

    def __init__(self) -> None:
        self.address: str | None = None  # the path of its socket, while it runs
        self._process_tree = ProcessTree()
        self._started = False
        self._orders = -1  # a pipe, which closes when this process ends, however it ends
        self._wait: Callable[[], object] = lambda: None

    def fork(self, forget: Callable[[], None]) -> None:
        """Create the pool by forking this process, which has already done many of the imports.

        This process must have no threads, and must not have loaded a user's code. The child calls
        `forget` to close what it has inherited, and then waits for `start`.
        """

        def create(listener: socket.socket, orders: int) -> int:
            if (process := os.fork()) == 0:
                exit_after(partial(self._serve, listener, orders, forget))
            self._wait = partial(os.waitpid, process, 0)
            return process

        self._open(create)

    def start(self) -> None:
        """Tell the pool to import its libraries, first starting its process if there is none."""

        def create(listener: socket.socket, orders: int) -> int:
            command = python_command("mcpipe.pipeline.pool_server")
            process = subprocess.Popen(
                [*command, str(listener.fileno()), self._process_tree.name],
                stdin=orders,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                env=os.environ | thread_variables(1) | self._process_tree.mark,
            )
            self._wait = process.wait
            return process.pid

        if not self.address:
            self._open(create)
        self._order(WARM_UP)
        self._started = True

    def expect_figures(self) -> None:
        self._order(EXPECT_FIGURES)

    def interrupt(self) -> None:
        """Send SIGINT to the pool's jobs, as Ctrl-C in a terminal would."""
        if self.address:
            self._process_tree.send(signal.SIGINT)

    def stop(self) -> None:
        if self.address:
            if self._started:
                self._process_tree.end()
            else:  # it has no jobs, which spares a search of all processes
                os.kill(self._process_tree.heads.pop(), signal.SIGKILL)
            self._wait()
            os.close(self._orders)
            shutil.rmtree(Path(self.address).parent, ignore_errors=True)
        self.address, self._started = None, False

    def _open(self, create: Callable[[socket.socket, int], int]) -> None:
        """Create the pool's socket in a private folder, and call `create` to start its process."""
        own_cache()  # called here so that any note about a moved cache reaches the user
        redirect_library_caches()
        for place in (None, "/tmp"):  # the first may have too long a path for a socket
            with suppress(OSError), ExitStack() as undo, socket.socket(socket.AF_UNIX) as listener:
                folder = tempfile.mkdtemp(prefix="mcpipe-pool-", dir=place)
                undo.callback(shutil.rmtree, folder)
                listener.bind(address := f"{folder}/socket")
                listener.listen(128)
                orders, self._orders = os.pipe()
                undo.callback(os.close, orders)
                undo.callback(os.close, self._orders)
                self._process_tree = pool_process_tree(address)
                self._process_tree.heads.add(create(listener, orders))
                self.address = address
                undo.pop_all()
                os.close(orders)
                return

    def _order(self, order: bytes) -> None:
        if self.address:
            with suppress(OSError):
                os.write(self._orders, order)

    def _serve(self, listener: socket.socket, orders: int, forget: Callable[[], None]) -> NoReturn:
        """In the forked child, set up the streams and environment as `start` would, and serve."""
        from mcpipe.pipeline.pool_server import serve

        forget()
        os.close(self._orders)
        quiet = os.open(os.devnull, os.O_WRONLY)
        for standard, stream in enumerate((orders, quiet, quiet)):
            os.dup2(stream, standard)
        os.close(orders)
        os.close(quiet)
        os.environ.update(thread_variables(1) | self._process_tree.mark)
        if not sys.flags.safe_path:
            del sys.path[0]
        serve(listener, self._process_tree.name)
