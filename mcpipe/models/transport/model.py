"""What the fixed-source and criticality models share: the tracker, its checks, and its review."""

import json
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import within
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.base import Model, Results
from mcpipe.models.transport import neutron_checks
from mcpipe.models.transport.detectors import radius_tallies, review_detector
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Tally
from mcpipe.transport.geometry.masses import MeshMasses
from mcpipe.transport.geometry.slices import PIXELS, choose_slices, outline
from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons.records import HIGHEST_ENERGY as HIGHEST_NEUTRON
from mcpipe.transport.scoring.tally import NeutronPhysics, TransportTally
from mcpipe.transport.scoring.zero_score import why_no_particle, why_zero
from mcpipe.transport.source import Emitters
from mcpipe.transport.source_spec import each_source, top_energy
from mcpipe.transport.tracker import Tracker

LOST = "lost_particles"
_TRACKS, _SEGMENTS = 60, 1500  # the most that are drawn in the figure of the geometry
_SEGMENTS_OF_SHOWERS = 4000
_SEGMENT = ("x0", "y0", "z0", "x1", "y1", "z1", "collided", "particle")


class ProblemModel(Model):
    slow_to_compile = True
    serves_every_draw = True
    units = {"radius": "cm", "energy": "MeV", "density": "g/cm3", "half_angle": "degree"}
    units |= {"noise": "MeV", "threshold": "MeV", "depth": "cm", "angle": "degree", "time": "s"}
    units |= dict.fromkeys(("x", "y", "z", "r", "position", "center", "at"), "cm")
    units |= dict.fromkeys(("resolution.at", "cutoffs", "energy_bins", "energies"), "MeV")
    units |= {"volume": "cm3", "time_bins": "s", "excitation_energy": "eV", "speed": "cm/s"}
    units |= {"activity": "Bq", "rate": "1/s", "energy.rate": "1/MeV", "time.rate": "1/s"}
    units |= {"temperature": "K", "energy.a": "MeV", "energy.b": "1/MeV", "energy.theta": "MeV"}
    units |= dict.fromkeys(("capture", "scatter", "fission"), "1/cm")

    def __init__(self, params: Any, generator: Generator, physics: r.Physics) -> None:
        super().__init__(params, generator)
        with within("params", "geometry"):
            self._geometry = geometry = params.laid_out()
        self._top_energy = _top_energy(params)
        self._kinds = params.kinds - {r.MUON, r.PROTON}
        self._kinds |= {source.kind for _, source in each_source(params.source)}
        neutrons = NeutronPhysics(params.photons, params.rates) if params.neutrons else None
        self._tallies = {}
        for name, spec in params.tallies.items():
            with within("params", "tallies", name):
                self._tallies[name] = TransportTally(
                    name,
                    spec,
                    geometry,
                    params.groups,
                    self._top_energy,
                    params.fixed_source,
                    neutrons,
                )
        scored = self._tallies | radius_tallies(self._tallies)
        self._tracker = Tracker(geometry, physics, scored, params.mirrors, params.max_steps)
        self._tracker.run.bound_electrons = True
        self._emitters = (
            Emitters(params.source, geometry, params.cascades) if params.source else None
        )
        self.tallies = {name: tally.declared for name, tally in scored.items()}
        self.tallies[LOST] = Tally("lost particles", independent=False, internal=True)

    @abstractmethod
    def _first_source(self, stream: Stream, n: int) -> np.ndarray: ...

    @property
    @abstractmethod
    def _centres(self) -> list[np.ndarray]:
        """A representative point of each source, with the strongest source first."""

    def check(self) -> Iterator[Finding]:
        matter = self.params.matter
        for name, material in matter.items():
            yield from material.check(name)
            if self.params.neutrons and self.params.photons:
                yield from neutron_checks.check_photon_data(name, material)
        for _, source in each_source(self.params.source):
            yield from neutron_checks.check_source(source)
        physics, mirrors = self._tracker.world.physics, self.params.mirrors
        has_nuclides = any(source.nuclide for _, source in each_source(self.params.source))
        for name, tally in self._tallies.items():
            # A pulse may have the energy of a whole cascade, and a neutron may gain energy.
            unbounded = physics.neutrons or (tally.pulses and has_nuclides)
            top = math.inf if unbounded else self._top_energy
            reason = why_zero(tally, self._geometry, physics, mirrors, top)
            reason = reason or why_no_particle(tally, self._kinds)
            if reason and tally.spec.nuclide:
                targets = neutron_checks.targets_of(tally, self._geometry, matter)
                reason += f"; its nuclides are {neutron_checks.listed(targets)}" * bool(targets)
            if reason:
                yield Finding.of("cannot_score", name, cause=reason)
            elif physics.neutrons:
                yield from neutron_checks.check_tally(
                    name, tally, self._geometry, matter, self.params.photons
                )

    def preview(self, pixels: int = PIXELS) -> dict[str, AuxiliaryVariable]:
        """The auxiliary variables from which the geometry and some sample tracks are drawn."""
        stream, centres = Sfc64().stream(Seed(0)), np.array(self._centres)
        most = _SEGMENTS_OF_SHOWERS if self.params.coupled else _SEGMENTS
        segments = self._tracker.tracks(self._first_source(stream, _TRACKS), stream, most)
        specs = self.params.tallies.values()
        names = dict.fromkeys(n for spec in specs for n in (spec.body, spec.into, spec.origin) if n)
        tallied = list(map(self._geometry.named, names))
        sections = choose_slices(self._geometry, centres[0], segments, tallied, pixels)
        marks = {"source": centres.tolist(), "point detector": [s.at for s in specs if s.at]}
        columns = Axis.points("segment_part", _SEGMENT)
        return {
            "geometry_tracks": AuxiliaryVariable(
                segments, "some tracks", "cm", (Axis("segment", most), columns)
            ),
            "geometry_slices": AuxiliaryVariable(sections.pack(), "sections, as JSON"),
            "geometry_marks": AuxiliaryVariable(
                json.dumps(marks), "sources and point detectors, as JSON"
            ),
            **self._top_level_bodies(),
            "geometry_source": AuxiliaryVariable(
                centres[0], "source", "cm", (Axis.points("coordinate", list("xyz")),)
            ),
        }

    def outlines(
        self, name: str, sides: Sequence[str], window: Sequence[float], place: Mapping[str, Any]
    ) -> np.ndarray:
        """The boundaries between cells, as line segments to draw over a map of a mesh tally.

        Along an axis that the mesh sums over, the section goes through the source.
        """
        tallies = [self._tallies[name] for name in sorted(self._tallies, key=name.__ne__)]
        # A derived tally is not in this list, so it borrows the axes of a tally that is.
        tally = next((m for m in tallies if {*sides} <= {b.axis.name for b in m.binnings}), None)
        if tally is None or not {*sides} <= {*"xyzr"}:
            return np.zeros((0, 2, 2))
        point = np.array(
            [place.get(name, at) for name, at in zip("xyz", self._centres[0], strict=True)], float
        )
        along, origin = ["xyz".find(side) for side in sides], np.zeros(2)
        for ring in (binning for binning in tally.binnings if binning.axis.name == "r"):
            side, curved = list(sides).index("r"), np.flatnonzero(ring.curved)
            point[curved] = np.array(ring.vector)[curved]
            along[side], origin[side] = curved[0], point[curved[0]]
        ends = np.reshape(window, (2, 2)) + origin[:, None]
        return outline(self._geometry, along, point, ends) - origin

    def _top_level_bodies(self) -> dict[str, AuxiliaryVariable]:
        """The shapes and materials of the top-level bodies, before any rotation."""
        table, bodies = self._geometry.table[self._geometry.top], self.params.geometry
        keys = ("low", "high", "centre", "curved")
        shapes = np.column_stack([table[key] for key in (*keys, "radius")])
        columns = Axis.points(
            "body_part", [*(f"{key}_{k}" for key in keys for k in "xyz"), "radius"]
        )
        names = Axis.points("body", [body.name for body in bodies])
        materials = np.array([body.material or "" for body in bodies])
        return {
            "geometry_bodies": AuxiliaryVariable(shapes, "bodies", "cm", (names, columns)),
            "geometry_materials": AuxiliaryVariable(materials, "materials", "1", (names,)),
        }

    def review(self, results: Results) -> Review:
        found = Review(self.preview(PIXELS if results.cases < 20 else PIXELS // 2))
        if self.params.groups is None:
            used = {name: material.as_used() for name, material in self.params.matter.items()}
            for body in self._geometry.bodies:
                if not body.densities:
                    continue
                for name in used.keys() & set(body.materials):
                    used[name]["origin"] += f"; but in {body.name}, those of {body.densities.name}"
            found.auxiliary["materials_used"] = AuxiliaryVariable(
                json.dumps(used), "materials, as JSON"
            )
        if self.params.neutrons and self.params.photons:
            found.add("neutron_photons")
        lost = round(float(results.means[LOST]) * results.histories.sum())
        found.auxiliary[LOST] = AuxiliaryVariable(
            float(lost), "particles lost at a reflecting boundary"
        )
        if lost:
            limit = 1e-6 * results.histories.sum()
            found.add("lost_particles" if lost > limit else "few_lost_particles", value=lost)
        for name, tally in self._tallies.items():
            if error := tally.volume_error:
                matters = (error * abs(results.means[name]) > 0.3 * results.errors[name]).any()
                code = "rough_mass" if tally.by_mass else "rough_volume"
                found.add(code if matters else "numerical_volume", value=error, name=name)
            if tally.spec.at:
                review_detector(name, tally, results, found)
            if tally.masses:
                _review_masses(name, tally.masses, results, found)
            if response := tally.spec.response:
                found.add("response_source", name, source=response.quantity.source)
        return found


def _top_energy(params: Any) -> float:
    """The highest energy in MeV that a particle can have, counting fission neutrons."""
    if params.groups is not None:
        return math.inf
    if not params.neutrons:
        return top_energy(params.source)
    if any(mixture.fissile for mixture in params.matter.values()):
        return HIGHEST_NEUTRON
    return min(top_energy(params.source), HIGHEST_NEUTRON)


def _review_masses(name: str, masses: MeshMasses, results: Results, found: Review) -> None:
    if not masses.even_along_lacking:
        found.add("integral_of_dose", name)
        return
    if not masses.mixed:
        return
    doses = abs(results.means[name])
    rough = int((masses.errors * doses > 0.5 * results.errors[name])[doses > 0].sum())
    if rough:
        many = rough > 0.05 * np.count_nonzero(doses)
        found.add("rough_cell_masses" if many else "some_rough_cell_masses", name, value=rough)
