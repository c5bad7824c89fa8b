"""Trains the proposal: one component for each failure mode, refined by the cross-entropy method."""

from dataclasses import dataclass

import numpy as np

from mcpipe.models.propagate.params import FEW_DIMENSIONS
from mcpipe.models.propagate.rare.design_points import DesignPoints
from mcpipe.models.propagate.rare.mixture import Gaussian, Mixture
from mcpipe.models.propagate.rare.search import (
    NARROW,
    WIDE,
    Descent,
    Margin,
    descend,
    scatter,
    settle,
)

# The first three are fixed shares of the proposal. The inputs' own distribution is a defensive
# component, which keeps every weight under 10.
_PLAIN_SHARE = 0.1
_WIDE_SHARE = 0.05  # a wide normal that reaches as far out as the event, in every direction
_OVERALL_SHARE = 0.15  # one normal fitted to all failing points, which fills the gaps between modes
# This part of the rest is shared by the square root of probability, which favours small modes.
_EVENNESS = 0.3
_WIDENINGS = (0, 0.5, 1)
_NEGLIGIBLE = 1e-5  # a component with a smaller share of the probability is dropped
_MOST_CLUSTERS = 48
_MOST_SCATTERS = 12
_MOST_ROUNDS = 8
_CORRELATION = 8  # this many points of subset simulation are worth one independent point
_ENOUGH = 0.15  # refining ends when the effective sample size is this share of the evaluations
_HEAVY = 0.02  # a point that carries this share of an iteration's estimate is poorly covered


@dataclass(frozen=True)
class FailingPoints:
    """The failing points of one cross-entropy iteration."""

    points: np.ndarray
    weights: np.ndarray  # they add up to the probability

    @property
    def effective(self) -> float:
        return _effective(self.weights)


@dataclass(frozen=True)
class Trained:
    proposal: Mixture
    descent: Descent
    design_points: DesignPoints
    complete: bool  # whether the search ended because it found no more failure modes
    sample: FailingPoints  # from the last iteration; empty if the event was never reached


