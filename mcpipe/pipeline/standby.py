"""Snakemake in a process of its own, which starts up while the launcher plans.

Its rules put their questions to the launcher's session, over a pipe.
"""

import gc
import importlib.util
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any

from mcpipe.errors import StudyError
from mcpipe.pipeline import hosts
from mcpipe.system.paths import bundled
from mcpipe.system.processes import available_cores, end_with_parent, python_command


class Snakemake:
    """Unless `verbose`, what it says goes to the run's log, or before there is a run, to `said`."""

    def __init__(
        self, flags: Sequence[str], cores: int | None, profile: str | None, verbose: bool
    ) -> None:
        self.connection, theirs = Pipe()
        self._early = tempfile.TemporaryFile()  # noqa: SIM115
        with theirs:
            self.process = subprocess.Popen(
                [*python_command(__name__), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stderr=None if verbose else self._early,
                pass_fds=[theirs.fileno()],
                preexec_fn=end_with_parent,
            )
        self.connection.send((list(flags), cores, profile, verbose))

    @property
    def said(self) -> str:
        self._early.seek(0)
        return self._early.read().decode(errors="replace")

    def dismiss(self) -> None:
        self.process.kill()
        self.process.wait()
        self.connection.close()
        self._early.close()


class _Launcher:
    """Stands for the launcher's session: calling a method here calls it there."""

    def __init__(self, connection: Connection, verbose: bool) -> None:
        self._connection, self._verbose = connection, verbose
        self._turn = threading.Lock()  # executors report errors from threads of their own

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)

    def begin(self) -> None:
        self._call("begin")
        if not self._verbose:
            sys.stderr.flush()
            with (self._call("layout").logs / "snakemake.log").open("ab") as log:
                log.write(os.pread(sys.stderr.fileno(), 2**24, 0))
                for stream in (sys.stdout, sys.stderr):
                    os.dup2(log.fileno(), stream.fileno())

    def _call(self, method: str, *arguments: Any) -> Any:
        with self._turn:
            self._connection.send((method, arguments))
            return self._connection.recv()


def _run(connection: Connection) -> bool:
    gc.disable()
    from snakemake import cli
    from snakemake.exceptions import print_exception
    from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

    gc.freeze()
    gc.enable()
    extra, cores, profile, verbose = connection.recv()
    hosts.launcher = _Launcher(connection, verbose)
    profiles = bundled("workflow/profiles")
    flags = ["--snakefile", str(bundled("Snakefile"))]
    flags += ["--workflow-profile", str(profiles / "default")]
    if profile and not cli.get_profile_dir(profile) and (profiles / profile).is_dir():
        if profile == "slurm" and not importlib.util.find_spec("snakemake_executor_plugin_slurm"):
            message = "this needs Snakemake's SLURM plugin: install mcpipe with [slurm]"
            hosts.launcher.fail(StudyError(message))
        profile = str(profiles / profile)  # only if the user has none of that name
    if profile:
        flags += ["--profile", profile]
    sys.argv = ["snakemake", *flags, *extra]
    try:
        parser, args = cli.parse_args(sys.argv[1:])
        executor = ExecutorPluginRegistry().get_plugin(args.executor or "local")
        if executor.common_settings.local_exec:
            args.cores = cores or args.cores or available_cores()
        else:
            args.local_cores = cores or args.local_cores
        return cli.args_to_api(args, parser)
    except Exception as error:
        print_exception(error)
        return False


if __name__ == "__main__":
    try:
        succeeded = _run(Connection(int(sys.argv[1])))
    except KeyboardInterrupt:
        sys.exit(130)
    # Snakemake has cleaned up by now, but its idle threads would take another second to notice.
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0 if succeeded else 1)
