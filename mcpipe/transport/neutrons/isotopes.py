"""The names of nuclides, the isotopes of natural elements, and what stands in for missing ones."""

import re
import tomllib
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import xraylib

from mcpipe.errors import StudyError, shown
from mcpipe.system.paths import PACKAGE
from mcpipe.transport.physics.elements import HEAVIEST

# Rare isotopes that many libraries lack, with the neighbours that are usually taken for each.
_NEIGHBOURS = {
    "C13": ["C12"], "O17": ["O16"], "O18": ["O16"], "V50": ["V51"], "W180": ["W182"],
    "Ta180_m1": ["Ta180", "Ta181"],
}  # fmt: skip
_NUMBERS = {xraylib.AtomicNumberToSymbol(z): z for z in range(1, HEAVIEST + 1)}
_NAME = re.compile(r"([a-z]{1,2})[- ]?(?:(\d{1,3})(?:_?m(\d?))?)?", re.IGNORECASE)
_ZAID = re.compile(r"(\d{1,2})(\d{3})(?:\.\d+c)?")
# The count of these elements in a formula may be as large as a mass number.
_IN_LONG_CHAINS = ("H", "C", "N", "O", "F")


class Share(NamedTuple):
    wanted: str
    taken: str  # the library's nuclide
    fraction: float


def spelled(name: str) -> str:
    """A name as libraries write it: U235 for `u-235`, and Am242_m1 for `Am-242m`. Fe stays Fe.

    MCNP's identifiers, such as 92235 or 6000.80c, are read too.
    """
    if (
        (zaid := _ZAID.fullmatch(name.strip()))
        and 0 < int(zaid[1]) <= HEAVIEST
        and int(zaid[2]) < 300
    ):
        return f"{xraylib.AtomicNumberToSymbol(int(zaid[1]))}{int(zaid[2])}"
    match = _NAME.fullmatch({"D": "H2", "T": "H3"}.get(name.strip(), name.strip()))
    if not match or match[1].title() not in _NUMBERS:
        raise StudyError(
            f"{shown(name)} is neither a nuclide such as U235, nor an element up to californium"
        )
    symbol, mass, level = match.groups()
    isomer = "" if level is None else f"_m{level or 1}"
    return f"{symbol.title()}{int(mass) if mass else ''}{isomer}"


def symbol_of(name: str) -> str:
    return re.split(r"\d", name)[0]


def atomic_number(name: str) -> int:
    return _NUMBERS[symbol_of(name)]


def is_element(name: str) -> bool:
    """Whether the name is that of a natural element, which libraries give the mass number 0."""
    return name.removeprefix(symbol_of(name)) in ("", "0")


def names_an_isotope(text: str) -> bool:
    """Whether text in place of a formula names an isotope. U235 and D do; O2 and H2 are gases."""
    match = _NAME.fullmatch(text.strip())
    if not (match and match[2] and match[1] in _NUMBERS):
        return text.strip() in ("D", "T")
    z = _NUMBERS[match[1]]
    return z > 1 and 1.5 * z <= int(match[2]) <= 3 * z


def isotope_in(formula: str) -> str:
    """The first part of a formula that looks like an isotope, such as Li6 in Li6H, or ""."""
    found = re.findall(r"([A-Z][a-z]?)(\d+)", formula)
    parts = [symbol + count for symbol, count in found if symbol not in _IN_LONG_CHAINS]
    return next(filter(names_an_isotope, parts), "")


def mass_number(name: str) -> int:
    return int(re.split(r"\D+", name)[1])


def abundance(name: str) -> float:
    symbol = symbol_of(name)
    return _abundances().get(symbol, {}).get(name.removeprefix(symbol), 0.0)


def shares_in(name: str, available: Collection[str]) -> list[Share]:
    """The library's nuclides that make up a nuclide or an element.

    A missing nuclide that has no substitute keeps its own name.
    """
    symbol = symbol_of(name)
    if name in available or not is_element(name):
        return [Share(name, _substitute(name, available), 1.0)]
    if symbol not in _abundances():
        raise StudyError(f"{symbol} has no natural isotopes; name its `nuclides`")
    natural = {f"{symbol}{mass}": share for mass, share in _abundances()[symbol].items()}
    if f"{symbol}0" in available and not natural.keys() <= set(available):
        return [Share(f"{symbol}0", f"{symbol}0", 1.0)]
    return [Share(each, _substitute(each, available), share) for each, share in natural.items()]


def _substitute(name: str, available: Collection[str]) -> str:
    natural = f"{symbol_of(name)}0" if abundance(name) else None
    candidates = [name, *_NEIGHBOURS.get(name, ()), natural]
    return next((each for each in candidates if each and each in available), name)


@cache
def _abundances() -> dict[str, dict[str, float]]:
    return tomllib.loads((PACKAGE / "data/abundances.toml").read_text(encoding="utf-8"))
