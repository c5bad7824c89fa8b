"""Units as headings give them, and the factors between them.

Headings are typed loosely, as `KEV`, `cm2` or `E_keV`, and a conversion must give the decimal that
the user would have typed. So this is a short table, in place of a general library of units.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple


class Unit(NamedTuple):
    size: float  # in the base units of its kind
    kind: frozenset[tuple[str, int]]  # such as mass to the power 1 and length to the power -3


_PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2,
    "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15,
}  # fmt: skip
_SPELLED_PREFIXES = {
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "mega": "M",
}
# Each row has a kind, the size, the prefixes that are in use, and the spellings.
_DEFINITIONS = (
    ("energy", 1.0, "mkMGTP", "eV electronvolt"),
    ("energy", 1 / 1.602176634e-19, "", "J joule"),
    ("length", 1.0, "nuμmck", "m metre meter"),
    ("length", 1e-6, "", "micron"),
    ("length", 1e-10, "", "Å angstrom"),
    ("length", 0.0254, "", "in inch inches"),
    ("length", 0.3048, "", "ft"),
    ("mass", 1.0, "uμmk", "g gram"),
    ("time", 1.0, "fpnuμm", "s sec second"),
    ("time", 60.0, "", "min minute"),
    ("time", 3600.0, "", "h hr hour"),
    ("time", 86400.0, "", "d day"),
    ("time", 7 * 86400.0, "", "wk week"),
    ("time", 365.25 * 86400.0, "", "yr year"),
    ("angle", 1.0, "uμm", "rad radian"),
    ("angle", math.pi / 180, "", "deg degree °"),
    ("dose", 1.0, "fpnuμmc", "Gy"),
    ("dose equivalent", 1.0, "fpnuμm", "Sv"),
    ("dose equivalent", 0.01, "uμm", "rem"),
    ("magnetic field", 1.0, "m", "T tesla"),
)
_FACTOR = re.compile(r"(/|\bper\b)|([^\W\d_]+|[%°])(?:\^|\*\*)?[({]?([-+]?\d+)?")
_LAST_BRACKETS = re.compile(r"(.*?)[\s_]*[(\[]((?:[^()\[\]]|[(\[][^()\[\]]*[)\]])*)[)\]]")
_NUCLIDE = re.compile(r"[A-Z][a-z]?-?\d{2,3}m?|\d{2,3}m?[A-Z][a-z]?")
_QUALIFIERS = {
    "low", "lower", "high", "upper", "max", "mid", "mean", "centre", "center", "edge", "bin",
    "lab", "kinetic", "photon", "gamma", "in", "of", "nominal", "measured", "true", "average",
    "line", "peak", "total",
}  # fmt: skip


def _symbols() -> dict[str, Unit]:
    found = {"%": Unit(0.01, frozenset()), "cc": Unit(1e-6, frozenset({("length", 3)}))}
    for name, size, prefixes, spellings in _DEFINITIONS:
        kind = frozenset({(name, 1)})
        spelled = {word: letter for word, letter in _SPELLED_PREFIXES.items() if letter in prefixes}
        for spelling in spellings.split():
            if len(spelling) > 3 and spelling != "rem":
                for word, letter in {"": "", **spelled}.items():
                    unit = Unit(size * _PREFIXES.get(letter, 1), kind)
                    found[word + spelling] = found[f"{word}{spelling}s"] = unit
            else:
                for letter in ("", *prefixes):
                    found[letter + spelling] = Unit(size * _PREFIXES.get(letter, 1), kind)
    per_time = frozenset({("time", -1)})
    for spelling, size in (("Bq", 1.0), ("Ci", 3.7e10)):
        for letter in ("", *"pnuμmkMGTP"):
            found[letter + spelling] = Unit(size * _PREFIXES.get(letter, 1), per_time)
    return found


_SYMBOLS = _symbols()
# In a case-insensitive match, `mev` means MeV, which is defined after meV and so replaces it.
# Curies are left out: `CI` is a confidence interval, and `mci` could be mCi or MCi.
_ANY_CASE = {
    symbol.lower(): unit
    for symbol, unit in _SYMBOLS.items()
    if len(symbol) > 1 and not symbol.endswith("Ci")
}


def _symbol(word: str) -> Unit | None:
    return _SYMBOLS.get(word) or _ANY_CASE.get(word.lower())


def _normal(text: str) -> str:
    """Turn superscripts into digits, and drop the `/c` of a momentum or the `/c^2` of a mass."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return re.sub(r"(?<=[eE][vV]) ?/ ?c(\^?2)?\b", "", text).strip()


