"""A figure as an object: one of mcpipe's charts, one of a study's `plots`, or a new plot."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mcpipe.figures  # noqa: F401  (sets matplotlib's cache folder, so it comes first)

# isort: split
import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import validate
from mcpipe.figures import style
from mcpipe.figures.context import PlotContext
from mcpipe.figures.draw import choose_charts
from mcpipe.figures.fonts import find_fonts
from mcpipe.notebook.results import Results, dataset_of
from mcpipe.paper.build import Paper
from mcpipe.paper.check import check_fit
from mcpipe.storage.folder import Folder
from mcpipe.study.experiment import Experiment
from mcpipe.study.figures import FigureSettings
from mcpipe.study.paper import PaperSettings
from mcpipe.study.plots import Plot

_DEFINES_A_PLOT = {"y", "fan", "map", "panels", "script"}


def plot(
    results: Results | Mapping[str, xr.Dataset],
    kind: str = "convergence",
    experiment: str | None = None,
    *,
    tally: str | None = None,
    title: str | None = None,
    labels: dict[str, str] | None = None,
    normal_curve: str | list[str] | None = None,
    **settings: Any,
) -> Figure:
    """Draw a figure of merged results, and return it.

    The figure may be one of the charts that a run saves, one of the study's `plots`, or a new plot
    that you describe with the keys of `plots`.

    Parameters
    ----------
    results
        A Dataset from `mcpipe.load` or `mcpipe.estimate`, or a study's results folder. For a new
        plot of several experiments, it may also be a mapping from their names to Datasets.
    kind
        The name of a chart, such as `"sweep"` or `"fom"`, or the name of one of the study's
        `plots`. A new plot ignores it.
    experiment
        The name of an experiment in the folder. It is needed if there are several.
    tally
        The tally that a chart shows, if that is not to be the experiment's leading one.
    title
        The figure's title.
    labels
        Text to show in place of the names of tallies, swept keys and their values.
    normal_curve
        The tallies over whose histograms a chart draws a normal curve.
    **settings
        `style`, `size` and `dpi`, as under the study's key `figures`. Any of `y`, `fan`, `map`,
        `panels` and `script` asks for a new plot, which may have the other keys of `plots` too.

    Returns
    -------
    matplotlib.figure.Figure
        For a plot, its method `get_label` returns the caption.

    Examples
    --------
    >>> def tail(rng, n, cut):
    ...     return {"beyond": rng.normal(size=n) > cut}
    >>> results = mcpipe.estimate({"model": tail, "sweep": {"cut": [0, 1, 2]}}, seed=1)
    >>> mcpipe.plot(results, "sweep").savefig("chart.png")
    >>> figure = mcpipe.plot(results, y="beyond", x="cut", xlabel="threshold")
    >>> figure.axes[0].get_xlabel()
    'threshold'
    """
    paper = _paper_of(results)
    if _DEFINES_A_PLOT & settings.keys():
        appearance: dict[str, Any] = {
            key: settings.pop(key) for key in ("style", "dpi") if key in settings
        }
        keys = settings | {"experiment": experiment, "title": title, "labels": labels}
        wanted = validate(Plot, {key: value for key, value in keys.items() if value is not None})
        return _plot(replace(paper, base=Path.cwd()), wanted, results, appearance)
    if kind in paper.settings.plots and not (experiment or tally):
        named = paper.settings.plots[kind]
        named = validate(Plot, named.settings() | {"size": settings.pop("size", named.size)})
        return _plot(paper, named, results, settings)
    captions = {"title": title, "labels": labels, "tallies": tally, "normal_curve": normal_curve}
    return _chart(dataset_of(results, experiment), kind, captions, settings)  # type: ignore[arg-type]


def _paper_of(results: Any) -> Paper:
    """The plots and settings of the study in a results folder. Datasets get the defaults."""
    if not isinstance(results, Mapping):  # a Dataset is a mapping too
        folder = Folder(Path(results))
        return replace(Paper.of_manifest(folder), experiments=folder.require_results())
    names = [results.attrs.get("title", "")] if isinstance(results, xr.Dataset) else list(results)
    return Paper(Folder(Path()), PaperSettings(), FigureSettings(), Path.cwd(), names)


def _plot(paper: Paper, wanted: Plot, results: Any, appearance: dict[str, Any]) -> Figure:
    settings = validate(FigureSettings, paper.figures.settings() | appearance)
    names = wanted.experiments(paper.experiments)
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        datasets = {name: dataset_of(results[name], None) for name in names}
    else:
        datasets = {name: dataset_of(results, name) for name in names}
    for path, panel in wanted.placed_panels():
        if panel.fit:
            own = (datasets[name] for name in panel.experiments(paper.experiments))
            records = (json.loads(dataset.attrs["experiment"]) for dataset in own)
            with within(*path):
                check_fit(panel, [Experiment.from_record(each, paper.base) for each in records])
    with style.applied(settings, in_print=True):
        drawn, _ = replace(paper, figures=settings).draw(wanted, datasets)
        drawn.figure.set_label(drawn.caption)
        return _finished(drawn.figure, settings)


def _chart(
    dataset: xr.Dataset, kind: str, captions: dict[str, Any], appearance: dict[str, Any]
) -> Figure:
    tally = captions["tallies"]
    if tally is not None and tally not in dataset:
        raise StudyError(f"no tally is named {shown(tally)}; {suggest(tally, map(str, dataset))}")
    settings = validate(
        FigureSettings, appearance | {"experiments": {dataset.attrs["title"]: captions}}
    )
    with style.applied(settings):
        context = PlotContext(dataset, settings)
        makers = choose_charts(context)
        names = [name for name in makers if name.startswith(f"{kind}_")] if not tally else []
        names = [
            f"{kind}_{tally}",
            *([kind] if tally in (None, context.leading_tally) else []),
            *names,
        ]
        if not (name := next((name for name in names if name in makers), None)):
            wanted = f"{kind}_{tally}" if tally else kind
            raise StudyError(f"there is no figure {shown(wanted)}; {suggest(wanted, makers)}")
        return _finished(makers[name]().figure, settings)


def _finished(figure: Figure, settings: FigureSettings) -> Figure:
    """Fix the figure's style, so that it looks the same when the caller shows or saves it."""
    find_fonts(figure)
    figure.draw_without_rendering()  # ticks take their style when they are first drawn
    for axes in (each for outer in figure.axes for each in (outer, *outer.child_axes)):
        for axis in (axes.xaxis, axes.yaxis):
            # Otherwise the caller's font size would decide the number of ticks, after the layout.
            axis.set_tick_params(labelsize=axis.majorTicks[0].label1.get_fontsize())
    # Without pyplot, a notebook has no other way to show it.
    figure._repr_png_ = partial(_png, figure, settings)  # type: ignore[attr-defined]
    figure.savefig = partial(_save, figure)  # type: ignore[method-assign]
    return figure


def _png(figure: Figure, settings: FigureSettings) -> bytes:
    with style.applied(settings):
        dpi = 100 if figure.get_figwidth() > 4 else 150
        return style.render(figure, "png", min(settings.dpi, dpi))


def _save(figure: Figure, *arguments: Any, **options: Any) -> None:
    """Save with TrueType fonts. Journals refuse the Type 3 fonts that are matplotlib's default."""
    with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        Figure.savefig(figure, *arguments, **options)
