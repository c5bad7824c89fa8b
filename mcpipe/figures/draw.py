"""Which figures an experiment gets."""

import json
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import xarray as xr

from mcpipe.analysis.results import names_with_role, parts_of, scalar_tallies, shown_first
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.figures import (
    convergence,
    events,
    generators,
    processes,
    propagation,
    sampling,
    style,
    transport,
    true_error,
)
from mcpipe.figures.arrays import array_chart
from mcpipe.figures.diagnostics import diagnostics_chart
from mcpipe.figures.draws import integral, process, propagate, sample
from mcpipe.figures.error import error_chart
from mcpipe.figures.estimators import cdf_chart, zip_plot
from mcpipe.figures.merit import figure_of_merit_chart
from mcpipe.figures.sheet import Chart, Makers, Sheet
from mcpipe.figures.sweeps import across_sweep
from mcpipe.figures.traces import trace_plot, traced_tallies
from mcpipe.storage.files import write_bytes
from mcpipe.study.schema import FigureSettings

_PREVIEW_DPI = 120
_MOST_TALLIES = 12  # of each kind, unless the study lists them
_MOST_TRACES = 4  # likewise

# What suits a model: its own charts, and the tallies that need no other.
SPECIAL: dict[str, Callable[[Sheet], tuple[Makers, list[str]]]] = {
    "integral": true_error.charts,
    "rng_test": generators.charts,
    "sample": sampling.sample_charts,
    "propagate": propagation.propagate_charts,
    "transport": transport.transport_charts,
    "criticality": transport.criticality_charts,
    "events": events.charts,
    "process": processes.charts,
}
_PICTURES: dict[str, Callable[[Sheet], Makers]] = {
    "integral": integral.charts,
    "sample": sample.charts,
    "propagate": propagate.charts,
    "process": process.charts,
}


class Drawn(NamedTuple):
    name: str
    files: list[Path]  # the first is a PNG that suits a web page, if previews were asked for
    caption: str


