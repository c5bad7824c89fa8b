"""`PlotContext`, which gives a chart its experiment's results, labels and figure size.

The helpers for legends, colours and panels that most charts use are here too.
"""

import copy
import math
import re
import textwrap
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from mcpipe.analysis.catalogue import Catalogue, catalogue_of
from mcpipe.analysis.results import (
    BinView,
    CaseView,
    cases_of,
    failures_of,
    sweep_dimensions,
    tally_axes,
)
from mcpipe.figures.plots.marks import UNTRUSTED
from mcpipe.figures.style import COLOURS, GREY, MARKERS, RAMP, literal
from mcpipe.models.labelled import METHOD
from mcpipe.study.figures import Captions, FigureSettings

T = TypeVar("T")
Canvas = Figure | SubFigure  # what a panel is drawn on
SELECTED_CASES = 20  # the number shown when there are too many cases to show them all
_MOST_SERIES = 12


class Chart(NamedTuple):
    """One of a model's own figures, with its caption.

    Attributes
    ----------
    caption
        The text that the report shows under the figure.
    figure
        A matplotlib figure. `context.figure()` returns an empty one in the study's style.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mcpipe.Chart("The share of games that go on.", Figure()).caption
    'The share of games that go on.'
    """

    caption: str
    figure: Figure
    name: str = ""  # the stem of its files, which draw.py fills in


Makers = dict[str, Callable[[], Chart]]  # for each chart's name, the function that draws it


class Figures(NamedTuple):
    """The charts that a model offers. Its static method `figures(context)` returns this.

    Attributes
    ----------
    charts
        For each chart's name, a function of no arguments that returns a `mcpipe.Chart`. It is
        called only when that chart is needed.
    replaces
        The tallies that these charts show, so that they need none of mcpipe's usual charts.

    Examples
    --------
    >>> class Coin(mcpipe.Model):
    ...     tallies = {"heads": mcpipe.Tally("share of heads")}
    ...
    ...     def simulate(self, stream, n):
    ...         return {"heads": stream.uniforms(n) < 0.5}
    ...
    ...     @staticmethod
    ...     def figures(context):
    ...         def bars():
    ...             figure = context.figure()
    ...             axes = figure.add_subplot(ylabel=context.label("heads"))
    ...             for case in context.cases:
    ...                 axes.bar(case.label, case["heads"])
    ...             return mcpipe.Chart("The share of heads in each case.", figure)
    ...
    ...         return mcpipe.Figures({"bars": bars})
    >>> mcpipe.plot(mcpipe.estimate({"model": Coin}, seed=1), "bars").axes[0].get_ylabel()
    'share of heads'
    """

    charts: Makers
    replaces: Collection[str] = ()


