"""Snakemake in a process of its own, which starts up while the launcher plans.

Its rules call the methods of the launcher's session over a pipe.
"""

import gc
import getpass
import importlib.util
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError
from mcpipe.pipeline import hosts
from mcpipe.pipeline.outline import TRANSIT
from mcpipe.pipeline.snakemake_adapter import CommandLine, hide_plugins, verify
from mcpipe.system.paths import bundled
from mcpipe.system.processes import available_cores, python_command

# A Snakefile that finds mcpipe's own, wherever that is installed on a node.
_PORTABLE = """\
import mcpipe

include: mcpipe.snakefile()

rule study:
    input: rules.all.input
    default_target: True
    localrule: True
"""


class SnakemakeProcess:
    """The launcher's handle on Snakemake's process.

    Unless `verbose`, Snakemake's messages go to the run's log. Those from before the run begins can
    be read from `said`.
    """

    def __init__(
        self, flags: Sequence[str], cores: int | None, profile: str | None, verbose: bool
    ) -> None:
        self.connection, theirs = Pipe()
        their_end, self._lifeline = os.pipe()  # which closes when this process ends
        self._early = tempfile.TemporaryFile()  # noqa: SIM115
        with theirs, os.fdopen(their_end):
            self.process = subprocess.Popen(
                [*python_command(__name__), str(theirs.fileno()), str(their_end)],
                stdin=subprocess.DEVNULL,
                stderr=None if verbose else self._early,
                pass_fds=[theirs.fileno(), their_end],
            )
        self.connection.send((list(flags), cores, profile, verbose))

    @property
    def said(self) -> str:
        self._early.seek(0)
        return self._early.read().decode(errors="replace")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.close()

    def close(self) -> None:
        os.close(self._lifeline)
        self.connection.close()
        self._early.close()


class _Launcher:
    """A proxy for the launcher's session, which forwards each method call over the pipe."""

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


def command_line(extra: Sequence[str], profile: str | None) -> CommandLine:
    """Build Snakemake's command line for the bundled Snakefile.

    A bundled profile is used only if the user has no profile of that name.
    """
    profiles = bundled("workflow/profiles")
    flags = ["--snakefile", str(bundled("Snakefile"))]
    flags += ["--workflow-profile", str(profiles / "default")]
    if profile and not CommandLine.has_profile(profile) and (profiles / profile).is_dir():
        if profile == "slurm" and not importlib.util.find_spec("snakemake_executor_plugin_slurm"):
            raise StudyError(
                "--profile slurm needs Snakemake's SLURM plugin; install mcpipe with the extra "
                "[slurm]"
            )
        profile = str(profiles / profile)
    if profile:
        flags += ["--profile", profile]
    return CommandLine([*flags, *extra])


def _portable_snakefile(workdir: Path) -> Path:
    path = (workdir / TRANSIT / "Snakefile").absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(_PORTABLE)
    return draft.replace(path)


def has_no_flags(flags: Sequence[str], profile: str | None) -> bool:
    """Whether it is known already that jobs are to run on this machine, and in the usual way."""
    return not (flags or profile or any(name.startswith("SNAKEMAKE_") for name in os.environ))


def _end_with_launcher(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)


def _run(connection: Connection) -> bool:
    gc.disable()
    try:
        getpass.getuser()
    except (KeyError, OSError):  # Snakemake needs a name, which a container's user may not have
        os.environ["LOGNAME"] = str(os.getuid())
    extra, cores, profile, verbose = connection.recv()
    hosts.without_flags = has_no_flags(extra, profile)
    if hosts.without_flags:
        hide_plugins()
    with suppress(StudyError):  # which is reported below, once the launcher can be told
        verify("command line")  # imports Snakemake
    hosts.launcher = _Launcher(connection, verbose)
    try:
        command = command_line(extra, profile)
    except StudyError as error:
        hosts.launcher.fail(error)
        raise
    gc.freeze()
    gc.enable()
    if not command.shares_sources:
        command.send_snakefile(_portable_snakefile(command.workdir))
    return command.execute(cores, available_cores())


if __name__ == "__main__":
    threading.Thread(target=_end_with_launcher, args=[int(sys.argv[2])], daemon=True).start()
    try:
        succeeded = _run(Connection(int(sys.argv[1])))
    except KeyboardInterrupt:
        sys.exit(130)
    # Snakemake has cleaned up by now, but its idle threads would take another second to notice.
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0 if succeeded else 1)
