"""One tally in its geometry: where it scores, its bins, and what its scores are divided by."""

import copy
import math
import re
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mcpipe.errors import StudyError, limits, shown, within
from mcpipe.fields import fold
from mcpipe.statistics.edges import with_allowance
from mcpipe.statistics.tally import Axis, Tally
from mcpipe.tables import units as known_units
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.masses import MeshAxis, MeshMasses, mesh_masses
from mcpipe.transport.geometry.volumes import amount_of
from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons.rates import Rate
from mcpipe.transport.neutrons.records import COLUMNS as NEUTRON_COLUMNS
from mcpipe.transport.scoring.pulses import PulseCounter, source_lines
from mcpipe.transport.scoring.responses import GRAY, Response, Table
from mcpipe.transport.scoring.specs import Mesh, TallySpec
from mcpipe.transport.source_spec import Normalisation, normalisation
from mcpipe.transport.vectors import unit

_COLUMNS = {"fission": r.PRODUCE, "kerma": r.TRANSFER}


class Binning(NamedTuple):
    """An axis of a tally, with what the kernel needs to find its bins."""

    kind: int
    axis: Axis
    vector: Any = (0, 0, 0)
    curved: Any = (0, 0, 0)

    @property
    def edges(self) -> np.ndarray:
        return np.array(self.axis.edges or np.arange(self.axis.size + 1) - 0.5)

    @property
    def in_space(self) -> MeshAxis:
        along = np.flatnonzero(self.curved).tolist() if self.kind == r.RADIAL else [self.kind]
        return MeshAxis(self.edges, along, np.array(self.vector, float))

    @property
    def sizes(self) -> np.ndarray:
        """The lengths, areas or volumes of its bins. They are 1 for an axis that is not spatial."""
        if self.kind == r.RADIAL:
            power = sum(self.curved)
            return math.pi * (4 / 3 if power == 3 else 1) * np.diff(self.edges**power)
        return np.diff(self.edges) if self.kind <= r.ALONG_Z else np.ones(self.axis.size)


class NeutronPhysics(NamedTuple):
    """What a tally needs to know about the neutron physics."""

    photons: bool  # whether photons are followed
    rates: list[Rate]  # the reaction rates of all the tallies


