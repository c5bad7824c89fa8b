"""From failing points to a proposal: a part for each way to fail, refined by cross-entropy."""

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
    scout,
    settle,
)

_PLAIN_SHARE = 0.1  # of the inputs' own distribution, which keeps every weight under 10
_WIDE_SHARE = 0.05  # of points as far out as the event, in any direction
_OVERALL_SHARE = 0.15  # of one fit to all failing points, which fills the gaps between parts
_EVENNESS = 0.3  # of the rest goes by the root of a part's probability, for the small ones' sake
_WIDENINGS = (0, 0.5, 1)
_NEGLIGIBLE = 1e-5  # of the probability
_MOST_CLUSTERS = 48
_MOST_SCOUTINGS = 12
_MOST_ROUNDS = 8
_CORRELATION = 8  # points of the descent that are worth one independent point
_ENOUGH = 0.15  # effective points for each evaluation
_HEAVY = 0.02  # a point's share of a round's estimate


@dataclass(frozen=True)
class Sample:
    """The failing points of one round."""

    points: np.ndarray
    weights: np.ndarray  # they add up to the probability

    @property
    def effective(self) -> float:
        return _effective(self.weights)


@dataclass(frozen=True)
class Trained:
    proposal: Mixture
    descent: Descent
    tangents: DesignPoints
    complete: bool  # whether the search ran out of new ways to fail
    sample: Sample  # of the last round; empty if the event was never reached


