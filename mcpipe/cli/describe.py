"""What `check` and `models` show."""

import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Context, fold
from mcpipe.models.registry import BUILT_IN, find_model
from mcpipe.pipeline.display import console, duration, print_table
from mcpipe.study.reference import keys_of, summary_of, variants_of

if TYPE_CHECKING:
    from mcpipe.pipeline.plan import Plan
    from mcpipe.study.experiment import Case, Experiment


def print_plan(plan: "Plan") -> None:
    surveys = [work.survey for work in plan.work.values()]
    rows = []
    for work in plan.work.values():
        survey = work.survey
        histories = sum(sum(need.sizes) for need in survey.needs)
        rows.append(
            {
                "experiment": survey.experiment.name,
                "model": str(survey.experiment.given["model"]),
                "cases": f"{len(survey.needs):,}",
                "batches": f"{survey.batches:,}",
                "histories": f"{histories:,}" if histories else "in its files",
                "done": f"{survey.reused_batches:,}",
                "jobs": f"{len(work.jobs):,}{'+' if survey.trains_first else ''}",
                "CPU time": "unknown" if survey.cost_unknown else duration(survey.missing_seconds),
            }
        )
    print_table(rows)
    for survey in surveys:
        for text in survey.warnings():
            console().print(f"warning: {survey.experiment.name}: {text}")
        for note in survey.experiment.notes_on_settings:
            console().print(f"note: {survey.experiment.name}: {note}")
    if plan.idle:
        left = "nothing is left to do"
    elif any(survey.cost_unknown for survey in surveys):
        left = "some of its cost will be known only when it runs"
    else:
        seconds = sum(survey.missing_seconds for survey in surveys)
        left = f"about {duration(seconds)} of simulation is left"
    console().print(f"\nThe study is valid; {left}. Outputs go to {plan.folder.path}")


def draw_geometries(plan: "Plan") -> None:
    from mcpipe.figures.preview import draw_geometry

    settings, paths = plan.study.settings.figures, []
    for name, work in plan.work.items():
        paths += draw_geometry(work.survey.experiment, settings, plan.folder.checked(name))
    if not paths:
        raise StudyError("--draw: no experiment has `model: transport` or `criticality`")
    click.echo("\n".join(f"Wrote {path}" for path in paths))


def print_decks(experiments: Sequence["Experiment"], label: str | None) -> None:
    programs = [e for e in experiments if e.given["model"] == "command"]
    if not programs:
        raise StudyError("--deck: no experiment has `model: command`")
    labels = [case.label for experiment in programs for case in experiment.cases]
    if label and label not in labels:
        raise StudyError(f"--case: there is no case {shown(label)}; {suggest(label, labels)}")
    for experiment in programs:
        cases = [case for case in experiment.cases if label in (None, case.label)]
        if cases:
            _print_deck(experiment, cases[0])


def _print_deck(experiment: "Experiment", case: "Case") -> None:
    from mcpipe.analysis.simulation import build_model
    from mcpipe.generators.base import Seed
    from mcpipe.models.command.model import Command
    from mcpipe.system.text import exact_encoding

    model = build_model(case, experiment.base)
    assert isinstance(model, Command)
    seed = Seed(int(case.seed), case.stream_key)
    values = model.values_for(seed, experiment.sizes(case)[0])
    click.echo(f"{case.title}, batch 0: {shlex.join(model.params.arguments(**values))}")
    for file, content in model.params.decks(**values):
        text = content.decode(exact_encoding(content)).lstrip("\ufeff")
        click.echo("\n".join([f"--- {file.name}", *text.splitlines(), ""]))


def print_models(names: Sequence[str]) -> None:
    out = console()
    for name in names or BUILT_IN:
        model = find_model(name, Context(Path.cwd()))
        out.print(name, style="bold")
        out.print(_wrapped(summary_of(model), indent=2, hanging=2))
        specs = variants_of(model) if fold(name) in BUILT_IN else []
        for spec in specs:
            for key, default, about in keys_of(spec):
                out.print(_wrapped(f"{key:<22}{about} [{default}]", indent=4, hanging=26))
        out.print()
    if not names:
        out.print("file.py:function", style="bold")
        out.print("  Your own: simulate(rng, n, **params) returns {tally: one row per history}.")


def _wrapped(markdown: str, indent: int, hanging: int) -> str:
    text = markdown.replace("`", "")
    return textwrap.fill(text, 96, initial_indent=" " * indent, subsequent_indent=" " * hanging)
