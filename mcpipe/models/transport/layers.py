"""Layers of importance along a direction, laid out and tuned automatically."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from mcpipe.errors import StudyError
from mcpipe.fields import Count, Number, Spec
from mcpipe.generators.base import Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.transport.engine import Engine, Numbers
from mcpipe.models.transport.kernel import records as r
from mcpipe.models.transport.kernel.importance import ENTERED, IMPORTANCE, PLANE
from mcpipe.models.transport.kernel.rays import intersect, locate
from mcpipe.models.transport.source import Direction, Emitter, unit

_MOST_LAYERS = 300
_PILOTS, _PILOT_HISTORIES = 12, 1000
_ENOUGH = 30  # particles into a layer, for a pilot to judge it by


class Layers(Spec):
    """Planes across a direction, from the source to where the ray along it leaves the world."""

    direction: Direction = Field(description="the way towards what matters")
    depth: Number | None = Field(None, gt=0, description="ends them this many cm from the source")
    count: Count | None = Field(
        None, le=_MOST_LAYERS, description="by default one for each mean free path"
    )
    ratio: Number | None = Field(
        None,
        gt=1,
        le=100,
        description="of importance between layers; by default pilot runs level the population",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Layers) else {"direction": value}


def lay_out(engine: Engine, layers: Layers, emitter: Emitter) -> None:
    """Planes at even steps of optical depth, for the source's more penetrating particles."""
    axis, world = unit(layers.direction), engine.world
    energies = emitter.sample(Sfc64().stream(Seed(0)), 200)[6]
    cells = (
        np.searchsorted(world.physics.energies, energies)
        if engine.run.photons
        else energies.astype(int)
    )
    totals = np.quantile(world.physics.sections[:, cells, r.TOTAL], 0.1, axis=1)
    ray = world.stack[1]
    ray.position, ray.direction = emitter.centre, axis
    intersect(world.sight, ray)
    lengths, depths = [max(world.sight[0].enter, 0.0)], [0.0]
    end = min(world.sight[0].leave, layers.depth or math.inf)
    if end == math.inf:
        raise StudyError("is missing; the world has no end in that direction", "depth")
    while lengths[-1] < end:
        body, stop = locate(world.sight, lengths[-1])
        depths.append(
            depths[-1] + totals[world.sight[body].material] * (min(stop, end) - lengths[-1])
        )
        lengths.append(min(stop, end))
    if depths[-1] == 0:
        raise StudyError("meets no material on its way from the source", "direction")
    count = layers.count or min(math.ceil(depths[-1]), _MOST_LAYERS)
    planes = np.interp(np.linspace(0, depths[-1], count + 1)[1:-1], depths, lengths)
    table = np.zeros((3, count + 1))
    table[PLANE] = [-math.inf, *(planes + axis @ emitter.centre), math.inf]
    table[IMPORTANCE] = np.exp(np.minimum(math.log(layers.ratio or 1) * np.arange(count + 1), 600))
    engine.world = world._replace(layers=table)
    engine.run.splitting, engine.run.layer_axis = True, axis


def level_population(engine: Engine, emitter: Emitter, stream: Stream) -> None:
    """Make a layer's importance the inverse of the weight that reaches it.

    Each pilot judges the layers that enough particles reached, and carries their trend on.
    """
    table, numbers = engine.world.layers, Numbers(stream)
    count, settled = table.shape[1] - 1, 0
    for _ in range(_PILOTS if count > 1 else 0):
        table[ENTERED] = 0
        list(engine.follow(emitter.sample(stream, _PILOT_HISTORIES), numbers))
        entered = table[ENTERED, 1:count]
        particles = entered * table[IMPORTANCE, : count - 1]
        judged = int(np.argmin(np.append(particles >= _ENOUGH, False)))
        weights = np.append(_PILOT_HISTORIES, entered[:judged])
        steps = np.log(weights[:-1] / weights[1:]).clip(0, math.log(8))
        trend = steps[-4:].mean() if judged else math.log(2)
        # Beyond twice what is known, a wrong trend could multiply particles without bound.
        guessed = trend * (np.arange(count - judged) < judged + 4)
        table[IMPORTANCE, 1:] = np.exp(np.minimum(np.cumsum(np.append(steps, guessed)), 600))
        if (settled := settled + (judged == count - 1)) == 2:
            break
