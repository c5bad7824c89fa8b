"""Finds each failure mode's design point, its failing point nearest the origin, as in FORM."""

import numpy as np
import scipy

from mcpipe.models.propagate.rare.mixture import Gaussian
from mcpipe.models.propagate.rare.search import Margin

MOST_MODES = 400
_NEGLIGIBLE = 1e-5  # a mode with under this share of the likeliest mode's probability is ignored
_DIFFERENCE = 0.02  # the step of the finite differences that give the gradient
_MOST_LIMITS = 12  # the most limits that may meet in a corner
_MOST_TURNS = 10
_MOST_FRUITLESS = 10  # the most searches in a row that may find nothing new
_NEAREST = 0.5  # a design point nearer the origin than this does not belong to a rare event


def crossing(
    margin: Margin, direction: np.ndarray, farthest: float, origin: np.ndarray | float = 0.0
) -> float | None:
    """The distance from `origin` along a unit vector at which the event begins, or None."""
    low, high, start = 0.0, farthest, np.reshape(origin, (-1, 1))
    for i in range(4):
        distances = np.linspace(low, high, 7)
        if not (
            failing := np.flatnonzero(margin(start + direction[:, None] * distances[1:]) < 0)
        ).size:
            return high if i else None
        low, high = distances[failing[0] : failing[0] + 2]
    return high


def _smooth_point(margin: Margin, start: np.ndarray) -> np.ndarray | None:
    """The design point on a smooth boundary, searched for from a failing point; or None.

    A ray from the origin is turned towards the boundary's normal for as long as that shortens it.
    """
    direction = start / np.linalg.norm(start)
    distance = crossing(margin, direction, float(np.linalg.norm(start)))
    if distance is None:
        return None
    alignment, shifts = 0.0, _DIFFERENCE * np.eye(len(start), len(start) + 1, 1)
    for _ in range(_MOST_TURNS):
        values = margin(distance * direction[:, None] + shifts)
        if not np.isfinite(values).all() or not (values != values[0]).any():
            return None
        normal = (values[0] - values[1:]) / np.abs(values[0] - values[1:]).max()
        normal /= np.linalg.norm(normal)
        if (alignment := normal @ direction) > 0.9995:
            break
        for share in (1, 0.5, 0.25):
            turned = share * normal + (1 - share) * direction
            turned /= np.linalg.norm(turned) or 1
            if (nearer := crossing(margin, turned, distance)) and nearer < distance:
                direction, distance = turned, nearer
                break
        else:
            break
    return distance * direction if alignment > 0.9 and distance > _NEAREST else None


def _corner_point(margin: Margin, start: np.ndarray) -> np.ndarray | None:
    """The design point at a corner or step, where a few inputs must each pass a limit; or None.

    This search uses no gradients.
    """
    point = start.copy()
    for axis in np.argsort(np.abs(start)).tolist():
        point[axis] = 0
        if margin(point[:, None])[0] >= 0:
            point[axis] = start[axis]
        if np.count_nonzero(point[np.abs(start) <= abs(start[axis])]) > _MOST_LIMITS:
            return None
    for axis in np.flatnonzero(point).tolist():
        direction = np.sign(point) * (np.arange(len(point)) == axis)
        point[axis] = 0
        reach = crossing(margin, direction, abs(start[axis]), point) or abs(start[axis])
        point += reach * direction
    return point if np.linalg.norm(point) > _NEAREST else None


class DesignPoints:
    """The design points found so far. Each covers the failing points beyond its tangent plane."""

    def __init__(self, margin: Margin, dimensions: int) -> None:
        self._margin, self._evaluations = margin, 0
        self.points = np.zeros((0, dimensions))
        self.parts: list[Gaussian] = []  # a component of the proposal for each point
        self.sloped = False  # whether any was found by following a gradient
        self.separate = 0  # how many of them are distinct failure modes that matter

    @property
    def full(self) -> bool:
        return self.separate >= MOST_MODES

    def uncovered(self, z: np.ndarray, depth: float = 0.9) -> np.ndarray:
        """The points of z that lie beyond none of the tangent planes, moved in to `depth`."""
        squares = np.square(self.points).sum(axis=1)[:, None]
        return z[:, ~(self.points @ z > depth * squares).any(axis=0)]

    def search_from(self, z: np.ndarray, evaluations: int) -> None:
        """Search for new design points, starting from each uncovered point of z in turn.

        A boundary such as a sphere has infinitely many design points. A search therefore counts
        against the budget of `evaluations` unless it finds a separate failure mode.
        """
        z, fruitless = self.uncovered(z), 0
        while z.size and fruitless < _MOST_FRUITLESS and evaluations > 0 and not self.full:
            self._evaluations, fruitless = 0, fruitless + 1
            smooth = _smooth_point(self._counted, z[:, 0])
            point = _corner_point(self._counted, z[:, 0]) if smooth is None else smooth
            if point is not None and self.uncovered(point[:, None], 0.97).size:
                if self._is_separate(point):
                    self.separate, self._evaluations = self.separate + 1, 0
                self.points, fruitless = np.vstack([self.points, point]), 0
                self.parts.append(
                    Gaussian.cornered(point) if smooth is None else Gaussian.beyond(point)
                )
                self.sloped |= smooth is not None
            evaluations -= self._evaluations
            z = self.uncovered(z[:, (z != z[:, :1]).any(axis=0)])

    def _is_separate(self, point: np.ndarray) -> bool:
        """Whether a point is likely enough to matter, with a safe gap to its nearest neighbour."""
        if not self.points.size:
            return True
        distance, distances = np.linalg.norm(point), np.linalg.norm(self.points, axis=1)
        if scipy.special.ndtr(-distance) < _NEGLIGIBLE * scipy.special.ndtr(-distances.min()):
            return False
        nearest = np.argmax(self.points @ point / distances)
        between = point / distance + self.points[nearest] / distances[nearest]
        between *= 1.05 * max(distance, distances[nearest]) / (np.linalg.norm(between) or 1)
        return bool(self._counted(between[:, None])[0] >= 0)

    def _counted(self, z: np.ndarray) -> np.ndarray:
        self._evaluations += z.shape[1]
        return self._margin(z)
