"""A panel of tallies against one dimension."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.analysis.catalogue import EXPERIMENT, TALLY, level_text
from mcpipe.analysis.panels import BAND, PanelQuery
from mcpipe.analysis.tidy import Key, edge_columns, groups, keys_of, tidy
from mcpipe.errors import StudyError
from mcpipe.figures.context import Canvas, split_panel
from mcpipe.figures.plots import marks, overlays
from mcpipe.figures.plots.facets import Facet, Grid, PanelAxis, needs_a_place
from mcpipe.figures.plots.labels import PanelLabels
from mcpipe.figures.plots.lines import draw_lines
from mcpipe.figures.plots.marks import Curve, SeriesStyle
from mcpipe.figures.plots.scales import suits_log, suits_log_x, tick_at_points, typical
from mcpipe.figures.plots.series import SeriesStyles
from mcpipe.figures.style import COLOURS, GREY, literal
from mcpipe.statistics.quality import NORMAL_95
from mcpipe.study.plots import ROLES
from mcpipe.tables.measured import MeasuredPoints

_MOST_SCATTERED = 150
_MOST_POINTS = (40, 12)  # along a sweep and along an axis; more make a line with a band
_NARROWEST_FIRST = 0.01  # a first bin under this share of a linear axis cannot be seen
_NEUTRONS_ONLY_BELOW = 1e-4  # MeV; only neutron spectra have bins below this
_MEASURED = SeriesStyle("black", "x")
_RULE: dict[str, Any] = {"color": GREY, "ls": ":", "lw": 0.9, "zorder": 1}
_NOMINAL: dict[str, Any] = {"color": "black", "ls": ":", "lw": 1.2}
_REFERENCE: dict[str, Any] = {"color": "0.15", "lw": 0.8, "zorder": 3}
_SCALED = ["value", "std_error", "lower", "upper", "reference"]


class CurvePanel:
    """Draws tallies against one dimension, as points with error bars or as lines with bands.

    With `most_facets`, it shows a selection of the facets instead of refusing too many.
    """

    def __init__(
        self,
        request: PanelQuery,
        labels: PanelLabels,
        measured: MeasuredPoints | None = None,
        most_facets: int = 0,
    ) -> None:
        self._request, self._panel, self._labels, self._data = (
            request,
            request.panel,
            labels,
            measured,
        )
        (self.x,), query = request.along, request.query
        self._dimension = query.dimensions[self.x]
        self._binned = self._dimension.bounds is not None
        self.frame = tidy(query, request.middles)
        # The tallies whose bins are divided by their widths.
        self.per_width = [t for t in self._panel.tallies if self._binned and self._wants_density(t)]
        self._per_lethargy = bool(self.per_width) and self._wants_lethargy()
        if self.per_width:
            divided = self.frame[TALLY].isin(self.per_width).to_numpy()[:, None]
            widths = np.diff(np.log(self._edges) if self._per_lethargy else self._edges)
            self.frame[_SCALED] /= np.where(divided, widths, 1)
        if self._panel.errors != "95%":
            half = self.frame["std_error"] * (1 if self._panel.errors == "1 sd" else np.nan)
            self.frame["lower"], self.frame["upper"] = (
                self.frame.value + s * half for s in (-1, 1)
            )
        roles = self._roles()
        self.styles = SeriesStyles(self.frame, roles["color"], roles["marker"])
        self.grid = Grid(
            self.frame, roles["row"], roles["column"], not self._panel.column, most_facets
        )
        self._side = PanelAxis(self.frame, self.x, self._dimension)
        placed = [name for names in roles.values() for name in names]
        series = [rows.sort_values(self.x) for _, rows in groups(self.frame, placed)]
        longest = max(map(len, series))
        most = 1 if self._binned else _MOST_POINTS[self._dimension.is_axis]
        self.as_bands = self._side.is_numeric and longest > most
        # If other columns of `cases` jump about along x, a line through the points means nothing.
        others = [name for name in query.varying if name not in (self.x, *placed)]
        steady = all(_is_monotonic(rows[name]) for rows in series for name in others)
        self.has_lines = self._side.is_numeric and longest > 1 and steady
        of_cdfs = all(name.endswith("_cdf") for name in self._panel.tallies)
        if self.as_bands and self._dimension.is_axis and not (self._binned or of_cdfs):
            self.has_lines &= not _are_scattered(self.frame[self.x])
        self.as_bands &= self.has_lines
        self._is_cdf = of_cdfs and self.as_bands and self._dimension.is_axis and not self._binned
        self.overlaid: list[pd.DataFrame] = []  # the measured points and the ratios
        self._handles: dict[str, Artist] = {}

    @property
    def _edges(self) -> np.ndarray:
        return self.frame[edge_columns(self.x)].to_numpy(float)

    @property
    def width(self) -> str:
        """What each bin of `per_width` is divided by, for a caption."""
        return "its width in lethargy" if self._per_lethargy else "its width"

    def _wants_lethargy(self) -> bool:
        """Whether to divide by lethargy. That is the default for what looks like neutrons."""
        lowest = self._edges.min(initial=np.inf)
        if self._panel.density is None:
            return self._dimension.units == "MeV" and 0 < lowest < _NEUTRONS_ONLY_BELOW
        if self._panel.density == "lethargy" and lowest <= 0:
            raise StudyError(
                f"lethargy needs bins that begin above 0, but the first begins at {lowest:g}; use "
                "`density: true`, or raise the first edge",
                "density",
            )
        return self._panel.density == "lethargy"

    def _wants_density(self, tally: str) -> bool:
        """Whether to divide a tally's bins by their widths, as uneven bins of sums need.

        Tallies in the same units share an axis, so either all of them are divided or none is.
        """
        if self._panel.density is not None:
            return bool(self._panel.density)
        entries = self._request.query.entries
        units = {entry.units for (_, name), entry in entries.items() if name == tally}
        alike = {key: entry for key, entry in entries.items() if entry.units in units}
        rows = self.frame[self.frame[TALLY].isin([name for _, name in alike])]
        widths = np.diff(rows[edge_columns(self.x)])
        sums = len(rows) > 0 and all(self.x in entry.sums for entry in alike.values())
        return sums and not self._data and np.ptp(widths) > 1e-6 * widths.max()

    def _roles(self) -> dict[str, list[str]]:
        """Assign the dimensions to colour, columns, rows and markers.

        Those that the study has not assigned take the free roles, in that order.
        """
        query = self._request.query
        roles = {key: list(self._request.placed[key]) for key in (*ROLES, BAND)}

        def needs_role(name: str) -> bool:
            placed = [each for names in roles.values() for each in names]
            unplaced = name not in (self.x, *placed, *self._request.middles)
            is_ours = name in (TALLY, EXPERIMENT) and query.size(name) > 1
            return unplaced and (is_ours or needs_a_place(self.frame, name, placed, [self.x]))

        if len({entry.units for entry in query.entries.values()}) > 1 and needs_role(TALLY):
            roles["row"].append(TALLY)

        def colour_priority(name: str) -> tuple[bool, bool, bool, int]:
            """A sort key: colour goes first to a dimension with many levels, then to text."""
            size, numeric = query.size(name), query.dimensions[name].is_numeric
            return size <= len(COLOURS), name == TALLY, numeric, -size

        for name in sorted(query.varying, key=colour_priority):
            if needs_role(name):
                free = [key for key in ("color", "column", "row", "marker") if not roles[key]]
                if free == ["marker"] and query.size(name) > 4:
                    free = []
                roles[free[0] if free else "row"].append(name)
        return roles

    def draw(self, figure: Canvas) -> list[Artist]:
        """Draw the panel, and return the entries for its legend."""
        facets = list(self.grid.facets(figure, self._labels, self._request.middles))
        scales: dict[tuple[str, ...], list[Facet]] = {}  # facets of the same tallies share y
        for facet in facets:
            scales.setdefault(tuple(facet.frame[TALLY].unique()), []).append(facet)
            if facet is not facets[0]:
                facet.axes.sharex(facets[0].axes)
        for tallies, sharing in scales.items():
            self._set_y(tallies, sharing)
        facets[0].axes.set_xscale(self._panel.xscale or self._x_scale())
        for facet in facets:
            lowest = self._draw_facet(facet)
            self._side.apply(lowest, "x", self._labels)
            lowest.tick_params(labelbottom=facet.is_lowest, which="both")
            if facet.is_lowest:
                label = self._panel.xlabel
                lowest.set_xlabel(self._labels.axis(self.x) if label is None else label)
        for sharing in scales.values():
            self._limit_y(sharing)
        self._limit_x(facets[0].axes)
        self.styles.add_bar(figure, figure.get_axes(), self._labels)
        lines = self.as_bands or (self.has_lines and not self._panel.fit)
        own = self.styles.handles(self._labels, lines, not self.as_bands)
        if self._data and not own:
            look = self.styles.of(keys_of(self.frame, self.styles.names)[0])
            style: dict[str, Any] = {"marker": "" if self.as_bands else look.marker}
            style |= {"ls": "-" if lines else "", "lw": 1, "color": look.color}
            own = [Line2D([], [], label="simulated", **style)]
        return [*own, *self._handles.values()]

    def _x_scale(self) -> str:
        if not self._side.is_numeric:
            return "linear"
        x = self.frame[edge_columns(self.x) if self._binned else self.x].to_numpy(float)
        x = x[x != 0] if self._first_bin_is_too_narrow() else x
        reaches_zero = any(end is not None and end <= 0 for end in self._panel.xlim or ())
        return "log" if suits_log_x(x.ravel()) and not reaches_zero else "linear"

    def _first_bin_is_too_narrow(self) -> bool:
        """Whether the first bin begins at 0, and is too narrow to be seen on a linear axis."""
        edges = np.unique(self._edges) if self._binned else np.zeros(0)
        return len(edges) > 2 and edges[0] == 0 and edges[1] < _NARROWEST_FIRST * edges[-1]

    def _set_y(self, tallies: tuple[str, ...], sharing: list[Facet]) -> None:
        first, label = sharing[0], self._panel.ylabel
        values = np.concatenate([facet.frame["value"] for facet in sharing])
        # The far tail of a histogram is no reason for a log scale, so bands need more decades.
        log = suits_log(values, 2, 0.04) if self.as_bands else suits_log(values, 1.7, 0.2)
        log = log and all(end is None or end > 0 for end in self._panel.ylim or ())
        first.axes.set_yscale(self._panel.yscale or ("log" if log else "linear"))
        if label is None:
            divided = set(tallies) <= set(self.per_width)
            label = self._labels.values(tallies, self.x if divided else "", self._per_lethargy)
        cells = {(facet.row, facet.column) for facet in sharing}
        for facet in sharing:
            if facet is not first:
                facet.axes.sharey(first.axes)
            if (facet.row, facet.column - 1) in cells:
                facet.axes.tick_params(labelleft=False, which="both")
            else:
                facet.axes.set_ylabel(label)
            if list(facet.place) == [TALLY] and self._panel.ylabel is None:
                facet.axes.set_title("")  # its label says that already

    def _limit_y(self, sharing: list[Facet]) -> None:
        """Set the y limits, so that error bars that reach zero do not stretch a log axis."""
        axes, frame = sharing[0].axes, pd.concat([facet.frame for facet in sharing])
        values = frame["value"].to_numpy()
        if axes.get_yscale() == "log" and (values > 0).any():
            usual = typical(values, frame["reliable"].to_numpy()) if self.as_bands else True
            shown = frame[usual & (values > 0)]
            tops = np.fmax(shown["value"], shown["upper"].clip(upper=3 * shown["value"]))
            bottoms = np.fmin(shown["value"], shown["lower"].clip(lower=shown["value"] / 3))
            levels = [y for _, y in self._panel.lines.along("y") if not isinstance(y, str)]
            others = np.array([*(self._data.y if self._data else ()), *levels])
            ends = np.concatenate([tops, bottoms, others[others > 0]])
            low, high = np.log10([ends.min(), ends.max()])
            span = max(high - low, 0.2)
            axes.set_ylim(10 ** (low - 0.06 * span), 10 ** (high + axes.get_ymargin() * span))
        if self._panel.ylim:
            axes.set_ylim(*self._panel.ylim)

    def _limit_x(self, axes: Axes) -> None:
        if self.as_bands and not (self._data or self._is_cdf):
            axes.set_xmargin(0)
        if not self.as_bands:
            tick_at_points(axes, self._side.positions(self.frame[self.x].unique()))
        if axes.get_xscale() == "log" and self._first_bin_is_too_narrow():
            axes.set_xlim(np.unique(self._edges)[1] / 10, self._edges.max())
        if self._panel.xlim:
            axes.set_xlim(*self._panel.xlim)

    def _draw_facet(self, facet: Facet) -> Axes:
        """Draw one facet. Return the axes that carry the x labels: the ratio's, if it has one."""
        axes, below = facet.axes, split_panel(facet.axes) if self._panel.ratio else None
        measured = self._draw_measured(axes)
        for key, series in groups(facet.frame, self.styles.names):
            series = series.iloc[np.argsort(self._side.positions(series[self.x]), kind="stable")]
            curve, look = self._curve(series), self.styles.of(key)
            self._draw_series(axes, series, key, look)
            self._draw_fit(axes, series, look)
            if self._panel.reference:
                self._draw_reference(axes, series, self._dodged(curve, key))
            if below and measured:
                ratio = self._ratio(series, curve, measured)
                marks.draw_points(below, self._dodged(self._curve(ratio, False), key), look)
        if below:
            below.axhline(1, **_RULE)
            below.set_ylabel("ratio" if facet.column == 0 else "")
            below.locator_params(axis="y", nbins=3)
        for entry in draw_lines(axes, self._request, facet.frame, _RULE):
            self._handles[str(entry.get_label())] = entry
        return below or axes

    def _curve(self, series: pd.DataFrame, with_edges: bool = True) -> Curve:
        x = self._side.positions(series[self.x])
        columns = [series[name].to_numpy() for name in ("value", "lower", "upper", "reliable")]
        edges = series[edge_columns(self.x)].to_numpy() if self._binned and with_edges else None
        return Curve(x, *columns, edges=edges)  # type: ignore[misc]

    def _dodged(self, curve: Curve, key: Key) -> Curve:
        """Shift a series sideways on an axis of text, so that the series do not overlap."""
        if self._side.is_numeric:
            return curve
        step = min(0.7 / self.styles.count, 0.18)
        return replace(
            curve, x=curve.x + step * (self.styles.number(key) - (self.styles.count - 1) / 2)
        )

    def _draw_series(self, axes: Axes, series: pd.DataFrame, key: Key, look: SeriesStyle) -> None:
        curve = self._curve(series)
        curve = curve.with_jumps() if self._is_cdf else self._dodged(curve, key)
        if self.as_bands:
            marks.draw_line(axes, curve, look, self.styles.has_markers)
            mark: dict[str, Any] = {"lw": 3, "label": "not reliable (top strip)"}
        else:
            marks.draw_points(axes, curve, look, self.has_lines and not self._panel.fit)
            mark = {"marker": "o", "mfc": "white", "ls": "", "label": "not reliable"}
            if axes.get_yscale() == "log" and (curve.value <= 0).any():
                marks.mark_zeros(axes, curve.x[curve.value <= 0], look.color)
                self._add_to_legend("zero or less", marker="v", mfc="white", ls="", color=GREY)
        if not curve.reliable.all():
            self._add_to_legend(color=GREY, **mark)

    def _add_to_legend(self, label: str, **style: Any) -> None:
        self._handles[label] = Line2D([], [], label=label, **style)

    def _draw_reference(self, axes: Axes, series: pd.DataFrame, curve: Curve) -> None:
        known = replace(curve, value=series["reference"].to_numpy())
        if np.isfinite(known.value).any():
            line = known.outline()
            style = {"ls": "--"} if self.as_bands else {"ls": "", "marker": "_", "ms": 13}
            axes.plot(line.x, line.value, **_REFERENCE, **style)
            self._add_to_legend("reference", **_REFERENCE, **style)
        for level in series["nominal"].dropna().unique():
            axes.axhline(level, **_NOMINAL)
            self._add_to_legend(f"nominal {level:.3g}", **_NOMINAL)

    def _draw_measured(self, axes: Axes) -> Curve | None:
        data, given = self._data, self._panel.data
        if not (data and given):
            return None
        factor = {"95%": NORMAL_95, "1 sd": 1}.get(self._panel.errors, np.nan)
        ends = {"lower": data.y - factor * data.error, "upper": data.y + factor * data.error}
        frame = pd.DataFrame({self.x: data.x, "value": data.y, "std_error": data.error} | ends)
        frame = frame.assign(**{TALLY: given.label, "reliable": True})
        if not self.overlaid:
            self.overlaid.append(frame)
        curve = self._curve(frame, with_edges=False)
        marks.draw_points(axes, curve, _MEASURED, zorder=4)
        self._add_to_legend(literal(given.label), color="black", marker="x", mew=0.8, ls="")
        return curve

    def _ratio(self, series: pd.DataFrame, ours: Curve, measured: Curve) -> pd.DataFrame:
        assert self._data and self._panel.data
        ratio = overlays.ratio_of(ours, series["std_error"].to_numpy(), measured, self._data.error)
        ratio[self.x] = self._data.x[ratio.index]
        ratio = ratio.assign(**dict(self._constants(series)))
        ratio[TALLY] = f"{series[TALLY].iloc[0]} / {self._panel.data.label}"
        self.overlaid.append(ratio)
        return ratio

    def _constants(self, series: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        """Yield each dimension that is constant within a series, with its level."""
        for name in self._request.query.dimensions:
            if name != self.x and series[name].nunique() == 1:
                yield name, series[name].iloc[0]

    def _draw_fit(self, axes: Axes, series: pd.DataFrame, look: SeriesStyle) -> None:
        if not (name := self._panel.fit):
            return
        levels, dimensions = dict(self._constants(series)), self._request.query.dimensions
        part = overlays.fit_part(name, self._request.catalogues[levels[EXPERIMENT]])
        if part is None or overlays.fitted_tally(name, part) != levels[TALLY]:
            return
        own = {
            spelling: level_text(level)
            for key, level in levels.items()
            for spelling in (key, dimensions[key].stored)
        }
        stored = self._dimension.stored
        for place, curve in overlays.fit_curves(name, part, stored, self._panel.errors):
            if len(curve.x) and all(own.get(key, text) == text for key, text in place.items()):
                marks.draw_line(axes, curve, look)
                self._add_to_legend(
                    "fit", color=GREY if self.styles.count > 1 else look.color, lw=1.1
                )


def _are_scattered(places: pd.Series) -> bool:
    """Whether x values are irregular, like a nuclide's lines, and so should not be joined."""
    gaps = np.diff(np.unique(places.dropna()))
    return 2 < len(gaps) < _MOST_SCATTERED and np.median(abs(np.diff(np.log(gaps)))) > np.log(2)


def _is_monotonic(column: pd.Series) -> bool:
    """Whether a column of `cases` is constant along a series, or is numbers that follow x."""
    if column.dtype.kind not in "iuf":
        return column.nunique() < 2
    return column.isna().all() or column.is_monotonic_increasing or column.is_monotonic_decreasing
