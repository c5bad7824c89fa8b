"""Photon data of one element: NIST's XCOM cross sections, and xraylib's atomic data."""

import contextlib
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import netCDF4
import numpy as np
import xraylib

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.system.paths import PACKAGE

HEAVIEST = 98
_K_LINES = ("KL2", "KL3", "KM2", "KM3", "KM4", "KM5", "KN2", "KN3", "KO", "KP")
_EDGE_WIDTH = 2e-5  # two rows this close, relatively, or 0.1 eV, are the sides of an edge
_CLOSE_ROWS = 0.09  # in the logarithm of the energy
# xraylib raises below the first momentum, and its form factors are unphysical above the second.
_LEAST_Q, _GREATEST_Q = 1e-3, 1000.0


class Fluorescence(NamedTuple):
    edge: float  # the K edge
    chance: float  # the probability that an absorption above the edge gives a K line
    energies: np.ndarray  # of the lines
    rates: np.ndarray


@dataclass(frozen=True)
class Element:
    """One element's photon data. Cross sections are in barns, and energies in MeV."""

    z: int
    atomic_weight: float
    table: dict[str, np.ndarray]

    @property
    def edges(self) -> np.ndarray:
        """The absorption edges. A photon of exactly that energy is above its edge."""
        return self.table["energy"][self._above_edges]

    @property
    def _above_edges(self) -> np.ndarray:
        energy = self.table["energy"]
        return 1 + np.flatnonzero(np.diff(energy) < np.maximum(_EDGE_WIDTH * energy[1:], 1.1e-7))

    def scattering(self, process: str, energy: np.ndarray) -> np.ndarray:
        known = np.isfinite(self.table[process])
        known[self._above_edges - 1] = False
        return _log_cubic(self.table["energy"][known], self.table[process][known], energy)

    def photoelectric(self, energy: np.ndarray) -> np.ndarray:
        """Interpolated as in XCOM: log-log linear between edges, and cubic above the last."""
        x, y = self.table["energy"], self.table["photoelectric"]
        last = max(self._above_edges, default=0)
        interval = np.clip(np.searchsorted(x, energy, side="right") - 1, 0, len(x) - 2)
        # The lower side holds right up to its edge.
        interval -= np.isin(interval + 1, self._above_edges)
        slope = np.log(y[interval + 1] / y[interval]) / np.log(x[interval + 1] / x[interval])
        straight = y[interval] * (energy / x[interval]) ** slope
        cubic = _log_cubic(x[last:], y[last:], np.maximum(energy, x[last]))
        return np.where(energy < x[last], straight, cubic)

    def binding(self, energy: np.ndarray) -> np.ndarray:
        """A photoelectron's mean binding energy.

        Each shell's share comes from the jump at its edge.
        """
        found, photo = np.zeros(len(energy)), self.table["photoelectric"]
        for edge, above in zip(self.edges, self._above_edges, strict=True):
            found += (energy >= edge) * (1 - photo[above - 1] / photo[above]) * (edge - found)
        return found

    def pair(self, energy: np.ndarray) -> np.ndarray:
        """Nuclear plus triplet pair production. Each rises as a cube from its threshold."""
        total = np.zeros(len(energy))
        for process, masses in (("pair_atom", 2), ("pair_electron", 4)):
            known, threshold = self.table[process] > 0, masses * ELECTRON_MASS
            x, y = self.table["energy"][known], self.table[process][known]
            reduced = y / (1 - threshold / x) ** 3
            smooth = _log_cubic(x, reduced, np.maximum(energy, threshold), close=0)
            total += smooth * np.maximum(1 - threshold / energy, 0) ** 3
        return total

    def fluorescence(self) -> Fluorescence | None:
        lines = []
        for name in _K_LINES:
            line = getattr(xraylib, f"{name}_LINE")
            with contextlib.suppress(ValueError):  # a light element lacks the outer shells
                energy = xraylib.LineEnergy(self.z, line) / 1000
                lines.append((energy, xraylib.RadRate(self.z, line)))
        if not lines or not len(self.edges):
            return None
        above, photo = self._above_edges[-1], self.table["photoelectric"]
        chance = (1 - photo[above - 1] / photo[above]) * xraylib.FluorYield(self.z, xraylib.K_SHELL)
        energies, rates = np.array(lines).T
        return Fluorescence(self.edges[-1], chance, energies, rates)

    def form_factor(self, q: np.ndarray) -> np.ndarray:
        inside = np.clip(q, _LEAST_Q, _GREATEST_Q).tolist()
        return np.maximum([xraylib.FF_Rayl(self.z, x) for x in inside], 0) * (q <= _GREATEST_Q)

    def scattering_function(self, q: np.ndarray) -> np.ndarray:
        inside = np.clip(q, _LEAST_Q, _GREATEST_Q).tolist()
        values = np.clip([xraylib.SF_Compt(self.z, x) for x in inside], 0, self.z)
        return values * np.minimum(q / _LEAST_Q, 1) ** 2


def _log_cubic(
    x: np.ndarray, y: np.ndarray, at: np.ndarray, close: float = _CLOSE_ROWS
) -> np.ndarray:
    """A curve through all the rows, smooth on logarithmic axes.

    The slope between two close rows, such as molybdenum's edge at 19.9995 keV and the row at 20, is
    mostly rounding, and would bend the spline far beyond them. So the second row is left out of
    the spline, and reached by a correction that is straight between the rows.
    """
    from scipy.interpolate import Akima1DInterpolator

    x, y, at = np.log(x), np.log(y), np.log(at)
    knots = [0]
    for i in range(1, len(x)):
        if x[i] - x[knots[-1]] > close:
            knots.append(i)
    spline = Akima1DInterpolator(x[knots], y[knots], method="makima", extrapolate=True)
    return np.exp(spline(at) + np.interp(at, x, y - spline(x)))


@cache
def data(name: str) -> dict[str, np.ndarray]:
    """The variables of one of the package's netCDF files."""
    with netCDF4.Dataset(PACKAGE / "data" / f"{name}.nc") as file:
        file.set_auto_mask(False)
        return {key: variable[:] for key, variable in file.variables.items()}


@cache
def element(z: int) -> Element:
    xcom = data("xcom")
    ends = np.append(0, np.cumsum(xcom["rows"]))
    table = {name: v[ends[z - 1] : ends[z]] for name, v in xcom.items() if len(v) == ends[-1]}
    return Element(z, float(xcom["atomic_weight"][z - 1]), table)