def train_proposal(margin: Margin, dimensions: int, size: int, rng: np.random.Generator) -> Trained:
    descent = descend(margin, dimensions, size, rng)
    tangents = DesignPoints(margin, dimensions)
    tangents.explain(rng.permutation(descent.points, axis=1), 3 * size)
    for _ in range(_MOST_SCOUTINGS):  # among many ways, one throw may miss a few
        known, scouts = tangents.separate, scout(margin, dimensions, 3 * size, WIDE, rng)
        tangents.explain(scouts, 3 * size)
        if complete := tangents.separate <= max(known, 2):
            break
    complete = complete and not tangents.full
    strays = tangents.unexplained(scouts)
    few = np.unique(
        np.linspace(0, strays.shape[1] - 1, min(size // 20, strays.shape[1])).astype(int)
    )
    settled = settle(margin, strays[:, few], rng)
    central = _central_failures(margin, tangents, dimensions, size // 8, rng)
    others = np.hstack([settled, central, tangents.points.T])
    found = descent.points if descent.points.size else others
    if not found.size:
        plain = Mixture([Gaussian.round(np.zeros(dimensions))], np.ones(1))
        return Trained(plain, descent, tangents, complete, Sample(found, np.zeros(0)))
    width = np.sqrt(max(np.square(found).mean(), 1))
    wide = Gaussian.round(np.zeros(dimensions), width)
    overall = _fitted(wide, found)
    groups = [
        list(tangents.parts),
        _clusters(tangents.unexplained(descent.points)) + _clusters(tangents.unexplained(settled)),
        [wide, overall],
        [_round_about(central)] if central.size else [],
    ]
    refiner = _Refiner(margin, tangents, wide, overall, [group for group in groups if group])
    sample = refiner.refine(size, descent, rng)
    if not sample.weights.size:  # the event is known to occur, if no more than that
        sample = Sample(found, np.zeros(found.shape[1]))
    return Trained(refiner.proposal(), descent, tangents, complete, sample)


def _central_failures(
    margin: Margin, tangents: DesignPoints, dimensions: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    """A sample of a small region round the medians. It has no design point, and no direction."""
    failing = tangents.unexplained(scout(margin, dimensions, size, NARROW, rng))
    if not failing.size:
        return failing
    return settle(margin, failing[:, rng.integers(failing.shape[1], size=size)], rng)


def _round_about(points: np.ndarray) -> Gaussian:
    count = points.shape[1]
    return Gaussian.round(points.mean(axis=1)).refitted(points, np.ones(count), count)


def _effective(weights: np.ndarray) -> float:
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return scaled.sum() ** 2 / (scaled @ scaled)


def _fitted(start: Gaussian, points: np.ndarray) -> Gaussian:
    return start.refitted(points, np.ones(points.shape[1]), points.shape[1] / _CORRELATION)


def _refitted(part: Gaussian, points: np.ndarray, weights: np.ndarray) -> Gaussian:
    """Among many parts, fits to few points in many dimensions would add more noise than they
    remove. `weights` are shares of the whole probability.
    """
    effective = _effective(weights)
    worthwhile = effective > 2 * len(points) or weights.sum() > 0.1
    return part.refitted(points, weights, effective) if worthwhile else part


def _clusters(points: np.ndarray) -> list[Gaussian]:
    """Of points in much the same direction."""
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
    """Draws from the proposal, and moves each part and its share to the weighted failing points."""

    def __init__(
        self,
        margin: Margin,
        tangents: DesignPoints,
        wide: Gaussian,
        overall: Gaussian,
        groups: list[list[Gaussian]],
    ) -> None:
        self._margin, self._tangents, self._wide, self._overall = margin, tangents, wide, overall
        self._parts = [part for group in groups for part in group]
        self._masses = np.array([1 / len(g) / len(groups) for g in groups for _ in g])

    def proposal(self) -> Mixture:
        """A third of each part is as fitted, a third is widened, and a third lies between."""
        roots = np.sqrt(self._masses)
        shares = (1 - _EVENNESS) * self._masses + _EVENNESS * roots / roots.sum()
        shares *= (1 - _PLAIN_SHARE - _WIDE_SHARE - _OVERALL_SHARE) / len(_WIDENINGS)
        plain = Gaussian.round(np.zeros(len(self._wide.mean)))
        parts = [part.widened(degree) for degree in _WIDENINGS for part in self._parts]
        parts += [plain, self._wide, self._overall.widened(1)]
        fixed = [_PLAIN_SHARE, _WIDE_SHARE, _OVERALL_SHARE]
        return Mixture(parts, np.concatenate([*[shares] * len(_WIDENINGS), fixed]))

    def refine(self, size: int, descent: Descent, rng: np.random.Generator) -> Sample:
        last, before = Sample(descent.points[:, :0], np.zeros(0)), 0.0
        for count in range(_MOST_ROUNDS):
            n, proposal = max(2 * size, min(50 * len(self._parts), 6 * size)), self.proposal()
            z = proposal.from_draws(rng.random(n), rng.standard_normal((len(self._wide.mean), n)))
            z = z[:, self._margin(z) < 0]
            sample = Sample(z, proposal.weights(z) / n)
            if not sample.weights.any():
                continue
            self._update(sample, proposal, memory=0.5 * bool(last.weights.size))
            grew = self._add_parts(sample, descent, n, size)
            last, efficiency = sample, sample.effective / n
            if count and not grew and (efficiency > _ENOUGH or 0.05 < efficiency < 1.2 * before):
                break
            before = efficiency
        return last

    def _update(self, sample: Sample, proposal: Mixture, memory: float) -> None:
        count, logs = len(self._parts), proposal.log_ratios(sample.points)
        logs = np.logaddexp.reduce(
            logs[: len(_WIDENINGS) * count].reshape(-1, count, logs.shape[1])
        )
        densities = np.exp(logs - logs.max(axis=0))
        weights, masses = sample.weights / sample.weights.sum(), self._masses
        for _ in range(10):
            claims = masses[:, None] * densities
            claims /= claims.sum(axis=0) + 1e-300
            masses = claims @ weights
        # Shapes are fitted with the largest weights cut down, which trades noise for a little bias.
        cut = np.minimum(weights, np.sort(weights)[-int(np.sqrt(len(weights)))])
        self._overall = self._overall.refitted(sample.points, cut, _effective(cut))
        masses = memory * self._masses + (1 - memory) * masses
        kept = np.flatnonzero(masses > _NEGLIGIBLE)
        self._parts = [
            _refitted(self._parts[i], sample.points, own)
            for i, own in zip(kept, claims[kept] * cut / cut.sum(), strict=True)
        ]
        self._masses = masses[kept] / masses[kept].sum()

    def _add_parts(self, sample: Sample, descent: Descent, n: int, size: int) -> bool:
        """For failing points that the proposal still all but misses."""
        points = np.hstack([sample.points, descent.points])
        shares = self.proposal().weights(points) / (n * sample.weights.sum())
        heavy = np.flatnonzero(shares > _HEAVY)
        missed = points[:, heavy[np.argsort(-shares[heavy])]]
        known = len(self._tangents.points)
        self._tangents.explain(missed, size)
        new = self._tangents.parts[known:]
        if not new and len(points) <= FEW_DIMENSIONS and sample.effective < 1 / _HEAVY:
            new = _clusters(missed)[:4]
        self._parts += new
        masses = np.append(self._masses, [0.1 / max(len(new), 1)] * len(new))
        self._masses = masses / masses.sum()
        return bool(new)
