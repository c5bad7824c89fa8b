"""Distributions of the cosine mu between the incident and the outgoing direction.

A table is given at each of some incident energies. Between two of them, the upper one is taken
with a chance equal to how far E lies towards it. Two laws have the EXPONENTIAL form

    p(mu) = a [f exp(a mu) + (1 - f) exp(-a mu)] / (2 sinh a),

where a is the emission's `slope` and f its `forward` share.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons import tables
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.functions import Grid, locate
from mcpipe.transport.neutrons.pool import join, number, part
from mcpipe.transport.neutrons.records import EXPONENTIAL, FIXED, ISOTROPIC, TABULATED

_ISOTROPIC_BELOW, _GRID, _TABLES = range(3)
_LEAST_SLOPE = 1e-9
# A fixed cosine has no density. For a point detector it is spread this far to either side.
SPREAD = 0.05


def read(distribution: Node) -> np.ndarray:
    """Pack the angular tables of an uncorrelated distribution. Without any, it is isotropic."""
    if "angle" not in distribution:
        return join([math.inf])
    found = [table for table, _ in tables.read_tables(distribution["angle/mu"])]
    isotropic = [np.ptp(table.densities) == 0 and np.ptp(table.values) == 2 for table in found]
    if all(isotropic):
        return join([math.inf])
    grid, first_anisotropic = Grid.of(distribution["angle/energy"][()]), isotropic.index(False)
    below = grid.energies[first_anisotropic - 1] if first_anisotropic else 0.0
    return join([below], grid.packed(), *(table.packed() for table in found))


@inline_kernel
def select(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    out.shape = ISOTROPIC
    if energy > number(pool, part(pool, at, _ISOTROPIC_BELOW)):
        i, fraction = locate(pool, part(pool, at, _GRID), energy)
        out.shape, out.table = TABULATED, part(pool, at, _TABLES + i + (draw(uniforms) < fraction))


@inline_kernel
def cosine(pool: np.ndarray, emission: Record, uniforms: np.ndarray) -> float:
    if emission.shape == FIXED:
        return emission.cosine
    u = draw(uniforms)
    if emission.shape == TABULATED:
        return tables.sample(pool, emission.table, u)[0]
    if emission.shape == EXPONENTIAL:
        a = max(emission.slope, _LEAST_SLOPE)
        mu = max(1 + math.log1p(u * math.expm1(-2 * a)) / a, -1.0)
        return mu if draw(uniforms) < emission.forward else -mu
    return 2 * u - 1


@inline_kernel
def density(pool: np.ndarray, emission: Record, mu: float) -> float:
    """The probability density of the emission's cosine at mu."""
    if emission.shape == FIXED:  # what would be spread beyond 1 or -1 is folded back
        centre = emission.cosine
        folded = abs(math.copysign(2, mu) - mu - centre) < SPREAD
        return (int(abs(mu - centre) < SPREAD) + int(folded)) / (2 * SPREAD)
    if emission.shape == TABULATED:
        return tables.density(pool, emission.table, mu)
    if emission.shape == EXPONENTIAL:
        a, f = max(emission.slope, _LEAST_SLOPE), emission.forward
        both = f * math.exp(a * (mu - 1)) + (1 - f) * math.exp(-a * (mu + 1))
        return -a * both / math.expm1(-2 * a)
    return 0.5
