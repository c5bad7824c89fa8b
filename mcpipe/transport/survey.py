"""What is known of a fixed-source problem without a run: its extent and its streaming paths."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from mcpipe.transport.attenuation import Attenuation
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r
from mcpipe.transport.scoring.places import box_of, extent, finite_box
from mcpipe.transport.scoring.tally import TransportTally
from mcpipe.transport.source import Emitters
from mcpipe.transport.streaming import Path, streaming_paths

_MOST_TALLIES = 20  # the most tallies that are searched for streaming paths


class Survey:
    def __init__(
        self,
        geometry: Geometry,
        physics: r.Physics,
        emitters: Emitters,
        tallies: Mapping[str, TransportTally],
        mirrors: Sequence[str],
    ) -> None:
        self.geometry, self.physics = geometry, physics
        self.emitters, self.tallies, self.mirrors = emitters, tallies, mirrors

    @cached_property
    def attenuation(self) -> Attenuation:
        return Attenuation(self.geometry, self.physics, self.emitters)

    @cached_property
    def sources(self) -> list[Box]:
        return [
            (e.region.low, e.region.high) if e.region else (e.centre, e.centre)
            for e in self.emitters.all
        ]

    @cached_property
    def extent(self) -> Box:
        boxes = [*self.sources, *(box_of(tally, self.geometry) for tally in self.tallies.values())]
        return extent(self.geometry, [corner for box in boxes for corner in box])

    @cached_property
    def tallied(self) -> dict[str, Box]:
        """A finite bounding box for each tally that scores anywhere."""
        boxes = {
            k: finite_box(tally, self.geometry, self.extent) for k, tally in self.tallies.items()
        }
        return {name: box for name, box in boxes.items() if (box[0] <= box[1]).all()}

    @cached_property
    def paths(self) -> list[list[Path]]:
        """The streaming paths of each source."""
        distinct = list({np.array(box).tobytes(): box for box in self.tallied.values()}.values())
        return [
            streaming_paths(self.attenuation, emitter, distinct[:_MOST_TALLIES])
            for emitter in self.emitters.all
        ]
