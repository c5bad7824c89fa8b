"""Geometry splitting with flat or spherical layers of importance, laid out automatically."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError
from mcpipe.fields import Count, Number, Spec, fold
from mcpipe.generators.base import Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.attenuation import Attenuation
from mcpipe.transport.kernel.importance import BOUND, ENTERED, IMPORTANCE
from mcpipe.transport.random_numbers import RandomNumbers
from mcpipe.transport.source import Emitters
from mcpipe.transport.survey import Survey
from mcpipe.transport.tracker import Tracker
from mcpipe.transport.vectors import Direction, axes_about, unit

_MOST_LAYERS = 300
_PILOTS, _PILOT_HISTORIES = 12, 1000
_COST_HISTORIES = 300
# Angles in radians from the layers' direction, at which rays are traced to miss a duct.
_BESIDE = (0.02, 0.2)
_ENOUGH = 30  # particles that must enter a layer before a pilot run can set its importance


class Layers(Spec):
    """Layers of rising importance, in which particles are split.

    They are planes or spheres, and reach from the source to where a ray from it leaves the world.
    """

    direction: Direction | None = Field(
        None,
        description="a vector from the source towards the tallies; with `radial`, by default the "
        "axis with the greatest optical depth",
    )
    radial: bool = Field(
        False, description="whether the layers are spheres about the source, in place of planes"
    )
    depth: Number | None = Field(
        None, gt=0, description="the distance in cm from the source at which the layers end"
    )
    count: Count | None = Field(
        None,
        le=_MOST_LAYERS,
        description="the number of layers; by default one for each mean free path",
    )
    ratio: Number | None = Field(
        None,
        gt=1,
        le=100,
        description="the ratio of each layer's importance to the last; by default pilot runs "
        "choose it so that about equally many particles reach each layer",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Layers):
            return value
        return {"radial": True} if fold(value) == "radial" else {"direction": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.direction or self.radial):
            raise StudyError("is missing; add it, or `radial: true`", "direction")
        return self


class _Profile(NamedTuple):
    lengths: np.ndarray  # distances along a ray
    depths: np.ndarray  # the optical depth at each distance


def lay_out(tracker: Tracker, layers: Layers, survey: Survey) -> None:
    """Give the tracker layers of equal optical depth for the more penetrating particles."""
    centre, end = survey.emitters.strongest.centre, layers.depth or math.inf
    rays = [unit(layers.direction)] if layers.direction else [*np.eye(3), *-np.eye(3)]
    profiles = [_typical_profile(survey.attenuation, centre, ray, end) for ray in rays]
    bounded = [profile for profile in profiles if profile.lengths[-1] < math.inf]
    if not bounded:
        raise StudyError(
            "is missing; the world has no end in that direction, so say how far the layers reach, "
            "in cm",
            "depth",
        )
    lengths, depths = max(bounded, key=lambda profile: profile.depths[-1])
    if depths[-1] == 0:
        raise StudyError("meets no material on its way from the source", "direction")
    count = layers.count or min(math.ceil(depths[-1]), _MOST_LAYERS)
    bounds = np.interp(np.linspace(0, depths[-1], count + 1)[1:-1], depths, lengths)
    if not layers.radial:
        bounds += rays[0] @ centre
    table = np.zeros((3, count + 1))
    table[BOUND] = [-math.inf, *bounds, math.inf]
    table[IMPORTANCE] = np.exp(np.minimum(math.log(layers.ratio or 1) * np.arange(count + 1), 600))
    tracker.world = tracker.world._replace(layers=table)
    tracker.switch_on_extras()
    tracker.run.splitting, tracker.run.layers_radial = True, layers.radial
    tracker.run.layer_vector = centre if layers.radial else rays[0]


def _typical_profile(
    attenuation: Attenuation, origin: np.ndarray, direction: np.ndarray, end: float
) -> _Profile:
    """The optical depth along the direction, or beside it if the direction follows a duct."""
    profile = _profile(attenuation, origin, direction, end)
    across, up, _ = axes_about(direction)
    for angle in _BESIDE:
        rays = [
            direction * math.cos(angle) + a * math.sin(angle)
            for a in (across + up, across - up, up - across, -across - up) / np.sqrt(2)
        ]
        beside = [_profile(attenuation, origin, ray, end) for ray in rays]
        thinnest = min(beside, key=lambda each: each.depths[-1])
        if thinnest.depths[-1] > 2 * profile.depths[-1] and thinnest.lengths[-1] < math.inf:
            profile = _Profile(thinnest.lengths * math.cos(angle), thinnest.depths)
    return profile


def _profile(
    attenuation: Attenuation, origin: np.ndarray, direction: np.ndarray, end: float
) -> _Profile:
    found = attenuation.geometry.trace(origin[None], direction[None])
    found = found[found["start"] < end]
    entry = found["start"][0] if len(found) else 0.0
    lengths = np.append(entry, np.minimum(found["stop"], end))
    depths = np.cumsum(attenuation.of(found) * np.minimum(np.diff(lengths), 1e300))
    return _Profile(lengths, np.append(0, depths))


def gain_of_layers(tracker: Tracker, survey: Survey) -> float:
    """An upper bound on the factor by which the layers raise any tally's figure of merit.

    Where the importance is I, scores are I times smaller and I times as many. That gain is divided
    by the rise in the cost of a history, which two short runs measure in flights.
    """
    table, run, best = tracker.world.layers, tracker.run, 1.0
    for low, high in survey.tallied.values():
        corners = np.array(list(product(*zip(low, high, strict=True))))
        places = corners @ run.layer_vector
        if run.layers_radial:
            places = np.linalg.norm(corners - run.layer_vector, axis=1)
        best = max(best, table[IMPORTANCE, np.searchsorted(table[BOUND], places.max()) - 1])
    importances, flights = table[IMPORTANCE].copy(), []
    for trial in (1, importances):
        table[IMPORTANCE], stream = trial, Sfc64().stream(Seed(0))
        blocks = tracker.follow(
            survey.emitters.sample(stream, _COST_HISTORIES), RandomNumbers(stream)
        )
        flights.append(1 + sum(tracker.totals.steps_in_all for _ in blocks))
    return best * flights[0] / flights[1]


def level_population(tracker: Tracker, emitters: Emitters, stream: Stream) -> None:
    """Tune the importances so that about equally many particles reach each layer.

    A layer's importance is the inverse of the weight that reaches it. Each pilot run sets the
    layers that enough particles reached, and extrapolates their trend to deeper ones.
    """
    table, numbers = tracker.world.layers, RandomNumbers(stream)
    count, complete = table.shape[1] - 1, 0
    if count == 1:
        return
    for _ in range(_PILOTS):
        table[ENTERED] = 0
        list(tracker.follow(emitters.sample(stream, _PILOT_HISTORIES), numbers))
        entered = table[ENTERED, 1:count]
        particles = entered * table[IMPORTANCE, : count - 1]
        measured = int(np.argmin(np.append(particles >= _ENOUGH, False)))
        weights = np.append(_PILOT_HISTORIES, entered[:measured])
        steps = np.log(weights[:-1] / weights[1:]).clip(0, math.log(8))
        trend = steps[-4:].mean() if measured else math.log(2)
        # Extrapolate only to about twice the measured depth, since a wrong trend could multiply
        # particles without bound.
        guessed = trend * (np.arange(count - measured) < measured + 4)
        table[IMPORTANCE, 1:] = np.exp(np.minimum(np.cumsum(np.append(steps, guessed)), 600))
        if measured == count - 1:
            complete += 1
        if complete == 2:
            break
