"""Which figures an experiment gets."""

import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import xarray as xr

from mcpipe.analysis.results import names_with_role, scalar_tallies
from mcpipe.figures import (
    convergence,
    experiments,
    generators,
    sampling,
    style,
    transport,
    true_error,
)
from mcpipe.figures.arrays import array_chart
from mcpipe.figures.diagnostics import diagnostics_chart
from mcpipe.figures.merit import figure_of_merit_chart
from mcpipe.figures.sheet import Chart, Sheet
from mcpipe.figures.sweeps import across_sweep
from mcpipe.storage.files import write_bytes
from mcpipe.study.schema import FigureSettings

_PREVIEW_DPI = 120
_MOST_TALLIES = 12  # of each kind, unless the study lists them
_IN_FULL: tuple[Callable[[Sheet, str], Chart | None], ...] = (
    convergence.running_mean,
    figure_of_merit_chart,
    across_sweep,
    convergence.error_decay,
    convergence.batch_means,
    diagnostics_chart,
)

# What suits a model: its own charts, and the tallies that need no other.
SPECIAL: dict[str, Callable[[Sheet], tuple[list[Chart], list[str]]]] = {
    "integral": true_error.charts,
    "rng_test": generators.charts,
    "sample": sampling.sample_charts,
    "propagate": sampling.propagate_charts,
    "transport": transport.transport_charts,
    "criticality": transport.criticality_charts,
    "events": experiments.events_charts,
    "process": experiments.process_charts,
}


class Drawn(NamedTuple):
    files: list[Path]  # the first is a PNG that suits a web page, if previews were asked for
    caption: str


def draw_all(
    dataset: xr.Dataset, settings: FigureSettings, folder: Path, previews: Path | None = None
) -> list[Drawn]:
    drawn, names = [], set[str]()
    wanted = [
        (folder, kind, settings.dpi) for kind in sorted(set(settings.formats), key="png".__ne__)
    ]
    if previews and not ("png" in settings.formats and settings.dpi <= 200):
        wanted.insert(0, (previews, "png", _PREVIEW_DPI))
    with mpl.rc_context(style.parameters(settings)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for chart in charts(Sheet(dataset, settings)):
            name = re.sub(r"[^\w.+-]+", "_", chart.name)
            while name.casefold() in names:
                name += "_"
            names.add(name.casefold())
            files = [place / f"{name}.{kind}" for place, kind, _ in wanted]
            for path, (_, kind, dpi) in zip(files, wanted, strict=True):
                write_bytes(path, style.render(chart.figure, kind, dpi))
            drawn.append(Drawn(files, chart.caption))
    return drawn


def charts(sheet: Sheet) -> Iterator[Chart]:
    """The leading scalar tally gets every chart, and the others their running mean and sweep."""
    dataset = sheet.dataset
    special, covered = SPECIAL.get(dataset.attrs["model"], lambda sheet: ([], []))(sheet)
    yield from special
    tallies = [n for n in names_with_role(dataset, "tally") if sheet.having(n) and n not in covered]
    chosen = [name for name in sheet.words.tallies or () if name in tallies]
    scalars = [name for name in tallies if name in scalar_tallies(dataset)]
    arrays = [name for name in tallies if name not in scalars]
    arrays = list(
        dict.fromkeys([name for name in chosen if name in arrays] + arrays[:_MOST_TALLIES])
    )
    scalars.sort(key=lambda name: f"{name}_reference" not in dataset)
    in_full = [name for name in chosen if name in scalars] or scalars[:1]
    for tally in dict.fromkeys(in_full + scalars[:_MOST_TALLIES]):
        kinds = _IN_FULL if tally in in_full else (convergence.running_mean, across_sweep)
        for draw in kinds:
            if chart := draw(sheet, tally):
                yield chart if tally == in_full[0] else _named(chart, tally)
        if tally == in_full[0]:
            yield from (_named(array_chart(sheet, name), name) for name in arrays)
    if not scalars:
        yield from (_named(array_chart(sheet, name), name) for name in arrays)


def _named(chart: Chart, tally: str) -> Chart:
    return chart._replace(name=f"{chart.name}_{tally}")
