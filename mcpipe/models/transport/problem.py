"""The parameters that fixed-source and criticality runs share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo

from mcpipe.errors import KeyPath, StudyError, shown, suggest, within
from mcpipe.fields import Context, Count, Sorted, Text, VariableName, fold, validate
from mcpipe.models.base import OutsideData, Params
from mcpipe.provenance.digests import digest, lasting_digest
from mcpipe.transport.geometry.bodies import VOID, Body, check_bodies, walk
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.photons import HIGHEST_ENERGY
from mcpipe.transport.neutrons.library import VARIABLE, Library, find_library
from mcpipe.transport.neutrons.materials import NeutronMaterial
from mcpipe.transport.neutrons.mixtures import Mixture
from mcpipe.transport.neutrons.physics import neutron_physics
from mcpipe.transport.neutrons.rates import Rate
from mcpipe.transport.neutrons.records import HIGHEST_PHOTON
from mcpipe.transport.physics.multigroup import GroupMaterial, check_speeds, group_physics
from mcpipe.transport.physics.photon import photon_physics
from mcpipe.transport.physics.substances import PhotonMaterial
from mcpipe.transport.scoring.specs import Face, TallySpec
from mcpipe.transport.source_spec import each_source


def _to_faces(value: Any) -> Any:
    if isinstance(value, str) and fold(value) not in ("vacuum", "reflecting"):
        raise StudyError(
            f"unknown boundary {shown(value)}; {suggest(value, ['vacuum', 'reflecting'])}"
        )
    return fold(value)


def read_materials(value: Any, info: ValidationInfo) -> Any:
    """Validate the materials as the class that the chosen physics needs."""
    kinds = {"multigroup": GroupMaterial, "neutron": NeutronMaterial}
    if "physics" not in info.data:
        return {}
    kind: Any = kinds.get(info.data["physics"], PhotonMaterial)
    for name, given in value.items() if isinstance(value, Mapping) else ():
        keys = set(map(fold, given)) if isinstance(given, Mapping) else set()
        if kind is not NeutronMaterial and (own := keys & {"nuclides", "thermal", "temperature"}):
            raise StudyError("is only for nuclear data; add `physics: neutron`", name, min(own))
    return validate(dict[str, kind], value)


def read_sources(value: Any, info: ValidationInfo) -> Any:
    """In neutron physics, a source emits neutrons unless it says otherwise."""
    if info.data.get("physics") != "neutron":
        return value
    return each_with(value, {"particle": "neutron"}, unless=("particle", "nuclide"))


def each_with(sources: Any, defaults: dict[str, Any], unless: tuple[str, ...]) -> Any:
    """Add `defaults` to each source that has none of the keys in `unless`.

    `sources` is one source or a list of them, as written in a study.
    """
    if isinstance(sources, list):
        return [each_with(source, defaults, unless) for source in sources]
    if not isinstance(sources, Mapping):
        return sources
    given = {key: value for key, value in sources.items() if value is not None}
    return given if set(map(fold, given)) & set(unless) else defaults | given


class ProblemParams(Params):
    """The keys of both models. Each adds its own `physics`, `materials` and `source`."""

    located = ("library",)
    _library: Library | None = PrivateAttr(None)
    _mixtures: dict[str, Mixture] = PrivateAttr({})

    geometry: list[Body] = Field(min_length=1, description="the bodies; the first is the world")
    boundary: Annotated[list[Face] | str, BeforeValidator(_to_faces)] = Field(
        "vacuum", description="`vacuum`, `reflecting`, or a list of the world's reflecting faces"
    )
    tallies: Annotated[dict[VariableName, TallySpec], Sorted] = Field(
        {}, description="the tallies, by name"
    )
    library: Text | None = Field(
        None,
        description="for neutrons, the `cross_sections.xml` of a library in OpenMC's HDF5 format; "
        "by default the one that the environment variable `OPENMC_CROSS_SECTIONS` names",
    )
    photons: bool = Field(
        False, description="for neutrons, whether the photons that they make are followed"
    )
    max_steps: Count = Field(
        10**7,
        description="the most flights in one history; a longer history stops the run with an error",
    )

    @property
    def mirrors(self) -> list[str]:
        if isinstance(self.boundary, list):
            return list(self.boundary)
        return self.geometry[0].faces if self.boundary == "reflecting" else []

    @property
    def groups(self: Any) -> int | None:
        return count_groups(self.materials) if self.physics == "multigroup" else None

    @property
    def coupled(self: Any) -> bool:
        """Whether charged particles are followed."""
        return bool(self.physics == "coupled")

    @property
    def neutrons(self: Any) -> bool:
        return bool(self.physics == "neutron")

    @property
    def kinds(self) -> set[int]:
        """The kinds of particle that this physics can follow."""
        if self.neutrons:
            return set(r.NEUTRAL) if self.photons else {r.NEUTRON}
        return set(range(len(r.COUPLED_KINDS))) if self.coupled else {r.PHOTON}

    @property
    def used(self) -> set[str]:
        """The names of the materials that fill at least one body."""
        bodies = [body for _, body in walk(self.geometry)]
        return {name for body in bodies for name in body.materials or [str(body.material)]}

    @property
    def matter(self: Any) -> Mapping[str, Any]:
        """The materials by name. For neutrons, these are the `Mixture`s of the used materials."""
        return dict(self._mixtures if self.neutrons else self.materials)

    @property
    def rates(self) -> list[Rate]:
        return list(dict.fromkeys(tally.rate for tally in self.tallies.values() if tally.rate))

    def ignored(self) -> tuple[str, ...]:
        return () if self.neutrons else ("library", "photons")

    def state(self) -> str:
        data = self.outside_data()
        return digest(data.digests) if data else ""

    def outside_data(self) -> OutsideData | None:
        if not self._library:
            return None
        files = sorted({file for mixture in self._mixtures.values() for file in mixture.files})
        folder = self._library.index.resolve().parent.name
        description = f"The nuclear data library '{folder}', in OpenMC's HDF5 format"
        digests = {file.name: lasting_digest(file.path) for file in files}
        return OutsideData(self.library, f"${VARIABLE}", description, digests)

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """In the canonical settings, a library is identified by its contents and not its path."""
        found = super().settings(canonical)
        # Neutrons are the default particle here, so a photon source must say what it is.
        if self.neutrons and "source" in found:
            found["source"] = each_with(found["source"], {"particle": "photon"}, ("particle",))
        return found | {"library": self.state()} if canonical and self.neutrons else found

    def tables(
        self: Any, options: tuple[bool, bool, bool] = (False, True, True), top_energy: float = 0.0
    ) -> r.Physics:
        """The kernel's cross-section tables.

        `options` are passed to `photon_physics`, and `top_energy` is the source's highest energy.
        """
        if self.groups is not None:
            return group_physics(self.materials, self.groups)
        matter = [self.matter.get(name) for name in self.materials]
        if not self.neutrons:
            return photon_physics(matter, *options, max(top_energy, HIGHEST_ENERGY))
        photons = photon_physics(matter, *options, HIGHEST_PHOTON) if self.photons else None
        return neutron_physics(matter, photons, self.rates)

    @property
    def fixed_source(self) -> Any:
        """The sources by which the tallies are normalised, or None for a criticality problem."""
        return None

    @property
    def cascades(self) -> bool:
        """Whether a history is a whole decay."""
        return False

    def laid_out(self: Any) -> Geometry:
        """Build the `Geometry` from the bodies and the densities of the materials."""
        in_grams, densities = self.groups is None, dict.fromkeys(self.materials, 1.0)
        if in_grams:
            densities |= {name: each.composition.density for name, each in self.matter.items()}
        return Geometry(self.geometry, densities, in_grams)

    def check_problem(self, materials: Mapping[str, Any], sources: Any, context: Context) -> None:
        groups = self.groups
        if VOID in materials:
            raise StudyError("is the name of empty space; choose another", "materials", VOID)
        with within("geometry"):
            check_bodies(self.geometry, materials)
        for key, source in each_source(sources):
            with within(*key):
                source.check_physics(groups, self.kinds)
        if self.neutrons:
            self._find_nuclides(materials, context)
        if groups and any(tally.time_bins for tally in self.tallies.values()):
            check_speeds(materials)
        faces = self.geometry[0].faces
        named: list[tuple[str, KeyPath]] = [(face, ("boundary",)) for face in self.mirrors]
        named += [(t.face, ("tallies", name, "face")) for name, t in self.tallies.items() if t.face]
        for face, path in named:
            if face not in faces:
                raise StudyError(
                    f"the world has no face `{face}`; it has {', '.join(faces)}", *path
                )
        for name, tally in self.tallies.items():
            if tally.score == "point_flux" and self.mirrors:
                raise StudyError(
                    "a point detector cannot see through a reflecting boundary", "tallies", name
                )

    def _find_nuclides(self, materials: Mapping[str, NeutronMaterial], context: Context) -> None:
        with within("library"):
            self._library = find_library(self.library, context.base)
        for name, material in materials.items():
            if name in self.used:
                with within("materials", name):
                    self._mixtures[name] = Mixture.of(material, self._library)

    def check_endless_source(self, axes: list[str]) -> None:
        """Refuse a tally that depends on an axis along which the source is infinite.

        Such a source is sampled at a single coordinate on that axis, which is right only for
        tallies that do not depend on it.
        """
        for name, tally in self.tallies.items():
            for axis in axes:
                if tally.at or (tally.mesh and axis in tally.mesh.straight + tally.mesh.curved):
                    message = (
                        f"depends on {axis}, along which the source is infinite; use finite bodies"
                    )
                    raise StudyError(message, "params", "tallies", name)


def count_groups(materials: Mapping[str, GroupMaterial]) -> int:
    groups = next((material.groups for material in materials.values()), 1)
    for name, material in materials.items():
        if material.groups != groups:
            raise StudyError(
                f"has {material.groups} groups, but another material has {groups}; all must have "
                "the same number",
                "materials",
                name,
            )
    return groups
