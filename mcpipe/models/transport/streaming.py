"""Detecting that a run has undersampled a streaming path, and by how much a tally may be off.

Each path is probed separately, with source particles that are aimed along it. The probe gives the
path's contribution to each tally, and the number of the run's own histories that can be expected to
have scored through it.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from mcpipe.diagnostics.finding import Finding, Risk
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.base import Results
from mcpipe.statistics.tally import Counts, Hits, Scores
from mcpipe.transport.apertures import aim_for
from mcpipe.transport.arrays import ratio
from mcpipe.transport.kernel import records as r
from mcpipe.transport.random_numbers import RandomNumbers
from mcpipe.transport.streaming import Path
from mcpipe.transport.survey import Survey
from mcpipe.transport.tracker import Tracker
from mcpipe.transport.windows.biased_source import BiasedSource

_HISTORIES = 4000  # in the probe of each path
# A path is not probed if this many of the run's histories are expected to head along it.
_WELL_SAMPLED = 10_000
_FEWEST_SCORES = 10  # the fewest scores through a path that the run's error bar can account for
# A path that adds this share of a tally is reported even if the error bar is wider.
_LARGE_SHARE = 0.1
_WIDER = (1, 4)  # multiples of a path's opening; the second includes rays that cut its edges


def streaming_risks(
    survey: Survey, tracker: Tracker, biased: BiasedSource | None, results: Results
) -> Iterator[Risk]:
    """Yield at most one risk for each tally, which sums all paths and names the strongest."""
    missed: dict[str, list[tuple[np.ndarray, Path]]] = {}
    for source, paths in enumerate(survey.paths):
        for path in paths:
            tries = [_missed(survey, tracker, biased, results, source, path, w) for w in _WIDER]
            for name in {name for each in tries for name in each}:
                shift = np.max([each[name] for each in tries if name in each], axis=0)
                missed.setdefault(name, []).append((shift, path))
    for name, found in sorted(missed.items()):
        total = np.sum([shift for shift, _ in found], axis=0)
        _, path = max(found, key=lambda each: each[0].sum())
        finding = Finding.of(
            "streaming",
            name,
            value=total.max(),
            depth=path.depth,
            beside=path.depth_beside,
            place=_place(survey, path),
        )
        mean, error = results.means[name], results.errors[name]
        if _matters_whatever_the_error(total, mean, error):
            yield Risk(finding)
        else:
            yield Risk.of(finding, total.reshape(mean.shape))


def _matters_whatever_the_error(added: np.ndarray, mean: np.ndarray, error: np.ndarray) -> bool:
    """Whether a path must be reported however it compares with the standard error.

    It must if nothing has scored, or if the error is large because one history took the path. Such
    a history raises the mean and the error by the same amount, so the mean less the error estimates
    the tally without it.
    """
    if not np.any(error):
        return True
    return mean.size == 1 and bool(added.item() > _LARGE_SHARE * (mean - error).item())


def _place(survey: Survey, path: Path) -> str:
    geometry, centre = survey.geometry, path.opening.centre
    point = ", ".join(f"{round(x, 1) + 0:g}" for x in centre)
    cell = geometry.owner(centre[:, None])[0]
    body = f"through '{geometry.bodies[geometry.body_of[cell]].name}' " if cell >= 0 else ""
    return f"{body}at ({point})"


def _missed(
    survey: Survey,
    tracker: Tracker,
    biased: BiasedSource | None,
    results: Results,
    source: int,
    path: Path,
    wider: float,
) -> dict[str, np.ndarray]:
    """The path's contribution to each tally's flattened bins, where the run undersamples it."""
    emitters, stream = survey.emitters, Sfc64().stream(Seed(0))
    aim, opening = aim_for(emitters.all[source]), path.opening.widened(wider)
    assert aim, "only a source that can be aimed has paths"
    particles = emitters.all[source].sample(stream, _HISTORIES)
    aim.aim(particles, opening, stream)
    # The chance that one of the run's histories goes that way, and its weight if it does.
    chances = ratio(aim.true_density(particles), aim.density(particles, opening))
    chances *= emitters.yields[source] / emitters.scale
    weights = 1.0 * (chances > 0)
    if biased:
        weights *= biased.all[source].weights_for_aim(particles) * biased.weights[source]
    chance = ratio(chances, weights).sum() / max(np.count_nonzero(weights), 1)
    aimed_in_run = chance * results.histories.sum()
    if not 0 < aimed_in_run < _WELL_SAMPLED:
        return {}
    particles[r.WEIGHT], particles[r.BEAM_INDEX] = weights, source
    found = {}
    for name, (sums, squares) in _sums(survey, tracker, particles, stream).items():
        scores = ratio(sums**2, squares)
        # A single lucky history in this short probe is no evidence of a path.
        rare = (scores >= 3) & (scores * aimed_in_run / _HISTORIES < _FEWEST_SCORES)
        if rare.any() and name in results.means:
            found[name] = rare * sums / _HISTORIES * chance
    return found


def _sums(
    survey: Survey, tracker: Tracker, particles: np.ndarray, stream: Stream
) -> dict[str, np.ndarray]:
    """The sums of the histories' scores and of their squares, in each tally's flattened bins."""
    sums = {name: np.zeros((2, tally.declared.size)) for name, tally in survey.tallies.items()}
    with tracker.probing(), suppress(SimulationError):
        for _, scores in tracker.follow(particles, RandomNumbers(stream)):
            for name, own in sums.items():
                own += _moments(scores[name], own.shape[1])
    return sums


def _moments(scores: Scores, bins: int) -> list[np.ndarray]:
    if isinstance(scores, Counts):
        return [scores.counts * scores.score**power for power in (1, 2)]
    if isinstance(scores, Hits):
        return [np.bincount(scores.bins, scores.scores**power, bins) for power in (1, 2)]
    return [np.sum(np.asarray(scores, float) ** power, keepdims=True) for power in (1, 2)]