def draw_all(
    dataset: xr.Dataset,
    settings: FigureSettings,
    folder: Path,
    previews: Path | None = None,
    names: Sequence[str] | None = None,
) -> list[Drawn]:
    """Write the experiment's figures, or those with these `names`."""
    drawn = []
    png_first = sorted(set(settings.formats), key=lambda kind: kind != "png")
    wanted = [(folder, kind, settings.dpi) for kind in png_first]
    if previews and not ("png" in settings.formats and settings.dpi <= 200):
        wanted.insert(0, (previews, "png", _PREVIEW_DPI))
    with mpl.rc_context(style.parameters(settings)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for chart in charts(Sheet(dataset, settings), names):
            files = [place / f"{chart.name}.{kind}" for place, kind, _ in wanted]
            for path, (_, kind, dpi) in zip(files, wanted, strict=True):
                write_bytes(path, style.render(chart.figure, kind, dpi))
            drawn.append(Drawn(chart.name, files, chart.caption))
    return drawn


def charts(sheet: Sheet, names: Sequence[str] | None = None) -> Iterator[Chart]:
    makers = choose_charts(sheet)
    for name in makers if names is None else names:
        if name not in makers:
            title = sheet.dataset.attrs["title"]
            raise StudyError(f"'{title}' has no figure {shown(name)}; {suggest(name, makers)}")
        yield makers[name]()._replace(name=name)


def choose_charts(sheet: Sheet) -> Makers:
    """The experiment's charts by the names of their files, in the order of the report."""
    makers: Makers = {}
    taken = set[str]()
    for wanted, make in _candidates(sheet):
        name = re.sub(r"[^\w.+-]+", "_", wanted)
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        makers[name] = make
    return makers


def _candidates(sheet: Sheet) -> Iterator[tuple[str, Callable[[], Chart]]]:
    """The leading scalar tally gets every chart, and the others their running mean and sweep."""
    dataset = sheet.dataset
    model = dataset.attrs["model"]
    if model in _PICTURES:
        yield from _PICTURES[model](sheet).items()
    special, covered = SPECIAL[model](sheet) if model in SPECIAL else ({}, [])
    yield from special.items()
    tallies = [n for n in names_with_role(dataset, "tally") if sheet.having(n) and n not in covered]
    summarised = json.loads(dataset.attrs["experiment"])["given"].get("summaries", {})
    with_cdf = [name for name in summarised if f"{name}_cdf" in tallies]
    tallies = [
        name for name in tallies if name.removesuffix("_cdf") not in with_cdf or name in with_cdf
    ]
    shown = [name for name in shown_first(dataset) if name in tallies]
    chosen = [name for name in sheet.words.tallies or () if name in tallies] or shown[:1]
    tallies = list(dict.fromkeys(shown + tallies))
    scalars = [name for name in tallies if name in scalar_tallies(dataset)]
    arrays = [name for name in tallies if name not in scalars]
    arrays = list(
        dict.fromkeys([name for name in chosen if name in arrays] + arrays[:_MOST_TALLIES])
    )
    scalars.sort(
        key=lambda name: (
            name not in shown,
            f"{name}_reference" not in dataset and name not in shown,
        )
    )
    in_full = [name for name in chosen if name in scalars] or scalars[:1]
    sheet.leader = in_full[0] if in_full else None
    for name in summarised:
        if f"{name}_intervals" in dataset:
            yield f"zip_{name}", partial(zip_plot, sheet, name)
    for name in shown:  # across the design, which is what such a study is read for
        if name in scalars and name != sheet.leader and len(sheet.having(name)) > 1:
            yield f"sweep_{name}", partial(across_sweep, sheet, name)
    traced = traced_tallies(sheet)
    for name in dict.fromkeys([*(n for n in chosen if n in traced), *traced[:_MOST_TRACES]]):
        yield f"trace_{name}", partial(trace_plot, sheet, name)
    leading = _scalar_charts(sheet, in_full[0], in_full=True) if in_full else {}
    profiles = {f"tally_{tally}": partial(array_chart, sheet, tally) for tally in arrays}
    if leading and not any(case.cpu_seconds for case in sheet.cases):  # as for finished runs
        empty = leading.pop("fom")
        yield from (profiles | leading | {"fom": empty}).items()
    else:
        yield from (leading | profiles).items()
    for name in with_cdf:
        yield f"cdf_{name}", partial(cdf_chart, sheet, name)
    for tally in list(dict.fromkeys(in_full + scalars[:_MOST_TALLIES]))[1:]:
        for name, make in _scalar_charts(sheet, tally, tally in in_full).items():
            if name != "sweep" or tally not in shown:
                yield f"{name}_{tally}", make
    yield from _contrast_charts(sheet)


def _contrast_charts(sheet: Sheet) -> Iterator[tuple[str, Callable[[], Chart]]]:
    for part in list(parts_of(sheet.dataset))[1:]:
        own = Sheet(xr.Dataset(part.variables, attrs=part.attrs), sheet.settings)
        if not own.having(name := part.attrs["contrast"]):
            continue
        if name in scalar_tallies(part):
            for kind, make in _scalar_charts(own, name, in_full=False).items():
                yield f"{kind}_{name}", make
        else:
            yield f"tally_{name}", partial(array_chart, own, name)


def _scalar_charts(sheet: Sheet, tally: str, in_full: bool) -> Makers:
    kinds = {"convergence": convergence.running_mean}
    if in_full:
        kinds["fom"] = figure_of_merit_chart
    if len(sheet.having(tally)) > 1:
        kinds["sweep"] = across_sweep
    if in_full:
        kinds["error"] = error_chart
        kinds["batch_means"] = convergence.batch_means
    if in_full and sheet.with_error(tally):
        kinds["diagnostics"] = diagnostics_chart
    return {name: partial(draw, sheet, tally) for name, draw in kinds.items()}
