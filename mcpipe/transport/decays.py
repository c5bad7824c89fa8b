"""Whole decays: all the photons of a nuclide's cascade, as the particles of one history."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcpipe.distributions.vectors import Isotropic
from mcpipe.generators.base import Stream
from mcpipe.transport.kernel import records as r
from mcpipe.transport.physics.nuclides import END, DecayScheme


class _Photons(NamedTuple):
    """The photons of many decays, sorted by decay and then by order of emission."""

    decay: np.ndarray
    delays: np.ndarray  # how many times the resolving time has passed in that decay
    energy: np.ndarray
    opposite: np.ndarray  # whether it leaves back to back with the one before it


def with_cascades(
    particles: np.ndarray, schemes: Mapping[int, DecayScheme], stream: Stream
) -> np.ndarray:
    """Turn each particle of these sources into a decay, at the same place and time.

    A decay that emits no photon is still a history, whose one particle has no weight.
    """
    counts, found = np.ones(particles.shape[1], int), []
    for source, scheme in schemes.items():
        own = np.flatnonzero(particles[r.BEAM_INDEX] == source)
        photons = _emit(scheme, len(own), stream.of_histories(own))
        emitted = np.bincount(photons.decay, minlength=len(own))
        counts[own], particles[r.WEIGHT, own] = np.maximum(emitted, 1), emitted > 0
        found.append(photons._replace(decay=own[photons.decay]))
    out, starts = np.repeat(particles, counts, axis=1), np.cumsum(counts) - counts
    for photons in found:
        rank = np.arange(len(photons.decay)) - np.searchsorted(photons.decay, photons.decay)
        columns = starts[photons.decay] + rank
        directions = Isotropic().sample(stream.of_histories(photons.decay), len(columns))
        directions[:, photons.opposite] = -directions[:, np.flatnonzero(photons.opposite) - 1]
        out[r.DIRECTION : r.DIRECTION + 3, columns] = directions
        out[r.ENERGY, columns] = photons.energy
        follows = np.where(np.diff(photons.delays, prepend=0) > 0, r.DELAYED, r.COINCIDENT)
        out[r.FOLLOWS, columns] = np.where(rank == 0, r.NEW_HISTORY, follows)
    return out


def _emit(scheme: DecayScheme, count: int, stream: Stream) -> _Photons:
    """Sample `count` decays, by walking them all through the scheme one transition at a time."""
    # Each state's probabilities sum to 1, so those of state s accumulate from s to s + 1.
    cumulative = np.cumsum(scheme.probability)
    decay, state, delays = np.arange(count), np.zeros(count, int), np.zeros(count, int)
    steps = [np.zeros((3, 0), int)]
    while len(decay):
        taken = np.searchsorted(cumulative, state + stream.of_histories(decay).uniforms(len(decay)))
        taken = np.clip(taken, scheme.first[state], scheme.first[state + 1] - 1)
        delays = delays + scheme.delayed[taken]
        steps.append(np.array([decay, delays, taken])[:, scheme.photons[taken] > 0])
        going = scheme.target[taken] != END
        decay, state, delays = decay[going], scheme.target[taken[going]], delays[going]
    emitting = np.hstack(steps)
    emitting = emitting[:, np.argsort(emitting[0], kind="stable")]
    sizes = scheme.photons[emitting[2]]
    decay, delays, taken = np.repeat(emitting, sizes, axis=1)
    opposite = np.ones(len(decay), bool)
    opposite[np.cumsum(sizes) - sizes] = False
    return _Photons(decay, delays, scheme.energy[taken], opposite)
