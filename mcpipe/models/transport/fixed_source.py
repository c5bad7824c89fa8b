"""Transport from a given source."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from mcpipe.blocks import block_lengths
from mcpipe.errors import StudyError, within
from mcpipe.fields import Folded, Number, Sorted, Spec, validate
from mcpipe.generators.base import Generator, Stream
from mcpipe.models.base import Learned, Model, Results
from mcpipe.models.transport.engine import LOST, Engine, Numbers
from mcpipe.models.transport.geometry import Geometry
from mcpipe.models.transport.kernel import records as r
from mcpipe.models.transport.kernel.importance import IMPORTANCE
from mcpipe.models.transport.layers import Layers, lay_out, level_population
from mcpipe.models.transport.multigroup import GroupMaterial, group_physics
from mcpipe.models.transport.photon import PhotonMaterial, photon_physics
from mcpipe.models.transport.problem import UNITS, ProblemParams, count_groups
from mcpipe.models.transport.source import Emitter, Source
from mcpipe.models.transport.tallies import BLOCK
from mcpipe.statistics.tally import Block, Findings, Mean


class Biasing(Spec):
    """Each leaves the means as they are. A body's `importance` is a third way."""

    implicit_capture: bool = Field(
        False, description="capture lowers the weight instead of killing"
    )
    weight_cutoff: Number = Field(0.25, gt=0, le=0.5, description="below which roulette is played")
    layers: Layers | None = Field(None, description="automatic splitting along a direction")


class TransportParams(ProblemParams):
    physics: Annotated[Literal["photon", "multigroup"], Folded] = Field(description="the particles")
    materials: Annotated[dict[str, PhotonMaterial | GroupMaterial], Sorted] = Field(
        {}, description="by name, of the kind that the physics takes"
    )
    source: Source = Field(Source(), description="where particles start")
    biasing: Biasing = Field(Biasing(), description="variance reduction")
    free_electrons: bool = Field(
        False, description="photons: pure Klein-Nishina, in angle and rate"
    )
    rayleigh: bool = Field(True, description="photons: whether there is coherent scattering")
    fluorescence: bool = Field(True, description="photons: whether K lines are emitted")

    @field_validator("materials", mode="before")
    @classmethod
    def _read_materials(cls, value: Any, info: ValidationInfo) -> Any:
        kind: Any = PhotonMaterial if info.data.get("physics") == "photon" else GroupMaterial
        return validate(dict[str, kind], value) if "physics" in info.data else {}

    @property
    def groups(self) -> int | None:
        materials: Any = self.materials
        return None if self.physics == "photon" else count_groups(materials)

    @property
    def trains(self) -> bool:
        return self.biasing.layers is not None and not self.biasing.layers.ratio

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_problem(self.materials)
        with within("source"):
            self.source.check_physics(self.groups)
        if not self.tallies:
            raise StudyError("is missing; add at least one", "tallies")
        uneven = len({body.importance for body in self.geometry}) > 1
        for name, tally in self.tallies.items():
            if tally.score == "pulse_height" and (
                self.biasing.implicit_capture or self.biasing.layers or uneven
            ):
                raise StudyError(
                    "cannot be scored with biasing: a pulse is the sum of one whole, unweighted "
                    "history, which weights and split particles do not represent",
                    "tallies",
                    name,
                )
            if (
                tally.at
                and not tally.radius
                and not self.source.body
                and not self.source.radius
                and tally.at == (self.source.position or (0, 0, 0))
            ):
                raise StudyError(
                    "is on the source, where the flux is infinite", "tallies", name, "at"
                )
        return self


class Transport(Model):
    """Photons or multigroup particles from a source, through bodies in three dimensions."""

    Params = TransportParams
    units = UNITS
    trial_histories = 16

    def __init__(self, params: TransportParams, generator: Generator) -> None:
        super().__init__(params, generator)
        materials: Any = list(params.materials.values())
        if (groups := params.groups) is None:
            physics = photon_physics(
                materials, params.free_electrons, params.rayleigh, params.fluorescence
            )
            densities = [material.composition[1] for material in materials]
        else:
            physics, densities = group_physics(materials, groups), [1.0] * len(materials)
        self._engine = engine = Engine(
            params, dict(zip(params.materials, densities, strict=True)), physics, groups
        )
        self.tallies = engine.tallies
        with within("params", "source"):
            self._emitter = emitter = Emitter(params.source, engine.geometry)
            _check_inside(params, engine.geometry, emitter)
        params.check_endless_source(emitter.endless)
        run, biasing = engine.run, params.biasing
        run.source_law, run.cone_axis, run.cone_cosine = (
            params.source.law,
            emitter.axis,
            emitter.cosine,
        )
        run.source_outside = emitter.may_start_outside
        run.bound_electrons = not params.free_electrons
        run.implicit_capture, run.weight_cutoff = biasing.implicit_capture, biasing.weight_cutoff
        if biasing.layers:
            with within("params", "biasing", "layers"):
                lay_out(engine, biasing.layers, emitter)

    def train(self, stream: Stream) -> Learned:
        if not self.params.trains:
            return {}
        level_population(self._engine, self._emitter, stream)
        return {"importance": self._engine.world.layers[IMPORTANCE].copy()}

    def adopt(self, learned: Learned) -> None:
        self._engine.world.layers[IMPORTANCE] = learned["importance"]

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        numbers = Numbers(stream)
        for m in block_lengths(n, BLOCK):
            for count, scores in self._engine.follow(self._emitter.sample(stream, m), numbers):
                yield Block(count, scores | {LOST: Mean(self._engine.run.lost / count)})

    def review(self, results: Results) -> Findings:
        found = self._engine.review(results, self._emitter.sample, self._emitter.centre)
        source, emitter = self.params.source, self._emitter
        for name, tally in self.params.tallies.items():
            if tally.at and source.law == r.UNCHANGED:
                offset = tally.at - emitter.centre
                aside = np.linalg.norm(offset - emitter.axis * (offset @ emitter.axis))
                if source.body or (
                    aside <= (source.radius or 1e-12) and offset @ emitter.axis >= 0
                ):
                    found.against[name] = (
                        "it may lie in the beam, but counts only scattered particles; move it "
                        "aside, or give the source a `half_angle`"
                    )
        return found


def _check_inside(params: TransportParams, geometry: Geometry, emitter: Emitter) -> None:
    low, high = geometry.box(0)
    outside = ((emitter.centre < low - 1e-9) | (emitter.centre > high + 1e-9)).any()
    if outside and params.mirrors == params.geometry[0].faces:
        raise StudyError("lies outside a world that reflects on every side", "position")
