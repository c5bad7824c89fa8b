"""The importance of a particle to some tallies, by its place and its energy."""

import math
from collections.abc import Sequence

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.transport.attenuation import table_rows
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.pilot import WALKER
from mcpipe.transport.survey import Survey
from mcpipe.transport.windows import mesh
from mcpipe.transport.windows.adjoint import AdjointSource, Tallied
from mcpipe.transport.windows.groups import group_of_rows, pilot_groups
from mcpipe.transport.windows.maps import Map, peaks_along
from mcpipe.transport.windows.pilot import Pilot
from mcpipe.transport.windows.spec import Windows

# The shares of the flights for the forward and the adjoint run of each iteration. Each run steers
# the next. A mesh tally needs a good forward map, which decides the bins that need most effort.
_ROUNDS = ((0.15, 0.15), (0.2, 0.5))
_ROUNDS_FOR_A_MESH = ((0.5, 0.3), (0.7, 0.3), (1.0, 0.8))
_MOST_MAPS = 4  # tallies that each get an adjoint run of their own; any more share those
_SAMPLE = 2**14  # source particles, for their mean importance


class ImportanceSolver:
    def __init__(self, spec: Windows, survey: Survey, reflecting: int, stream: Stream) -> None:
        self._survey, self._stream = survey, stream
        names = [name for name in spec.tallies or survey.tallies if name in survey.tallied]
        self.tallied = [Tallied(survey.tallies[name], survey.tallied[name]) for name in names]
        self.has_mesh = any(tally.mesh_axes for tally, _ in self.tallied)
        spectra = [emitter.source.energy_distribution for emitter in survey.emitters.all]
        top = max((each.ppf(np.array([1 - 1e-4]))[0] for each in spectra if each), default=0)
        materials = len(survey.geometry.material_names)
        self.groups = pilot_groups(survey.physics, materials, top, stream)
        boxes = [box for _, box in self.tallied]
        uniform = [self._is_uniform_along(axis) for axis in range(3)]
        edges = mesh.lay_out(
            survey.attenuation, survey.extent, survey.sources, boxes, uniform, spec.mesh
        )
        self._pilot = Pilot(survey.geometry, reflecting, self.groups, edges, spec.flights)

    def _is_uniform_along(self, axis: int) -> bool:
        return self._survey.geometry.uniform_along(axis) and not any(
            tally.spec.at or any(axis in own.along for own in tally.mesh_axes)
            for tally, _ in self.tallied
        )

    def solve(self) -> Map | None:
        """The importance function, or None if none of the tallies can score."""
        tallied, importance = self.tallied, None
        sets = [tallied[i::_MOST_MAPS] for i in range(min(len(tallied), _MOST_MAPS))]
        for forward, adjoint in _ROUNDS_FOR_A_MESH if self.has_mesh else _ROUNDS:
            fluence = self._pilot.run(self._births, False, importance, forward, self._stream)
            each = [self._adjoint(own, fluence, adjoint / math.sqrt(len(sets))) for own in sets]
            if not (found := [logs for logs in each if logs is not None]):
                return None
            logs = np.logaddexp.reduce(found)
            importance = Map(fluence.centres, logs - logs.max())
        return importance

    def _adjoint(self, tallied: Sequence[Tallied], fluence: Map, share: float) -> np.ndarray | None:
        """The log importance for some tallies, scaled to give each about as many particles."""
        survey, stream = self._survey, self._stream
        source = AdjointSource(tallied, survey, self.groups, fluence, stream)
        if not source:
            return None
        found = self._pilot.run(source.births, True, fluence, share, stream)
        if survey.physics.photons and not survey.physics.neutrons:
            # The map is a mean over directions. But photons that get through a shield keep their
            # direction, so they are worth more than that mean, by about the optical depth as a
            # factor.
            found = Map(found.centres, found.logs + np.log1p(-found.logs))
        mean = self.of_particles(found, survey.emitters.sample(stream, _SAMPLE)).mean()
        return found.logs + math.log(source.effort / (mean or 1.0))

    def _births(self, n: int) -> np.ndarray:
        """Sample the forward pilot's source.

        A charged particle stands for the photons it will make.
        """
        particles, born = self._survey.emitters.sample(self._stream, n), np.zeros(n, WALKER)
        born["position"], born["direction"] = _lines(particles)
        born["weight"], born["group"] = 1, self._groups_of(particles)
        return born

    def _groups_of(self, particles: np.ndarray) -> np.ndarray:
        physics = self._survey.physics
        return group_of_rows(physics, self.groups.energies)[table_rows(physics, particles)]

    def of_particles(self, importance: Map, particles: np.ndarray) -> np.ndarray:
        """Each source particle's importance: the most on its line of flight, after attenuation."""
        survey, lines = self._survey, np.empty(particles.shape[1], r.LINE)
        lines["position"], lines["direction"] = _lines(particles)
        stretches = survey.geometry.trace(*_lines(particles))
        reach = np.linalg.norm(survey.extent[1] - survey.extent[0])
        stretches["stop"] = np.minimum(stretches["stop"], stretches["start"] + reach)
        materials = survey.geometry.cells["material"][stretches["cell"].astype(int)]
        rows = table_rows(survey.physics, particles)[stretches["ray"].astype(int)]
        rates = stretches["scale"] * survey.physics.cross_sections[materials, rows, r.TOTAL]
        groups = self.groups.window_group[self._groups_of(particles)]
        peaks = np.full(len(lines), -np.inf)
        peaks_along(importance.mesh, importance.logs, lines, groups, stretches, rates, peaks)
        return np.exp(peaks)


def _lines(particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return particles[r.POSITION : r.POSITION + 3].T, particles[r.DIRECTION : r.DIRECTION + 3].T
