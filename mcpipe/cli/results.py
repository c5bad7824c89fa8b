"""Commands that work on a study's results."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mcpipe.cli.studies import DEFAULT_STUDY
from mcpipe.errors import OutputWarning

if TYPE_CHECKING:
    from mcpipe.paper.build import Paper

_PATH = click.Path(path_type=Path)
_study_or_folder = click.argument("source", default=DEFAULT_STUDY, type=_PATH)


def _results(source: Path) -> "Paper":
    """The results that a study file or a results folder stands for. No model is imported."""
    from mcpipe.paper.build import Paper
    from mcpipe.storage.folder import Folder
    from mcpipe.storage.merged import merged_attributes, recorded_experiment
    from mcpipe.study.study import Study

    if source.is_dir():
        return Paper.of_manifest(Folder(source))
    paper = Paper.of_study(study := Study(source))
    for name in study.names:
        has_run = merged_attributes(paper.folder.merged(name))
        if has_run and study.has_edited(recorded_experiment(paper.folder, name)):
            text = f"'{name}' was edited after it ran, so these are its old results; run it again"
            warnings.warn(text, OutputWarning, stacklevel=1)
    return paper


@click.command()
@_study_or_folder
def plot(source: Path) -> None:
    """Redraw the figures, the report and paper/ without simulating.

    SOURCE is a study file (config.yaml by default) or a results folder. Only the merged results are
    read. With a study file, its current `figures`, `plots`, `tables` and `numbers` apply.
    """
    from mcpipe.pipeline import outputs, paper
    from mcpipe.pipeline.display import print_outputs
    from mcpipe.pipeline.lock import FolderLock

    results = _results(source)
    results.folder.require_results()
    with FolderLock(results.folder):
        outputs.draw_and_summarise(results.folder, results.figures)
        paper.make_all(results)
    print_outputs(results.folder)


@click.command()
@_study_or_folder
@click.option(
    "--format",
    "-f",
    "form",
    type=click.Choice(["text", "markdown", "latex", "csv"]),
    default="text",
    show_default=True,
    help="The format of the table.",
)
@click.option("--all", "every", is_flag=True, help="Include the tallies that `show` leaves out.")
def table(source: Path, form: str, every: bool) -> None:
    """Print a table of the results, rounded to their errors.

    SOURCE is a study file (config.yaml by default) or a results folder. If an experiment has
    `show`, only the tallies listed there are printed, in that order. The csv format keeps full
    precision.
    """
    from mcpipe.analysis.results import Row, leading_rows, rows_of
    from mcpipe.pipeline.display import print_all_results
    from mcpipe.storage import summary
    from mcpipe.storage.merged import read_merged

    folder = _results(source).folder
    names = folder.require_results()
    if form == "text":
        print_all_results(folder, every)
        return
    rows: list[Row] = []
    for dataset in (read_merged(folder.merged(name)) for name in names):
        rows += ([] if every else leading_rows(dataset)[0]) or rows_of(dataset)
    writers = {"markdown": summary.as_markdown, "latex": summary.as_latex, "csv": summary.as_csv}
    click.echo(writers[form](rows), nl=False)


@click.command()
@click.argument("results", type=_PATH)
@click.argument("experiment")
@click.argument("tally")
@click.option(
    "--output",
    "-o",
    required=True,
    type=_PATH,
    help="The file to write. Its suffix sets the format: .vtk, .nrrd or .csv.",
)
@click.option(
    "--select",
    "-s",
    multiple=True,
    metavar="NAME=VALUE",
    help="Choose one value of a swept parameter or an axis, as in energy=0.662. Can be repeated.",
)
def export(
    results: Path, experiment: str, tally: str, output: Path, select: tuple[str, ...]
) -> None:
    """Export a tally and its errors as VTK, NRRD or CSV.

    RESULTS is a results folder or its study file. A mesh tally can be written as VTK for ParaView,
    or as NRRD for 3D Slicer. Any tally can be written as CSV.
    """
    from mcpipe.storage import export as exporting
    from mcpipe.storage.merged import load

    fixed: dict[str, list[str]] = {}
    for name, sign, value in (pair.partition("=") for pair in select):
        if not sign:
            raise click.BadParameter(f"expected NAME=VALUE, got {name!r}", param_hint="--select")
        fixed.setdefault(name.strip(), []).append(value.strip())
    dataset = load(_results(results).folder.path, experiment)
    for path in exporting.export(dataset, tally, output, fixed):
        click.echo(f"Wrote {path}")


COMMANDS = [plot, table, export]
