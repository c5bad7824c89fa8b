"""A panel that shows a tally as colour over two dimensions."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from mcpipe.analysis.catalogue import TALLY
from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.tidy import cells_along, edge_columns, tidy
from mcpipe.errors import StudyError
from mcpipe.figures.context import Canvas
from mcpipe.figures.of_models import outlines_of
from mcpipe.figures.plots.facets import Facet, Grid, PanelAxis, needs_a_place
from mcpipe.figures.plots.labels import PanelLabels
from mcpipe.figures.plots.lines import draw_lines
from mcpipe.figures.plots.scales import suits_log, suits_log_x, typical
from mcpipe.figures.style import DASHES, RAMP, RED

_HATCH: dict[str, Any] = {"hatch": "////", "fill": False, "edgecolor": "0.65", "lw": 0}
_CONTOUR: dict[str, Any] = {"path_effects": [withStroke(linewidth=1.8, foreground="white")]}
_MOST_OBLONG = 4  # a map of lengths keeps its true shape, unless one side is this much longer
_MOST_TICKED_CELLS = 8
_MOST_VECTOR_SEGMENTS = 20_000


class MapPanel:
    """Draws one tally as a colour map, with hatching over the bins that are not reliable.

    With `most_facets`, it shows a selection of the facets instead of refusing too many.
    """

    def __init__(self, request: PanelQuery, labels: PanelLabels, most_facets: int = 0) -> None:
        self._request, self._panel, self._labels = request, request.panel, labels
        self.frame = frame = tidy(request.query, request.middles)
        self.overlaid: list[pd.DataFrame] = []
        rows, columns = list(request.placed["row"]), list(request.placed["column"])
        for name in request.query.varying:
            unplaced = name not in (*request.along, *request.middles, *rows, *columns)
            if unplaced and needs_a_place(frame, name, [*rows, *columns], request.along):
                (rows if columns else columns).append(name)
        self.grid = Grid(frame, rows, columns, not self._panel.column, most_facets)
        self._sides = [
            PanelAxis(frame, name, request.query.dimensions[name]) for name in request.along
        ]
        self._handles: dict[str, Any] = {}
        self.has_outlines = self.has_blanks = self.has_hatching = False

    def draw(self, figure: Canvas) -> list[Any]:
        """Draw the panel, and return the entries for its legend."""
        colouring, extend = self._colouring()
        facets = list(self.grid.facets(figure, self._labels, self._request.middles))
        for facet in facets:
            mesh = self._draw_facet(facet, colouring)
            if self._panel.outlines:
                self._draw_outlines(facet)
        label = self._panel.colorlabel
        label = self._labels.values(self._panel.tallies) if label is None else label
        place: dict[str, Any] = {"ax": [facet.axes for facet in facets], "aspect": 25}
        if len(facets) == 1:  # as tall as the map, whatever shape that takes
            place = {"cax": facets[0].axes.inset_axes((1.03, 0, 0.045, 1))}
        figure.colorbar(mesh, label=label, extend=extend, **place)
        return list(self._handles.values())

    def _colouring(self) -> tuple[dict[str, Any], str]:
        """Return the colour map and norm, and the colour bar's `extend` for values beyond it."""
        values = self.frame["value"].to_numpy()
        values = np.where(np.isfinite(values), values, 0)
        usual = values[typical(values, self.frame["reliable"].to_numpy())]
        limits, scale = self._panel.limits, self._panel.scale
        if scale == "log" and not (limits or (usual > 0).any()):
            raise StudyError(
                "a logarithmic scale needs values above zero, and the map has none; use `scale: "
                "linear`",
                "scale",
            )
        if scale == "log" or (not scale and suits_log(usual, 2, 0.04) and (limits or [1])[0] > 0):
            self.has_blanks = bool((values <= 0).any())
            usual, values = usual[usual > 0], values[values > 0]
            low, high = limits or (usual.min(), max(usual.max(), 1.01 * usual.min()))
            colouring = {"cmap": RAMP, "norm": mpl.colors.LogNorm(low, high)}
        else:
            low, high = limits or (usual.min(), usual.max())
            diverges = low < 0 < high and (not limits or low == -high)
            if diverges:
                low, high = -max(-low, high), max(-low, high)
            colouring = {
                "cmap": "RdBu_r" if diverges else RAMP,
                "norm": mpl.colors.Normalize(low, high),
            }
        beyond = bool((values < low).any()), bool((values > high).any())
        return colouring, ("neither", "max", "min", "both")[2 * beyond[0] + beyond[1]]

    def _cells(self, frame: pd.DataFrame, side: PanelAxis) -> tuple[np.ndarray, np.ndarray]:
        """The edges of the cells along one side, and the cell of each point."""
        if not side.is_numeric:
            frame = pd.DataFrame({side.name: side.positions(frame[side.name])})
        elif edge_columns(side.name)[0] not in frame and suits_log_x(frame[side.name].to_numpy()):
            edges, cells = cells_along(np.log(frame[[side.name]]), side.name)
            return np.exp(edges), cells
        return cells_along(frame, side.name)

    def _draw_facet(self, facet: Facet, colouring: dict[str, Any]) -> Any:
        axes, frame, panel = facet.axes, facet.frame, self._panel
        (x, across), (y, up) = (self._cells(frame, side) for side in self._sides)
        values = np.full((len(y) - 1, len(x) - 1), np.nan)
        values[up, across] = frame["value"]
        doubtful = np.zeros(values.shape, bool)
        # Empty bins are not hatched: a log scale leaves them blank, and meshes have many.
        is_mesh = any(self._request.query.dimensions[name].is_axis for name in self._request.along)
        empty = (frame["value"] == 0) & (self.has_blanks or is_mesh)
        doubtful[up, across] = ~frame["reliable"] & ~empty
        mesh = axes.pcolormesh(x, y, values, rasterized=True, **colouring)
        if doubtful.any():
            self.has_hatching = True
            axes.add_artist(PathPatch(_covering(x, y, doubtful), **_HATCH))
            self._handles["hatch"] = Patch(label="not reliable", **_HATCH)
        self._draw_contours(axes, x, y, values, isinstance(mesh.norm, mpl.colors.LogNorm))
        both = zip("xy", self._sides, (x, y), (facet.is_lowest, facet.column == 0), strict=True)
        for which, side, edges, is_outer in both:
            automatic = "log" if side.is_numeric and suits_log_x(edges) else "linear"
            axes.set(**{f"{which}scale": getattr(panel, f"{which}scale") or automatic})
            axes.set(**{f"{which}lim": (edges[0], edges[-1])})
            side.apply(axes, which, self._labels)
            if side.is_numeric and edge_columns(side.name)[0] not in frame:
                _tick_at_cells(axes, which, frame[side.name].unique())
            label = getattr(panel, f"{which}label")
            label = self._labels.axis(side.name) if label is None else label
            axes.set(**{f"{which}label": label if is_outer else ""})
            getattr(axes, f"set_{which}lim")(*getattr(panel, f"{which}lim") or ())
        style = {"color": "black", "ls": ":", "lw": 0.9, **_CONTOUR}
        for entry in draw_lines(axes, self._request, frame, style):
            self._handles[str(entry.get_label())] = entry
        self._keep_shape(axes)
        axes.grid(False)
        return mesh

    def _keep_shape(self, axes: Axes) -> None:
        units = {self._request.query.dimensions[side.name].units for side in self._sides}
        shape = abs(np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()))
        linear = axes.get_xscale() == axes.get_yscale() == "linear"
        if linear and units in ({"cm"}, {"mm"}, {"m"}) and max(shape, 1 / shape) < _MOST_OBLONG:
            axes.set_aspect("equal")

    def _draw_contours(
        self, axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, log: bool
    ) -> None:
        levels = np.unique(self._panel.contours)
        if not len(levels) or min(values.shape) < 2:
            return
        heights, marked = values, levels
        if log and levels[0] > 0:  # interpolate between bins in the logarithm
            floor = min(levels[0], values[values > 0].min(initial=np.inf)) / 10
            heights, marked = np.log(np.maximum(values, floor)), np.log(levels)
        for level, height, dashes in zip(levels, marked, DASHES, strict=False):
            if np.nanmin(heights) < height < np.nanmax(heights):
                centres = [(edges[:-1] + edges[1:]) / 2 for edges in (x, y)]
                style: dict[str, Any] = {"colors": RED, "linewidths": 1, "linestyles": [dashes]}
                axes.contour(*centres, heights, [height], **style).set(**_CONTOUR)
                label = self._labels.amount(self._panel.tallies[0], level)
                self._handles[label] = Line2D([], [], color=RED, ls=dashes, lw=1, label=label)

    def _draw_outlines(self, facet: Facet) -> None:
        query, first = self._request.query, facet.frame.iloc[0]
        entry = query.entries[first["experiment"], first[TALLY]]
        if not all(entry.dimensions[name].is_axis for name in self._request.along):
            return
        axes = facet.axes
        window = (*sorted(axes.get_xlim()), *sorted(axes.get_ylim()))
        segments = outlines_of(entry, first, self._request.along, window)
        if len(segments):
            self.has_outlines = True
            dense = len(segments) > _MOST_VECTOR_SEGMENTS
            for colour, width in (("white", 1.0), ("black", 0.45)):  # seen on any colour
                style: dict[str, Any] = {"colors": colour, "linewidths": width, "rasterized": dense}
                lines = LineCollection(list(segments), capstyle="projecting", zorder=1.8, **style)
                axes.add_collection(lines, autolim=False)


def _tick_at_cells(axes: Axes, which: str, points: np.ndarray) -> None:
    """Put ticks only at the values of a short sweep, since nothing was run between them."""
    if len(points) <= _MOST_TICKED_CELLS:
        axis = getattr(axes, f"{which}axis")
        axis.set_ticks(np.sort(points), [f"{each:g}" for each in np.sort(points)])
        axis.set_ticks([], minor=True)


def _covering(x: np.ndarray, y: np.ndarray, marked: np.ndarray) -> Path:
    """A rectangle for each run of marked cells in a row."""
    rows, ends = np.nonzero(np.diff(marked, prepend=False, append=False))
    left, right, low, high = x[ends[::2]], x[ends[1::2]], y[rows[::2]], y[rows[::2] + 1]
    corners = np.array([(left, low), (right, low), (right, high), (left, high)])
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
