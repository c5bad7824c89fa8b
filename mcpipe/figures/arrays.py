"""Helpers for the charts of models that draw one case's array tally along its bins."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcpipe.analysis.results import CaseView
from mcpipe.analysis.tidy import between_points, results_in
from mcpipe.figures.context import pick_evenly
from mcpipe.figures.plots import marks
from mcpipe.figures.plots.scales import suits_log_x
from mcpipe.figures.style import literal

_MOST_CHARACTERS = 36  # tick labels with more characters than this in all are rotated


@dataclass(frozen=True)
class BinAxis:
    """The positions of one case's bins along one axis of a tally."""

    centres: np.ndarray
    edges: np.ndarray
    binned: bool  # False for an axis of points, whose edges are put halfway between them
    names: list[str] | None  # for an axis of text, whose centres are 0, 1, 2, ...

    @classmethod
    def of(cls, case: CaseView, axis: str) -> "BinAxis":
        centres = case.centres(axis)
        names = None
        if centres.dtype.kind not in "iuf":
            names, centres = [literal(name) for name in centres if name], np.arange(len(centres))
        centres = centres[np.isfinite(centres)][: len(names or centres)]
        if binned := f"{axis}_bounds" in case:
            bounds = case[f"{axis}_bounds"][: len(centres)]
            edges = np.append(bounds[:, 0], bounds[-1, 1])
        else:
            edges = between_points(centres)
        return cls(centres, edges, binned, names)

    @property
    def extents(self) -> np.ndarray:
        return np.column_stack([self.edges[:-1], self.edges[1:]])

    def apply(self, axes: Axes, which: str, label: str) -> None:
        """Set the label, the ticks and the scale of the x or the y axis, as `which` says."""
        settings: dict[str, Any] = {f"{which}label": label}
        if self.names:
            ticks = pick_evenly(range(len(self.names)), 20)
            settings |= {
                f"{which}ticks": ticks,
                f"{which}ticklabels": [self.names[i] for i in ticks],
            }
            if which == "x" and len(ticks) * max(map(len, self.names)) > _MOST_CHARACTERS:
                axes.tick_params(axis="x", labelrotation=90, labelsize="small")
        elif suits_log_x(self.edges):
            settings[f"{which}scale"] = "log"
        elif self.centres.dtype.kind == "i":
            axes.locator_params(axis=which, integer=True)  # type: ignore[arg-type]
        axes.set(**settings)

    def curve(self, case: CaseView, tally: str) -> marks.Curve:
        """Return a tally's values along these bins, with their 95% intervals."""
        found = {k: np.ravel(v)[: len(self.centres)] for k, v in results_in(case, tally).items()}
        return marks.Curve(
            self.centres,
            found["value"],
            found["lower"],
            found["upper"],
            found["reliable"] | np.isnan(found["value"]),
            self.extents if self.binned else None,
        )


def draw_band(axes: Axes, bin_axis: BinAxis, case: CaseView, tally: str, colour: Any) -> None:
    """Draw a 1-D tally with its 95% interval: a band, or error bars for a few points or names."""
    curve = bin_axis.curve(case, tally)
    if bin_axis.names or (not bin_axis.binned and np.isfinite(curve.value).sum() < 3):
        marks.draw_points(axes, curve, marks.SeriesStyle(colour))
    else:
        marks.draw_line(axes, curve, marks.SeriesStyle(colour))


def untrusted(case: CaseView, tally: str) -> np.ndarray:
    """A mask of the bins whose value is not reliable. The first release did not record it."""
    return (np.asarray(case.get(f"{tally}_trusted", 1)) == 0) & ~np.isnan(case[tally])
