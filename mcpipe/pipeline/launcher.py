"""Running a study: starts Snakemake on the bundled Snakefile, and answers its rules' questions."""

import os
import signal
import subprocess
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcpipe.errors import McpipeError, SimulationError, StudyError
from mcpipe.pipeline.outline import Capacity
from mcpipe.pipeline.pool import Pool
from mcpipe.pipeline.standby import Snakemake
from mcpipe.system.processes import available_cores, tail

if TYPE_CHECKING:
    from mcpipe.pipeline.meter import Meter
    from mcpipe.pipeline.session import Session
    from mcpipe.study.study import Study, StudySource

_OUTCOMES: dict[object, str] = {None: "finished", KeyboardInterrupt: "interrupted"}  # by exception
_PAUSE = 0.25  # seconds between looks at the progress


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
    """Run what is missing of a study, given as a file or a mapping. Returns its results folder.

    `only` names the experiments to run, if not all. Those in `redo` are simulated afresh.
    Raises StudyError for a mistake in the study, and SimulationError if a job fails.
    """
    with ExitStack() as ending:
        snakemake = Snakemake(snakemake_args, cores, profile, verbose)
        ending.callback(snakemake.dismiss)
        pool = Pool()
        ending.callback(pool.stop)
        no_flags = not (snakemake_args or profile or os.environ.get("SNAKEMAKE_PROFILE"))
        if no_flags:
            pool.start()
        # Slow imports wait until the other two processes have begun their own.
        from mcpipe.pipeline.meter import Meter

        meter = ending.enter_context(closing(Meter(hidden=quiet or verbose)))
        launch = _Launch(study, _names(only), _names(redo), pool, meter)
        ending.push(lambda kind, *_: launch.end(_OUTCOMES.get(kind, "failed")))
        if no_flags:
            launch.plan_ahead(cores or available_cores())
        status = 0 if launch.idle else launch.serve(snakemake)
        meter.close()
        return launch.conclude(status, snakemake.said, quiet)


def _names(given: Collection[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


class _Launch:
    """The launcher's side of a run. The rules may call these methods, and the session's."""

    def __init__(
        self,
        study: "StudySource | Study",
        only: list[str],
        redo: list[str],
        pool: Pool,
        meter: "Meter",
    ) -> None:
        self._study, self._only, self._redo = study, only, redo
        self._pool, self._meter = pool, meter
        self._session: Session | None = None
        self._warnings: list[str] = []
        self.idle = False

    def plan_ahead(self, cores: int) -> None:
        """With no flags for Snakemake to read, it is known already that jobs are to run here."""
        self.load({}, ".")
        assert self._session
        self._meter.planning()
        self._session.open(Capacity(cores), executing=True)
        self._session.consider(self._session.names)
        self.idle = self._session.plan.idle

    def load(self, overrides: Mapping[str, Any], workdir: str) -> None:
        from mcpipe.pipeline.session import Session
        from mcpipe.study.study import Study

        if self._session is None:
            study = self._study
            if not isinstance(study, Study):
                study = Study(study, overrides, Path(os.path.relpath(workdir)))
            self._session = Session(study, self._only, self._redo, self._pool)

    def warn(self, text: str) -> None:
        """Once for each first line; what follows that names the job."""
        gist = text.strip().partition("\n")[0]
        if gist not in self._warnings:
            self._warnings.append(gist)
            self._meter.say(f"warning: {gist}")

    def fail(self, error: McpipeError) -> None:
        raise error

    def serve(self, snakemake: Snakemake) -> int:
        """Answer the rules, and show progress, until Snakemake ends. Returns its exit status."""
        try:
            for call in _calls(snakemake):
                if call:
                    method, arguments = call
                    owner = self if method in ("load", "warn", "fail") else self._session
                    snakemake.connection.send(getattr(owner, method)(*arguments))
                if self._session and self._session.begun:
                    self._meter.show(self._session.run)
            return snakemake.process.wait()
        except (KeyboardInterrupt, McpipeError):
            if self._session and self._session.begun:
                snakemake.connection.close()
                _stop(snakemake.process)
            raise

    def conclude(self, status: int, said: str, quiet: bool) -> Path:
        from mcpipe.pipeline.display import console, print_outputs, print_results

        session, failures = self._session, []
        if session and session.begun:
            if status:
                failures = session.salvage() or [self._why_unfinished(session)]
            session.restore_summary()
        elif status or not (session and session.executing):  # a refusal, or an answer
            sys.stderr.write(said)
            if status == 2:  # a flag that its parser does not know
                raise StudyError("Snakemake failed")
            if status:
                raise SimulationError("Snakemake failed")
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
        """For a failure that no job has left a note of."""
        log = session.run.logs / "snakemake.log"
        gist = "".join(f"\n  {text}" for text in self._warnings[:3]) or tail(log)
        return f"Snakemake did not finish the study{gist}\n  log: {log}"


def _calls(snakemake: Snakemake) -> Iterator[tuple[str, tuple[Any, ...]] | None]:
    """Each method that the rules call, with its arguments, or None after a pause without one."""
    with suppress(EOFError, ConnectionError):
        while True:
            if snakemake.connection.poll(_PAUSE):
                yield snakemake.connection.recv()
            elif snakemake.process.poll() is None:
                yield None
            else:
                return


def _stop(snakemake: "subprocess.Popen[bytes]") -> None:
    """Ctrl-C reaches Snakemake too, unless it came from a notebook or from `kill`."""
    for patience, escalate in ((2, signal.SIGINT), (30, signal.SIGKILL)):
        try:
            snakemake.wait(patience)
        except subprocess.TimeoutExpired:
            snakemake.send_signal(escalate)
