"""Hand a problem to the kernel, and read back its scores and its failures."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from mcpipe.errors import SimulationError
from mcpipe.generators.base import Stream
from mcpipe.kernels.compiled import OFF, ON
from mcpipe.statistics.tally import Scores
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.histories import run_histories
from mcpipe.transport.random_numbers import RandomNumbers
from mcpipe.transport.scoring.tally import TransportTally
from mcpipe.transport.scoring.tally_set import TallySet
from mcpipe.transport.source import Emitters

_STACK = 200_000


class Totals(NamedTuple):
    status: int
    column: int
    steps_in_all: int
    sites: int
    produced: float
    captured: float
    fissioned: float
    escaped: float
    lost: float


class Tracker:
    """Holds a problem as the kernel's `World`, and runs histories in it."""

    def __init__(
        self,
        geometry: Geometry,
        physics: r.Physics,
        tallies: Mapping[str, TransportTally],
        mirrors: Sequence[str],
        max_steps: int,
    ) -> None:
        self.geometry = geometry
        self._tally_set = TallySet(tallies, len(geometry.cells))
        self._scale = 1.0
        state = r.records(r.RUN, 1)
        self.run = run = state[0]
        # A plain view, since a record's attributes are slow.
        self._totals = state.view(np.ndarray)[list(Totals._fields)]
        run.max_steps = max_steps
        if physics.photons:
            run.guide_start = physics.energies.view(np.int64)[0] >> r.GUIDE_SHIFT
        run.reflecting = sum(1 << r.FACES.index(face) for face in set(mirrors))
        if set(mirrors) == set(geometry.bodies[0].faces):
            run.reflecting |= 1 << r.NO_FACE
        run.splitting = np.ptp(geometry.cells["importance"]) > 0
        run.timed = any(tally.spec.time_bins for tally in tallies.values())
        events = {tally.event for tally in tallies.values()}
        beams = np.zeros(1, r.BEAM)
        beams["law"] = r.BORN_ISOTROPIC
        self.world = r.World(
            extras=OFF,
            detectors=ON if r.POINT in events else OFF,
            run=state,
            space=geometry.space,
            physics=physics,
            scoring=self._tally_set.scoring,
            beams=beams,
            layers=np.array([[-np.inf, np.inf], [1, 1], [0, 0]]),
            stack=r.records(r.PARTICLE, _STACK),
            sites=np.zeros((0, r.SITE_COLUMNS)),
            segments=np.zeros((0, r.SEGMENT_COLUMNS)),
        )
        if run.splitting or run.timed or events & {r.CROSSING, r.POINT}:
            self.switch_on_extras()

    def switch_on_extras(self) -> None:
        """Turn on the kernel's code for splitting, weight windows, crossings and time.

        The neutron kernel is slow to compile, so point detectors are turned on with these. That
        leaves one variant fewer to compile.
        """
        detectors = ON if self.world.physics.neutrons else self.world.detectors
        self.world = self.world._replace(extras=ON, detectors=detectors)

    @property
    def totals(self) -> Totals:
        """The totals of the last block of histories."""
        return Totals(*self._totals.item())

    def start_from(self, emitters: Emitters) -> None:
        self.world = self.world._replace(beams=emitters.beams)
        self._scale = emitters.scale
        self.run.source_outside = emitters.may_start_outside

    def follow(
        self, source: np.ndarray, numbers: RandomNumbers
    ) -> Iterator[tuple[int, dict[str, Scores]]]:
        """Run the source's histories, and yield each block's size and scores."""
        world, done = self.world, 0
        while done < source.shape[1]:
            self._tally_set.clear()
            self._totals[...] = 0
            count = run_histories(world, numbers.words, source, done, self._tally_set.scalars)
            numbers.check()
            if status := self.totals.status:
                raise SimulationError(self._explain(status))
            done = self.totals.column
            yield count, self._tally_set.collect(count, numbers.for_scores(count), self._scale)

    @contextmanager
    def probing(self) -> Iterator[None]:
        """Turn off splitting, and detectors' scores at birth, while a streaming path is probed.

        Importances would split a particle on such a path many thousand times. What a point detector
        scores at a birth does not depend on the path.
        """
        whole, splitting, beams = self.world, int(self.run.splitting), self.world.beams.copy()
        beams["law"] = r.UNCHANGED
        self.world, self.run.splitting = whole._replace(beams=beams), False
        try:
            yield
        finally:
            self.world, self.run.splitting = whole, splitting

    def tracks(self, source: np.ndarray, stream: Stream, most: int) -> np.ndarray:
        """Up to `most` track segments to draw, in the SEGMENT columns. Unused rows are NaN."""
        whole, segments = self.world, np.full((most, r.SEGMENT_COLUMNS), np.nan)
        self.world, self.run.segments = whole._replace(segments=segments), 0
        with suppress(SimulationError):  # the tracks so far are enough to draw
            for _ in self.follow(source, RandomNumbers(stream)):
                if self.run.segments == most:
                    break
        self.world = whole
        return segments

    def _explain(self, status: int) -> str:
        p, physics = self.world.stack[0], self.world.physics
        where = ", ".join(f"{x:.6g}" for x in p.position)
        if status == r.ENDLESS_FLIGHT:
            towards = ", ".join(f"{x:.6g}" for x in p.direction)
            return f"a history cannot end: from ({where}) it flies along ({towards}) for ever"
        if status == r.SAMPLING_STUCK:
            return (
                "a scattering angle was rejected a million times in a row; the generator's period "
                "is probably tiny, so choose another `generator`"
            )
        if status == r.BANK_FULL:
            return (
                "one history made thousands of fission sites, which overflowed the fission bank; "
                "use larger generations, by raising `histories_per_batch`"
            )
        problem = f"takes over {self.run.max_steps:,} flights (`max_steps`)"
        if status == r.STACK_FULL:
            problem = f"has {_STACK:,} particles waiting"
        causes = []
        # In multigroup physics, these are all the rows.
        of_neutrons = physics.cross_sections[:, len(physics.energies) :]
        fissile = of_neutrons[:, :, r.YIELD].any()
        if fissile and not self.run.sites_per_neutron:
            causes.append("the system is supercritical, or nearly so; use the model `criticality`")
        if self.run.splitting:
            causes.append(
                "the importances rise so fast that splitting multiplies particles without end"
            )
        cause = ", or ".join(causes) or "nothing absorbs the particle or lets it out"
        return f"a history cannot end: it {problem}, now at ({where}). Most likely {cause}"