def _factors(text: str) -> Iterator[tuple[str, int]]:
    """Yield each word with its power. Everything after a slash divides, as in `1/cm2 s`."""
    sign = 1
    for slash, word, power in _FACTOR.findall(_normal(text)):
        if slash:
            sign = -1
        else:
            yield word, sign * int(power or 1)


def parse_unit(text: str) -> Unit | None:
    """Return the unit, or None if any part of it is unknown."""
    if not re.fullmatch(r"1?[\s*·.⋅(){}]*", _FACTOR.sub("", _normal(text))):
        return None
    size, powers = 1.0, Counter[str]()
    for word, power in _factors(text):
        if not (unit := _symbol(word)) or abs(power) > 9:
            return None
        size *= unit.size**power
        for name, own in unit.kind:
            powers[name] += own * power
    return Unit(size, frozenset((name, power) for name, power in powers.items() if power))


def powers_of(text: str) -> dict[str, int] | None:
    """Return the power of each word in a unit, as it is spelled, or None if any is unknown."""
    if parse_unit(text) is None:
        return None
    powers = Counter[str]()
    for word, power in _factors(text):
        powers[word] += power
    return {word: power for word, power in powers.items() if power}


def factor(given: str, wanted: str) -> float | None:
    """Return the factor that converts from `given` to `wanted`, or None if there is none."""
    ours, theirs = parse_unit(wanted), parse_unit(given)
    if not ours or not theirs or ours.kind != theirs.kind:
        return 1.0 if _normal(given) == _normal(wanted) else None
    return scaled(theirs.size, 1 / ours.size)


def scaled(number: float, by: float) -> float:
    """Multiply, and round to 15 digits, so that 5.9 keV equals a bin edge typed as 0.0059 MeV."""
    return number if by == 1 else float(f"{number * by:.15g}")


def split_heading(heading: str) -> tuple[str, str]:
    """Split `Energy (keV)` into ("Energy", "keV"). Without brackets, the unit is ""."""
    match = _LAST_BRACKETS.fullmatch(unicodedata.normalize("NFKC", heading))
    return (match[1], match[2].strip()) if match else (heading, "")


def unit_in(heading: str, wanted: str) -> str:
    """The unit that a heading gives, if any, for a column that is needed in the `wanted` one.

    It stands in brackets, or is a word of the heading, as in `E_keV` or `time / ns`. What stands in
    brackets counts even if it is no known unit, unless it is a word such as `low`.
    """
    text = _normal(heading)
    for inside in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text):
        if factor(inside, wanted) and not (inside == "min" and "max" in text):
            return inside
    name, inside = split_heading(text)
    inside = " ".join(w for w in re.split(r"[\s,;]+", inside) if w.lower() not in _QUALIFIERS)
    if inside not in ("", "-", "min") and not (inside.isdecimal() or _NUCLIDE.fullmatch(inside)):
        return inside
    if (after := re.search(r"(?:/|\bin )\s*(\S+)$", name)) and parse_unit(after[1]):
        return after[1]
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)(?=[kmg]ev(?![a-z]))", " ", name))
    is_energy = bool(words) and words[0].lower() in ("e", "energy")  # so `E_cm` is no length
    for word in words:
        # In `E_min`, `t_in`, `E_g` and `time of day`, none of the words is a unit.
        plain_word = word.lower() in ("min", "in", "day", "week", "year")
        fits = (len(word) > 1 and not is_energy) or (factor(word, wanted) and word != words[0])
        if _symbol(word) and fits and not plain_word:
            return word
    return ""


def unit_at_end(heading: str) -> str:
    """Return the text in a heading's last brackets, or else a known unit at its end.

    An example of the second is `h_pSv_cm2`. Returns "" if there is neither.
    """
    if (inside := split_heading(heading)[1]) and not inside.isdecimal():
        return inside
    text = re.sub(r"[_.]+", " ", _normal(heading))
    ends = (text[between.end() :].strip() for between in re.finditer(r"[\s/]+", text))
    return next((end for end in ends if len(end) > 1 and parse_unit(end)), "")


def is_per(heading: str, unit: str) -> bool:
    """Whether a heading divides by a unit of that kind, as `counts/keV` does by an energy."""
    wanted = parse_unit(unit)
    heading = re.sub(r"[._]1[._]", " per ", heading).replace("_", " ")  # R writes 1/MeV as 1.MeV
    powers = [
        power
        for word, power in _factors(heading)
        if wanted and (found := _symbol(word)) and found.kind == wanted.kind
    ]
    return -1 in powers
