"""Drawing an experiment's figures, and writing their files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.figures import style
from mcpipe.figures.choice import choose_charts
from mcpipe.figures.context import Chart, PlotContext
from mcpipe.storage.files import write_bytes
from mcpipe.study.figures import FigureSettings

_PREVIEW_DPI = 120


class SavedChart(NamedTuple):
    """A chart whose files have been written."""

    name: str
    files: list[Path]  # the first is a PNG that suits a web page, if previews were asked for
    caption: str


def draw_all(
    dataset: xr.Dataset,
    settings: FigureSettings,
    folder: Path,
    previews: Path | None = None,
    names: Sequence[str] | None = None,
) -> list[SavedChart]:
    """Write the experiment's charts into `folder`: all of them, or those with these `names`.

    `previews` is a folder for small PNG files for the report. It is used only if the study's own
    formats include no suitable PNG.
    """
    drawn = []
    png_first = sorted(set(settings.formats), key=lambda kind: kind != "png")
    wanted = [(folder, kind, settings.dpi) for kind in png_first]
    if previews and not ("png" in settings.formats and settings.dpi <= 200):
        wanted.insert(0, (previews, "png", _PREVIEW_DPI))
    with style.applied(settings):
        for chart in charts(PlotContext(dataset, settings), names):
            files = [place / f"{chart.name}.{kind}" for place, kind, _ in wanted]
            for path, (_, kind, dpi) in zip(files, wanted, strict=True):
                write_bytes(path, style.render(chart.figure, kind, dpi))
            drawn.append(SavedChart(chart.name, files, chart.caption))
    return drawn


def charts(context: PlotContext, names: Sequence[str] | None = None) -> Iterator[Chart]:
    makers = choose_charts(context)
    for name in makers if names is None else names:
        if name not in makers:
            title = context.dataset.attrs["title"]
            raise StudyError(f"'{title}' has no figure {shown(name)}; {suggest(name, makers)}")
        yield makers[name]()._replace(name=name)
