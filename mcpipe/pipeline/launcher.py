"""Running a study: starts Snakemake on the bundled Snakefile, and follows its progress."""

import importlib.util
import os
import re
import signal
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path

from rich import progress

from mcpipe.errors import SimulationError, StudyError
from mcpipe.paths import bundled
from mcpipe.pipeline.display import console, print_outputs, print_results
from mcpipe.pipeline.rules import RUN_VARIABLE, is_remote
from mcpipe.pipeline.session import Session
from mcpipe.pipeline.standby import Snakemake
from mcpipe.processes import tail
from mcpipe.study.study import Study, StudySource

# Snakemake's flags that ask a question rather than run the study.
_QUESTIONS = re.compile(
    r"-[pq]*n[pq]*|-[Sl]|--(dry-?run|(rule|file)graph|(d3)?dag|lint|report|summary|list.*|help)(=.*)?"
)
_OUTCOMES: dict[object, str] = {None: "finished", KeyboardInterrupt: "interrupted"}
_REMOTE_SLOTS = 50
_SHOWN_FAILURES = 3


def run(
    study: StudySource = "config.yaml",
    *,
    cores: int | None = None,
    profile: str | None = None,
    snakemake_args: Sequence[str] = (),
    verbose: bool = False,
    quiet: bool = False,
) -> Path:
    """Run what is missing of a study, given as a file or a mapping. Returns its results folder.

    Raises StudyError for a mistake in the study, and SimulationError if a job fails.
    """
    if any(word.startswith(("--config", "-C")) for word in snakemake_args):
        raise StudyError("--config and --configfile have no effect here; edit the study instead")
    loaded, cores = Study(study), cores or available_cores()
    remote = is_remote([*snakemake_args, *(["--profile", profile] if profile else [])])
    flags = _flags(cores, profile, remote, snakemake_args)
    with ExitStack() as ending:
        snakemake = Snakemake()
        ending.callback(snakemake.dismiss)
        with nullcontext() if quiet else console(stderr=True).status("Planning"):
            if any(callable(experiment.given["model"]) for experiment in loaded.experiments):
                raise StudyError(
                    "jobs need a model's name or file.py:function; `estimate` takes functions"
                )
            session = Session(loaded, _REMOTE_SLOTS if remote else cores, remote)
        ending.push(lambda kind, *_: session.end(_OUTCOMES.get(kind, "failed")))
        if any(map(_QUESTIONS.fullmatch, snakemake_args)):
            session.freeze()
            snakemake.start(flags, {RUN_VARIABLE: str(session.run.path)}, None)
            if snakemake.process.wait():
                raise SimulationError("Snakemake failed")
        else:
            _execute(session, snakemake, flags, verbose, quiet)
    return session.folder.path


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _flags(cores: int, profile: str | None, remote: bool, extra: Sequence[str]) -> list[str]:
    profiles = bundled("workflow/profiles")
    command = ["--snakefile", str(bundled("Snakefile"))]
    command += ["--workflow-profile", str(profiles / "default")]
    if profile:
        if profile == "slurm" and not importlib.util.find_spec("snakemake_executor_plugin_slurm"):
            raise StudyError("this needs Snakemake's SLURM plugin: install mcpipe with [slurm]")
        ours = not Path(profile).exists() and (profiles / profile).is_dir()
        command += ["--profile", str(profiles / profile) if ours else profile]
    return [*command, "--local-cores" if remote else "--cores", str(cores), *extra]


def _execute(
    session: Session, snakemake: Snakemake, flags: list[str], verbose: bool, quiet: bool
) -> None:
    session.begin()
    for notice in session.notices:
        console(stderr=True).print(f"warning: {notice}")
    failures = []
    if not session.plan.idle:
        session.freeze()
        log = session.run.logs / "snakemake.log"
        snakemake.start(flags, {RUN_VARIABLE: str(session.run.path)}, None if verbose else log)
        status = _follow(snakemake.process, session, hide=quiet or verbose)
        if status or not session.folder.summary.exists():  # some flags make it skip the work
            failures = session.failures() or [
                f"Snakemake did not finish the study{tail(log)}\n  log: {log}"
            ]
            session.summarise_finished()
    elif not quiet:
        console().print("Nothing to be done: the results are up to date.\n")
    if not quiet:
        print_results(session.folder)
        print_outputs(session.folder)
    if failures:
        if (more := len(failures) - _SHOWN_FAILURES) > 0:
            failures[_SHOWN_FAILURES:] = [f"{more} more jobs failed; see {session.run.logs}"]
        raise SimulationError("\n".join([*failures, "Finished batches are kept for the next run."]))


def _follow(snakemake: "subprocess.Popen[bytes]", session: Session, hide: bool) -> int:
    """Show progress until Snakemake ends, and return its exit status."""
    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console(stderr=True),
        auto_refresh=False,
        disable=hide,
    )
    run, experiments = session.run, session.run.outline["experiments"]
    planned = sum(experiment["batches"] for experiment in experiments)
    steps = 1 + sum(experiment["merge"] + experiment["plot"] for experiment in experiments)
    batches = bar.add_task("Batches", total=planned, visible=planned > 0)
    outputs = bar.add_task("Outputs", total=steps)
    pause = 1.0 if session.plan.remote else 0.25
    with bar:
        while True:
            try:
                snakemake.wait(pause)
            except subprocess.TimeoutExpired:
                pass
            except KeyboardInterrupt:
                _stop(snakemake)
                raise
            if any(run.path.glob("receipts/merge-*")):
                import xarray  # noqa: F401 - for the table; by now a core is likely to be idle
            if not hide:
                done = sum(note["done"] for note in run.notes("progress").values())
                later = sum(note["batches"] for note in run.notes("rounds").values())
                bar.update(batches, completed=done, total=planned + later)
                receipts = [path.name.partition("-")[0] for path in run.path.glob("receipts/*")]
                finished = sum(step in ("merge", "plot", "summarise") for step in receipts)
                bar.update(outputs, completed=finished, refresh=True)
            if snakemake.returncode is not None:
                return snakemake.returncode


def _stop(snakemake: "subprocess.Popen[bytes]") -> None:
    """Ctrl-C reaches Snakemake too, unless it came from a notebook or from `kill`."""
    for patience, escalate in ((2, signal.SIGINT), (30, signal.SIGKILL)):
        try:
            snakemake.wait(patience)
        except subprocess.TimeoutExpired:
            snakemake.send_signal(escalate)
