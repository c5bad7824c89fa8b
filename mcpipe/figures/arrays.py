"""The bins of one case's array tally, for the charts that draw such a tally in their own way."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcpipe.analysis.results import CaseView
from mcpipe.analysis.tidy import between_points, results_in
from mcpipe.figures.context import spread
from mcpipe.figures.plots import marks
from mcpipe.figures.plots.scales import suits_log_x
from mcpipe.figures.style import literal

_LEVEL_CHARACTERS = 36  # of the names along an axis, which are turned upright if there are more


@dataclass(frozen=True)
class BinAxis:
    """Where one case's bins lie along one axis."""

    centres: np.ndarray
    edges: np.ndarray
    binned: bool
    names: list[str] | None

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
        settings: dict[str, Any] = {f"{which}label": label}
        if self.names:
            ticks = spread(range(len(self.names)), 20)
            settings |= {
                f"{which}ticks": ticks,
                f"{which}ticklabels": [self.names[i] for i in ticks],
            }
            if which == "x" and len(ticks) * max(map(len, self.names)) > _LEVEL_CHARACTERS:
                axes.tick_params(axis="x", labelrotation=90, labelsize="small")
        elif suits_log_x(self.edges):
            settings[f"{which}scale"] = "log"
        elif self.centres.dtype.kind == "i":
            axes.locator_params(axis=which, integer=True)  # type: ignore[arg-type]
        axes.set(**settings)

    def curve(self, case: CaseView, tally: str) -> marks.Curve:
        """A tally along these bins, with its 95% interval."""
        found = {k: np.ravel(v)[: len(self.centres)] for k, v in results_in(case, tally).items()}
        return marks.Curve(
            self.centres,
            found["value"],
            found["lower"],
            found["upper"],
            found["reliable"] | np.isnan(found["value"]),
            self.extents if self.binned else None,
        )


def draw_band(axes: Axes, ruler: BinAxis, case: CaseView, tally: str, colour: Any) -> None:
    """A 1-D tally with its 95% interval."""
    curve = ruler.curve(case, tally)
    if ruler.names or (not ruler.binned and np.isfinite(curve.value).sum() < 3):
        marks.draw_points(axes, curve, marks.SeriesStyle(colour))
    else:
        marks.draw_line(axes, curve, marks.SeriesStyle(colour))


def untrusted(case: CaseView, tally: str) -> np.ndarray:
    """The bins with a value that is not reliable. Files of the first release name none."""
    return (np.asarray(case.get(f"{tally}_trusted", 1)) == 0) & ~np.isnan(case[tally])
