"""A source that draws important particles more often, and gives them less weight for it.

Each source's energy, direction and position are biased separately, by densities that are constant
in bins. Some directions are instead aimed through apertures, on streaming paths and at tallies.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from mcpipe.distributions.lookup import Lookup
from mcpipe.generators.base import Stream
from mcpipe.transport.apertures import Aperture, aim_for
from mcpipe.transport.kernel import records as r
from mcpipe.transport.source import Emitter, Emitters, in_cone, sample_among
from mcpipe.transport.streaming import Path

Importance = Callable[[np.ndarray], np.ndarray]  # gives the importance of each source particle
Bias = Mapping[str, np.ndarray]  # the probabilities of the bins of each variable, and the apertures

_UNBIASED = 0.1  # the share of draws that ignore the importance, which bounds the weights
_TRAINING = 2**16  # particles
# The same share for the choice of aperture. It is larger, as the coarse map may undervalue one.
_UNBIASED_CHOICE = 0.3
_WIDER = (1, 4)  # multiples of a path's opening; the second includes rays that cut its edges
_LEAST_FILL = 0.02  # a volume that fills less of its frame is not biased, as most draws would miss
_EDGES = {
    # Quantiles, which are fine in the tail: a few hard particles may be all that gets through.
    "energy": [
        np.concatenate([np.linspace(0, 1, 33)[:-2], 1 - np.geomspace(1 / 32, 1e-9, 16), [1]])
    ],
    "direction": [np.linspace(0, 1, 25), np.linspace(0, 1, 33)],
    "position": [np.linspace(0, 1, 13)] * 3,
}


class _Bins:
    """A density on the unit cube that is constant in each bin."""

    def __init__(self, variable: str, probabilities: np.ndarray | None = None) -> None:
        self._edges = _EDGES[variable]
        self._shape = tuple(len(edges) - 1 for edges in self._edges)
        self.sizes = reduce(np.multiply.outer, map(np.diff, self._edges)).ravel()
        self._lookup = Lookup(np.ones(len(self.sizes)) if probabilities is None else probabilities)
        self.densities = self._lookup.probabilities / self.sizes

    def sample(self, stream: Stream, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Sample n points, and return them with their bins."""
        u = stream.uniforms(len(self._shape) + 1, n)
        bins = self._lookup.invert(u[0], np.arange(len(self.sizes)), np.empty(n, int))
        for k, i in enumerate(np.unravel_index(bins, self._shape)):
            u[k + 1] = self._edges[k][i] + u[k + 1] * np.diff(self._edges[k])[i]
        return u[1:], bins

    def bins_of(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self._edges, points, strict=True)
        return np.ravel_multi_index([np.searchsorted(e[1:-1], x) for e, x in pairs], self._shape)


class _Drawn(NamedTuple):
    particles: np.ndarray
    bins: dict[str, np.ndarray]  # by variable; "choice" is the aperture, from 1, or 0 for none


