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
    """Draw the figures again from the merged files alone.

    SOURCE is a study, whose `figures:` then apply, or a results folder.
    """
    from mcpipe.pipeline import outputs
    from mcpipe.pipeline.display import print_outputs
    from mcpipe.pipeline.lock import FolderLock

    folder, settings = _results(source)
    names = folder.require_results()
    with FolderLock(folder):
        for name in names:
            outputs.plot(folder, name, settings)
        outputs.summarise(folder, settings)
    print_outputs(folder)


COMMANDS = [plot]
