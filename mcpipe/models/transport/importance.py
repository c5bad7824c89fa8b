"""The map of the weight windows' importance, on the slice through the source, for a figure."""

import math

import numpy as np

from mcpipe.statistics.tally import AuxiliaryVariable, Axis
from mcpipe.transport.geometry.slices import Slice
from mcpipe.transport.kernel import records as r
from mcpipe.transport.survey import Survey
from mcpipe.transport.windows.maps import logs_at

_PIXELS = 96


def importance_map(survey: Survey, windows: r.Windows, view: Slice) -> AuxiliaryVariable:
    """The importance, 1 / target weight, for the source's more penetrating particles."""
    (across, up, normal), points = view.plane, np.zeros((_PIXELS, _PIXELS, 3))
    middles = (np.arange(_PIXELS) + 0.5) / _PIXELS
    left, right, bottom, top = view.extent
    points[..., across] = left + middles * (right - left)
    points[..., up] = bottom + middles[:, None] * (top - bottom)
    points[..., normal] = view.at
    group = windows.group_of[survey.attenuation.penetrating_row]
    logs = logs_at(windows.centres, windows.targets, points.reshape(-1, 3), group)
    axes = Axis("importance_row", _PIXELS), Axis("importance_column", _PIXELS)
    decades = -logs.reshape(_PIXELS, _PIXELS) / math.log(10)
    return AuxiliaryVariable(
        decades, "log10 of the importance, on the first of `geometry_slices`", "1", axes
    )
