"""Estimating how many generations a fission source takes to converge.

A pilot run of one generation, started uniformly through the fuel, gives a fission matrix. The
matrix has a piecewise linear basis. Flat bins that are wider than a neutron's flight would exchange
too many neutrons, and so would underestimate the dominance ratio.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpipe.transport.kernel.records import SITE_PARENT
from mcpipe.transport.physics.multigroup import GroupMaterial

USUAL, MOST = 20, 2000  # inactive generations, if the study gives no number
PILOT_BLOCK = 2**13  # neutrons that the pilot follows at a time
_CONVERGED = 1e-4  # a source is converged once less than this share of it is misplaced
_KNOTS = {0: 1, 1: 32, 2: 12, 3: 6}  # knots along each axis, by the number of axes
_PARTS = 8  # the pilot is split into these parts for the jackknife error of the dominance ratio
_FEWEST_POINTS = 20  # the fewest source points that must support a mode for it to be kept

# Runs PILOT_BLOCK neutrons, and returns their starting points and their fission sites.
Generation = Callable[[], tuple[np.ndarray, np.ndarray]]


def converges_quickly(fuel: GroupMaterial, diameter: float) -> bool:
    """Whether a convex body of this fuel has a dominance ratio under 0.7, whatever surrounds it.

    This uses diffusion theory, with Payne and Weinberger's bound on the second mode's buckling. The
    fingerprints of stored batches depend on the answer, so it must never change.
    """
    groups, scatter = fuel.groups, fuel.transfers
    total = np.add(fuel.capture or 0, fuel.fission or 0) + scatter.sum(axis=1)
    transport = total - fuel.forward
    if diameter == 0:
        return True
    if not (transport > 0).all():
        return False
    births = np.array(fuel.chi if groups > 1 else [1.0])

    def k(buckling: float) -> float:
        loss = np.diag(total + buckling / (3 * transport)) - scatter.T
        return float(np.multiply(fuel.nu or 0, fuel.fission or 0) @ np.linalg.pinv(loss) @ births)

    return k((math.pi / diameter) ** 2) < 0.7 * k(0)


class Basis:
    """A piecewise linear basis: products of hat functions, with knots at quantiles of the fuel."""

    def __init__(self, points: np.ndarray) -> None:
        self._axes = np.flatnonzero(np.ptp(points, axis=1) > 0)
        self._count = _KNOTS[len(self._axes)]
        self._knots = np.quantile(points[self._axes], np.linspace(0, 1, self._count), axis=1).T
        self.size = self._count ** len(self._axes)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The functions that are not zero at each of (3, n) points, and their values."""
        nodes, values = np.zeros((points.shape[1], 1), int), np.ones((points.shape[1], 1))
        for axis, knots in zip(self._axes, self._knots, strict=True):
            place = np.interp(points[axis], knots, np.arange(self._count))[:, None]
            left = np.minimum(place.astype(int), self._count - 2)
            nodes = np.hstack([nodes * self._count + left, nodes * self._count + left + 1])
            values = np.hstack([values * (left + 1 - place), values * (place - left)])
        return nodes, values

    def products(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The matrix whose entry (i, j) is the sum over k of f_i(a_k) f_j(b_k)."""
        from scipy.sparse import csr_array

        def rows(points: np.ndarray) -> csr_array:
            nodes, values = self.at(points)
            starts = np.arange(len(nodes) + 1) * nodes.shape[1]
            return csr_array((values.ravel(), nodes.ravel(), starts), (len(nodes), self.size))

        return (rows(a).T @ rows(b)).toarray()

    def shares(self, points: np.ndarray) -> np.ndarray:
        nodes, values = self.at(points)
        return np.bincount(nodes.ravel(), values.ravel(), self.size) / max(len(nodes), 1)


@dataclass(frozen=True)
class Unconverged:
    """How far the source is from convergence, averaged over the active generations."""

    misplaced: float  # the total variation distance from the converged source
    there: float  # the share of the source in the places where it is in excess
    decay: float  # the factor by which `misplaced` shrinks in a generation
    k_bias: float  # relative


class _Modes(NamedTuple):
    magnitudes: np.ndarray  # of the eigenvalues, in decreasing order
    converged: np.ndarray  # the fundamental mode


class FissionMatrix:
    """The matrix that maps a fission source to the next generation's, in a `Basis`."""

    def __init__(self, overlaps: np.ndarray, births: np.ndarray, first: np.ndarray) -> None:
        sizes, shapes = np.linalg.eigh(overlaps)
        seen = sizes > _FEWEST_POINTS / 10
        self._matrix = births @ (shapes[:, seen] / sizes[seen]) @ shapes[:, seen].T
        self._first = first

    @classmethod
    def from_pilot(
        cls, generation: Generation, first: np.ndarray | None, most: int
    ) -> "FissionMatrix":
        """Estimate the matrix from a pilot run.

        The pilot grows until 1 - dominance ratio is known to 10%, or until it would exceed `most`
        neutrons. `first` holds the fission sites of the study's own first source, if it has one.
        """
        basis, done, wanted = Basis(generation()[0]), 0, _PARTS
        sums = np.zeros((_PARTS, 2, basis.size, basis.size))
        while True:
            for i in range(done, wanted):
                starts, sites = generation()
                parents = starts[:, sites[:, SITE_PARENT].astype(int)]
                sums[i % _PARTS, 0] += basis.products(starts, starts)
                sums[i % _PARTS, 1] += basis.products(sites[:, :3].T, parents)
            overlaps, births = sums.sum(axis=0)
            shares = overlaps.sum(axis=1) if first is None else basis.shares(first)
            whole = cls(overlaps, births, shares / (shares.sum() or 1))
            done, wanted, gap = wanted, 4 * wanted, 1 - whole.dominance_ratio
            if gap > 0.25 or wanted * PILOT_BLOCK > most:
                return whole
            ratios = [cls(overlaps - a, births - b, shares).dominance_ratio for a, b in sums]
            if np.std(ratios) * math.sqrt(_PARTS - 1) < 0.1 * gap:
                return whole

    @cached_property
    def _modes(self) -> _Modes:
        values, vectors = np.linalg.eig(self._matrix)
        order = np.argsort(-np.abs(values))
        source = vectors[:, order[0]]
        return _Modes(np.abs(values[order]), (source / source.sum()).real)

    @property
    def dominance_ratio(self) -> float:
        values = self._modes.magnitudes
        return float(values[1] / values[0]) if len(values) > 1 and values[0] else 0.0

    @cached_property
    def inactive(self) -> int:
        """The inactive generations that are needed, in tens; over MOST if MOST are too few."""
        sources = self._sources(range(USUAL, MOST + 1, 10))
        misplaced = np.abs(sources - self._modes.converged).sum(axis=1) / 2
        return USUAL + 10 * int(np.argmax(np.append(misplaced < _CONVERGED, True)))

    def unconverged(self, inactive: int, active: int) -> Unconverged:
        scored = np.unique(np.linspace(inactive, inactive + active - 1, 20).astype(int))
        k, converged = self._modes.magnitudes[0], self._modes.converged
        source = self._sources(scored.tolist()).mean(axis=0)
        later = self._matrix @ source
        misplaced = np.abs(source - converged).sum() / 2
        misplaced_later = np.abs(later / later.sum() - converged).sum() / 2
        decay = min(misplaced_later / misplaced if misplaced else 0, self.dominance_ratio)
        return Unconverged(misplaced, source[source > converged].sum(), decay, later.sum() / k - 1)

    def _sources(self, generations: Iterable[int]) -> np.ndarray:
        source, done, found = self._first, 0, []
        for generation in generations:
            for _ in range(generation - done):
                source = self._matrix @ source
                source /= source.sum() or 1
            found.append(source)
            done = generation
        return np.array(found)
