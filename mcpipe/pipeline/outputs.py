"""Making the figures, the summary tables and the report from the merged files alone."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

from mcpipe.errors import OutputWarning, output_warnings
from mcpipe.pipeline.stamps import FigureStamps, summary_stamp
from mcpipe.storage.files import write_text
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_for_rows, read_merged
from mcpipe.storage.summary import as_csv, as_latex, as_markdown
from mcpipe.study.figures import FigureSettings
from mcpipe.system.forks import map_in_forks

if TYPE_CHECKING:
    import xarray as xr

_SLOWEST = ("diagnostics", "convergence")


def plot(folder: Folder, experiment: str, settings: FigureSettings, name: str) -> None:
    _draw(folder, experiment, settings, read_merged(folder.merged(experiment)), name)


def plot_all(folder: Folder, experiment: str, settings: FigureSettings) -> None:
    """Draw an experiment's figures, and remove those drawn before that no longer apply."""
    FigureStamps(folder, experiment, settings).remove_outdated()
    if settings.formats:
        choose_and_draw(folder, experiment, settings)


def choose_and_draw(
    folder: Folder, experiment: str, settings: FigureSettings, workers: int = 1
) -> None:
    """List an experiment's figures and draw them. If one fails, the others are still drawn."""
    from mcpipe.figures.context import PlotContext
    from mcpipe.figures.draw import choose_charts

    dataset = read_merged(folder.merged(experiment))
    names = list(choose_charts(PlotContext(dataset, settings)))

    def attempt(name: str) -> list[str] | None:
        """The figure's warnings, or None if it has failed."""
        with suppress(Exception), output_warnings() as texts:
            _draw(folder, experiment, settings, dataset, name)
            return texts
        return None

    slowest_first = sorted(names, key=lambda name: name not in _SLOWEST)
    outcomes = dict(zip(slowest_first, map_in_forks(attempt, slowest_first, workers), strict=True))
    FigureStamps(folder, experiment, settings).listing().write([], names)
    for name in names:
        if (texts := outcomes[name]) is None:
            _draw(folder, experiment, settings, dataset, name)  # here, so that its error is raised
        for text in texts or ():
            warnings.warn(text, OutputWarning, stacklevel=1)


def _draw(
    folder: Folder, experiment: str, settings: FigureSettings, dataset: "xr.Dataset", name: str
) -> None:
    from mcpipe.figures.draw import draw_all

    places = folder.figures(experiment), folder.previews(experiment)
    (figure,) = draw_all(dataset, settings, *places, [name])
    FigureStamps(folder, experiment, settings).figure(name).write(figure.files, figure.caption)


def summarise(folder: Folder, settings: FigureSettings) -> None:
    from mcpipe.figures.report import Section, render_report

    names = folder.require_results()
    stamp = summary_stamp(folder, names, settings)
    sections = []
    for name in names:
        images = FigureStamps(folder, name, settings).images()
        sections.append(Section.of(read_for_rows(folder.merged(name)), images, settings))
    rows = [row for section in sections for row in section.rows]
    manifest = folder.read_manifest() or {"study": folder.path.resolve().name}
    texts = (as_csv(rows), as_markdown(rows), as_latex(rows), render_report(manifest, sections))
    for path, text in zip(folder.summaries, texts, strict=True):
        write_text(path, text)
    stamp.write(folder.summaries)


def draw_and_summarise(folder: Folder, settings: FigureSettings) -> None:
    for name in folder.require_results():
        plot_all(folder, name, settings)
    summarise(folder, settings)
