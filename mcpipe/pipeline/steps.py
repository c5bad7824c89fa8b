"""The work of each rule."""

import faulthandler
import gc
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from mcpipe.errors import McpipeError, SimulationError, output_warnings
from mcpipe.pipeline.failures import CasesFailed
from mcpipe.pipeline.frozen import Failure, FrozenRun
from mcpipe.pipeline.outline import can_be_a_target
from mcpipe.pipeline.stopping import stopping
from mcpipe.provenance import release
from mcpipe.provenance.digests import digest
from mcpipe.storage.folder import Folder
from mcpipe.system.paper_files import Item

if TYPE_CHECKING:
    from mcpipe.study.schema import FigureSettings


def perform(run: FrozenRun, step: str, names: Sequence[str]) -> int:
    """Do a step, and return its exit status. What goes wrong is left in a note for the launcher."""
    gc.disable()
    faulthandler.enable()
    stopping.listen()
    note = f"failures/{step}-{digest(names)[:12]}"
    (run.path / f"{note}.json").unlink(missing_ok=True)  # of an earlier attempt
    try:
        if run.settings.release != release():
            raise SimulationError("mcpipe itself changed after the run began; run the study again")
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


def _as_failures(error: Exception, step: str, names: Sequence[str]) -> list[Failure]:
    log = _log_name(step, names)
    if isinstance(error, CasesFailed):
        return error.as_failures(log)
    if isinstance(error, McpipeError):
        return [Failure(str(error), log)]
    return [Failure(f"{step} failed: {error!r}", log)]


def _log_name(step: str, names: Sequence[str]) -> str:
    """As in the `log:` of the step's rule."""
    if not names:
        return f"{step}.log"
    separator = "." if step == "decide" else "/"
    return f"{step}-{separator.join(names)}.log"


# Each step imports only what it uses.


def _simulate(run: FrozenRun, job: str) -> int:
    from mcpipe.pipeline.simulate import SimulationJob

    _imports_done()
    return SimulationJob(run, job).run()


def _decide(run: FrozenRun, tag: str, number: str) -> None:
    from mcpipe.pipeline.jobs import plan_round

    _imports_done()
    (name,) = (name for name, known in run.settings.tags.items() if known == tag)
    plan_round(run, name, int(number))


def _merge(run: FrozenRun, experiment: str) -> None:
    from mcpipe.pipeline.merging import merge_experiment

    _imports_done()
    merge_experiment(run, experiment)


def _choose(run: FrozenRun, experiment: str) -> None:
    from mcpipe.pipeline.outputs import choose_figures

    choose_figures(Folder(run.results), experiment, _figure_settings(run))


def _plot(run: FrozenRun, experiment: str, figure: str) -> None:
    from mcpipe.pipeline.outputs import plot

    plot(Folder(run.results), experiment, _figure_settings(run), [figure])


def _paper(run: FrozenRun, kind: str, name: str) -> None:
    from mcpipe.paper.making import Paper
    from mcpipe.pipeline.paper import make

    _imports_done()
    make(Paper.of_manifest(Folder(run.results), run.read("study")), Item(kind, name))


def _summarise(run: FrozenRun) -> None:
    """Also makes the outputs that have no rule, since Snakemake would misread their paths."""
    from mcpipe.pipeline.outputs import plot_all, summarise

    folder, settings = Folder(run.results), _figure_settings(run)
    for name, tag in run.settings.tags.items():
        if not can_be_a_target(name) and run.find(f"experiments/{tag}"):
            _merge(run, name)
            plot_all(folder, name, settings)
    summarise(folder, settings)


def _figure_settings(run: FrozenRun) -> "FigureSettings":
    from mcpipe.fields import validate
    from mcpipe.study.schema import FigureSettings

    _imports_done()
    return validate(FigureSettings, run.settings.figures)


def _imports_done() -> None:
    """Spare the collector the modules' objects, which would cost a fifth of the start-up."""
    gc.freeze()
    gc.enable()


_STEPS: dict[str, Callable[..., int | None]] = {
    "simulate": _simulate,
    "decide": _decide,
    "merge": _merge,
    "choose": _choose,
    "plot": _plot,
    "paper": _paper,
    "summarise": _summarise,
}
