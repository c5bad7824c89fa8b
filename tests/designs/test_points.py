"""Sobol points, strata and Latin hypercubes have the structure that defines them."""

import numpy as np
from scipy.stats import qmc

from mcpipe.designs.sobol import Sobol, directions
from mcpipe.designs.strata import Allocated, LatinHypercube, Stratified
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64


def points(design, n):
    return np.hstack([u.copy() for u in design.points(Sfc64().stream(Seed(1)), n)])


def test_sobol_directions_are_scipys():
    theirs = qmc.Sobol(1111, scramble=False, bits=30).random(2**15)
    for bit in range(15):  # scipy goes in Gray-code order
        ours = [int(f"{word:053b}"[::-1], 2) / 2**53 for word in directions(1111)[:, bit]]
        np.testing.assert_array_equal(ours, theirs[2 ** (bit + 1) - 1])


def test_scrambled_sobol_points_are_still_a_net():
    u = points(Sobol(2), 2**16)
    for k in (0, 5, 8, 16):
        assert (
            len(set((u[0] * 2**k).astype(int) * 2**16 + (u[1] * 2 ** (16 - k)).astype(int)))
            == 2**16
        )


def test_strata_hold_the_points_that_they_should():
    assert (
        np.histogramdd(points(Stratified(3), 36 * 35 * 35).T, (36, 35, 35), [(0, 1)] * 3)[0] == 1
    ).all()
    for row in points(LatinHypercube(3), 50_000):
        np.testing.assert_array_equal(np.sort((row * 50_000).astype(int)), np.arange(50_000))
    design = Allocated(np.array([3, 2]), np.array([1.0, 0, 5, 2, 0, 90]))
    blocks = [(u.copy(), w) for u, w in design.weighted_points(Sfc64().stream(Seed(1)), 40_001)]
    u, weights = (np.hstack(part) for part in zip(*blocks, strict=True))
    mass = np.histogramdd(u.T, (3, 2), [(0, 1)] * 2, weights=weights)[0]
    np.testing.assert_allclose(mass, 40_001 / 6)
