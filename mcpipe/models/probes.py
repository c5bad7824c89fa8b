"""Probes: extra evaluations of a model's function after a run, to look for what the run missed.

There are two kinds. `hidden_step` looks for a step that a stratified design resolves badly, and
`find_unsampled` for a region with extreme scores that no history reached. Probes have a fixed seed.
They decide only whether an error bar can be trusted, and never change a result.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcpipe.designs.peak_search import most_search_evaluations, search_peaks
from mcpipe.designs.steps import FEWEST_EVALUATIONS, Function, find_steps, most_step_evaluations
from mcpipe.diagnostics.finding import Finding
from mcpipe.generators.base import EPSILON
from mcpipe.models.base import Results

# Gives the function's absolute value, and the run's sampling density, at points of the unit cube.
MagnitudeAndDensity = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]

PROBES = 2  # for each tally: one for a step, and one for a region that was not sampled
_FULL = 2**17  # the most evaluations of one probe; it gets fewer in many dimensions
_FEWEST = 2**10  # with fewer evaluations, a probe learns nothing
# where evaluations are costly, probes may add this share of the run's histories
_SHARE_OF_RUN = 0.2
_MOST = 2**15  # the cap on that share, since the merge has only one core
# A method that relies on probes may spend as many evaluations on them as on its run, up to this.
_WHEN_RELIED_ON = 2**13
_STRETCH = 14.0  # the second search spreads its points evenly over 6 decades towards each end
_FEW_HITS = 15  # a step is well sampled if more points than this are expected in its sliver
_RARE_HITS = 5  # a run is taken to have sampled a dip in which more points than this are expected


def probe_size(
    histories: int, allowed: int | None, dimensions: int, probes: int, costly: bool, needed: bool
) -> int:
    """The evaluations that each of `probes` probes may make; 0 if too few to learn anything.

    `allowed` is the study's key `probes`. `costly` says whether an evaluation may be slow, as the
    user's code may be, and `needed` whether the method relies on probes. The result depends on no
    measured time, so that the same seed always gives the same verdict.
    """
    budget = math.inf
    if allowed is not None:
        budget = allowed
    elif costly:
        budget = min(_SHARE_OF_RUN * histories, _MOST)
        if needed:
            budget = max(budget, min(histories, max(_WHEN_RELIED_ON, probes * _FEWEST)))
    size = int(min(budget / probes, _FULL, max(2**23 // dimensions, 4 * _FEWEST)))
    return size if size >= _FEWEST else 0


def most_evaluations(size: int, dimensions: int, with_steps: bool) -> int:
    """The most evaluations that one tally's probes make. A small probe may exceed its `size`."""
    unsampled = 2 * most_search_evaluations(size // 2)
    if not with_steps:
        return unsampled
    counts = range(1, min(dimensions, size // FEWEST_EVALUATIONS) + 1)
    each = [_evaluations_per_axis(size, axes) for axes in (*counts, dimensions)]
    return unsampled + max(
        min(size // n, dimensions) * most_step_evaluations(dimensions, n) for n in each
    )


def _evaluations_per_axis(size: int, axes: int) -> int:
    return min(max(size // max(axes, 1), FEWEST_EVALUATIONS), 2**14)


def not_probed(probes: int, needed_by: Collection[str]) -> list[Finding]:
    """The findings for a budget too small to probe: a doubt for each tally that needs probes."""
    doubts = [Finding.of("probe_needed", name, limit=probes * _FEWEST) for name in needed_by]
    return doubts or [Finding.of("not_probed", limit=probes * _FEWEST)]


@dataclass(frozen=True)
class Unsampled:
    """The effect of regions whose scores are larger, or smaller, than any that the run had."""

    weight: float = 0.0  # what they add to the mean absolute score; negative for a dip
    # the point of the cube that contributes most, if the weight matters
    place: np.ndarray | None = None
    light: bool = False  # whether the scores are shown to have a light tail
    variance: float = 0.0  # a lower bound on what they add to the variance of a history


def find_unsampled(
    magnitude_and_density: MagnitudeAndDensity,
    dimensions: int,
    results: Results,
    tally: str,
    size: int,
) -> Unsampled:
    """Search for regions that the run did not sample, and estimate their effect on a tally.

    One search is uniform in the cube. The other favours its faces, where infinite ranges map to.
    """
    largest, error = results.largest[tally], float(results.errors[tally])
    n, top = int(results.histories.sum()), float(largest[0])
    rank = min(20, int(np.count_nonzero(largest)))
    unit = top or 1.0
    # The shift that is tolerated. The floor allows for rounding under a zero-variance proposal.
    allowed = max(error, 1e-9 * abs(float(results.means[tally]))) / unit

    def objective(v: np.ndarray, stretched: bool) -> np.ndarray:
        u, jacobian = _stretched(v) if stretched else (v, 1.0)
        heights, density = magnitude_and_density(u)
        lows = np.where(np.isfinite(heights) & (density > 0), heights / unit / density, np.inf)
        heights = np.nan_to_num(heights / unit, posinf=0)
        scores = np.divide(heights, density, out=np.zeros(len(heights)), where=heights > 0)
        excess = np.nan_to_num(np.maximum(heights - density * (top > 0), 0)) * jacobian
        # The search seeks larger scores until it passes the run's largest, and then more weight.
        merit = np.where(excess > 0, 1 + excess**0.25, np.nan_to_num(scores).clip(max=1))
        far = np.nan_to_num(np.maximum(heights - 3 * density * (top > 0), 0)) * jacobian
        squares = np.where(excess > 0, excess * (scores - 1), 0)
        known = np.where(scores > largest[rank - 1] / unit, density * jacobian, 0)
        chances = np.broadcast_to(density * jacobian, lows.shape)
        return np.array([merit, excess, far, squares, known, chances, lows])

    rng = np.random.default_rng(0)
    found, lights, variance = Unsampled(), [], 0.0
    for stretched in (False, True):
        sums, heaviest, place = np.zeros(4), 0.0, None
        shells = []
        with np.errstate(all="ignore"):
            search = search_peaks(
                partial(objective, stretched=stretched), dimensions, size // 2, rng
            )
            for v, rows, volume in search:
                _, excess, _, _, _, chances, lows = rows
                shell = rows[1:5].sum(axis=1)  # of excess, far, squares and known
                sums += volume * shell
                shells.append((v, volume * chances, lows))
                if volume * shell[0] > heaviest:
                    heaviest, place = volume * shell[0], v[:, [excess.argmax()]]
        weight, far, squares, known = sums.tolist()
        variance = max(variance, squares * unit * unit)
        # Some weight always lies just beyond the largest score; what lies far beyond counts more.
        if not 0.7 * weight + 1.3 * far > allowed:
            points, chances, scores = map(np.hstack, zip(*shells, strict=True))
            weight, place = _hole(points, chances, scores, n, allowed)
        if abs(weight) * unit > abs(found.weight) and place is not None:
            found = Unsampled(weight * unit, _stretched(place)[0] if stretched else place)
        # the search agrees with the run on how often its top scores occur
        if rank / 4 < known * n < 4 * rank:
            lights.append(squares / n < 2 * allowed**2)
    light = bool(lights) and all(lights) and not found.weight
    return replace(found, light=light, variance=variance)


def _hole(
    points: np.ndarray, chances: np.ndarray, scores: np.ndarray, n: int, error: float
) -> tuple[float, np.ndarray | None]:
    """How far rare low scores shift the mean, and their place; (0, None) if within the error.

    A run keeps no record of its lowest scores. But if it had sampled these, its error would be
    larger.
    """
    order = np.argsort(scores)
    rare = np.searchsorted(np.cumsum(chances[order]), _RARE_HITS / n)
    # otherwise the points say little about the run's probabilities
    representative = 0.5 < chances.sum() < 2
    if not (representative and 0 < rare < len(order)):
        return 0.0, None
    level, low = scores[order[rare]], order[:rare]
    if not np.isfinite(level):
        return 0.0, None
    depths = level - scores[low]
    losses = chances[low] * depths
    if losses.sum() > error and math.sqrt(losses @ depths / n) > 1.5 * error:
        return -float(losses.sum()), points[:, [low[losses.argmax()]]]
    return 0.0, None


def _stretched(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map the cube onto itself so that points crowd at its faces. Also returns the Jacobian."""
    u = (1 / (1 + np.exp(_STRETCH * (1 - 2 * v)))).clip(EPSILON, 1 - EPSILON)
    return u, (2 * _STRETCH * u * (1 - u)).prod(axis=0)


def hidden_step(
    f: Function, divisions: np.ndarray, results: Results, tally: str, size: int
) -> tuple[int, float] | None:
    """The axis and position of a step that the error bar does not allow for, if there is one.

    In a design with equal `divisions` of each axis, only the points in the sliver between a step
    and the nearest division measure that step. If too few fall there, the batches agree with each
    other but not with the true value.
    """
    n, dimensions = int(results.histories.sum()), len(divisions)
    error, rng = n * float(results.errors[tally]), np.random.default_rng(0)
    axes = np.flatnonzero(divisions > 1)
    each = _evaluations_per_axis(size, len(axes))
    steps, biases, variances = [], [], []
    for axis in axes[: size // each].tolist():
        cells = int(divisions[axis])
        with np.errstate(all="ignore"):
            found = find_steps(f, dimensions, axis, error / 20, each, rng)
        for place, height in found:
            sliver = place * cells - round(place * cells)
            hits = abs(sliver) * n / cells
            if 1e-10 * n < hits < _FEW_HITS:
                steps.append((axis, place))
                # the bias if no point falls in the sliver
                biases.append(height * math.copysign(hits, sliver))
                variances.append(height**2 * hits * (1 - abs(sliver)))
    if error < min(2.5 * abs(sum(biases)), 0.75 * math.sqrt(sum(variances))):
        return steps[int(np.argmax(variances))]
    return None
