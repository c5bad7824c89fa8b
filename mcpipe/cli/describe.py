"""The output of `mcpipe check` and `mcpipe models`."""

import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mcpipe.errors import StudyError, UnusableResult, shown, suggest
from mcpipe.fields import Context
from mcpipe.models.expected import specs_of
from mcpipe.models.parts import Invocation, RunsPrograms
from mcpipe.models.registry import find_model, model_names
from mcpipe.pipeline.display import console, print_table
from mcpipe.statistics.paired_runs import half_sizes
from mcpipe.study.amounts import duration
from mcpipe.study.reference import keys_of, summary_of

if TYPE_CHECKING:
    from mcpipe.pipeline.inventory import Inventory
    from mcpipe.pipeline.plan import Plan
    from mcpipe.study.experiment import Case, Experiment


def print_plan(plan: "Plan") -> None:
    from mcpipe.pipeline.preflight import (
        disk_needed,
        disk_warnings,
        size,
        time_limit_warnings,
        trial_warnings,
    )

    inventories = [work.inventory for work in plan.work.values()]
    for name, work in plan.work.items():
        for error in work.inventory.failed_trials():
            if isinstance(error, UnusableResult):
                with plan.study.locating("experiments", name):
                    raise StudyError(str(error), "model")
    for item in plan.paper_items():
        plan.check_paper(item)
    rows = []
    for work in plan.work.values():
        inventory = work.inventory
        histories = sum(sum(need.sizes) for need in inventory.needs)
        rows.append(
            {
                "experiment": inventory.experiment.name,
                "model": str(inventory.experiment.given["model"]),
                "cases": f"{len(inventory.needs):,}",
                "batches": f"{inventory.batches:,}",
                "histories": f"{histories:,}" if histories else "in its files",
                "done": f"{inventory.reused_batches:,}",
                "jobs": f"{len(work.jobs):,}{'+' if inventory.may_grow else ''}",
                "CPU time": "unknown"
                if inventory.cost_unknown
                else duration(inventory.missing_seconds),
            }
        )
    print_table(rows)
    for inventory in inventories:
        for text in [
            *inventory.warnings(),
            *trial_warnings(inventory),
            *time_limit_warnings(inventory),
        ]:
            console().print(f"warning: {inventory.experiment.name}: {text}")
        for error in inventory.failed_trials():
            console().print(f"warning: {inventory.experiment.name}: a trial run failed: {error}")
        for note in inventory.experiment.notes_on_settings:
            console().print(f"note: {inventory.experiment.name}: {note}")
    disk = disk_needed(inventories)
    for text in disk_warnings(disk, plan.folder.path):
        console().print(f"warning: {text}")
    for work in plan.work.values():
        if work.merge and (sentence := _program_runs(work.inventory)):
            console().print(sentence)
    if plan.idle:
        left = "nothing is left to do"
    elif any(inventory.cost_unknown for inventory in inventories):
        left = "some of its cost will be known only when it runs"
    else:
        seconds = sum(inventory.missing_seconds for inventory in inventories)
        left = f"about {duration(seconds)} of simulation is left"
        if not all(inventory.schedule.finished for inventory in inventories):
            left += ", and then the rounds that a `target` or a `solve` adds"
    space = f"The new batches need about {size(disk)} of disk space. " if disk else ""
    console().print(f"\nThe study is valid; {left}. {space}Outputs go to {plan.folder.path}")


def _program_runs(inventory: "Inventory") -> str:
    runs = inventory.program_runs()
    parts = {"for training": runs.training, "for the batches": runs.batches}
    parts["for the checks and probes of the merge"] = runs.review
    if not (total := sum(parts.values())):
        return ""
    text = f"{inventory.experiment.name}: at most {total:,} runs of the program"
    if total > runs.batches:
        text += f" ({', '.join(f'{count:,} {use}' for use, count in parts.items() if count)})"
    if not inventory.schedule.finished:
        text += ", and then those of the rounds that its `target` or `solve` adds"
    return f"{text}."


def draw_geometries(plan: "Plan") -> None:
    from mcpipe.figures.preview import draw_geometry

    settings, paths = plan.study.settings.figures, []
    for name, work in plan.work.items():
        paths += draw_geometry(work.inventory.experiment, settings, plan.folder.checked(name))
    if not paths:
        raise StudyError(
            "--draw: there is no geometry to draw, because no experiment has `model: transport` "
            "or `model: criticality`"
        )
    click.echo("\n".join(f"Wrote {path}" for path in paths))


def print_decks(experiments: Sequence["Experiment"], label: str | None) -> None:
    from mcpipe.system.text import exact_encoding

    programs = [each for each in experiments if _invocations(each, each.cases[0])]
    if not programs:
        raise StudyError(
            "--deck: there is no input deck to show, because no experiment runs a program, as "
            "`model: command` does"
        )
    labels = [case.label for experiment in programs for case in experiment.cases]
    if label and label not in labels:
        raise StudyError(f"--case: there is no case {shown(label)}; {suggest(label, labels)}")
    for experiment in programs:
        case = next((case for case in experiment.cases if label in (None, case.label)), None)
        if case is None:
            continue
        for words, decks in _invocations(experiment, case):
            click.echo(f"{case.title}, batch 0: {shlex.join(words)}")
            for name, content in decks:
                text = content.decode(exact_encoding(content)).lstrip("\ufeff")
                click.echo("\n".join([f"--- {name}", *text.splitlines(), ""]))


def _invocations(experiment: "Experiment", case: "Case") -> list[Invocation]:
    from mcpipe.analysis.simulation import build_model
    from mcpipe.generators.base import Seed

    model = build_model(case, experiment.base)
    if not isinstance(model, RunsPrograms):
        return []
    size = experiment.sizes(case, 1)[0]
    seed = Seed(int(case.seed), case.stream_key)
    return model.invocations(seed, half_sizes(size)[0] if case.uncertain else size)


def print_models(names: Sequence[str]) -> None:
    out = console()
    for name in names or model_names():
        model = find_model(name, Context(Path.cwd()))
        out.print(name, style="bold")
        out.print(_wrapped(summary_of(model), indent=2, hanging=2))
        for spec in specs_of(model):
            for key, default, about in keys_of(spec):
                out.print(_wrapped(f"{key:<22}{about} [{default}]", indent=4, hanging=26))
        out.print()
    if not names:
        out.print("file.py:function", style="bold")
        out.print("  Your own function: simulate(rng, n, **params) returns a dict of tallies,")
        out.print("  each an array with one row per history.")


def _wrapped(markdown: str, indent: int, hanging: int) -> str:
    text = markdown.replace("`", "")
    return textwrap.fill(text, 96, initial_indent=" " * indent, subsequent_indent=" " * hanging)
