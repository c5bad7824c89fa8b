"""Reaction rates: the names of reactions, and their cross sections for a tally."""

import re
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.files import opened
from mcpipe.transport.neutrons.isotopes import is_element, symbol_of
from mcpipe.transport.neutrons.targets import ELASTIC, FISSIONS, CrossSections, Target

# ENDF's numbers (MT).
_NAMED = {
    "total": 1, "elastic": 2, "nonelastic": 3, "inelastic": 4, "fission": 18, "absorption": 27,
    "capture": 101, "nu_fission": 452,
    "(n,2n)": 16, "(n,3n)": 17, "(n,4n)": 37, "(n,na)": 22, "(n,np)": 28, "(n,gamma)": 102,
    "(n,p)": 103, "(n,d)": 104, "(n,t)": 105, "(n,3He)": 106, "(n,alpha)": 107, "(n,2a)": 108,
    "(n,Xp)": 203, "(n,Xd)": 204, "(n,Xt)": 205, "(n,X3He)": 206, "(n,Xa)": 207,
}  # fmt: skip
_ALSO = {"ng": 102, "nγ": 102, "na": 107, "nα": 107, "nf": 18, "nn": 2, "nn'": 4, "nlevel": 4}
# Reactions that a file may give only as separate reactions to each level.
_LEVELS = {
    4: range(51, 92), 16: range(875, 892), 18: FISSIONS, 103: range(600, 650), 104: range(650, 700),
    105: range(700, 750), 106: range(750, 800), 107: range(800, 850),
}  # fmt: skip
# The other MT numbers are heating, damage and the like, which do not count reactions.
_RATES = {*range(1, 151), *range(152, 208), 452, *range(600, 892)}
# The total production of each light particle, which not every file has, and its main reaction.
MAIN_PARTS = {
    "(n,Xp)": "(n,p)", "(n,Xd)": "(n,d)", "(n,Xt)": "(n,t)", "(n,X3He)": "(n,3He)",
    "(n,Xa)": "(n,alpha)",
}  # fmt: skip

# A packed rate has these parts at each energy. A probability table scales each of the first three
# as it does that column of the nuclide.
SCALED = (n.ELASTIC, n.CAPTURE, n.FISSION)
PARTS = len(SCALED) + 1


def _bare(name: str) -> str:
    return re.sub(r"[\s(),_-]", "", name.lower())


def _to_reaction(value: Any) -> str:
    """The canonical name of a reaction, or its MT number if it has no name."""
    numbers = {_bare(name): mt for name, mt in _NAMED.items()} | _ALSO
    given = _bare(str(value)).removeprefix("mt")
    mt = int(given) if given.isdecimal() else numbers.get(given)
    if mt not in _RATES:
        hint = suggest(value, _NAMED)
        if str(value).count("(") > str(value).count(")"):
            hint = "put quotes round a name that has a comma, as in '(n,p)'"
        raise StudyError(f"unknown reaction {shown(value)}; {hint}")
    return next((name for name, number in _NAMED.items() if number == mt), str(mt))


Reaction = Annotated[str, PlainValidator(_to_reaction, json_schema_input_type=str | int)]


class Rate(NamedTuple):
    reaction: str
    nuclide: str | None  # or an element

    def counts(self, target: Target) -> bool:
        name = target.nuclide.name
        if self.nuclide and is_element(self.nuclide):
            return symbol_of(name) == symbol_of(self.nuclide)
        return self.nuclide in (None, name)


@lru_cache(maxsize=128)
def packed_rate(reaction: str, target: Target) -> np.ndarray:
    """A reaction's cross section on the target's grid, by (energy, part)."""
    mt = _NAMED.get(reaction) or int(reaction)
    with opened(target.nuclide.path, target.nuclide.name) as group:
        data = CrossSections(target, group)
        parts = np.zeros((len(data.energies), PARTS))
        for each in _summed(mt, data):
            kinds = [each == ELASTIC, each in data.captures, each in FISSIONS, True]
            values = data.production(each, "neutron") if reaction == "nu_fission" else data.of(each)
            parts[:, kinds.index(True)] += values
        if reaction in ("capture", "absorption"):
            parts[:, SCALED.index(n.CAPTURE)] += sum(data.lost.values())
    return parts


def _summed(mt: int, data: CrossSections) -> list[int]:
    sums = {
        "total": data.partial,
        "nonelastic": [each for each in data.partial if each != ELASTIC],
        "capture": data.captures,
        "absorption": data.captures + data.fissions,
        "nu_fission": data.fissions,
    }
    for name, numbers in sums.items():
        if _NAMED[name] == mt:
            return numbers
    return [each for each in _LEVELS.get(mt, ()) if each in data.partial] or [mt]
