"""Field types for amounts of memory and time that are written with a unit, as in `4GB` or `2h`."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from mcpipe.errors import StudyError, shown
from mcpipe.fields import Count, Positive

_MEGABYTES = {"": 1.0} | {
    prefix + suffix: size**power
    for power, prefix in enumerate("mgt")
    for suffix, size in (("", 1024.0), ("b", 1000.0), ("ib", 1024.0))
}
_SECONDS = {"": 60} | {
    word: seconds
    for seconds, words in {
        1: ("s", "sec", "second", "seconds"),
        60: ("m", "min", "minute", "minutes"),
        3600: ("h", "hour", "hours"),
        86400: ("d", "day", "days"),
    }.items()
    for word in words
}


def _amount(value: Any, units: Mapping[str, float], example: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d\d?)?) *([a-z]*)", str(value).strip().lower())
    if not match or match[2] not in units:
        raise StudyError(f"expected an amount such as {example}, got {shown(value)}")
    return float(match[1]) * units[match[2]]


def _seconds(value: Any) -> float:
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", str(value).strip()):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return 86400 * days + 3600 * hours + 60 * minutes + seconds
    return _amount(value, _SECONDS, "2h or 02:00:00")


def _megabytes(value: Any) -> int:
    return math.ceil(_amount(value, _MEGABYTES, "4GB"))


def _minutes(value: Any) -> int:
    return math.ceil(_seconds(value) / 60)


def duration(seconds: float) -> str:
    """Format a time for a message, in the largest unit of which it holds at least two."""
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s" if not 0 < seconds < 0.05 else f"{seconds:.1g} s"


Megabytes = Annotated[Count, BeforeValidator(_megabytes, json_schema_input_type=float | str)]
Minutes = Annotated[Count, BeforeValidator(_minutes, json_schema_input_type=float | str)]
Duration = Annotated[  # in seconds
    Positive,
    BeforeValidator(_seconds, json_schema_input_type=float | str),
    PlainSerializer(lambda seconds: f"{seconds:.12g}s"),
]
