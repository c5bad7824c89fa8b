"""Commands that work on a study's results."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from mcpipe.cli.studies import DEFAULT_STUDY

if TYPE_CHECKING:
    from mcpipe.storage.folder import Folder
    from mcpipe.study.schema import FigureSettings

_study_or_folder = click.argument("source", default=DEFAULT_STUDY, type=click.Path(path_type=Path))


def _results(source: Path) -> tuple["Folder", "FigureSettings"]:
    """The results that a study file or a results folder stands for. No model is imported."""
    from mcpipe.fields import validate
    from mcpipe.storage.folder import Folder
    from mcpipe.study.schema import FigureSettings
    from mcpipe.study.study import Study

    if source.is_dir():
        folder = Folder(source)
        return folder, validate(FigureSettings, folder.read_manifest().get("figures", {}))
    study = Study(source)
    return Folder(study.folder), study.settings.figures


@click.command()
@_study_or_folder
def plot(source: Path) -> None:
    """Make the figures and the report again from the merged files alone.

    SOURCE is a study, whose `figures:` then apply, or a results folder.
    """
    from mcpipe.pipeline import outputs
    from mcpipe.pipeline.display import print_outputs
    from mcpipe.pipeline.lock import FolderLock

    folder, settings = _results(source)
    folder.require_results()
    with FolderLock(folder):
        outputs.draw_and_summarise(folder, settings)
    print_outputs(folder)


@click.command()
@_study_or_folder
@click.option(
    "--format",
    "-f",
    "form",
    type=click.Choice(["text", "markdown", "latex", "csv"]),
    default="text",
)
def table(source: Path, form: str) -> None:
    """Print the results, rounded to their errors."""
    from mcpipe.analysis.results import rows_of
    from mcpipe.pipeline.display import print_results
    from mcpipe.storage import summary
    from mcpipe.storage.merged import read_merged

    folder, _ = _results(source)
    names = folder.require_results()
    if form == "text":
        print_results(folder, most_rows=None)
        return
    rows = [row for name in names for row in rows_of(read_merged(folder.merged(name)))]
    writers = {"markdown": summary.as_markdown, "latex": summary.as_latex, "csv": summary.as_csv}
    click.echo(writers[form](rows), nl=False)


COMMANDS = [plot, table]
