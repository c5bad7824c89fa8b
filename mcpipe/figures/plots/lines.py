"""A panel's `lines`: straight lines across it, at numbers or at results."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcpipe.analysis.catalogue import TALLY
from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.query import Query
from mcpipe.analysis.tidy import tidy
from mcpipe.figures.style import GREY

_LABELLED_DASHES = ("--", "-.", "-", (0, (6, 1.5, 1, 1.5, 1, 1.5)))


def draw_lines(
    axes: Axes, request: PanelQuery, frame: pd.DataFrame, style: dict[str, Any]
) -> list[Line2D]:
    """Draw the lines across the facet that shows `frame`, and return their legend entries.

    A line at a result gets a band for its error. Each labelled line has dashes of its own.
    """
    keys, dashes = [], cycle(_LABELLED_DASHES)
    for side, rule, band in (("x", axes.axvline, axes.axvspan), ("y", axes.axhline, axes.axhspan)):
        for label, place in request.panel.lines.along(side):
            own = style | {"ls": next(dashes)} if label else style
            if isinstance(place, str):
                for value, *ends in _results(request.lines[place], frame, request.panel.errors):
                    rule(value, **own)
                    band(*ends, color=GREY, alpha=0.2, lw=0)
            else:
                rule(place, **own)
            if label:
                keys.append(Line2D([], [], label=label, **own))
    return keys


def _results(query: Query, frame: pd.DataFrame, errors: str) -> Iterator[tuple[float, ...]]:
    """Yield each of a tally's values that belongs in the facet, with the ends of its band."""
    found = tidy(query)
    for name in found.columns.intersection(list(query.dimensions)).drop(TALLY):
        found = found[found[name].isin(frame[name])] if name in frame else found
    for row in found.itertuples():
        ends = {"95%": (row.lower, row.upper), "none": (np.nan, np.nan)}
        yield row.value, *ends.get(errors, (row.value - row.std_error, row.value + row.std_error))
