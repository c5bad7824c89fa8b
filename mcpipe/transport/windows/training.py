"""Making the windows and the biased source as arrays that a case stores, and loading them again."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.transport.kernel import records as r
from mcpipe.transport.survey import Survey
from mcpipe.transport.tracker import Tracker
from mcpipe.transport.windows.aiming import seen_from, spheres_round
from mcpipe.transport.windows.biased_source import (
    BiasedEmitter,
    BiasedSource,
    Importance,
    apertures_for,
)
from mcpipe.transport.windows.groups import group_of_rows, window_groups
from mcpipe.transport.windows.importance import ImportanceSolver
from mcpipe.transport.windows.maps import Map
from mcpipe.transport.windows.spec import Windows

_STEP = 0.01  # the logarithms are stored as whole multiples of this
# Behind a thick shield, a history should split into several at once, since few will get through.
# This is the most by which the windows are lowered for that, for single tallies and for a mesh.
_LOWERED, _LOWERED_FOR_A_MESH = math.log(5), math.log(30)
_THICK = math.log(1e6)  # the range of the importance from which they are lowered in full
_HEAVIEST = 100  # target weight; a rare survivor of more roulette could spoil a tally
_CENTRES = ("windows_x", "windows_y", "windows_z")


def make_windows(
    spec: Windows, survey: Survey, reflecting: int, stream: Stream
) -> dict[str, np.ndarray]:
    """Train the windows and the source's bias. The result is empty if no tally can score."""
    solver = ImportanceSolver(spec, survey, reflecting, stream)
    if not (importance := solver.solve()):
        return {}
    spheres = spheres_round([box for _, box in solver.tallied], survey.extent)
    learned = _source_bias(survey, spheres, partial(solver.of_particles, importance), stream)
    mean = np.average(learned["source_importances"], weights=survey.emitters.yields) or 1.0
    thickness = min(-math.log(mean) / _THICK, 1)  # the greatest importance is 1
    lowered = thickness * (_LOWERED_FOR_A_MESH if solver.has_mesh else _LOWERED)
    targets = np.clip(math.log(mean) - lowered - importance.logs, -300, math.log(_HEAVIEST))
    learned["windows"] = np.round(targets / _STEP).astype(np.int16)
    learned["windows_spheres"], learned["windows_energies"] = spheres, solver.groups.energies
    return learned | dict(zip(_CENTRES, importance.centres, strict=True))


def _source_bias(
    survey: Survey, spheres: np.ndarray, importance: Importance, stream: Stream
) -> dict[str, np.ndarray]:
    learned: dict[str, np.ndarray] = {}
    means = []
    for i, (emitter, paths) in enumerate(zip(survey.emitters.all, survey.paths, strict=True)):
        untrained = BiasedEmitter(emitter, {"apertures": apertures_for(emitter, paths, spheres)})
        bias, mean = untrained.learn(importance, stream)
        learned |= {f"source_{i}_{name}": values for name, values in bias.items()}
        means.append(mean)
    return learned | {"source_importances": np.array(means)}


def target_weights(learned: Mapping[str, np.ndarray]) -> Map:
    return Map([np.array(learned[name], float) for name in _CENTRES], learned["windows"] * _STEP)


def adopt_windows(
    learned: Mapping[str, np.ndarray], survey: Survey, tracker: Tracker
) -> BiasedSource:
    """Give stored windows to the tracker, and return the biased source.

    The results are unbiased for any windows, so the same ones serve every draw of uncertain inputs.
    """
    targets, physics = target_weights(learned), survey.physics
    rows = group_of_rows(physics, learned["windows_energies"])
    count = len(learned["windows_energies"]) if physics.photons else len(rows)
    spheres = np.array(learned["windows_spheres"])
    aims = seen_from(targets.centres, spheres, survey.attenuation.with_secondaries())
    groups = window_groups(count)
    at_spheres = np.exp(np.column_stack([targets.at(spheres[:, :3], g) for g in np.unique(groups)]))
    windows = r.Windows(targets.mesh, targets.logs, groups[rows], spheres, at_spheres, aims)
    tracker.world, tracker.run.windows = tracker.world._replace(windows=windows), True
    tracker.switch_on_extras()
    biases = []
    for i in range(len(survey.emitters.all)):
        prefix = f"source_{i}_"
        biases.append(
            {k.removeprefix(prefix): v for k, v in learned.items() if k.startswith(prefix)}
        )
    return BiasedSource(survey.emitters, biases, learned["source_importances"])
