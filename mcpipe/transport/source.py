"""Sampling source particles: their positions, times, directions and energies."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mcpipe.distributions.lookup import Lookup
from mcpipe.distributions.vectors import Isotropic, circle
from mcpipe.errors import KeyPath, SimulationError, within
from mcpipe.generators.base import Stream
from mcpipe.transport.decays import with_cascades
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.volumes import Region
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HIGHEST_ENERGY
from mcpipe.transport.source_spec import Source, each_source
from mcpipe.transport.vectors import axes_about


class Sampler(Protocol):
    def sample(self, stream: Stream, n: int) -> np.ndarray:
        """The source particles of n histories, with a column for each."""


class Emitter:
    """Samples single particles from one source, placed in its geometry."""

    def __init__(self, source: Source, geometry: Geometry) -> None:
        self.source = source
        self.region: Region | None = None
        self.centre = np.array(source.position or (0.0, 0.0, 0.0))
        self.endless: list[str] = []  # the axes along which it is infinite, and is sampled at 0
        if source.fills_a_volume:
            cells = geometry.chosen(source.body, source.material)
            with within("body" if source.body else "material"):
                self.region = Region(geometry, cells)
            self.endless = self.region.endless
            self.centre = (self.region.low + self.region.high) / 2
            self.may_start_outside = False
        elif source.radius:
            self.may_start_outside = True
        else:
            self.may_start_outside = bool(geometry.owner(self.centre[:, None])[0] < 0)
        self.axes = axes_about((0, 0, 1) if source.law == r.BORN_ISOTROPIC else source.direction)
        self._drop = 2 * math.sin(math.radians(source.half_angle or 0) / 2) ** 2  # 1 - cosine
        self._most = max(source.energies.highest, HIGHEST_ENERGY)  # the tables reach that far
        # The kernel itself lowers a neutron's energy to the end of its tables.
        if source.kind == r.NEUTRON:
            self._most = math.inf
        self._groups = Lookup(np.array(source.spectrum)) if source.spectrum else None

    @property
    def shown_at(self) -> np.ndarray:
        """A point inside the source, for figures. The centre of a hollow source would not do."""
        return self.region.typical_point() if self.region else self.centre

    @property
    def beam(self) -> tuple[Any, ...]:
        """The fields of the source's BEAM record."""
        start = self.source.law, self.source.kind, self.axes
        if field := self.source.field:
            return *start, 0, field.tangents, field.solid_angle
        return *start, 1 - self._drop, (0, 0), 2 * math.pi * self._drop

    @cached_property
    def particles_per_decay(self) -> float:
        """The particles per decay that pass any collimator, or 1 if the source has no decays."""
        source = self.source
        if not (source.nuclide or source.activity):
            return 1.0
        emitted = source.scheme.lines()[1].sum() if source.scheme else 1.0
        return float(emitted * source.solid_angle / (4 * math.pi))

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        source, out = self.source, np.zeros((r.SOURCE_ROWS, n))
        out[r.POSITION : r.POSITION + 3] = self.positions(stream, n)
        self._point(stream, out[r.DIRECTION : r.DIRECTION + 3])
        if source.energy_distribution:
            out[r.ENERGY] = self._checked(source.energy_distribution.sample(stream, n))
            out[r.KIND] = source.kind
        elif self._groups:
            out[r.GROUP] = self._groups.index(stream.uniforms(n))
        else:
            out[r.GROUP] = (source.group or 1) - 1
        out[r.TIME] = source.time.sample(stream, n) if source.time else 0
        out[r.WEIGHT] = 1
        return out

    def positions(self, stream: Stream, n: int) -> np.ndarray:
        if self.region:
            return self.region.sample(stream, n)
        if not self.source.radius:
            return np.broadcast_to(self.centre[:, None], (3, n))
        u, v = stream.points(np.empty((2, n)))
        across = self.source.radius * np.sqrt(u) * circle(v)
        return self.centre[:, None] + self.axes[:2].T @ across

    def set_energies(self, particles: np.ndarray, quantiles: np.ndarray) -> None:
        """Give the particles the energies, or the groups, at these quantiles of its spectrum."""
        if distribution := self.source.energy_distribution:
            particles[r.ENERGY] = self._checked(distribution.ppf(quantiles).clip(max=self._most))
            particles[r.KIND] = self.source.kind
        elif self._groups:
            particles[r.GROUP] = self._groups.index(quantiles)
        else:
            particles[r.GROUP] = (self.source.group or 1) - 1

    def direction_density(self, directions: np.ndarray) -> np.ndarray:
        """The density per steradian of (3, n) directions. It is undefined for a parallel beam."""
        across, up, ahead = self.axes @ directions
        inside = np.ones(len(ahead), bool)
        if field := self.source.field:
            inside = (abs(across) <= ahead * field.tangents[0]) & (
                abs(up) <= ahead * field.tangents[1]
            )
        elif self.source.half_angle:
            inside = across**2 + up**2 + (1 - ahead) ** 2 <= 2 * self._drop
        return inside / self.source.solid_angle

    def _checked(self, energies: np.ndarray) -> np.ndarray:
        if not 0 <= energies.min() <= energies.max() <= self._most:
            raise SimulationError(f"the source drew an energy outside 0 to {self._most:g} MeV")
        return energies

    def _point(self, stream: Stream, directions: np.ndarray) -> None:
        if self.source.law == r.BORN_ISOTROPIC:
            Isotropic().draw(stream, directions)
        elif self.source.law == r.UNCHANGED:
            directions[:] = self.axes[2, :, None]
        else:
            u, v = stream.points(np.empty((2, directions.shape[1])))
            field = self.source.field
            own = field.directions(u, v) if field else in_cone(u * self._drop, v)
            directions[:] = self.axes.T @ own


