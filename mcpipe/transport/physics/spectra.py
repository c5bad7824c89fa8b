"""The collisions that condensed history lumps together: their angles, and their losses.

`interactions/elastic.py` and `straggling.py` give the formulas. Each function here returns sizes
and the collisions in a cm per unit of the size's logarithm, both by (energy, size).
"""

import math
from functools import cache

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.transport.interactions import knock_on
from mcpipe.transport.interactions.kinematics import (
    ELECTRON_RADIUS,
    FINE_STRUCTURE,
    MASSES,
    momentum,
    speed,
)
from mcpipe.transport.kernel.records import ELECTRON, POSITRON
from mcpipe.transport.physics.atoms import Atoms
from mcpipe.transport.physics.mott import SINES, mott_factor

_HBAR_C = 197.3269804  # MeV fm
# From 0 to 1, and denser towards 1, where the largest collisions are.
_SPACING = np.sin(np.linspace(0, math.pi / 2, 500))


def deflections(
    atoms: Atoms, kind: int, energy: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """Elastic collisions, whose size is s = (1 - cos theta) / 2."""
    p, beta = momentum(kind, energy)[:, None], speed(kind, energy)[:, None]
    s = np.minimum(1e-4 * _screening(atoms.z.min(), kind, energy), 1e-6) ** (1 - _SPACING)
    transfer = np.minimum(cutoff, knock_on.largest(kind, energy))[:, None]
    at_cutoff = transfer * (transfer + 2 * ELECTRON_MASS) / (4 * p * p)
    by_electrons = 1 / (1 + (s / at_cutoff) ** 4)  # a step, smoothed to suit the grid
    density = np.zeros_like(s)
    for z, count, weight in zip(atoms.z, atoms.counts, atoms.atomic_weights, strict=True):
        radius = 0.82 * weight ** (1 / 3)  # the charge's r.m.s., in fm
        if z > 1:
            radius += 0.58
        form = (1 + s * (p * radius / _HBAR_C) ** 2 / 3) ** -2
        if kind in (ELECTRON, POSITRON):
            rows = _mott(int(z), kind, tuple(energy))
            spin = np.array([np.interp(x, SINES**2, row) for x, row in zip(s, rows, strict=True)])
        else:
            spin = 1 - beta**2 * s
        charges = z * z * spin * form**2 + z * by_electrons
        density += count * charges * s / (s + _screening(z, kind, energy)) ** 2
    return s, math.pi * (ELECTRON_RADIUS * ELECTRON_MASS / (p * beta)) ** 2 * density


@cache
def _mott(z: int, kind: int, energies: tuple[float, ...]) -> np.ndarray:
    return mott_factor(z, -1 if kind == ELECTRON else 1, speed(kind, np.array(energies)))


def _screening(z: int, kind: int, energy: np.ndarray) -> np.ndarray:
    """Molière's A, as a column. For slow electrons it has Seltzer's correction (in Monte Carlo
    Transport of Electrons and Photons, 1988), which brings it near to partial-wave results."""
    coulomb = 3.76 * (FINE_STRUCTURE * z / speed(kind, energy)) ** 2
    if kind == ELECTRON:
        coulomb *= np.sqrt(energy / (energy + ELECTRON_MASS))
    angle = FINE_STRUCTURE * z ** (1 / 3) * ELECTRON_MASS / (0.8853 * momentum(kind, energy))
    return (angle**2 / 4 * (1.13 + coulomb))[:, None]


def losses(
    atoms: Atoms, kind: int, energy: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """Inelastic collisions, whose size is the energy lost. Each shell's resonance is broadened.

    Close collisions end at the cutoff. Distant ones with a shell above it stay, less what the
    knock-on electrons take as if that shell were free.
    """
    beta, beta_gamma = speed(kind, energy), momentum(kind, energy) / MASSES[kind]
    most = np.minimum(max(cutoff, 4 * atoms.resonances.max()), knock_on.largest(kind, energy))
    most = most[:, None]
    w = most * (np.minimum(atoms.resonances.min(), most) / 8 / most) ** (1 - _SPACING)
    logs = np.log(2 * ELECTRON_MASS * beta_gamma[:, None] ** 2 / atoms.resonances)
    logs -= np.log(atoms.resonances / cutoff).clip(min=0)
    logs = np.maximum(logs - beta[:, None] ** 2 - atoms.polarisation(beta_gamma), 0)
    close, distant, fourth = np.zeros_like(w), np.zeros_like(w), w**4
    for strength, resonance, log in zip(atoms.strengths, atoms.resonances, logs.T, strict=True):
        above = fourth / (fourth + resonance**4)
        close += strength * above
        distant += 4 * strength * above * (1 - above) * log[:, None]
    close *= np.maximum(knock_on.shape(kind, energy[:, None], w), 0) * (w <= cutoff)
    return w, atoms.rutherford(beta)[:, None] * (close + distant) / w
