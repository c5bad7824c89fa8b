"""The steps that the Snakemake rules run, with one function for each."""

import faulthandler
import gc
import math
import os
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mcpipe.errors import McpipeError, SimulationError, output_warnings
from mcpipe.pipeline.failures import CasesFailed
from mcpipe.pipeline.outline import can_be_a_target
from mcpipe.pipeline.snapshot import JobFailure, RunSnapshot
from mcpipe.pipeline.stopping import grace_seconds, stopping
from mcpipe.pipeline.supervision import supervise
from mcpipe.provenance import release
from mcpipe.provenance.digests import digest
from mcpipe.storage.folder import Folder
from mcpipe.system.output import BoundedOutput
from mcpipe.system.paper_files import Item
from mcpipe.system.processes import thread_count, thread_variables

if TYPE_CHECKING:
    from mcpipe.study.figures import FigureSettings


def perform(run: RunSnapshot, step: str, names: Sequence[str]) -> int:
    """Do a step, and return its exit status. What goes wrong is left in a note for the launcher."""
    gc.disable()
    faulthandler.enable()
    stopping.listen()
    if step == "merge":  # its checks may call the user's code
        work = partial(_perform, run, step, names)
        return abs(supervise(work, BoundedOutput(), grace_seconds(remote=False)))
    return _perform(run, step, names)


def _perform(run: RunSnapshot, step: str, names: Sequence[str]) -> int:
    note = f"failures/{step}-{digest(_log_name(step, names))[:12]}"
    (run.path / f"{note}.json").unlink(missing_ok=True)  # of an earlier attempt
    try:
        if run.settings.release != release():
            raise SimulationError(
                f"the run began with mcpipe {run.settings.release}, but this job has {release()}; "
                "install the same mcpipe wherever jobs run, and run the study again"
            )
        with output_warnings() as texts:
            status = _STEPS[step](run, *names) or 0
        if texts:
            run.write(note.replace("failures", "warnings", 1), texts)
        return status
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        traceback.print_exc()
        with suppress(McpipeError):
            run.write(note, _as_failures(error, step, names))
        return 1
    finally:
        gc.freeze()


def _as_failures(error: Exception, step: str, names: Sequence[str]) -> list[JobFailure]:
    log = _log_name(step, names)
    if isinstance(error, CasesFailed):
        return error.as_failures(log)
    if isinstance(error, McpipeError):
        return [JobFailure(str(error), log)]
    return [JobFailure(f"{step} failed: {error!r}", log)]


def _log_name(step: str, names: Sequence[str]) -> str:
    """As in the `log:` of the step's rule."""
    if not names:
        return f"{step}.log"
    if step in ("simulate", "pack_sources", "pack_job", "collect"):
        names = names[:1]
    separator = "." if step == "decide" else "/"
    return f"{step}-{separator.join(names)}.log"


# Each step imports only what it uses.


def _simulate(run: RunSnapshot, job: str, minutes: str = "", attempt: str = "") -> int:
    from mcpipe.pipeline.simulate import SimulationJob

    _imports_done()
    limit = 60.0 * int(minutes) if minutes.isdecimal() else math.inf
    return SimulationJob(run, job, limit, int(attempt) if attempt else None).run()


def _pack_sources(run: RunSnapshot, tag: str, parcel: str) -> None:
    from mcpipe.pipeline.parcels import pack_sources

    pack_sources(run, tag, Path(parcel))


def _pack_job(run: RunSnapshot, job: str, parcel: str) -> None:
    from mcpipe.pipeline.parcels import pack_job

    pack_job(run, job, Path(parcel))


def _collect(run: RunSnapshot, job: str, parcel: str) -> None:
    from mcpipe.pipeline.parcels import collect

    collect(run, job, Path(parcel))


def _decide(run: RunSnapshot, tag: str, number: str) -> None:
    from mcpipe.pipeline.jobs import plan_round
    from mcpipe.pipeline.latency import await_round

    _imports_done()
    await_round(run, tag, int(number) - 1)
    (name,) = (name for name, known in run.settings.tags.items() if known == tag)
    plan_round(run, name, int(number))


def _merge(run: RunSnapshot, experiment: str) -> None:
    workers = _threads_as_processes()
    from mcpipe.pipeline.latency import await_round
    from mcpipe.pipeline.merging import merge_experiment

    _imports_done()
    await_round(run, run.settings.tags[experiment], 0)
    merge_experiment(run, experiment, workers=workers)


def _choose(run: RunSnapshot, experiment: str) -> None:
    workers = _threads_as_processes()
    from mcpipe.pipeline.outputs import choose_and_draw

    choose_and_draw(Folder(run.results), experiment, _figure_settings(run), workers)


def _plot(run: RunSnapshot, experiment: str, figure: str) -> None:
    from mcpipe.pipeline.outputs import plot

    plot(Folder(run.results), experiment, _figure_settings(run), figure)


def _paper(run: RunSnapshot, kind: str, name: str) -> None:
    from mcpipe.paper.build import Paper
    from mcpipe.pipeline.paper import make

    _imports_done()
    make(Paper.of_manifest(Folder(run.results), run.read("study")), Item(kind, name))


def _summarise(run: RunSnapshot) -> None:
    """Also makes the outputs that have no rule, since Snakemake would misread their paths."""
    from mcpipe.pipeline.outputs import plot_all, summarise

    folder, settings = Folder(run.results), _figure_settings(run)
    for name, tag in run.settings.tags.items():
        if not can_be_a_target(name) and run.find(f"experiments/{tag}"):
            _merge(run, name)
            plot_all(folder, name, settings)
    summarise(folder, settings)


def _figure_settings(run: RunSnapshot) -> "FigureSettings":
    from mcpipe.fields import validate
    from mcpipe.study.figures import FigureSettings

    _imports_done()
    return validate(FigureSettings, run.settings.figures)


def _threads_as_processes() -> int:
    """Return the job's thread count for use as processes, and limit libraries to one thread.

    Threads inside the libraries would change the rounding of results.
    """
    threads = thread_count()
    os.environ.update(thread_variables(1))
    return threads


def _imports_done() -> None:
    """Enable garbage collection, except of the modules' objects. This saves a fifth of start-up."""
    gc.freeze()
    gc.enable()


_STEPS: dict[str, Callable[..., int | None]] = {
    "simulate": _simulate,
    "pack_sources": _pack_sources,
    "pack_job": _pack_job,
    "collect": _collect,
    "decide": _decide,
    "merge": _merge,
    "choose": _choose,
    "plot": _plot,
    "paper": _paper,
    "summarise": _summarise,
}