class BiasedEmitter:
    def __init__(self, emitter: Emitter, bias: Bias) -> None:
        """A variable that `bias` lacks is drawn equally from each bin, which suits training."""
        self._emitter, source, region = emitter, emitter.source, emitter.region
        variables = ["energy"] if source.energy_distribution or source.spectrum else []
        variables += ["direction"] * (source.law != r.UNCHANGED)
        self._aim, self._apertures = (
            aim_for(emitter),
            [Aperture(*a) for a in bias.get("apertures", ())],
        )
        # A beam is aimed by its position, which cannot then follow bins as well.
        if region and (source.law != r.UNCHANGED or not self._apertures):
            variables += ["position"] * (region.share_of_frame > _LEAST_FILL)
        self._bins = {name: _Bins(name, bias.get(name)) for name in variables}
        count = len(self._apertures)
        self._choice = Lookup(bias.get("choice", np.array([2 * count or 1] + [1] * count)))
        corner = math.atan(math.hypot(*source.field.tangents)) if source.field else 0.0
        widest = corner or math.radians(source.half_angle or 180)
        # This is 1 - cos(half angle) of the cone that the bins divide.
        self._drop = 2 * math.sin(widest / 2) ** 2

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        return self._draw(stream, n).particles

    def learn(self, importance: Importance, stream: Stream) -> tuple[Bias, float]:
        """The bias that follows the importance, and the mean importance of the true source."""
        particles, bins = self._draw(stream, _TRAINING)
        worth = particles[r.WEIGHT] * importance(particles)
        bias = {}
        for name, own in self._bins.items():
            counted = worth * (bins["choice"] == 0) if name == "direction" else worth
            bias[name] = _mixed(np.bincount(bins[name], counted, len(own.sizes)), own.sizes)
        if self._apertures:
            usual = self._choice.probabilities
            bias["apertures"] = np.array(self._apertures)
            by_choice = np.bincount(bins["choice"], worth, len(usual))
            bias["choice"] = _mixed(by_choice, usual, _UNBIASED_CHOICE)
        return bias, float(worth.mean())

    def _draw(self, stream: Stream, n: int) -> _Drawn:
        emitter, out, bins = self._emitter, np.zeros((r.SOURCE_ROWS, n)), {}
        positions, weights = out[r.POSITION : r.POSITION + 3], out[r.WEIGHT]
        weights[:], quantiles = 1, np.zeros(0)
        if own := self._bins.get("energy"):
            (quantiles,), bins["energy"] = own.sample(stream, n)
            weights /= own.densities[bins["energy"]]
        emitter.set_energies(out, quantiles.clip(2.0**-53, 1 - 2.0**-53))
        if (own := self._bins.get("position")) and (region := emitter.region):
            u, bins["position"] = own.sample(stream, n)
            positions[:] = region.frame.place(u)
            weights *= (
                region.holds(positions) / region.share_of_frame / own.densities[bins["position"]]
            )
        else:
            positions[:] = emitter.positions(stream, n)
        out[r.DIRECTION : r.DIRECTION + 3] = emitter.axes[2, :, None]
        if own := self._bins.get("direction"):
            (u, v), bins["direction"] = own.sample(stream, n)
            out[r.DIRECTION : r.DIRECTION + 3] = emitter.axes.T @ in_cone(u * self._drop, v)
        bins["choice"] = self._aim_some(out, stream)
        weights *= self.weights_for_aim(out)
        if emitter.source.time:
            out[r.TIME] = emitter.source.time.sample(stream, n)
        return _Drawn(out, bins)

    def _aim_some(self, particles: np.ndarray, stream: Stream) -> np.ndarray:
        """Aim a random share of the particles at the apertures, and return each one's choice."""
        if not (self._aim and self._apertures):
            return np.zeros(particles.shape[1], int)
        choices = self._choice.index(stream.uniforms(particles.shape[1]))
        for number, aperture in enumerate(self._apertures, start=1):
            columns = np.flatnonzero(choices == number)
            own = particles[:, columns]
            self._aim.aim(own, aperture, stream.of_histories(columns))
            # From within the aperture's own plane, a draw has no density, and so cannot count.
            own[r.WEIGHT] *= self._aim.density(own, aperture) > 0
            particles[:, columns] = own
        return choices

    def weights_for_aim(self, particles: np.ndarray) -> np.ndarray:
        """The likelihood ratio of each particle's direction, or position in a parallel beam."""
        if not (self._aim and (self._apertures or "direction" in self._bins)):
            return np.ones(particles.shape[1])
        true, shares = self._aim.true_density(particles), self._choice.probabilities
        drawn = shares[0] * (self._in_bins(particles) if "direction" in self._bins else true)
        for share, aperture in zip(shares[1:], self._apertures, strict=True):
            drawn += share * self._aim.density(particles, aperture)
        return np.divide(true, drawn, np.zeros(len(true)), where=true > 0)

    def _in_bins(self, particles: np.ndarray) -> np.ndarray:
        """The density per steradian with which the bins produce the particles' directions."""
        across, up, ahead = self._emitter.axes @ particles[r.DIRECTION : r.DIRECTION + 3]
        u = (across**2 + up**2 + (1 - ahead) ** 2) / 2 / self._drop
        own = self._bins["direction"]
        bins = own.bins_of(np.array([u, np.arctan2(up, across) / (2 * math.pi) % 1]))
        return own.densities[bins] / (2 * math.pi * self._drop)


def _mixed(worth: np.ndarray, usual: np.ndarray, share: float = _UNBIASED) -> np.ndarray:
    return (1 - share) * worth / worth.sum() + share * usual if worth.any() else usual


def apertures_for(emitter: Emitter, paths: Sequence[Path], spheres: np.ndarray) -> np.ndarray:
    """The apertures of the source's streaming paths, and of any tally's sphere away from it."""
    if emitter.source.law != r.UNCHANGED:
        outside = np.linalg.norm(spheres[:, :3] - emitter.centre, axis=1) > spheres[:, 3]
        found = [Aperture.facing(emitter.centre, own[:3], own[3]) for own in spheres[outside]]
    elif emitter.region and math.isnan(emitter.region.share_of_frame):
        return np.zeros((0, 3, 3))  # the weights would have the error of its volume
    else:
        found = []
    found += [path.opening.widened(times) for path in paths for times in _WIDER]
    return np.reshape(found, (-1, 3, 3))


class BiasedSource:
    def __init__(self, emitters: Emitters, biases: Sequence[Bias], importances: np.ndarray) -> None:
        """`emitters` must emit single particles. `importances` has each one's mean importance."""
        self.all = [BiasedEmitter(*pair) for pair in zip(emitters.all, biases, strict=True)]
        shares = emitters.yields / emitters.yields.sum()
        self._lookup = Lookup(_mixed(shares * importances, shares))
        self.weights = shares / self._lookup.probabilities  # the likelihood ratio of each source

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        particles = sample_among(self.all, self._lookup, stream, n)
        particles[r.WEIGHT] *= self.weights[particles[r.BEAM_INDEX].astype(int)]
        return particles
