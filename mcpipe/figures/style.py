"""How figures look, and how they are saved to the same bytes every time."""

import io
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mcpipe.figures.ticks import use_text_ticks
from mcpipe.study.schema import FigureSettings

# Okabe and Ito's palette, which people with any kind of colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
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
_NO_DATES: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def parameters(settings: FigureSettings) -> Any:
    """matplotlib's settings, whatever the user's own matplotlibrc says."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    return defaults | _COMMON | _STYLES[settings.style]


def dot_size(count: int) -> float:
    """A marker's size, in points, at which that many fill a panel without hiding each other."""
    return min(max(110 / max(count, 1) ** 0.5, 1.5), 6)


def literal(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def warm_up() -> None:
    """Load the fonts, the parser of mathematics and the PNG writer, as a first figure would."""
    with mpl.rc_context(parameters(FigureSettings())):
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, "0 $1/R^2$")
        render(figure, "png", 50)


def render(figure: Figure, file_format: str, dpi: int) -> bytes:
    if (engine := figure.get_layout_engine()) is not None:  # lay out once, for every format
        use_text_ticks(figure)
        engine.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=dpi, metadata=_NO_DATES.get(file_format))
    return image.getvalue()
