"""Figures and the summary, from merged files alone."""

from pathlib import Path

from mcpipe.analysis.results import rows_of
from mcpipe.pipeline.stamps import figure_stamp, summary_stamp
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_merged
from mcpipe.storage.summary import write_summary
from mcpipe.study.schema import FigureSettings


def plot(folder: Folder, experiment: str, settings: FigureSettings) -> list[Path]:
    """Draw an experiment's figures, and remove those drawn before that no longer apply."""
    stamp = figure_stamp(folder, experiment, settings)
    files: list[Path] = []
    if settings.formats:
        from mcpipe.figures.draw import draw_all

        dataset = read_merged(folder.merged(experiment))
        files = list(draw_all(dataset, settings, folder.figures(experiment)))
    for outdated in set(stamp.files) - set(files):
        outdated.unlink(missing_ok=True)
    stamp.write(files)
    return files


def summarise(folder: Folder, settings: FigureSettings) -> None:
    names = folder.require_results()
    stamp = summary_stamp(folder, names, settings)
    rows = [row for name in names for row in rows_of(read_merged(folder.merged(name)))]
    write_summary(rows, folder.summary)
    stamp.write([folder.summary])
