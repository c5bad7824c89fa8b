"""The `transport` model, which follows particles from a fixed source."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import StudyError, within
from mcpipe.generators.base import Generator, Stream
from mcpipe.kernels.blocks import block_lengths
from mcpipe.models.base import Learned, Results
from mcpipe.models.pairing import InStep, Pairing
from mcpipe.models.parts import figures_in
from mcpipe.models.transport.importance import importance_map
from mcpipe.models.transport.model import LOST, ProblemModel
from mcpipe.models.transport.params import TransportParams
from mcpipe.models.transport.streaming import streaming_risks
from mcpipe.statistics.tally import Block, Mean
from mcpipe.transport.delta_tracking import allow_delta_tracking
from mcpipe.transport.geometry.slices import Sections
from mcpipe.transport.geometry.thickness import thicknesses
from mcpipe.transport.history_numbers import HistoryNumbers
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.importance import IMPORTANCE
from mcpipe.transport.kernel.photons import HIGHEST_ENERGY
from mcpipe.transport.layers import gain_of_layers, lay_out, level_population
from mcpipe.transport.neglected import Neglected
from mcpipe.transport.physics.atoms import Atoms
from mcpipe.transport.physics.charged import charged_physics
from mcpipe.transport.random_numbers import RandomNumbers
from mcpipe.transport.scoring.tally_set import BLOCK
from mcpipe.transport.source import Emitter, Emitters
from mcpipe.transport.source_spec import top_energy
from mcpipe.transport.survey import Survey
from mcpipe.transport.windows.biased_source import BiasedSource
from mcpipe.transport.windows.training import adopt_windows, make_windows

_GRAINS = 400  # a drawing of tracks resolves this many steps across the largest body
_LEAST_GAIN = 1.5  # the least gain in the figure of merit for which layers are worth using
# The code of the note that says what is not simulated for each of these particles.
_OMITTED_PHYSICS = {r.MUON: "muon_physics", r.PROTON: "proton_physics"}


class Transport(ProblemModel):
    """Photons, neutrons, charged particles or multigroup particles from a given source."""

    Params = TransportParams
    figures = figures_in("mcpipe.figures.transport:transport_figures")
    trial_histories = 16
    _emitters: Emitters

    def __init__(self, params: TransportParams, generator: Generator) -> None:
        options = params.free_electrons, params.rayleigh, params.fluorescence
        with within("params", "materials"):
            physics = params.tables(options, top_energy(params.source))
        super().__init__(params, generator, physics)
        self._check_inside()
        params.check_endless_source(self._emitters.endless)
        self._tracker.start_from(self._emitters)
        self._tracker.world = allow_delta_tracking(
            self._tracker.world, self._geometry, self._tallies.values(), self._top_energy
        )
        run, biasing = self._tracker.run, params.biasing
        run.bound_electrons = not params.free_electrons
        run.implicit_capture, run.weight_cutoff = biasing.implicit_capture, biasing.weight_cutoff
        if params.coupled:
            self._add_charged_particles()
        self._survey = Survey(
            self._geometry, physics, self._emitters, self._tallies, params.mirrors
        )
        self._biased: BiasedSource | None = None
        if biasing.layers:
            with within("params", "biasing", "layers"):
                lay_out(self._tracker, biasing.layers, self._survey)

    @cached_property
    def _atoms(self) -> list[Atoms]:
        return [Atoms(material) for material in self.params.materials.values()]

    @property
    def _cutoffs(self) -> np.ndarray:
        return self._geometry.cutoffs(self.params.cutoffs.over())

    def _add_charged_particles(self) -> None:
        params, geometry, tracker = self.params, self._geometry, self._tracker
        filling = geometry.cells["material"]
        charged = charged_physics(
            self._atoms,
            filling,
            self._cutoffs,
            [across.least for across in thicknesses(geometry, np.arange(len(filling)), filling)],
            self._kinds,
            max(self._top_energy, HIGHEST_ENERGY + 2),
            params.step_size,
        )
        tracker.world = tracker.world._replace(charged=charged)
        tracker.run.resolution = min(tally.resolution for tally in self._tallies.values())
        sizes = geometry.sizes[np.isfinite(geometry.sizes)]
        tracker.run.grain = sizes.max(initial=0) / _GRAINS

    def _check_inside(self) -> None:
        low, high = self._geometry.box()
        for key, emitter in self._emitters.by_key.items():
            outside = ((emitter.centre < low - 1e-9) | (emitter.centre > high + 1e-9)).any()
            if outside and self.params.mirrors == self.params.geometry[0].faces:
                message = "lies outside a world that reflects on every side"
                raise StudyError(message, "params", *key, "position")

    def _first_source(self, stream: Stream, n: int) -> np.ndarray:
        return self._emitters.sample(stream, n)

    @property
    def _centres(self) -> list[np.ndarray]:
        return [e.shown_at for e in sorted(self._emitters.all, key=lambda e: -e.source.strength)]

    def train(self, stream: Stream) -> Learned:
        if not self.params.trains:
            return {}
        if windows := self.params.biasing.windows:
            return make_windows(windows, self._survey, int(self._tracker.run.reflecting), stream)
        level_population(self._tracker, self._emitters, stream)
        return {"importance": self._tracker.world.layers[IMPORTANCE].copy()}

    def adopt(self, learned: Learned) -> None:
        if "windows" in learned:
            self._biased = adopt_windows(learned, self._survey, self._tracker)
            return
        # A draw of uncertain inputs may have another number of layers. Interpolating is safe,
        # because the results are unbiased for any importances.
        table, trained = self._tracker.world.layers, learned["importance"]
        if (size := table.shape[1]) != len(trained):
            depths = np.linspace(0, 1, size), np.linspace(0, 1, len(trained))
            trained = np.exp(np.interp(*depths, np.log(trained)))
        table[IMPORTANCE] = trained

    @classmethod
    def history_pairing(cls, params: TransportParams) -> Pairing:
        return InStep.OWN_STREAMS

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        numbers = (HistoryNumbers if self.stream_per_history else RandomNumbers)(stream)
        source = self._biased or self._emitters
        for m in block_lengths(n, BLOCK):
            particles = source.sample(numbers.for_source(m), m)
            for count, scores in self._tracker.follow(particles, numbers):
                yield Block(count, scores | {LOST: Mean(self._tracker.totals.lost / count)})

    def check(self) -> Iterator[Finding]:
        yield from super().check()
        if self.params.groups is not None or self.params.neutrons:
            return
        neglected = Neglected(self._geometry, self._atoms, self._tallies, self._emitters)
        if self.params.coupled:
            yield from neglected.in_coupled_physics(self._cutoffs)
            return
        yield from neglected.in_photon_physics()
        for body in self._geometry.bodies:
            if body.cutoffs:
                yield Finding.of("cutoffs_ignored", body=body.name)

    def review(self, results: Results) -> Review:
        found = super().review(results)
        found.findings += [
            Finding.of(code) for kind, code in _OMITTED_PHYSICS.items() if kind in self._kinds
        ]
        if self.params.coupled:
            for name, atoms in zip(self.params.materials, self._atoms, strict=True):
                found.add("excitation_energy", value=1e6 * atoms.excitation, material=name)
        for name, tally in self.params.tallies.items():
            if tally.at and any(_may_be_in_beam(tally.at, e) for e in self._emitters.all):
                found.add("detector_in_beam", name)
        self._review_biasing(results, found)
        return found

    def _review_biasing(self, results: Results, found: Review) -> None:
        found.risks += streaming_risks(self._survey, self._tracker, self._biased, results)
        if self.params.biasing.layers:
            gain = gain_of_layers(self._tracker, self._survey)
            if gain < _LEAST_GAIN:
                found.add("layers_gain_nothing", value=gain)
        if self._biased:
            view = Sections.unpack(str(found.auxiliary["geometry_slices"].values)).slices[0]
            windows = self._tracker.world.windows
            found.auxiliary["importance_map"] = importance_map(self._survey, windows, view)


def _may_be_in_beam(point: Any, emitter: Emitter) -> bool:
    source = emitter.source
    if source.kind not in r.NEUTRAL or source.law != r.UNCHANGED:
        return False
    if source.fills_a_volume:
        return True
    *aside, ahead = emitter.axes @ (point - emitter.centre)
    return bool(np.linalg.norm(aside) <= (source.radius or 1e-12) and ahead >= 0)
