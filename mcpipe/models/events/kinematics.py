"""Relativistic decays by phase space. Four-momenta are (E, px, py, pz) along the first axis."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from mcpipe.distributions.vectors import Isotropic
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Stream

_MOST_ROUNDS = 100_000
_Several = Sequence[np.ndarray] | np.ndarray  # one array for each particle


def breakup_momentum(
    parent: np.ndarray, a: np.ndarray | float, b: np.ndarray | float
) -> np.ndarray:
    """The momentum of each daughter of a two-body decay at rest; 0 below threshold."""
    product = np.maximum(parent - a - b, 0) * (parent + a + b) * np.abs(parent**2 - (a - b) ** 2)
    return np.sqrt(product) / np.maximum(2 * parent, 1e-300)


def boost(p: np.ndarray, frame: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Boost p to the laboratory from the rest frame of a particle with four-momentum `frame`."""
    energy = (p[0] * frame[0] + (p[1:] * frame[1:]).sum(axis=0)) / mass
    return np.vstack([energy, p[1:] + frame[1:] * ((p[0] + energy) / (frame[0] + mass))])


def combined_mass(momenta: _Several, masses: _Several) -> np.ndarray:
    """The invariant mass of particles with these four-momenta and masses.

    E^2 - p^2 cancels for a fast system, so each pair's product is summed from positive terms:
    E1 E2 - p1.p2 = (m1^2 p2^2 + m2^2 E1^2) / (E1 E2 + p1 p2) + p1 p2 |n1 - n2|^2 / 2.
    """
    sizes = [np.linalg.norm(p[1:], axis=0) for p in momenta]
    directions = [p[1:] / np.maximum(size, 1e-300) for p, size in zip(momenta, sizes, strict=True)]
    squared = np.sum(np.square(masses), axis=0)
    for i, j in combinations(range(len(momenta)), 2):
        product = sizes[i] * sizes[j]
        by_mass = (masses[i] * sizes[j]) ** 2 + (masses[j] * momenta[i][0]) ** 2
        by_mass /= np.maximum(momenta[i][0] * momenta[j][0] + product, 1e-300)
        squared += 2 * by_mass + product * np.square(directions[i] - directions[j]).sum(axis=0)
    return np.sqrt(squared)


class PhaseSpace:
    """Generates n-body phase space as a chain of two-body decays (Raubold and Lynch).

    The first k daughters have the invariant mass M_k. The kinetic parts of the M_k are drawn as
    sorted uniforms, and an event's weight is the product of the chain's momenta. Rejection on that
    weight makes the events unweighted.
    """

    def __init__(self, daughters: Sequence[float] | None, lightest: float, heaviest: float) -> None:
        """`daughters` are their masses if those are fixed, which allows a tighter bound."""
        self._headroom = 1.0
        if daughters and len(daughters) > 2:
            least = np.cumsum(daughters)[-1]
            releases = np.geomspace(max(lightest - least, 1e-9 * heaviest), heaviest - least, 24)
            greatest = max(_greatest_weight(np.array(daughters), release) for release in releases)
            self._headroom = min(1.15 * greatest, 1.0)

    def decay(
        self, parent: np.ndarray, mass: np.ndarray, masses: np.ndarray, stream: Stream
    ) -> np.ndarray:
        """The laboratory four-momenta as (daughter, 4, n), given (daughter, n) masses."""
        chain, out, frame = self._chain(mass, masses, stream), [], parent
        for k in range(len(masses) - 1, 0, -1):
            size = breakup_momentum(chain[k], chain[k - 1], masses[k])
            momentum = size * Isotropic().sample(stream, len(mass))
            out.append(boost(np.vstack([np.hypot(size, masses[k]), momentum]), frame, chain[k]))
            frame = boost(np.vstack([np.hypot(size, chain[k - 1]), -momentum]), frame, chain[k])
        return np.array([frame, *out[::-1]])

    def _chain(self, mass: np.ndarray, masses: np.ndarray, stream: Stream) -> np.ndarray:
        count, sums = len(masses), np.cumsum(masses, axis=0)
        release = mass - sums[-1]

        def propose(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            u = stream.points(np.empty((count - 1, len(events))))
            trial = np.vstack([np.zeros(len(events)), np.sort(u[1:], axis=0), np.ones(len(events))])
            steps = _steps(masses[:, events], trial[1:], trial[:-1], release[events])
            chance = steps.prod(axis=0) / self._headroom
            assert chance.max() <= 1, "the phase-space weight is above its bound"
            return trial, u[0] < chance

        shares = np.zeros((count, len(mass)))
        shares[-1] = 1
        if count > 2:
            fill_by_trials(shares, propose, "phase space")
        return sums + shares * release


def fill_by_trials(
    out: np.ndarray, propose: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], what: str
) -> None:
    """Rejection sampling: fill each event's column of `out` with its first accepted trial.

    `propose` takes indices of events, and returns a trial column for each and whether it is
    accepted.
    """
    waiting = np.arange(out.shape[1])
    for _ in range(_MOST_ROUNDS):
        if not len(waiting):
            return
        tried = np.repeat(waiting, max(2048 // len(waiting), 1))  # the last few get many trials
        trials, accepted = propose(tried)
        events, first = np.unique(tried[accepted], return_index=True)
        out[:, events] = trials[:, np.flatnonzero(accepted)[first]]
        waiting = np.setdiff1d(waiting, events, assume_unique=True)
    raise SimulationError(
        f"rejection sampling of {what} accepted almost no event; split the decay into a chain, or "
        "narrow a `mass_range`"
    )


def _steps(
    masses: np.ndarray, upper: np.ndarray, lower: np.ndarray, release: np.ndarray | float
) -> np.ndarray:
    """The momentum of each two-body decay of the chain, divided by its greatest possible value."""
    sums = np.cumsum(masses, axis=0)
    after, before, mass = sums[1:], sums[:-1], masses[1:]
    momenta = breakup_momentum(after + upper * release, before + lower * release, mass)
    return momenta / breakup_momentum(after + release, before, mass)


def _greatest_weight(masses: np.ndarray, release: float) -> float:
    """The largest weight of an event, found by dynamic programming along the chain."""
    grid = np.linspace(0, 1, 120)
    steps = _steps(masses[:, None, None], grid[None, :, None], grid[None, None, :], release)
    best = steps[0, :, 0]
    for step in steps[1:]:
        best = (step * best).max(axis=1)
    return best[-1]
