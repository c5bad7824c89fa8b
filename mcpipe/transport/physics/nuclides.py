"""The photons that a radionuclide emits in one decay, correlated as in its cascades.

The level schemes are ENSDF's, and scripts/make_nuclides.py makes the table. A scheme has the gamma
rays, two annihilation photons for each positron, and the K and L X-rays that follow electron
capture and internal conversion.

A daughter is included if its half-life is under a year and under a fifth of the named nuclide's.
The chain stops at the first that is not. Each daughter decays once for each decay that feeds it,
which omits the excess activity of a daughter in transient equilibrium (10% for Tc-99m in Mo-99).
An isomer that lives for a second or more counts as a daughter. A level with a shorter life delays
the rest of its cascade with the chance that it outlives the resolving time of one microsecond.

These are left out:

- alpha and beta particles, conversion and Auger electrons, neutrons and spontaneous fission;
- bremsstrahlung, internal pair formation, and the range and annihilation in flight of positrons;
- angular correlations, except that annihilation photons are back to back;
- gamma rays that have no place in the level scheme, or under 1e-5 of the intensity of the strongest
  line from the same nucleus;
- the minor isomeric transitions of Mn-52m, Tc-95m, Ag-108m and Ag-110m, of which the strongest
  line is that of Ag-108m at 79 keV;
- photons under 1 keV;
- X-rays of the M and outer shells, L X-rays of elements below tin, K X-rays of those below sodium,
  and the X-rays of a transition that leaves a vacancy in under 1e-5 of decays.

L X-rays are approximate, because ENSDF does not divide conversion among the L subshells.
"""

import difflib
import re
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mcpipe.transport.physics.elements import data

END = -1
RESOLVING_TIME = 1e-6  # seconds
_YEAR = 365.25 * 86400
_ENERGY_UNITS = 1e8  # the table's, in one MeV
_BETA = "it is a beta emitter with next to no gamma rays, and bremsstrahlung is not included"
_ALPHA = "it is an alpha emitter with next to no gamma rays"
_DISPUTED = "its photon energy per decay from ENSDF differs by over 3% from that of ICRP 107"
_NOT_OFFERED = {
    **dict.fromkeys(("H-3", "C-14", "Si-32", "P-32", "P-33", "S-35", "Cl-36", "Ar-39"), _BETA),
    **dict.fromkeys(("Ca-45", "Ni-63", "Sr-89", "Sr-90", "Y-90", "Tc-99", "Pr-143"), _BETA),
    **dict.fromkeys(("Pm-147", "Sm-151", "Er-169", "Tl-204", "Bi-210", "Pu-241"), _BETA),
    **dict.fromkeys(("Gd-148", "Po-210"), _ALPHA),
    **dict.fromkeys(("U-238", "Th-234", "Pa-233", "Np-237", "Np-239", "Am-243"), _DISPUTED),
    **dict.fromkeys(("Pu-238", "Pu-239", "Pu-240", "Cm-244", "Cl-38", "Ca-47"), _DISPUTED),
    **dict.fromkeys(("Rh-105", "Dy-165", "Yb-175", "W-187", "Os-191"), _DISPUTED),
    "Th-232": f"{_ALPHA}. The photons of its chain are those of Ra-228 and Th-228",
    "Cf-252": "most of its photons come from spontaneous fission, which is not included",
}


