"""Finding fallback fonts for characters that matplotlib's fonts lack, such as Chinese ones."""

import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from mcpipe.errors import OutputWarning

_BUNDLED = ("DejaVu Sans", "DejaVu Serif")  # matplotlib has these on every machine


def find_fonts(artist: Artist) -> None:
    """Add fallback fonts to each text in `artist`. Warn of characters that no font has."""
    for text in artist.findobj(Text):
        unusual = {letter for letter in text.get_text() if not letter.isascii()}
        families = list(text.get_fontfamily())
        lacking = sorted(letter for letter in unusual if not _in_family(families[0], letter))
        found = {letter: _family_with(letter) for letter in lacking}
        text.set_fontfamily(list(dict.fromkeys([*families, *filter(None, found.values())])))
        if missing := "".join(letter for letter, family in found.items() if not family):
            warnings.warn(
                f"no font on this machine has the letters '{missing}', so figures show boxes for "
                "them; install a font that has them, such as Noto, and run `mcpipe plot`",
                OutputWarning,
                stacklevel=1,
            )


@cache
def _in_family(family: str, letter: str) -> bool:
    path = font_manager.findfont(font_manager.FontProperties(family=[family]))
    return bool(font_manager.get_font(path).get_char_index(ord(letter)))


@cache
def _family_with(letter: str) -> str | None:
    if own := next((family for family in _BUNDLED if _in_family(family, letter)), None):
        return own
    for path in _installed():
        with suppress(OSError, RuntimeError, ValueError):  # a file that FreeType cannot use
            font = FT2Font(path)
            if font.scalable and font.get_char_index(ord(letter)):
                font_manager.fontManager.addfont(path)  # its list may predate the font
                return font.family_name
    return None


@cache
def _installed() -> list[str]:
    """The machine's font files, in a fixed order. TrueType is first, since PDFs embed that."""
    return sorted(
        font_manager.findSystemFonts(), key=lambda path: (Path(path).suffix != ".ttf", path)
    )
