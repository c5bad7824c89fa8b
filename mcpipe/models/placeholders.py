"""Filling `{name}` and `{name:format}` in text whose other braces stay as they are."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mcpipe.errors import StudyError, shown
from mcpipe.tables.numbers import to_float

# `${name}` (a shell variable) and `{name: 5}` (a mapping) are not placeholders.
_FIELD = re.compile(r"""(?<!\$)\{([^\W\d]\w*)(?::([^\s{}"',]+))?\}""")
_FORMAT = re.compile(
    r"[<>^]?[-+]?#?0?(?P<width>\d{1,4})?(?P<digits>\.\d{1,2})?(?P<kind>[deEfFgGs]?)"
)
_EXACT = ("seed", "histories", "batch")  # a format must not round these at all
_MOST_ROUNDING = 0.01  # the largest relative change that a format may make to other values


class DrawnValue(float):
    """A randomly drawn value, with the rounding error that its format may make.

    The tolerance follows the distribution's spread, since the value itself may be near zero.
    """

    tolerance: float

    @classmethod
    def of(cls, value: float, centre: float, spread: float) -> "DrawnValue":
        drawn = cls(value)
        drawn.tolerance = _MOST_ROUNDING * max(spread, abs(value - centre))
        return drawn


def spell(value: Any) -> str:
    """Return a value as the text that replaces a placeholder without a format."""
    if isinstance(value, list):
        return " ".join(map(spell, value))
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def fields_in(text: str) -> list[tuple[str, str]]:
    """Return the name and the format of everything in the text that could be a placeholder."""
    return _FIELD.findall(text)


def type_wanted(name: str, texts: Iterable[str]) -> type | None:
    """Return `str` or `float` if the formats of that placeholder tell which, else None."""
    kinds = {form[-1] for text in texts for key, form in fields_in(text) if key == name and form}
    if "s" in kinds:
        return str
    return float if kinds & set("deEfFgG") else None


def fill(text: str, values: Mapping[str, Any], quote: Callable[[str], str] = str) -> str:
    def filled(match: re.Match[str]) -> str:
        if match[1] not in values:
            return match[0]
        try:
            return quote(formatted(match[1], values[match[1]], match[2] or ""))
        except StudyError as error:
            line = text.count("\n", 0, match.start()) + 1
            where = f"line {line}: " if "\n" in text else ""
            raise StudyError(f"{where}{match[0]} {error.message}") from None

    return _FIELD.sub(filled, text)


def formatted(name: str, value: Any, form: str) -> str:
    """Format the value. Raises StudyError if it overflows the width or is rounded too much."""
    if not form:
        return spell(value)
    if isinstance(value, list):
        return " ".join(formatted(name, item, form) for item in value)
    if not (parts := _FORMAT.fullmatch(form)):
        raise StudyError(
            "has no valid format; use a Python format such as 10d, 10.4f, 12.5E or <8s"
        )
    wants_number = parts["kind"] not in ("", "s")
    if wants_number and isinstance(value, str) and (number := to_float(value, ".")) is not None:
        value = number
    is_text = isinstance(value, bool) or not isinstance(value, int | float)
    given: Any = spell(value) if is_text or parts["kind"] == "s" else float(value)
    takes_whole = parts["kind"] in ("", "d") and not parts["digits"]
    if takes_whole and isinstance(given, float) and given.is_integer():
        given = int(value)
    try:
        text = format(given, form)
    except ValueError:
        raise StudyError(f"cannot hold {shown(value)}; change its format") from None
    if parts["width"] and len(text) > int(parts["width"]):
        cure = "lower `seed_bits`" if name == "seed" else "change its format"
        raise StudyError(
            f"is too narrow for {shown(text)}, which needs {len(text)} columns; widen it, or {cure}"
        )
    if isinstance(given, str):
        faithful = given in text
    elif isinstance(value, DrawnValue):
        faithful = abs(float(text) - value) <= value.tolerance
    elif name in _EXACT:
        faithful = isinstance(given, int) or float(text) == value
    else:
        faithful = math.isclose(float(text), value, rel_tol=_MOST_ROUNDING)
    if not faithful:
        raise StudyError(f"would turn {shown(value)} into {text.strip()}; give it more digits")
    return text
