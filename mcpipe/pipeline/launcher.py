"""The launcher, which starts Snakemake on the bundled Snakefile and serves calls from its rules."""

import gc
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcpipe.errors import McpipeError, SimulationError, StudyError
from mcpipe.pipeline.outline import Capacity
from mcpipe.pipeline.pool import Pool
from mcpipe.pipeline.snakemake_process import SnakemakeProcess, has_no_flags
from mcpipe.pipeline.snapshot import HANDED_OVER
from mcpipe.system.caches import own_cache, redirect_library_caches
from mcpipe.system.processes import (
    available_cores,
    may_fork,
    require_posix,
    tail,
    thread_variables_set,
)

if TYPE_CHECKING:
    from mcpipe.pipeline.progress_bar import ProgressBar
    from mcpipe.pipeline.session import Session
    from mcpipe.study.study import Study, StudySource

_PAUSE = 0.25  # seconds between polls of the progress


class HandOver(BaseException):
    """Ends the launcher, and leaves its cluster jobs to finish."""


_OUTCOMES: dict[object, str] = {  # by exception
    None: "finished",
    KeyboardInterrupt: "interrupted",
    HandOver: HANDED_OVER,
}


@dataclass(frozen=True)
class RunRequest:
    """A study to run, with the experiments named by --only and --redo."""

    study: "StudySource | Study"
    only: list[str]
    redo: list[str]
    text: str | None = None  # of the study's file, as it was when it was submitted


def run(
    study: "StudySource | Study" = "config.yaml",
    *,
    cores: int | None = None,
    profile: str | None = None,
    snakemake_args: Sequence[str] = (),
    verbose: bool = False,
    quiet: bool = False,
    only: Collection[str] = (),
    redo: Collection[str] = (),
) -> Path:
    """Run a study, as the command `mcpipe run` does. Batches that are already stored are reused.

    Parameters
    ----------
    study
        The path of a study's YAML file, or a mapping with the same keys. A model of your own must
        be in a file, because the jobs import it.
    cores
        How many CPU cores to use. The default is all of them.
    profile
        A Snakemake profile, such as `"slurm"`, or the path of a profile's folder.
    snakemake_args
        Further flags for Snakemake, such as `["--keep-going"]`.
    verbose
        Whether to show Snakemake's own output.
    quiet
        Whether to leave out the progress bars and the table of results.
    only
        The names of the experiments to run. The default is all of them.
    redo
        The names of experiments to simulate again, even if their batches are stored.

    Returns
    -------
    pathlib.Path
        The study's results folder, which `mcpipe.load` takes.

    Raises
    ------
    StudyError
        If the study has a mistake.
    SimulationError
        If a job fails.

    Examples
    --------
    >>> area = {"model": "integral", "params": {"f": "3 * x^2", "over": {"x": [0, 1]}}}
    >>> study = {"study": "demo", "seed": 1, "experiments": {"area": area}}
    >>> folder = mcpipe.run(study, cores=1, quiet=True)
    >>> (folder / "report.html").exists()
    True
    """
    request = RunRequest(study, _names(only), _names(redo))
    return launch(request, cores, profile, snakemake_args, verbose, quiet)


def launch(
    request: RunRequest,
    cores: int | None,
    profile: str | None,
    snakemake_args: Sequence[str],
    verbose: bool = False,
    quiet: bool = False,
    watch: Callable[[bool], None] | None = None,
    own_process: bool = False,
) -> Path:
    """Run a study, and return its results folder.

    A coordinator passes `watch`, which is called regularly with whether jobs have begun, and may
    raise `HandOver`. The command line passes `own_process`, which says that no user code has been
    loaded, so that the worker pool can be forked from this process.
    """
    require_posix("running a study")
    own_cache()
    redirect_library_caches()
    with ExitStack() as ending:
        snakemake = SnakemakeProcess(snakemake_args, cores, profile, verbose)
        ending.callback(snakemake.kill)
        pool = Pool()
        ending.callback(pool.stop)
        if own_process and "numpy" not in sys.modules:
            _import_without_threads()
            if may_fork():
                pool.fork(forget=snakemake.close)
        # Slow imports wait until Snakemake has begun its own.
        from mcpipe.pipeline.progress_bar import ProgressBar

        progress_bar = ending.enter_context(
            closing(ProgressBar(hidden=quiet or verbose or bool(watch)))
        )
        answering = _Launch(request, pool, progress_bar, watch)
        ending.push(lambda kind, *_: answering.end(_OUTCOMES.get(kind, "failed")))
        if has_no_flags(snakemake_args, profile):
            answering.plan_ahead(cores or available_cores())
        status = 0 if answering.idle else answering.serve(snakemake)
        progress_bar.close()
        return answering.conclude(status, snakemake.said, quiet)


def _import_without_threads() -> None:
    """Import the planner with library threads off, so that this process can still be forked."""
    gc.disable()  # garbage collection would take a fifth of the import time
    with thread_variables_set(1):
        import_module("mcpipe.pipeline.session")
    gc.freeze()
    gc.enable()


