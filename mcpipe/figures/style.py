"""How figures look, and how they are saved to the same bytes every time."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mcpipe.figures.fonts import find_fonts
from mcpipe.figures.ticks import use_text_ticks
from mcpipe.study.figures import FigureSettings

# Okabe and Ito's palette, which people with any kind of colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES: tuple[Any, ...] = (
    "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (2, 2)), (0, (1, 3)),
)  # fmt: skip
BLUE, RED, GREEN = COLOURS[:3]
GREY = "0.35"
RAMP = "viridis"

_COMMON: dict[str, Any] = {
    "font.size": 9.5,
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.offset_threshold": 8,
    "figure.titlesize": "large",
    "figure.labelsize": "medium",
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": "small",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mcpipe",
}
_STYLES: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "font.family": "serif",
        "mathtext.fontset": "dejavuserif",
        "axes.grid": False,
        "axes.spines.top": True,
        "axes.spines.right": True,
        "xtick.direction": "in",
        "ytick.direction": "in",
    },
    "talk": {"font.size": 13, "lines.linewidth": 2.2, "lines.markersize": 6.5},
}
# A study's own plots are printed at their true size, beside a journal's type.
_IN_PRINT: dict[str, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "lines.markersize": 3.8,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2.5,
    "axes.titlepad": 4,
    "hatch.linewidth": 0.5,
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.minor.width": 0.4 for axis in "xy"},
}
_PRINT_DPI = 400  # for the rasterised parts of a PDF or an SVG file, such as maps
_NO_DATES: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def parameters(settings: FigureSettings, in_print: bool = False) -> Any:
    """The rcParams of the study's style. The user's own matplotlibrc has no effect on them."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    return defaults | _COMMON | (_IN_PRINT if in_print else {}) | _STYLES[settings.style]


@contextmanager
def applied(settings: FigureSettings, in_print: bool = False) -> Iterator[None]:
    with mpl.rc_context(parameters(settings, in_print)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # fonts.py gives a clearer warning
        yield


def dot_size(count: int) -> float:
    """A marker's size, in points, at which that many fill a panel without hiding each other."""
    return min(max(110 / max(count, 1) ** 0.5, 1.5), 6)


def literal(text: object) -> str:
    """Escape the dollar signs in a user's text, so that matplotlib does not read it as TeX."""
    return str(text).replace("$", r"\$")


def warm_up() -> None:
    """Load the fonts, the mathtext parser and the PNG writer ahead of the first real figure."""
    with applied(FigureSettings()):
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, "0 $1/R^2$")
        render(figure, "png", 50)


def lay_out(figure: Figure) -> None:
    if engine := figure.get_layout_engine():
        use_text_ticks(figure)
        find_fonts(figure)
        engine.execute(figure)


def render(figure: Figure, file_format: str, dpi: int, caption: str | None = None) -> bytes:
    """Return the bytes of the figure's file.

    A `caption` marks a figure for print. It is stored in the file's metadata, and the rasterised
    parts of a PDF or SVG file get at least `_PRINT_DPI`.
    """
    lay_out(figure)
    figure.set_layout_engine(None)  # so that every format gets the same layout
    image, metadata = io.BytesIO(), dict(_NO_DATES.get(file_format, {}))
    if caption is not None:
        metadata["Subject" if file_format == "pdf" else "Description"] = caption
        dpi = dpi if file_format == "png" else max(dpi, _PRINT_DPI)
    figure.savefig(image, format=file_format, dpi=dpi, metadata=metadata)
    return image.getvalue()
