"""Stopping powers in MeV/cm, ranges in cm, and radiation yields (ICRU Reports 37 and 49)."""

import math

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.transport.interactions import knock_on
from mcpipe.transport.interactions.kinematics import ELECTRON_RADIUS, MASSES, momentum, speed
from mcpipe.transport.kernel.records import ELECTRON, POSITRON, PROTON
from mcpipe.transport.physics.atoms import AVOGADRO, Atoms
from mcpipe.transport.physics.elements import data, element

_PSTAR_BELOW = 100.0  # MeV, for a proton; above it Bethe's formula carries on
# ln(1 - F), for a positron's radiation over an electron's, in t = ln(1 + 1e6 E / (Z^2 m)): the fit
# of Baró and others (Nucl. Instrum. Methods B 100, 1995) to Kim and others' table.
_POSITRON_FIT = (0, -1.2359e-1, 6.1274e-2, -3.1516e-2, 7.7446e-3, -1.0595e-3, 7.0568e-5, -1.808e-6)


def collision_stopping(atoms: Atoms, kind: int, energy: np.ndarray) -> np.ndarray:
    """The unrestricted collision stopping power, in MeV/cm."""
    if kind in (ELECTRON, POSITRON):
        number = _light(atoms, kind, energy)
    else:
        joint = _PSTAR_BELOW * MASSES[kind] / MASSES[PROTON]
        slow, fast = np.minimum(energy, joint), np.maximum(energy, joint)
        bethe, at_joint = _bethe(atoms, kind, fast), _bethe(atoms, kind, np.array([joint]))
        measured = _from_pstar(atoms, slow * MASSES[PROTON] / MASSES[kind])
        # What Bethe's formula lacks is mostly the shell correction, which fades as 1 / E.
        number = measured + (bethe - measured) * (1 - joint / fast)
        number += (bethe - at_joint) * joint / fast
    return atoms.rutherford(speed(kind, energy)) * number


def _light(atoms: Atoms, kind: int, energy: np.ndarray) -> np.ndarray:
    """Twice Rohrlich and Carlson's stopping number, as all stopping numbers here are doubled."""
    tau, beta_squared = energy / ELECTRON_MASS, speed(kind, energy) ** 2
    if kind == ELECTRON:
        f = 1 - beta_squared + (tau**2 / 8 - (2 * tau + 1) * math.log(2)) / (tau + 1) ** 2
    else:
        y = 1 / (tau + 2)
        f = 2 * math.log(2) - beta_squared / 12 * (23 + y * (14 + y * (10 + 4 * y)))
    log = np.log((energy / atoms.excitation) ** 2 * (1 + tau / 2))
    return log + f - atoms.density_effect(momentum(kind, energy) / ELECTRON_MASS)


def _bethe(atoms: Atoms, kind: int, energy: np.ndarray) -> np.ndarray:
    beta_gamma, most = momentum(kind, energy) / MASSES[kind], knock_on.largest(kind, energy)
    log = np.log(2 * ELECTRON_MASS * beta_gamma**2 * most / atoms.excitation**2)
    spin = (most / (energy + MASSES[kind])) ** 2 / 4
    return log - 2 * speed(kind, energy) ** 2 + spin - atoms.density_effect(beta_gamma)


def _from_pstar(atoms: Atoms, energy: np.ndarray) -> np.ndarray:
    """A proton's stopping number, interpolated between PSTAR's 25 elements.

    It is corrected to the material's own mean excitation energy as in Bethe's formula, until the
    proton is too slow for that formula.
    """
    from scipy.interpolate import CubicSpline

    star = data("star")
    known, beta = star["proton_z"], speed(PROTON, energy)[:, None]
    spline = CubicSpline(np.log(star["proton_energy"]), np.log(star["proton_stopping"]), axis=1)
    per_gram = AVOGADRO * known / [element(z).atomic_weight for z in known]
    numbers = np.exp(spline(np.log(energy))).T * beta**2
    numbers /= 2 * math.pi * ELECTRON_RADIUS**2 * ELECTRON_MASS * per_gram

    def binding(excitation: np.ndarray) -> np.ndarray:
        return np.log1p((2 * ELECTRON_MASS * beta**2 / excitation) ** 2)

    surplus = numbers - binding(1e-6 * star["excitation_energy"][known - 1])
    weights = [atoms.electron_shares @ np.interp(atoms.z, known, row) for row in np.eye(len(known))]
    found = surplus @ weights + binding(np.array(atoms.excitation))[:, 0]
    return np.maximum(found, numbers @ weights / 2)


def radiation(atoms: Atoms, kind: int, energy: np.ndarray) -> np.ndarray:
    """The bremsstrahlung spectrum x dN/dx per cm, by (energy, share x).

    It is 0 for heavy particles.
    """
    from scipy.interpolate import PchipInterpolator

    table = data("bremsstrahlung")
    logs, found = np.log(table["energy"]), np.zeros((len(energy), len(table["share"])))
    if kind > POSITRON:
        return found
    for z, count in zip(atoms.z, atoms.counts, strict=True):
        chi = PchipInterpolator(logs, table["scaled"][z - 1])(np.log(energy).clip(*logs[[0, -1]]))
        if kind == POSITRON:
            t = np.log1p(1e6 * energy / (z * z * ELECTRON_MASS)).clip(max=20)
            chi *= -np.expm1(np.polynomial.polynomial.polyval(t, _POSITRON_FIT))[:, None]
        found += 1e-27 * count * z * z * chi
    return found / speed(kind, energy)[:, None] ** 2


def radiation_split(
    atoms: Atoms, kind: int, energy: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stopping power from photons below the cutoff, and the number per cm above it."""
    shares, chi = data("bremsstrahlung")["share"], radiation(atoms, kind, energy)
    b = np.diff(chi) / np.diff(shares)
    a, least = chi[:, :-1] - b * shares[:-1], cutoff / energy[:, None]
    below, above = np.minimum(shares, least), np.maximum(shares, least)
    soft = a * np.diff(below) + b * np.diff(below**2) / 2
    hard = a * np.diff(np.log(above)) + b * np.diff(above)
    return energy * soft.sum(axis=1), hard.sum(axis=1)


def range_and_yield(atoms: Atoms, kind: int, energy: float) -> tuple[float, float]:
    """The continuous-slowing-down (CSDA) range in cm, and the share of the energy radiated."""
    energies = np.geomspace(min(1e-3, energy / 2), energy, 300).clip(min=1e-3)
    radiated = radiation_split(atoms, kind, energies, 2 * energy)[0]
    paths = energies / (collision_stopping(atoms, kind, energies) + radiated)
    widths = np.diff(np.log(energies))
    path, photons = (widths @ (y[1:] + y[:-1]) / 2 for y in (paths, paths * radiated))
    return float(paths[0] / 2 + path), float(photons / energy)
