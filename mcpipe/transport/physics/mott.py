"""Mott's cross section over Rutherford's, for a point nucleus.

It is summed from Dirac's partial waves, in Sherman's form (Phys. Rev. 103, 1956). The series
converge only in the mean, so their terms are faded out smoothly.
"""

from functools import cache

import numpy as np

from mcpipe.transport.interactions.kinematics import FINE_STRUCTURE

_TERMS = 400
SINES = np.sin(np.radians(np.append([0, 6], np.linspace(9, 179, 48))) / 2)  # of half the angle


@cache
def _legendre() -> np.ndarray:
    """(-1)^k P_k by (k, angle), tapered towards the last term."""
    k = np.arange(_TERMS)
    values = np.polynomial.legendre.legvander(1 - 2 * SINES[1:] ** 2, _TERMS - 1)
    return (values * (-1.0) ** k * np.exp(-30 * (k / _TERMS) ** 6)).T


def mott_factor(z: int, charge: int, beta: np.ndarray) -> np.ndarray:
    """The ratio of Mott's cross section to Rutherford's, by (speed, angle in SINES)."""
    from scipy.special import loggamma

    q, k = -charge * FINE_STRUCTURE * z / beta[:, None], np.arange(1.0, _TERMS + 1)

    def phase(order: np.ndarray) -> np.ndarray:
        angle = -np.pi * order - 2 * loggamma(order + 1j * q).imag
        return np.exp(1j * angle) / (order + 1j * q)

    d = phase(k) - phase(np.sqrt(k * k - (FINE_STRUCTURE * z) ** 2))
    before = np.roll(d, 1, axis=1)  # its first column meets a factor of 0
    s = SINES[1:] ** 2
    coulomb = 0.5j * np.exp(1j * (q * np.log(s) - 2 * loggamma(1 + 1j * q).imag))
    f = coulomb + 0.5j * ((k - 1) * before + k * d) @ _legendre()
    g = -1j * q * (1 - s) / s * coulomb + 0.5j * ((k - 1) ** 2 * before - k * k * d) @ _legendre()
    found = 4 * s * (1 - beta[:, None] ** 2) * abs(f) ** 2 + 4 * s * s / (1 - s) * abs(g / q) ** 2
    return np.column_stack([np.ones(len(beta)), found])