def _names(given: Collection[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


class _Launch:
    """The launcher's side of a run. The rules may call these methods, and the session's."""

    def __init__(
        self,
        request: RunRequest,
        pool: Pool,
        progress_bar: "ProgressBar",
        watch: Callable[[bool], None] | None,
    ) -> None:
        self._request, self._pool, self._progress_bar, self._watch = (
            request,
            pool,
            progress_bar,
            watch,
        )
        self._session: Session | None = None
        self._warnings: list[str] = []
        self.idle = False

    def plan_ahead(self, cores: int) -> None:
        """Plan while Snakemake starts up. Without flags, the jobs are known to run locally."""
        self.load({}, ".")
        assert self._session
        self._progress_bar.planning()
        self._session.open(Capacity(cores), executing=True)
        self._session.consider(self._session.names)
        self.idle = self._session.plan.idle

    def load(self, overrides: Mapping[str, Any], workdir: str) -> None:
        from mcpipe.pipeline.session import Session
        from mcpipe.study.study import Study

        if self._session is None:
            request, study = self._request, self._request.study
            if not isinstance(study, Study):
                study = Study(study, overrides, Path(os.path.relpath(workdir)), request.text)
            self._session = Session(study, request.only, request.redo, self._pool)
            if not self._watch:
                with suppress(OSError):  # remove a request left from an earlier run
                    self._session.folder.cancel_request.unlink()

    def warn(self, text: str) -> None:
        """Print the first line of a warning, once. The other lines only name the job."""
        gist = text.strip().partition("\n")[0]
        if gist not in self._warnings:
            self._warnings.append(gist)
            self._progress_bar.say(f"warning: {gist}")

    def fail(self, error: McpipeError) -> None:
        raise error

    def serve(self, snakemake: SnakemakeProcess) -> int:
        """Answer the rules, and show progress, until Snakemake ends. Returns its exit status."""
        try:
            for call in _calls(snakemake):
                if call:
                    method, arguments = call
                    owner = self if method in ("load", "warn", "fail") else self._session
                    snakemake.connection.send(getattr(owner, method)(*arguments))
                self._poll(waiting=not call)
            return snakemake.process.wait()
        except (KeyboardInterrupt, McpipeError, HandOver) as reason:
            if self._session and self._session.begun:
                # Only the Snakemake that submitted a job can fetch its parcel.
                if isinstance(reason, HandOver) and not self._session.run.settings.staged:
                    snakemake.process.kill()
                    time.sleep(1)  # for an sbatch that it has just started
                else:
                    snakemake.connection.close()
                    self._pool.interrupt()
                    _stop(snakemake.process)
            raise

    def _poll(self, waiting: bool) -> None:
        """Update the progress bar, check for `mcpipe cancel`, and call the coordinator's hook."""
        if not (session := self._session):
            return
        if session.begun:
            self._progress_bar.show(session.run)
        if session.executing and session.folder.cancel_request.exists():
            raise KeyboardInterrupt
        if self._watch and waiting:
            self._watch(bool(session.added))

    def conclude(self, status: int, said: str, quiet: bool) -> Path:
        from mcpipe.pipeline.display import console, print_outputs, print_results

        session, failures = self._session, []
        if session and session.begun:
            if status:
                failures = session.salvage() or [self._why_unfinished(session)]
            session.restore_summary()
        elif status or not (session and session.executing):  # an error, or a query such as --dag
            sys.stderr.write(said)
            # `status` shows a coordinator's error, but not the rest of what it printed.
            reason = "".join(f"\n  | {line}" for line in said.splitlines()[-4:] if self._watch)
            if status == 2:  # a flag that its parser does not know
                raise StudyError(f"Snakemake failed{reason}")
            if status:
                raise SimulationError(f"Snakemake failed{reason}")
            self.load({}, ".")
            assert self._session
            return self._session.folder.path
        else:
            session.record_idle_run()
            if not quiet:
                whole = session.plan.idle and len(session.plan.work) == len(session.study.names)
                current = ": the results are up to date" if whole else ""
                console().print(f"Nothing to be done{current}.\n")
        if not quiet:
            print_results(session.folder, names=session.plan.work.keys())
            print_outputs(session.folder, session.warnings())
        if failures:
            raise SimulationError(
                "\n".join([*failures, "Finished batches are kept for the next run."])
            )
        return session.folder.path

    def end(self, outcome: str) -> None:
        if self._session:
            self._session.end(outcome)

    def _why_unfinished(self, session: "Session") -> str:
        """Describe a failure that no job has recorded, from Snakemake's warnings or its log."""
        log = session.run.logs / "snakemake.log"
        gist = "".join(f"\n  {text}" for text in self._warnings[:3]) or tail(log)
        return f"Snakemake did not finish the study{gist}\n  log: {log}"


def _calls(snakemake: SnakemakeProcess) -> Iterator[tuple[str, tuple[Any, ...]] | None]:
    """Yield each method name and arguments that the rules send, or None after an idle pause."""
    with suppress(EOFError, ConnectionError):
        while True:
            if snakemake.connection.poll(_PAUSE):
                yield snakemake.connection.recv()
            elif snakemake.process.poll() is None:
                yield None
            else:
                return


def _stop(snakemake: "subprocess.Popen[bytes]") -> None:
    """Wait for Snakemake to stop, sending SIGINT after 2 s and SIGKILL after 30 s more.

    Ctrl-C in a terminal reaches Snakemake too, but an interrupt from a notebook or `kill` does not.
    """
    for patience, escalate in ((2, signal.SIGINT), (30, signal.SIGKILL)):
        try:
            snakemake.wait(patience)
        except subprocess.TimeoutExpired:
            snakemake.send_signal(escalate)
