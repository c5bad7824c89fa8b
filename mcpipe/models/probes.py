"""Looking at a model's function where its run did not, to learn whether the error bar holds.

Probes have a fixed seed, and add nothing to a result.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcpipe.designs.peak_search import climb, most_in_climb
from mcpipe.designs.steps import FEWEST_EVALUATIONS, Function, find_steps, most_for_steps
from mcpipe.diagnostics.finding import Finding
from mcpipe.generators.base import EPSILON
from mcpipe.models.base import Results

# At points of the unit cube: the function's magnitude, and the density of the run's points.
Reach = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]

PROBES = 2  # of a tally: for a step, and for what the run did not reach
_FULL = 2**17  # evaluations of a probe; fewer in many dimensions
_FEWEST = 2**10
_SHARE_OF_RUN = 0.2  # of its histories, that probes may add where evaluations are costly
_MOST = 2**15  # evaluations in that share; the merge has one core, however many the run had
_WHEN_RELIED_ON = 2**13  # a method that needs probes may spend as many as its run, up to this
_STRETCH = 14.0  # the second search spreads its points evenly over 6 decades towards each end
_FEW_HITS = 15
_RARE_HITS = 5  # that a run should have in a hole, beyond which it will have seen it


def probe_size(
    histories: int, allowed: int | None, dimensions: int, probes: int, costly: bool, needed: bool
) -> int:
    """The evaluations for each of so many `probes`; 0 if they would be too few to learn anything.

    `allowed` is the study's key `probes`.
    `costly` says whether an evaluation may be slow, as the user's code may, and `needed` whether
    the method relies on the probes. No measured time enters, so that one seed gives one verdict.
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
    """That one tally's probes of this `size` make. Small ones need more, to reach far enough."""
    unseen = 2 * most_in_climb(size // 2)
    if not with_steps:
        return unseen
    counts = range(1, min(dimensions, size // FEWEST_EVALUATIONS) + 1)
    each = [_each_axis(size, axes) for axes in (*counts, dimensions)]
    return unseen + max(min(size // n, dimensions) * most_for_steps(dimensions, n) for n in each)


def _each_axis(size: int, axes: int) -> int:
    return min(max(size // max(axes, 1), FEWEST_EVALUATIONS), 2**14)


def not_probed(probes: int, needed_by: Collection[str]) -> list[Finding]:
    """What to say if the budget is too small: a doubt about each tally that relies on them."""
    doubts = [Finding.of("probe_needed", name, limit=probes * _FEWEST) for name in needed_by]
    return doubts or [Finding.of("not_probed", limit=probes * _FEWEST)]


@dataclass(frozen=True)
class Unseen:
    """What lies where scores would be larger, or smaller, than any that the run had."""

    weight: float = 0.0  # how much it adds to the mean magnitude; negative for a hole
    place: np.ndarray | None = None  # where most of that is, if it matters
    light: bool = False  # whether it is shown to add little to the variance
    variance: float = 0.0  # the least that it adds to that of a history


def find_unseen(reach: Reach, dimensions: int, results: Results, tally: str, size: int) -> Unseen:
    """Two searches: one through the cube, and one that favours its faces and so infinite ranges."""
    largest, error = results.largest[tally], float(results.errors[tally])
    n, top = int(results.histories.sum()), float(largest[0])
    rank = min(20, int(np.count_nonzero(largest)))
    unit = top or 1.0
    # Of the mean's rounding too, which a proposal without variance leaves.
    allowed = max(error, 1e-9 * abs(float(results.means[tally]))) / unit

    def landscape(v: np.ndarray, stretched: bool) -> np.ndarray:
        u, jacobian = _stretched(v) if stretched else (v, 1.0)
        heights, density = reach(u)
        lows = np.where(np.isfinite(heights) & (density > 0), heights / unit / density, np.inf)
        heights = np.nan_to_num(heights / unit, posinf=0)
        scores = np.divide(heights, density, out=np.zeros(len(heights)), where=heights > 0)
        excess = np.nan_to_num(np.maximum(heights - density * (top > 0), 0)) * jacobian
        # Towards ever larger scores; and once beyond the run's, towards more weight.
        merit = np.where(excess > 0, 1 + excess**0.25, np.nan_to_num(scores).clip(max=1))
        far = np.nan_to_num(np.maximum(heights - 3 * density * (top > 0), 0)) * jacobian
        squares = np.where(excess > 0, excess * (scores - 1), 0)
        known = np.where(scores > largest[rank - 1] / unit, density * jacobian, 0)
        chances = np.broadcast_to(density * jacobian, lows.shape)
        return np.array([merit, excess, far, squares, known, chances, lows])

    rng = np.random.default_rng(0)
    found, lights, variance = Unseen(), [], 0.0
    for stretched in (False, True):
        sums, heaviest, place = np.zeros(4), 0.0, None
        shells = []
        with np.errstate(all="ignore"):
            search = climb(partial(landscape, stretched=stretched), dimensions, size // 2, rng)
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
            found = Unseen(weight * unit, _stretched(place)[0] if stretched else place)
        if rank / 4 < known * n < 4 * rank:  # the search saw what the run saw
            lights.append(squares / n < 2 * allowed**2)
    light = bool(lights) and all(lights) and not found.weight
    return replace(found, light=light, variance=variance)


def _hole(
    points: np.ndarray, chances: np.ndarray, scores: np.ndarray, n: int, error: float
) -> tuple[float, np.ndarray | None]:
    """What the rarest low scores take from the mean, and where, if the error has no room for them.

    A run keeps no record of its lowest scores, but one that had these would have a larger error.
    """
    order = np.argsort(scores)
    rare = np.searchsorted(np.cumsum(chances[order]), _RARE_HITS / n)
    surveyed = 0.5 < chances.sum() < 2  # or else the points say little of the run's chances
    if not (surveyed and 0 < rare < len(order)):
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
    u = (1 / (1 + np.exp(_STRETCH * (1 - 2 * v)))).clip(EPSILON, 1 - EPSILON)
    return u, (2 * _STRETCH * u * (1 - u)).prod(axis=0)


def hidden_step(
    f: Function, divisions: np.ndarray, results: Results, tally: str, size: int
) -> tuple[int, float] | None:
    """The axis and the place of a step that the error does not allow for.

    A design with even `divisions` of each axis leaves a step to the few points that fall between it
    and the nearest division. If too few did, batches agree with each other and not with the truth.
    """
    n, dimensions = int(results.histories.sum()), len(divisions)
    error, rng = n * float(results.errors[tally]), np.random.default_rng(0)
    axes = np.flatnonzero(divisions > 1)
    each = _each_axis(size, len(axes))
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
                biases.append(height * math.copysign(hits, sliver))  # if none is hit
                variances.append(height**2 * hits * (1 - abs(sliver)))
    if error < min(2.5 * abs(sum(biases)), 0.75 * math.sqrt(sum(variances))):
        return steps[int(np.argmax(variances))]
    return None
