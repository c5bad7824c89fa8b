"""Relativistic decays by phase space. Four-momenta are (E, px, py, pz) along the first axis."""

from collections.abc import Sequence

import numpy as np

from mcpipe.distributions.vectors import Isotropic
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Stream

MOST_DAUGHTERS = 10
_MOST_ROUNDS = 100_000


def breakup_momentum(
    parent: np.ndarray, a: np.ndarray | float, b: np.ndarray | float
) -> np.ndarray:
    """Of either daughter of a two-body decay, at rest; 0 below threshold."""
    product = np.maximum(parent - a - b, 0) * (parent + a + b) * np.abs(parent**2 - (a - b) ** 2)
    return np.sqrt(product) / np.maximum(2 * parent, 1e-300)


def boost(p: np.ndarray, frame: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """From the rest frame of a particle of that four-momentum and mass."""
    energy = (p[0] * frame[0] + (p[1:] * frame[1:]).sum(axis=0)) / mass
    return np.vstack([energy, p[1:] + frame[1:] * ((p[0] + energy) / (frame[0] + mass))])


def invariant_mass(p: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(p[0] ** 2 - (p[1:] ** 2).sum(axis=0), 0))


class PhaseSpace:
    """Raubold and Lynch's chain of two-body decays, made unweighted by rejection.

    The first k daughters have mass M_k. With the kinetic parts of the M_k as sorted uniforms,
    an event's weight is the product of the chain's momenta.
    """

    def __init__(self, daughters: Sequence[float], lightest: float, heaviest: float) -> None:
        self._masses, self._sums = np.array(daughters), np.cumsum(daughters)
        releases = np.geomspace(
            max(lightest - self._sums[-1], 1e-9 * heaviest), heaviest - self._sums[-1], 24
        )
        self._headroom = min(1.15 * max(map(self._greatest_weight, releases)), 1.0)

    def decay(self, parent: np.ndarray, mass: np.ndarray, stream: Stream) -> np.ndarray:
        """The daughters in the laboratory, as (daughter, 4, n)."""
        chain, out, frame = self._chain(mass, stream), [], parent
        for k in range(len(self._masses) - 1, 0, -1):
            size = breakup_momentum(chain[k], chain[k - 1], self._masses[k])
            momentum = size * Isotropic().sample(stream, len(mass))
            out.append(
                boost(np.vstack([np.hypot(size, self._masses[k]), momentum]), frame, chain[k])
            )
            frame = boost(np.vstack([np.hypot(size, chain[k - 1]), -momentum]), frame, chain[k])
        return np.array([frame, *out[::-1]])

    def _chain(self, mass: np.ndarray, stream: Stream) -> np.ndarray:
        count, release = len(self._masses), mass - self._sums[-1]
        shares = np.zeros((count, len(mass)))
        shares[-1] = 1
        waiting = np.arange(len(mass) * (count > 2))
        for _ in range(_MOST_ROUNDS):
            if not len(waiting):
                return self._sums[:, None] + shares * release
            # The last few events get many trials each, of which the first accepted one counts.
            tried = np.repeat(waiting, max(2048 // len(waiting), 1))
            u = stream.points(np.empty((count - 1, len(tried))))
            trial = np.vstack([np.zeros(len(tried)), np.sort(u[1:], axis=0), np.ones(len(tried))])
            chance = (
                self._steps(trial[1:], trial[:-1], release[tried]).prod(axis=0) / self._headroom
            )
            assert chance.max() <= 1, "the phase-space weight is above its bound"
            accepted = np.flatnonzero(u[0] < chance)
            events, first = np.unique(tried[accepted], return_index=True)
            shares[:, events] = trial[:, accepted[first]]
            waiting = np.setdiff1d(waiting, events, assume_unique=True)
        raise SimulationError("phase space accepted no event; is the generator's period tiny?")

    def _steps(
        self, upper: np.ndarray, lower: np.ndarray, release: np.ndarray | float
    ) -> np.ndarray:
        """Each step's momentum, over the most that the step could have."""
        shape = (-1,) + (1,) * (upper.ndim - 1)
        after, before, mass = (
            x.reshape(shape) for x in (self._sums[1:], self._sums[:-1], self._masses[1:])
        )
        momenta = breakup_momentum(after + upper * release, before + lower * release, mass)
        return momenta / breakup_momentum(after + release, before, mass)

    def _greatest_weight(self, release: float) -> float:
        """By dynamic programming along the chain."""
        grid = np.linspace(0, 1, 120)
        steps = self._steps(grid[None, :, None], grid[None, None, :], release)
        best = steps[0, :, 0]
        for step in steps[1:]:
            best = (step * best).max(axis=1)
        return best[-1]