@dataclass(frozen=True)
class DecayScheme:
    """A decay as a random walk over states, from state 0, whose transitions may emit photons.

    Every transition leads to a later state, or to the end.
    """

    name: str  # such as "Co-60" or "Tc-99m"
    half_life: float  # in seconds
    daughters: tuple[str, ...]  # the short-lived daughters that are included
    first: NDArray[np.int64]  # the transitions out of state s are first[s]:first[s + 1]
    probability: NDArray[np.float64]  # of each transition; they sum to 1 for each state
    target: NDArray[np.int64]  # the next state, or -1 when the decay is over
    energy: NDArray[np.float64]  # of the photon in MeV, or 0 if there is none
    photons: NDArray[np.int64]  # 0, 1, or 2 for annihilation photons, which are back to back
    delayed: NDArray[np.bool_]  # whether the resolving time passes before this transition

    def lines(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The distinct energies in rising order, and the mean number of photons at each."""
        visits = np.zeros(len(self.first))  # the last entry collects the ends
        visits[0] = 1.0
        taken = np.empty(len(self.target))
        for state in range(len(self.first) - 1):
            out = slice(self.first[state], self.first[state + 1])
            taken[out] = visits[state] * self.probability[out]
            np.add.at(visits, self.target[out], taken[out])
        emits = self.photons > 0
        energies, line = np.unique(self.energy[emits], return_inverse=True)
        yields = np.bincount(line, (taken * self.photons)[emits], len(energies))
        return energies, yields.astype(np.float64)


def follows(daughter: float, parent: float) -> bool:
    """Whether a daughter is included with the nuclide at the head of its chain, by half-lives."""
    return daughter < min(parent / 5, _YEAR)


def nuclide_names() -> list[str]:
    """The nuclides of the table, by atomic number and then by mass."""
    order = _table()["order"]
    return [str(_table()["name"][i]) for i in np.argsort(order) if order[i] >= 0]


def decay_scheme(name: str) -> DecayScheme:
    """The scheme of a nuclide, whose name may be written as Co-60, Co60, 60Co, Tc-99m or 99mTc."""
    readings, names = _readings(name), nuclide_names()
    for reading in readings:
        if reading in names:
            return _scheme(reading)
    for reading in readings:
        if reading in _NOT_OFFERED:
            raise ValueError(f"{reading} is not in the table of nuclides: {_NOT_OFFERED[reading]}.")
    wanted = readings[0] if readings else name
    isotopes = [known for known in names if known.split("-")[0] == wanted.split("-")[0].title()]
    close = difflib.get_close_matches(wanted, isotopes or names, 4, 0 if isotopes else 0.4)
    hint = f"The closest are {', '.join(close)}." if close else "Write a name as Co-60 or Tc-99m."
    raise ValueError(f"{name!r} is not in the table of nuclides. {hint}")


def _readings(name: str) -> list[str]:
    """The canonical names that a text could mean. The m is an isomer in 99mtc, but not in 99mo."""
    text = re.sub(r"[\s_-]", "", name).lower()
    patterns = (
        r"(?P<symbol>[a-z]+)(?P<mass>\d+m?)",
        r"(?P<mass>\d+)(?P<symbol>[a-z]{1,2})",
        r"(?P<mass>\d+m)(?P<symbol>[a-z]{1,2})",
    )
    matches = [re.fullmatch(pattern, text) for pattern in patterns]
    return [f"{match['symbol'].title()}-{match['mass']}" for match in matches if match]


@cache
def _table() -> dict[str, np.ndarray]:
    table = dict(data("nuclides"))
    table["name"] = np.array([b"".join(letters).decode() for letters in table["name"]])
    table["first"] = np.append(0, np.cumsum(table["steps"]))
    return table


@cache
def _scheme(name: str) -> DecayScheme:
    half_life = float(_table()["half_life"][_table()["name"] == name][0])
    walk = _Walk(half_life)
    walk.state(int(_table()["start"][_table()["name"] == name][0]), END)
    # A state is numbered after all that it leads to, so the reverse order starts with the parent.
    states = walk.states[::-1]
    row, target, delayed = np.array([step for steps in states for step in steps], np.int64).T
    counts = [len(steps) for steps in states]
    first = np.append(0, np.cumsum(counts)).astype(np.int64)
    probability = _table()["probability"][row].astype(np.float64)
    arrays = (
        first,
        probability / np.repeat(np.add.reduceat(probability, first[:-1]), counts),
        np.where(target == END, END, len(states) - 1 - target),
        _table()["energy"][row] / _ENERGY_UNITS,
        _table()["photons"][row].astype(np.int64),
        delayed.astype(np.bool_),
    )
    for array in arrays:
        array.flags.writeable = False
    return DecayScheme(name, half_life, tuple(walk.nuclides[-2::-1]), *arrays)


class _Walk:
    """Builds one nuclide's scheme from the table, in which daughters and atomic data are shared.

    The table stores the filling of each kind of vacancy only once. The scheme needs a copy of it
    for each level from which the cascade then goes on.
    """

    def __init__(self, half_life: float) -> None:
        self.states: list[list[tuple[int, int, bool]]] = []  # the table's row, target, delayed
        self.nuclides: list[str] = []
        self._half_life = half_life
        self._starts = {int(state): i for i, state in enumerate(_table()["start"])}
        self._known: dict[tuple[int, int], int] = {}

    def state(self, source: int, then: int) -> int:
        """The copy of one of the table's states that goes on to `then` where the table ends."""
        if source == END:
            return then
        if (source, then) not in self._known:
            table = _table()
            steps = []
            for row in range(table["first"][source], table["first"][source + 1]):
                after = self._target(int(table["target"][row]), then)
                target = self.state(int(table["vacancy"][row]), after)
                is_daughter = source in self._starts and self._is_daughter(source)
                steps.append((row, target, is_daughter or bool(table["delayed"][row])))
            if source in self._starts:
                self.nuclides.append(str(table["name"][self._starts[source]]))
            self._known[source, then] = len(self.states)
            self.states.append(steps)
        return self._known[source, then]

    def _is_daughter(self, source: int) -> bool:
        return follows(_table()["half_life"][self._starts[source]], self._half_life)

    def _target(self, source: int, then: int) -> int:
        if source in self._starts and not self._is_daughter(source):
            return END
        return self.state(source, then)
