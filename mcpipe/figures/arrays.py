"""Array tallies: curves with error bands, and maps beside their relative errors."""

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import ScaledTranslation

from mcpipe.analysis.results import CaseView
from mcpipe.figures.sheet import (
    UNTRUSTED,
    Chart,
    Series,
    Sheet,
    legend,
    selection_note,
    spans_decades,
    spread,
)
from mcpipe.figures.style import GREY, RAMP, literal

_MOST_MAPS = 6
_MOST_BAND_POINTS = 5000
_MOST_STRIPS = 8
_LEVEL_CHARACTERS = 36  # of the names along an axis, which are turned upright if there are more
_HATCH: dict[str, Any] = {"hatch": "////", "fill": False, "edgecolor": "0.6", "lw": 0}


@dataclass(frozen=True)
class Ruler:
    """Where one case's bins lie along one axis."""

    centres: np.ndarray
    edges: np.ndarray
    binned: bool
    names: list[str] | None

    @classmethod
    def of(cls, case: CaseView, axis: str) -> "Ruler":
        centres = case.centres(axis)
        names = None
        if centres.dtype.kind not in "iuf":
            names, centres = [literal(name) for name in centres if name], np.arange(len(centres))
        centres = centres[np.isfinite(centres)][: len(names or centres)]
        if binned := f"{axis}_bounds" in case:
            bounds = case[f"{axis}_bounds"][: len(centres)]
            edges = np.append(bounds[:, 0], bounds[-1, 1])
        else:
            steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
            padded = np.concatenate([centres[:1] - steps[0], centres, centres[-1:] + steps[-1]])
            edges = (padded[:-1] + padded[1:]) / 2
        return cls(centres, edges, binned, names)

    def place(self, sheet: Sheet, axis: str, i: int) -> str:
        """Such as `z = 10.8 cm`."""
        value = self.names[i] if self.names else f"{self.centres[i]:.4g}"
        units = sheet.units(axis).removeprefix(" (").removesuffix(")")
        return f"{sheet.name(axis)} = {value} {units}".rstrip()

    def apply(self, axes: Axes, which: str, label: str) -> None:
        settings: dict[str, Any] = {f"{which}label": label}
        if self.names:
            ticks = spread(range(len(self.names)), 20)
            settings |= {
                f"{which}ticks": ticks,
                f"{which}ticklabels": [self.names[i] for i in ticks],
            }
            if which == "x" and len(ticks) * max(map(len, self.names)) > _LEVEL_CHARACTERS:
                axes.tick_params(axis="x", labelrotation=90, labelsize="small")
        elif self.edges[0] > 0 and np.diff(self.edges).max() > 8 * np.diff(self.edges).min():
            settings[f"{which}scale"] = "log"
        elif self.centres.dtype.kind == "i":
            axes.locator_params(axis=which, integer=True)  # type: ignore[arg-type]
        axes.set(**settings)


def array_chart(sheet: Sheet, tally: str) -> Chart:
    if len(sheet.axes(tally)) > 1:
        sheet = sheet.by_series(tally)
    axes = sheet.axes(tally)
    long = [axis for axis in axes if sheet.dataset.sizes[axis] > 1] or axes[:1]
    return curves(sheet, tally, long[0]) if len(long) == 1 else maps(sheet, tally, long)


def draw_band(
    axes: Axes, ruler: Ruler, case: CaseView, tally: str, colour: Any, marker: str = "o"
) -> None:
    """A 1-D tally with a band of one standard error."""
    mean, error = (np.ravel(case[tally + k])[: len(ruler.centres)] for k in ("", "_std_error"))
    mark_untrusted(axes, ruler, untrusted(case, tally), colour)
    if ruler.names or (not ruler.binned and np.isfinite(mean).sum() < 3):
        axes.errorbar(ruler.centres, mean, np.nan_to_num(error), fmt=marker, color=colour)
        return
    x = ruler.centres
    if ruler.binned:  # as steps
        x, mean, error = np.repeat(ruler.edges, 2)[1:-1], np.repeat(mean, 2), np.repeat(error, 2)
    dense = len(x) > _MOST_BAND_POINTS
    axes.fill_between(
        x, mean - error, mean + error, color=colour, alpha=0.3, lw=0, rasterized=dense
    )
    axes.plot(x, mean, color=colour, lw=1.1, rasterized=dense)


def untrusted(case: CaseView, tally: str) -> np.ndarray:
    """The bins with a value that is not reliable. Files of the first release name none."""
    return (np.asarray(case.get(f"{tally}_trusted", 1)) == 0) & ~np.isnan(case[tally])


def mark_untrusted(axes: Axes, ruler: Ruler, bins: np.ndarray, colour: Any) -> None:
    """A strip along the top of the panel, with a row for each curve that needs one."""
    marked = np.ravel(bins)[: len(ruler.centres)]
    if not marked.any():
        return
    starts, stops = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    ends = np.column_stack([ruler.edges[starts], ruler.edges[stops]])
    row = min(sum(strip.get_gid() == UNTRUSTED for strip in axes.collections), _MOST_STRIPS - 1)
    below = ScaledTranslation(0, -(1.5 + 3.5 * row) / 72, axes.figure.dpi_scale_trans)
    strip = LineCollection(
        list(np.stack([ends, np.ones_like(ends)], axis=-1)),
        colors=[colour],
        linewidths=3,
        transform=axes.get_xaxis_transform() + below,
        gid=UNTRUSTED,
        rasterized=len(ends) > _MOST_BAND_POINTS,
    )
    axes.add_collection(strip, autolim=False)
    axes.set_ymargin(0.1 + 0.02 * row)


