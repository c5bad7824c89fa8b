"""Numbers as people, spreadsheets and Fortran write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_PLAIN_CHARACTERS = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)} | {0x2212: "-"}
_THOUSANDS_SEPARATORS = "' \u202f\u2009’_"  # with either decimal mark
_NOT_FINITE = re.compile(r"[-+]?(?:inf|infinity|nan)", re.IGNORECASE)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])[dD](?=[-+]?\d)|(?<=\d)(?=[-+]\d{3}$)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands}{_THOUSANDS_SEPARATORS}]\d{{3}})+|\d*)"
    # Fortran writes 1.5D-03, and 1.5-100 when the exponent needs the room.
    fraction = rf"[{decimal}]\d*(?:[eEdD][-+]?\d+|(?<=\d)[-+]\d{{3}})?"
    exponent = r"[eEdD][-+]?\d+"
    return re.compile(rf"[-+]?(?=[{decimal}]?\d){whole}(?:{fraction}|{exponent})?(?: *%)?")


_WITH_MARK = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def plain(text: str) -> str:
    """Replace full-width characters and the Unicode minus sign by their ASCII forms."""
    return text if text.isascii() else text.translate(_PLAIN_CHARACTERS)


def is_number(text: str) -> bool:
    """Whether the text is a number, with either a decimal point or a decimal comma."""
    text = plain(text)
    return bool(
        _WITH_MARK["."].fullmatch(text)
        or _WITH_MARK[","].fullmatch(text)
        or _NOT_FINITE.fullmatch(text)
    )


def is_quantity(text: str) -> bool:
    """Whether the text is a number that is unlikely to be a label, unlike `007`, `3d1` or `NaN`."""
    return is_number(text) and not re.fullmatch(r"0\d+|\d+d[-+]?\d+|[-+]?nan", text.lower())


def to_float(text: str, decimal: str) -> float | None:
    """Return the number, or None if the text is not a number with that decimal mark."""
    text = plain(text)
    if not _WITH_MARK[decimal].fullmatch(text):
        return float(text) if _NOT_FINITE.fullmatch(text) else None
    if decimal == ".":
        try:
            return float(text)
        except ValueError:
            pass
    digits = re.sub(f"[{',' if decimal == '.' else '.'}{_THOUSANDS_SEPARATORS}%]", "", text)
    number = float(_FORTRAN_EXPONENT.sub("e", digits).replace(",", "."))
    return number / 100 if text.endswith("%") else number


class Marks(NamedTuple):
    """The evidence in some cells about which decimal mark they use."""

    decimal: str | None  # the mark of the first unambiguous number
    unclear: dict[str, int]  # for each mark, the index of the first cell like 1,234 or 1.234


def marks_in(cells: Iterable[str]) -> Marks:
    unclear: dict[str, int] = {}
    for i, text in enumerate(map(plain, cells)):
        if _AMBIGUOUS.fullmatch(text):
            unclear.setdefault(text[-4], i)
        elif "." in text or "," in text:
            fitting = [mark for mark, grammar in _WITH_MARK.items() if grammar.fullmatch(text)]
            if fitting:
                return Marks(fitting[0], {})
    return Marks(None, unclear)
