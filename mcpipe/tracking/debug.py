"""Running one history of the user's function again, under Python's debugger."""

import contextlib
import pdb
import shlex
import traceback
from collections.abc import Callable
from typing import Any

from mcpipe.analysis.input_draws import paired_runs_of
from mcpipe.analysis.simulation import Simulation, build_model
from mcpipe.analysis.threads import thread_limit
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.models.base import Debugger
from mcpipe.models.parts import Debuggable
from mcpipe.pipeline.inventory import Inventory
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore
from mcpipe.study.study import Study
from mcpipe.study.uncertain import UncertainInputs


class _Reached(BaseException):
    """Stops the batch at the debugged history. Handlers of failed histories do not catch it."""


def debug(study: Study, name: str, label: str | None, batch: int, history: int) -> None:
    """Debug one history: where it raises an exception, or else from its function's first line."""
    (name,) = study.select([name], "debug")
    experiment = study.resolve(name)
    cases = {case.label: case for case in experiment.cases}
    if experiment.searches:
        needs = Inventory(experiment, BatchStore(Folder(study.folder), name)).needs
        cases = {need.case.label: need.case for need in needs}
    if label is None and len(cases) == 1:
        (label,) = cases
    if label is None:
        example = shlex.quote(next(iter(cases), "LABEL"))
        raise StudyError(f"'{name}' has several cases; choose one, as in --case {example}")
    if label not in cases:
        raise StudyError(f"--case: '{name}' has no case {shown(label)}; {suggest(label, cases)}")
    case = cases[label]
    sizes = experiment.sizes(case, batch + 1)
    if batch >= len(sizes) or history >= sizes[batch]:
        raise StudyError(f"{case.title} has no history {history} in batch {batch}")

    number, size, place = batch, sizes[batch], history
    if case.uncertain:  # the history is in one of the batch's two paired runs
        inputs, (first, second) = (
            UncertainInputs(case, experiment.base),
            paired_runs_of(batch, size),
        )
        case = inputs.case_at(inputs.draw(batch))
        (number, size), place = (first, place) if place < first[1] else (second, place - first[1])

    def run_up_to(act: Debugger) -> None:
        def act_and_end(call: Callable[[], Any]) -> None:
            act(call)
            raise _Reached

        model = build_model(case, experiment.base)
        if not (isinstance(model, Debuggable) and model.intercept(place, act_and_end)):
            raise StudyError(f"'{name}' calls no Python function of yours, so none can be debugged")
        with (
            contextlib.suppress(_Reached),
            thread_limit(experiment.settings.resources.threads or 1),
        ):
            Simulation(case, experiment.base, model).run(number, size)
            raise StudyError(f"no function of yours fails in history {history} of batch {batch}")

    raised = []

    def attempt(call: Callable[[], Any]) -> None:
        try:
            call()
        except Exception as error:
            raised.append(error)
            assert error.__traceback__
            error.__traceback__ = error.__traceback__.tb_next  # without this function's frame
            traceback.print_exception(error)
            pdb.post_mortem(error.__traceback__)

    run_up_to(attempt)
    if not raised:
        print("That call raises nothing. It begins here; `n` steps through it.")
        run_up_to(pdb.runcall)