class TransportTally:
    def __init__(
        self,
        name: str,
        spec: TallySpec,
        geometry: Geometry,
        groups: int | None,
        top_energy: float,
        sources: Any = None,
        neutrons: NeutronPhysics | None = None,
    ) -> None:
        """`sources` are those of a fixed-source problem, and None for a criticality problem."""
        self.spec, self.event = spec, spec.kind.event
        what, units = spec.kind.what, spec.kind.units
        if spec.reaction:
            what = f"{spec.nuclide or ''} {spec.reaction} {what}".strip()
        _check_physics(spec, "multigroup" if groups else "neutron" if neutrons else "photon")
        self.kinds = [r.PHOTON] if groups else spec.particles  # multigroup particles are kind 0
        self.column = _COLUMNS.get(spec.score, -1)  # the cross section that weighs its tracks
        if neutrons and spec.rate:
            self.column = NEUTRON_COLUMNS + neutrons.rates.index(spec.rate)
        self.cells = geometry.chosen(spec.body, spec.material)
        self.origins, self.places = self._filters(geometry)
        self.binnings = [*self._of_particle(groups), *self._of_mesh(spec.mesh or Mesh(), geometry)]
        axes = tuple(binning.axis for binning in self.binnings)
        if math.prod(axis.size for axis in axes) > limits.BINS:
            raise StudyError(f"is over the limit of {limits.BINS:,} bins")
        self.responses: dict[int, Table] = {}  # for neutrons, and for photons or any other kind
        if spec.response:
            self.responses = self._responses(spec.response, groups, top_energy, neutrons)
            quantity = spec.response.quantity
            what, units = quantity.name, quantity.units or units
        self.by_factor = spec.score in ("dose", "kerma", "energy_escape")
        self.factor: Any = GRAY if spec.score in ("dose", "kerma") else 1.0
        self.volume_error, self.by_mass = 0.0, False
        self.masses: MeshMasses | None = None  # of its mesh, for a dose
        if "volume" in spec.kind.keys:
            units = self._per_volume(geometry, units)
        self.pulses: PulseCounter | None = None
        if spec.counts_pulses:
            axes = self._count_pulses(sources) or axes
        rate, per = Normalisation(per="photon") if spec.per_emission else normalisation(sources)
        if rate:
            self.factor, units = self.factor * rate, f"{units}/s"
            what = what if what.endswith("s") else f"{what} rate"
        if spec.units:
            with within("units"):
                self.factor, units = self.factor * _conversion(units, spec.units), spec.units
        label = f"{name}: {what}" if fold(what) not in fold(name) else name
        if axes and not rate:
            label += f" per {per}"
        per_volume = "volume" in spec.kind.keys
        sums = tuple(b.axis.name for b in self.binnings if b.kind > r.RADIAL or not per_volume)
        self.declared = Tally(
            label, units, axes, reliable_below=0.05 if spec.at else 0.1, sums=sums
        )
        self.radii: tuple[float, float] | None = None  # see `between_radii`
        self.binned = bool(axes) and not self.pulses

    def _responses(
        self,
        response: Response,
        groups: int | None,
        top_energy: float,
        neutrons: NeutronPhysics | None,
    ) -> dict[int, Table]:
        if not neutrons:
            with within("response"):
                return {r.PHOTON: response.table(groups, top_energy)}
        followed = r.NEUTRAL if neutrons.photons else [r.NEUTRON]
        kinds = [kind for kind in followed if kind in self.kinds]
        if len(kinds) > 1 and not (response.name or self.spec.particle):
            raise StudyError(
                "is missing; say whether the response is for `neutron` or for `photon`",
                "particle",
            )
        with within("response"):
            return {kind: response.in_neutron_physics(kind, top_energy) for kind in kinds}

    def between_radii(self, inner: float, outer: float) -> "TransportTally":
        """A tally of a point detector's score with the `outer` radius less the `inner`."""
        change = copy.copy(self)
        change.radii = inner, outer
        change.declared = replace(self.declared, independent=False, internal=True)
        return change

    def _count_pulses(self, sources: Any) -> tuple[Axis, ...]:
        """Set up the pulse counter, and return the axis of the source's lines, if any."""
        spec = self.spec
        lines = source_lines(sources) if spec.score == "full_energy" else None
        self.pulses = PulseCounter(spec, self.binnings[0].edges if self.binnings else None, lines)
        if lines and spec.per_emission:
            self.factor = 1 / lines.yields
        if not lines or len(lines.energies) == 1:
            return ()
        return (Axis.points("line", lines.energies, "MeV", "energy of the line"),)

    def _filters(self, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
        """A mask of the cells that a crossing comes from, and the places of the tally's event."""
        spec, nowhere = self.spec, np.zeros(len(geometry.cells) + 1, bool)
        if self.event == r.ESCAPE:
            faces = [r.FACES.index(spec.face)] if spec.face else range(r.NO_FACE + 1)
            return nowhere, np.array(faces)
        if self.event == r.POINT:
            return nowhere, np.array([0])
        if self.event != r.CROSSING:
            return nowhere, np.flatnonzero(self.cells)

        def depths(key: str, name: str | None) -> np.ndarray:
            """Each cell's nesting depth in the named body, and then 0 for outside the world."""
            # "Any other body" ranks above the outside of the named one, and below its inside.
            if not name:
                return np.full(len(nowhere), 0.5)
            with within(key):
                return np.append(geometry.depths_of(name), 0)

        # A cell in both bodies, such as a pin in its lattice, counts as part of the inner one.
        before, after = depths("from", spec.origin), depths("into", spec.into)
        return before > after, np.flatnonzero(after > before)

    def _of_particle(self, groups: int | None) -> list[Binning]:
        spec, found = self.spec, []
        if spec.energy_bins:
            with within("energy_bins"):
                if groups is None:
                    axis = Axis.bins("energy", spec.energy_bins.make(), "MeV")
                elif spec.energy_bins.model_fields_set:
                    raise StudyError("multigroup physics has no energies; did you mean 'groups'?")
                else:
                    axis = Axis.points("group", np.arange(1, groups + 1))
            found.append(Binning(r.IN_GROUP if groups else r.IN_ENERGY, axis))
        if spec.angle_bins:
            with within("angle_bins"):
                axis = Axis.bins("cosine", spec.angle_bins.make(-1, 1))
            found.append(Binning(r.IN_ANGLE, axis, unit(spec.axis)))
        if spec.time_bins:
            with within("time_bins"):
                found.append(Binning(r.IN_TIME, Axis.bins("time", spec.time_bins.make(0), "s")))
        return found

    def _of_mesh(self, mesh: Mesh, geometry: Geometry) -> list[Binning]:
        body = geometry.named(self.spec.body) if self.spec.body else None
        box, found = np.array(geometry.box(body)), []
        if bins := mesh.radius or mesh.r:
            name = "r" if mesh.r else "radius"
            curved = [axis in mesh.curved for axis in "xyz"]
            centre = mesh.center or geometry.centre_of(body)
            reach = abs(box - centre)[:, curved].max()
            with within("mesh", name):
                edges = bins.make(0, _if_finite(reach))
                if edges[0] < 0:
                    raise StudyError(f"cannot begin below 0, at {edges[0]:g}")
            found.append(Binning(r.RADIAL, Axis.bins(name, edges, "cm"), centre, curved))
        for name in mesh.straight:
            k = "xyz".index(name)
            with within("mesh", name):
                edges = getattr(mesh, name).make(_if_finite(box[0, k]), _if_finite(box[1, k]))
            found.append(Binning(r.ALONG_X + k, Axis.bins(name, edges, "cm")))
        return found

    def _per_volume(self, geometry: Geometry, units: str) -> str:
        """Divide `factor` by the volume or the mass, and return the resulting units.

        A mesh that lacks an axis gives the integral along that axis.
        """
        mesh = self.spec.mesh or Mesh()
        lacking = 3 - len(mesh.straight + mesh.curved)
        if lacking == 3:
            self.factor /= self._size(geometry)
            return units
        sizes = [binning.sizes for binning in self.binnings]
        if self.by_factor:
            self.masses = mesh_masses(geometry, self.cells, self.mesh_axes)
        if self.masses and self.masses.mixed and self.masses.even_along_lacking:
            # The kernel then scores plain energy, and each bin is divided by its mass here.
            self.by_factor, grams = False, self.masses.grams
            per_gram = np.divide(self.factor, grams, out=np.zeros(grams.shape), where=grams > 0)
            self.factor = np.broadcast_to(per_gram, [len(each) for each in sizes]).ravel()
        elif all(np.ptp(each) <= 1e-12 * each[0] for each in sizes):
            self.factor /= math.prod(each[0] for each in sizes)
        else:
            self.factor /= reduce(np.multiply.outer, sizes).ravel()
        if units == "cm-2":
            return ("cm-2", "cm-1", "1")[lacking]
        return (units + ("", " cm", " cm2")[lacking]).removeprefix("1 ")

    def _size(self, geometry: Geometry) -> float:
        """The tally's volume, or its mass for a dose in a region whose density may vary."""
        spec, cells = self.spec, self.cells
        chosen = spec.body or spec.material or len(geometry.top) == 1
        in_voxels = cells[len(geometry.bodies) :].any()
        self.by_mass = bool(self.by_factor and chosen and (cells.sum() > 1 or in_voxels))
        if spec.volume and not self.by_mass:
            return spec.volume
        if not chosen:
            raise StudyError(f"is missing; `{spec.score}` needs a body or a mesh", "body")
        volume, mass, self.volume_error = amount_of(geometry, cells)
        if not 0 < volume < math.inf:
            if volume:
                hint = "give a `mesh`" if self.by_mass else "give a `volume` or a `mesh`"
            elif spec.material:
                hint = f"none of it is '{spec.material}'"
            else:
                hint = "later bodies cover it, or it lies outside the world"
            key = "material" if spec.material and not spec.body else "body"
            raise StudyError(f"has a volume of {volume:g}; {hint}", key)
        if not (self.by_mass and mass):
            return volume
        self.by_factor = False
        return mass * (spec.volume or volume) / volume

    @property
    def mesh_axes(self) -> list[MeshAxis]:
        return [binning.in_space for binning in self.binnings if binning.kind <= r.RADIAL]

    @property
    def finest_bin(self) -> float:
        """The width in cm of its narrowest mesh bin."""
        return min((np.diff(axis.edges).min() for axis in self.mesh_axes), default=math.inf)

    @property
    def resolution(self) -> float:
        """The range in cm below which it cannot resolve how a charged particle slows down."""
        spec = self.spec
        by_energy = (spec.energy_bins or spec.response) and not self.pulses
        charged = set(self.kinds) - set(r.NEUTRAL)
        if by_energy and self.event in (r.TRACK, r.DEPOSIT) and charged:
            return 0.0
        return min(self.finest_bin / 5, 1e6)

    def edges_for_kernel(self, binning: Binning) -> np.ndarray:
        """The bin edges, allowing for rounding in a cosine or in a position on a surface."""
        on_surface = self.event in (r.ESCAPE, r.CROSSING) and binning.kind <= r.RADIAL
        if on_surface or binning.kind == r.IN_ANGLE:
            return with_allowance(binning.edges)
        return binning.edges

    def distinguishes(self, cells: np.ndarray) -> bool:
        """Whether it needs to know when a flight passes from one of these cells to another."""
        if self.event not in (r.TRACK, r.CROSSING):
            return False
        scores = np.isin(cells, self.places)
        by_material = self.spec.score in ("kerma", "fission") and scores.any()
        only_some = scores.any() != scores.all()
        return bool(by_material or only_some or len(set(self.origins[cells])) > 1)


def _check_physics(spec: TallySpec, physics: str) -> None:
    allowed = spec.kind.physics
    if physics == "neutron" and physics not in allowed:
        raise StudyError(
            "needs the energy that each single collision deposits, but neutron data give only its "
            "mean. Count a detector's reactions with `reaction_rate`",
            "score",
        )
    if physics not in allowed:
        if "photon" in allowed:
            raise StudyError("needs energies, which multigroup physics does not have", "score")
        raise StudyError(f"is only for {' and '.join(allowed)} physics", "score")
    if spec.particle and physics == "multigroup":
        raise StudyError(
            "multigroup physics has only one kind of particle; remove this key", "particle"
        )


def _conversion(own: str, wanted: str) -> float:
    """The factor from a tally's own units to those that the study asks for."""
    counted = re.sub(
        r"^(counts|pulses|photons|neutrons|reactions|particles)\b",
        "1",
        wanted.replace("cps", "1/s"),
    )
    if found := known_units.factor(own, counted):
        return found
    if not known_units.parse_unit(counted):
        raise StudyError(f"{shown(wanted)} is not a known unit; the tally's own is {own}")
    hint = ""
    if known_units.factor(f"{own}/s", counted):
        hint = ". For a rate, give the source an `activity` or a `rate`"
    elif known_units.factor(own.removesuffix("/s"), counted):
        hint = ". It is a rate, since the source has an `activity` or a `rate`"
    raise StudyError(f"the tally is in {own}, which cannot be converted to {wanted}{hint}")


def _if_finite(end: float) -> float | None:
    return end if np.isfinite(end) else None