def train_proposal(margin: Margin, dimensions: int, size: int, rng: np.random.Generator) -> Trained:
    descent = descend(margin, dimensions, size, rng)
    design_points = DesignPoints(margin, dimensions)
    design_points.search_from(rng.permutation(descent.points, axis=1), 3 * size)
    for _ in range(_MOST_SCATTERS):  # where there are many modes, one scatter may miss a few
        known, scattered = design_points.separate, scatter(margin, dimensions, 3 * size, WIDE, rng)
        design_points.search_from(scattered, 3 * size)
        if complete := design_points.separate <= max(known, 2):
            break
    complete = complete and not design_points.full
    strays = design_points.uncovered(scattered)
    few = np.unique(
        np.linspace(0, strays.shape[1] - 1, min(size // 20, strays.shape[1])).astype(int)
    )
    settled = settle(margin, strays[:, few], rng)
    central = _central_failures(margin, design_points, dimensions, size // 8, rng)
    others = np.hstack([settled, central, design_points.points.T])
    found = descent.points if descent.points.size else others
    if not found.size:
        plain = Mixture([Gaussian.round(np.zeros(dimensions))], np.ones(1))
        return Trained(plain, descent, design_points, complete, FailingPoints(found, np.zeros(0)))
    width = np.sqrt(max(np.square(found).mean(), 1))
    wide = Gaussian.round(np.zeros(dimensions), width)
    overall = _fitted(wide, found)
    groups = [
        list(design_points.parts),
        _clusters(design_points.uncovered(descent.points))
        + _clusters(design_points.uncovered(settled)),
        [wide, overall],
        [_fitted_to_all(central)] if central.size else [],
    ]
    refiner = _Refiner(margin, design_points, wide, overall, [group for group in groups if group])
    sample = refiner.refine(size, descent, rng)
    if not sample.weights.size:  # the event is known to occur, although its probability is not
        sample = FailingPoints(found, np.zeros(found.shape[1]))
    return Trained(refiner.proposal(), descent, design_points, complete, sample)


def _central_failures(
    margin: Margin,
    design_points: DesignPoints,
    dimensions: int,
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """A sample of any small failure region around the medians, which has no design point."""
    failing = design_points.uncovered(scatter(margin, dimensions, size, NARROW, rng))
    if not failing.size:
        return failing
    return settle(margin, failing[:, rng.integers(failing.shape[1], size=size)], rng)


def _fitted_to_all(points: np.ndarray) -> Gaussian:
    count = points.shape[1]
    return Gaussian.round(points.mean(axis=1)).refitted(points, np.ones(count), count)


def _effective(weights: np.ndarray) -> float:
    """Kish's effective sample size: (sum of weights)^2 / (sum of their squares)."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return scaled.sum() ** 2 / (scaled @ scaled)


def _fitted(start: Gaussian, points: np.ndarray) -> Gaussian:
    return start.refitted(points, np.ones(points.shape[1]), points.shape[1] / _CORRELATION)


def _refitted(part: Gaussian, points: np.ndarray, weights: np.ndarray) -> Gaussian:
    """Refit a component, if it has enough points or is a large part of the event.

    Among many components, fits to few points in many dimensions would add more noise than they
    remove. `weights` are shares of the whole probability.
    """
    effective = _effective(weights)
    worthwhile = effective > 2 * len(points) or weights.sum() > 0.1
    return part.refitted(points, weights, effective) if worthwhile else part


def _clusters(points: np.ndarray) -> list[Gaussian]:
    """One component for each cluster of points that lie in much the same direction."""
    found: list[Gaussian] = []
    while points.size and len(found) < _MOST_CLUSTERS:
        centre = points[:, 0]
        # In many dimensions, most of a single point's length is noise that no other point shares.
        reach = max(centre @ centre - len(centre) + 1, centre @ centre / 4)
        for _ in range(4):
            near = centre @ points > 0.75 * reach
            near[0] = True
            centre = points[:, near].mean(axis=1)
            reach = centre @ centre
        found.append(_fitted(Gaussian.round(centre), points[:, near]))
        points = points[:, ~near]
    return found


class _Refiner:
    """The cross-entropy iterations: draw from the proposal, and refit it to the failing points."""

    def __init__(
        self,
        margin: Margin,
        design_points: DesignPoints,
        wide: Gaussian,
        overall: Gaussian,
        groups: list[list[Gaussian]],
    ) -> None:
        self._margin, self._design_points, self._wide, self._overall = (
            margin,
            design_points,
            wide,
            overall,
        )
        self._parts = [part for group in groups for part in group]
        self._masses = np.array([1 / len(g) / len(groups) for g in groups for _ in g])

    def proposal(self) -> Mixture:
        """The mixture, in which each component is as fitted, half widened and fully widened."""
        roots = np.sqrt(self._masses)
        shares = (1 - _EVENNESS) * self._masses + _EVENNESS * roots / roots.sum()
        shares *= (1 - _PLAIN_SHARE - _WIDE_SHARE - _OVERALL_SHARE) / len(_WIDENINGS)
        plain = Gaussian.round(np.zeros(len(self._wide.mean)))
        parts = [part.widened(degree) for degree in _WIDENINGS for part in self._parts]
        parts += [plain, self._wide, self._overall.widened(1)]
        fixed = [_PLAIN_SHARE, _WIDE_SHARE, _OVERALL_SHARE]
        return Mixture(parts, np.concatenate([*[shares] * len(_WIDENINGS), fixed]))

    def refine(self, size: int, descent: Descent, rng: np.random.Generator) -> FailingPoints:
        last, before = FailingPoints(descent.points[:, :0], np.zeros(0)), 0.0
        for count in range(_MOST_ROUNDS):
            n, proposal = max(2 * size, min(50 * len(self._parts), 6 * size)), self.proposal()
            z = proposal.from_draws(rng.random(n), rng.standard_normal((len(self._wide.mean), n)))
            z = z[:, self._margin(z) < 0]
            sample = FailingPoints(z, proposal.weights(z) / n)
            if not sample.weights.any():
                continue
            self._update(sample, proposal, memory=0.5 * bool(last.weights.size))
            grew = self._add_parts(sample, descent, n, size)
            last, efficiency = sample, sample.effective / n
            if count and not grew and (efficiency > _ENOUGH or 0.05 < efficiency < 1.2 * before):
                break
            before = efficiency
        return last

    def _update(self, sample: FailingPoints, proposal: Mixture, memory: float) -> None:
        """Update the components and their shares by expectation maximisation."""
        count, logs = len(self._parts), proposal.log_ratios(sample.points)
        logs = np.logaddexp.reduce(
            logs[: len(_WIDENINGS) * count].reshape(-1, count, logs.shape[1])
        )
        densities = np.exp(logs - logs.max(axis=0))
        weights, masses = sample.weights / sample.weights.sum(), self._masses
        for _ in range(10):
            responsibilities = masses[:, None] * densities
            responsibilities /= responsibilities.sum(axis=0) + 1e-300
            masses = responsibilities @ weights
        # Shapes are fitted with truncated weights, which trades noise for a little bias.
        cut = np.minimum(weights, np.sort(weights)[-int(np.sqrt(len(weights)))])
        self._overall = self._overall.refitted(sample.points, cut, _effective(cut))
        masses = memory * self._masses + (1 - memory) * masses
        kept = np.flatnonzero(masses > _NEGLIGIBLE)
        self._parts = [
            _refitted(self._parts[i], sample.points, own)
            for i, own in zip(kept, responsibilities[kept] * cut / cut.sum(), strict=True)
        ]
        self._masses = masses[kept] / masses[kept].sum()

    def _add_parts(self, sample: FailingPoints, descent: Descent, n: int, size: int) -> bool:
        """Add components for failing points that are still poorly covered, and say if any were."""
        points = np.hstack([sample.points, descent.points])
        shares = self.proposal().weights(points) / (n * sample.weights.sum())
        heavy = np.flatnonzero(shares > _HEAVY)
        missed = points[:, heavy[np.argsort(-shares[heavy])]]
        known = len(self._design_points.points)
        self._design_points.search_from(missed, size)
        new = self._design_points.parts[known:]
        if not new and len(points) <= FEW_DIMENSIONS and sample.effective < 1 / _HEAVY:
            new = _clusters(missed)[:4]
        self._parts += new
        masses = np.append(self._masses, [0.1 / max(len(new), 1)] * len(new))
        self._masses = masses / masses.sum()
        return bool(new)
