"""Coulomb scattering, single and multiple. In s = (1 - cos theta) / 2, for each atom

    d sigma / ds = pi (r_e m / (p beta))^2 (Z^2 R(s) F(s)^2 + Z) / (s + A)^2.

A is Molière's screening, R is Mott's factor, and F is the nucleus's form factor. The last Z is for
the atom's electrons, and ends at the angle of a knock-on at the cutoff. `physics/spectra.py`
tabulates this. The largest collisions are drawn, and the rest make one deflection with the exact
mean cosine (Goudsmit and Saunderson, Phys. Rev. 57, 1940).

A path's `strength` is the sum of 1 - cos theta that it can expect: its length in transport mean
free paths.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.tails import FIRST, SHARES, mean_size, row_for, size_above
from mcpipe.transport.kernel.particles import turn
from mcpipe.transport.kernel.records import Numbers, Record


@inline_kernel
def split(table: np.ndarray, strength: float) -> tuple[int, float]:
    """The row of the tail table that leaves about one large collision, and their mean number."""
    collisions = strength / (2 * mean_size(table))
    row = row_for(1 / collisions)
    return row, collisions * SHARES[row]


@inline_kernel
def deflect_over(table: np.ndarray, strength: float, p: Record, numbers: Numbers) -> None:
    """Deflect the particle by all the collisions along a path of this strength."""
    row, large = split(table, strength)
    _deflect_softly(
        p, (1 - math.exp(-strength * table[row, FIRST] / mean_size(table))) / 2, numbers
    )
    large -= draw(numbers.depths)
    while large > 0:
        turn(p, 1 - 2 * size_above(table, row, draw(numbers.uniforms)), numbers)
        large -= draw(numbers.depths)


@inline_kernel
def deflect_once(table: np.ndarray, row: int, p: Record, numbers: Numbers) -> None:
    """Deflect the particle by one large collision, and by its share of the small ones."""
    _deflect_softly(p, table[row, FIRST] / SHARES[row], numbers)
    turn(p, 1 - 2 * size_above(table, row, draw(numbers.uniforms)), numbers)


@inline_kernel
def _deflect_softly(p: Record, mean: float, numbers: Numbers) -> None:
    """Deflect with this mean of s. The angle is Gaussian if it is small, and isotropic at 1/2."""
    turn(p, 2 * math.exp(-draw(numbers.depths) * mean / (1 - mean)) - 1, numbers)