def in_cone(drops: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Unit vectors from 1 - cos(angle to z), and from the azimuth as a fraction of a turn."""
    return np.vstack([np.sqrt(drops * (2 - drops)) * circle(turns), 1 - drops])


class Emitters:
    """A study's sources. Each history picks one at random, so histories stay independent.

    With `cascades`, a history of a nuclide is a whole decay. Otherwise it is one of the photons,
    and `scale` turns a mean over histories into a mean over decays.
    """

    def __init__(
        self, given: Source | list[Source], geometry: Geometry, cascades: bool = True
    ) -> None:
        self.by_key: dict[KeyPath, Emitter] = {}
        for key, source in each_source(given):
            with within("params", *key):
                emitter = Emitter(source, geometry)
            if source.weight:
                self.by_key[key] = emitter
        self.all = list(self.by_key.values())
        sources = [emitter.source for emitter in self.all]
        self._schemes = {
            i: source.scheme for i, source in enumerate(sources) if cascades and source.scheme
        }
        strengths = np.array([source.strength for source in sources])
        # The particles that each source emits, per decay or particle of all the sources together.
        self.yields = strengths / strengths.sum() * [e.particles_per_decay for e in self.all]
        histories = strengths * [
            1 if i in self._schemes else emitter.particles_per_decay
            for i, emitter in enumerate(self.all)
        ]
        self.scale = float(histories.sum() / strengths.sum())
        self._lookup, self.strongest = Lookup(histories), self.all[int(np.argmax(histories))]
        self.beams = np.array([emitter.beam for emitter in self.all], r.BEAM)
        self.may_start_outside = any(emitter.may_start_outside for emitter in self.all)
        self.endless = sorted({axis for emitter in self.all for axis in emitter.endless})

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        particles = sample_among(self.all, self._lookup, stream, n)
        if not self._schemes:
            return particles
        particles = with_cascades(particles, self._schemes, stream)
        for i in self._schemes:
            if self.all[i].source.law != r.BORN_ISOTROPIC:
                passes = self.all[i].direction_density(particles[r.DIRECTION : r.DIRECTION + 3]) > 0
                particles[r.WEIGHT] *= passes | (particles[r.BEAM_INDEX] != i)
        return particles


def sample_among(sources: Sequence[Sampler], lookup: Lookup, stream: Stream, n: int) -> np.ndarray:
    """Sample n particles, each from one of the sources, which `lookup` picks at random."""
    if len(sources) == 1:
        return sources[0].sample(stream, n)
    picks, out = lookup.index(stream.uniforms(n)), np.empty((r.SOURCE_ROWS, n))
    order, counts = np.argsort(picks, kind="stable"), np.bincount(picks)
    for source, columns in zip(sources, np.split(order, np.cumsum(counts)), strict=False):
        if len(columns):
            out[:, columns] = source.sample(stream.of_histories(columns), len(columns))
    out[r.BEAM_INDEX] = picks
    return out