def curves(sheet: Sheet, tally: str, axis: str) -> Chart:
    figure, cases = sheet.figure(), sheet.having(tally)
    axes, series = figure.add_subplot(), Series([sheet.case_name(case) for case in cases])
    handles: list[Any] = [Patch(color=GREY, alpha=0.3, lw=0, label="±1 standard error")]
    known = next((k for k in ("reference", "exact") if f"{tally}_{k}" in sheet.dataset), None)
    for i, case in reversed(list(enumerate(cases))):
        ruler = Ruler.of(case, axis)
        draw_band(axes, ruler, case, tally, series.colour(i), series.marker(i))
        if known:
            values = np.ravel(case[f"{tally}_{known}"])[: len(ruler.centres)]
            axes.plot(ruler.centres, values, color=GREY, zorder=3, **_known_look(ruler))
    ruler.apply(axes, "x", sheet.label(axis))
    if ruler.names:
        axes.set_xlim(ruler.edges[0], ruler.edges[-1])
        handles = [Line2D([], [], color=GREY, marker="|", ms=9, ls="", label="±1 standard error")]
    if known:
        name = known if known == "reference" else sheet.name(f"{tally}_{known}")
        handles.append(Line2D([], [], color=GREY, label=name, **_known_look(ruler)))
    if _logarithmic(values := sheet.dataset[tally].values):
        axes.set_yscale("log")
        axes.set_ylim(values[values > 0].min() / 2, np.nanmax(values) * 2)
    axes.set_ylabel(sheet.label(tally))
    series.explain(axes, handles, markers=bool(ruler.names))
    return Chart(f"{tally} against {axis}, with a band of one standard error.", figure)


def _known_look(ruler: Ruler) -> dict[str, Any]:
    """Nothing lies between one name and the next."""
    return {"ls": "", "marker": "_", "ms": 16} if ruler.names else {"ls": "--", "lw": 0.9}


def _logarithmic(values: np.ndarray) -> bool:
    """Whether a linear scale would show most of the scoring bins as nothing."""
    scoring = values[np.isfinite(values) & (values != 0)]
    return spans_decades(values, 2) and np.median(scoring) < 0.04 * scoring.max()


def maps(sheet: Sheet, tally: str, long: list[str]) -> Chart:
    cases, dimensions = sheet.having(tally), sheet.axes(tally)
    planes = [(long[0], long[1])]
    if len(long) > 2:
        planes += [(long[0], long[2]), (long[1], long[2])]
    shown = spread(cases, _MOST_MAPS // len(planes))
    rows = [(case, plane) for case in shown for plane in planes]
    figure = sheet.figure(1.5, 0.15 + 0.8 * len(rows), selection_note(shown, cases))
    grid, hatched = figure.subplots(len(rows), 2, squeeze=False), False
    for (case, plane), (left, right) in zip(rows, grid, strict=True):
        rulers = {axis: Ruler.of(case, axis) for axis in dimensions}
        middles = {axis: len(ruler.centres) // 2 for axis, ruler in rulers.items()}
        cut = tuple(slice(len(rulers[a].centres)) if a in plane else middles[a] for a in dimensions)
        mean, relative = case[tally][cut].T, case[f"{tally}_rel_error"][cut].T
        where = [rulers[a].place(sheet, a, middles[a]) for a in long if a not in plane]
        title = ", ".join(filter(None, [sheet.case_name(case), *where]))
        for axes, values, look, label in (
            (left, mean, _colouring(mean), sheet.label(tally)),
            (right, relative, _error_colouring(relative), "relative error (blank: no scores)"),
        ):
            x, y = (rulers[axis] for axis in plane)
            mesh = axes.pcolormesh(x.edges, y.edges, values, rasterized=True, **look)
            figure.colorbar(mesh, ax=axes, label=label)
            x.apply(axes, "x", sheet.label(plane[0]))
            y.apply(axes, "y", sheet.label(plane[1]))
            axes.set_title(title)
            axes.grid(False)
        if (marked := untrusted(case, tally)[cut].T).any():
            _hatch(left, x, y, np.where(marked, np.nan, mean))
            hatched = True
    legend(figure, [Patch(label=UNTRUSTED, **_HATCH)] if hatched else [])
    caption = f"{tally}, beside its relative error."
    if len(long) > 2:
        caption += " Slices through the middle."
    return Chart(caption, figure)


def _hatch(axes: Axes, x: Ruler, y: Ruler, trusted: np.ndarray) -> None:
    """Over the whole map, and then the trusted bins are drawn again on top."""
    (mesh,) = axes.collections
    axes.add_artist(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=1.2, **_HATCH))
    look = {"cmap": mesh.cmap, "norm": mesh.norm, "rasterized": True, "zorder": 1.4}
    axes.pcolormesh(x.edges, y.edges, trusted, **look)  # type: ignore[arg-type]


def _colouring(values: np.ndarray) -> dict[str, Any]:
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() < 0 < finite.max():
        return {"cmap": "RdBu_r", "norm": mpl.colors.CenteredNorm()}
    return {"cmap": RAMP, "norm": "log" if _logarithmic(values) else None}


def _error_colouring(relative: np.ndarray) -> dict[str, Any]:
    finite = relative[np.isfinite(relative)]
    return {"cmap": "magma_r", "vmin": 0, "vmax": min(finite.max(initial=0), 1) or 1}