class PlotContext:
    """One experiment's merged results, with the study's settings for figures.

    Model classes receive it in `figures(context)`. They may rely on `dataset`, `cases`, `figure`,
    `label` and `case_name`.
    """

    def __init__(self, dataset: xr.Dataset, settings: FigureSettings) -> None:
        self.dataset, self.settings = dataset, settings
        self.captions = settings.experiments.get(dataset.attrs["title"], Captions())
        self.cases = cases_of(dataset)
        # `choose_charts` sets this. Its charts are named `error` and so on, without the tally.
        self.leading_tally: str | None = None
        self.split_by = ""  # the axis whose bins `split` has turned into cases, if any

    @cached_property
    def catalogue(self) -> Catalogue:
        return catalogue_of(self.dataset)

    def axes(self, tally: str) -> list[str]:
        return [axis for axis in tally_axes(self.dataset, tally) if axis != self.split_by]

    def split(self, axis: str) -> "PlotContext":
        """Return a copy in which each bin of `axis` is a case. All cases must share those bins."""
        context, bins = copy.copy(self), range(self.dataset.sizes[axis])
        context.cases = [BinView(self.dataset, c.index, axis, i) for c in self.cases for i in bins]
        context.split_by = axis
        return context

    def by_series(self, tally: str) -> "PlotContext":
        """Split along the tally's axis of methods or labels, if any, to draw each as a series."""
        for axis in self.axes(tally):
            named = axis in self.dataset and self.dataset[axis].attrs["long_name"]
            is_series = named and (named == METHOD or named.endswith("_label"))
            if is_series and self.dataset.sizes[axis] <= _MOST_SERIES:
                return self.split(axis)
        return self

    def having(self, tally: str) -> list[CaseView]:
        """The cases in which this variable has at least one finite value."""
        return [case for case in self.cases if np.isfinite(case.get(tally)).any()]

    def with_error(self, tally: str) -> list[CaseView]:
        """The cases in which this scalar tally has a standard error above zero."""
        return [case for case in self.having(tally) if case[f"{tally}_std_error"] > 0]

    def name(self, variable: str) -> str:
        """The study's label for a variable, or else its long name, without units."""
        long_name = self._attribute(variable, "long_name", variable)
        return literal(self.captions.labels.get(variable, long_name))

    def label_of_name(self, name: str) -> str:
        """The study's label for a name that is not a variable, such as an input's name."""
        return literal(self.captions.labels.get(name, name))

    def units(self, variable: str) -> str:
        """The units in brackets, or nothing if there are none or the label states them."""
        units = self._attribute(variable, "units", "1")
        given = variable in self.captions.labels and self.captions.labels[variable].endswith(
            (")", "]")
        )
        return "" if units == "1" or given else f" ({literal(units)})"

    def label(self, variable: str) -> str:
        """An axis label for a variable: its name and units, wrapped to fit."""
        return _wrapped(self.name(variable) + self.units(variable), 48)

    def case_name(self, case: CaseView | str) -> str:
        """A short name for a case, for a legend or a title. It is empty if nothing is swept."""
        label = case if isinstance(case, str) else case.label
        short = "" if label == "default" else label
        if len(swept := sweep_dimensions(self.dataset)) == 1:
            value = label.partition("=")[2]
            short = (
                value
                if self.dataset[swept[0]].dtype.kind in "OUT" and value[:1].isalpha()
                else short
            )
        labels = self.captions.labels
        short = re.sub(r"(?<![^ ])(\w+)=", lambda key: f"{labels.get(key[1], key[1])}=", short)
        return _wrapped(literal(labels.get(label, labels.get(short, short))))

    def figure(self, width: float = 1, height: float = 1, note: str = "") -> Figure:
        """Return an empty, titled figure. The title ends with `note`, in brackets.

        `width` and `height` are multiples of the study's size for a figure with one panel.
        """
        size = (self.settings.size[0] * width, self.settings.size[1] * height)
        figure = empty_figure(size, self.settings.dpi)
        title = self.captions.title or self.dataset.attrs["title"]
        notes = [note] if note else []
        if "partial" in self.dataset.attrs:
            notes.append("partial results")
        if failed := len(failures_of(self.dataset.attrs)):
            notes.append("one case failed" if failed == 1 else f"{failed} cases failed")
        if notes:
            title += f" ({'; '.join(notes)})"
        figure.suptitle(_wrapped(literal(title), int(size[0] * 9)))
        return figure

    def panels(
        self, cases: Sequence[CaseView], most: int = 60, tall: float = 1, note: str = ""
    ) -> tuple[Figure, list[tuple[CaseView, Axes]]]:
        """A titled panel for each case, or for a selection if there are more than `most`."""
        shown = select(cases, most)
        count = len(shown)
        columns = count if count < 4 else min(math.ceil(count**0.5), 5)
        rows = math.ceil(count / columns)
        width, height = 0.5 + 0.4 * columns, 0.3 + (0.5 if rows < 4 else 0.36) * rows
        note = note or selection_note(shown, cases)
        figure = self.figure(max(width, 1), max(height, 1) * tall, note)
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        for case, axes in zip(shown, panels, strict=True):
            axes.set_title(self.case_name(case), size="medium" if count < 7 else "small")
        return figure, list(zip(shown, panels, strict=True))

    def _attribute(self, variable: str, key: str, default: str) -> str:
        for name in (variable, f"{variable}_centres"):
            if name in self.dataset.variables:
                return self.dataset.variables[name].attrs.get(key, default)
        return default


def empty_figure(size: tuple[float, float], dpi: int, pad: float = 0.07) -> Figure:
    """Return a figure that needs no pyplot. `pad` is the space beside each panel, in inches."""
    figure = Figure(figsize=size, dpi=dpi, layout=ConstrainedLayoutEngine(w_pad=pad))
    FigureCanvasAgg(figure)
    return figure


