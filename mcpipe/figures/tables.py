"""A table of passes and failures, as a figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

_FAIL, _PASS = "#F0A97A", "#D3E9F7"


def draw_verdicts(
    axes: Axes,
    passed: np.ndarray,
    texts: Sequence[Sequence[str]],
    rows: Sequence[str],
    columns: Sequence[str],
) -> None:
    """Draw the table. `passed` is 1, 0, or NaN for no verdict. Failures are bold and coloured."""
    colours = ListedColormap([_FAIL, _PASS]).with_extremes(bad="0.96")
    axes.pcolormesh(passed, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1.5)
    for (i, j), value in np.ndenumerate(passed):
        weight = "bold" if value == 0 else "normal"
        axes.text(
            j + 0.5, i + 0.5, texts[i][j], ha="center", va="center", size="small", weight=weight
        )
    axes.set_xticks(
        np.arange(len(columns)) + 0.5, columns, rotation=30, ha="left", rotation_mode="anchor"
    )
    axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.grid(False)