def ramp(count: int) -> np.ndarray:
    """Colours for many series that have an order."""
    return mpl.colormaps[RAMP](np.linspace(0, 0.92, count))


def ramp_bar(figure: Canvas, beside: list[Axes], names: Sequence[str]) -> Colorbar:
    """Add a colour bar that serves as the legend of series coloured by `ramp`."""
    colours = mpl.colors.ListedColormap(ramp(len(names)))
    scale = mpl.cm.ScalarMappable(mpl.colors.Normalize(-0.5, len(names) - 0.5), colours)
    bar, ticks = figure.colorbar(scale, ax=beside), pick_evenly(range(len(names)), 8)
    bar.set_ticks(ticks, labels=[names[i] for i in ticks], size="small")
    return bar


class Series:
    """Colours for lines that share a panel: a legend for a few, a colour bar for many."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.many = len(names) > len(COLOURS)
        self._ramp = ramp(len(names))

    def colour(self, i: int) -> Any:
        return self._ramp[i] if self.many else COLOURS[i]

    def marker(self, i: int) -> str:
        return "o" if self.many else MARKERS[i]

    def add_legend(self, axes: Axes, more: Sequence[Any] = (), markers: bool = True) -> None:
        """Add the legend or colour bar of the series, with the legend entries in `more`."""
        figure, handles = axes.get_figure(root=True), list(more)
        assert figure is not None
        if self.many:
            ramp_bar(figure, [axes], self._names)
        else:
            handles[:0] = [
                Line2D(
                    [],
                    [],
                    color=self.colour(i),
                    marker=self.marker(i) if markers else "",
                    label=name,
                )
                for i, name in enumerate(self._names)
                if name
            ]
        legend(figure, handles)


def legend(figure: Figure, handles: Sequence[Any], strips: bool = True) -> None:
    """Add a legend below the panels, where it hides nothing.

    With `strips`, it gains an entry for the strips that mark unreliable bins, if any were drawn.
    """
    drawn = (each.get_gid() for axes in figure.axes for each in axes.collections)
    if strips and UNTRUSTED in drawn:
        handles = [*handles, Line2D([], [], color=GREY, lw=3, label=f"top strip: {UNTRUSTED}")]
    if handles:
        labels = [f" {handle.get_label()}" for handle in handles]  # a leading _ would hide one
        longest = max(len(line) for label in labels for line in label.splitlines())
        per_inch = 145 / mpl.rcParams["font.size"]
        columns = max(int(figure.get_figwidth() * per_inch / (longest + 7)), 1)
        figure.legend(handles, labels, loc="outside lower center", ncols=min(columns, len(labels)))


def split_panel(axes: Axes, beside: bool = False) -> Axes:
    """Shrink a panel, and return a smaller one below or beside it that shares an axis."""
    place: Any = axes.get_subplotspec()
    if beside:
        cells = place.subgridspec(1, 2, width_ratios=(3.5, 1))
        axes.set_subplotspec(cells[0])
        small = axes.figure.add_subplot(cells[1], sharey=axes)
        small.tick_params(labelleft=False)
        return small
    cells = place.subgridspec(2, 1, height_ratios=(2.4, 1))
    axes.set_subplotspec(cells[0])
    axes.tick_params(labelbottom=False)
    return axes.figure.add_subplot(cells[1], sharex=axes)


def selection_note(shown: Sequence[T], cases: Sequence[T]) -> str:
    """A note for the figure's title if only some of the cases are shown, and otherwise ''."""
    return f"{len(shown)} of {len(cases)} cases" if len(shown) < len(cases) else ""


def select(cases: Sequence[T], most: int) -> list[T]:
    """All the cases if there are at most `most`, and otherwise an evenly spaced selection."""
    return pick_evenly(cases, most if len(cases) <= most else min(most, SELECTED_CASES))


def pick_evenly(items: Sequence[T], most: int) -> list[T]:
    """Pick at most `most` evenly spaced items, including the first and the last."""
    picks = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[i] for i in picks]


def normal_density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def show_message(axes: Axes, text: str) -> None:
    """Write a message in a panel that has nothing to show."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center")
    axes.set(xticks=[], yticks=[])


def _wrapped(text: str, width: int = 36) -> str:
    return "\n".join(textwrap.wrap(text, width, max_lines=3, placeholder=" …"))
