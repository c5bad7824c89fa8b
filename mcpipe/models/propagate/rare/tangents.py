"""Design points: for each way to fail, the failing point nearest the origin, where it is smooth."""

import numpy as np

from mcpipe.models.propagate.rare.search import Margin

_DIFFERENCE = 0.02  # for slopes
_MOST_TURNS = 10
_MOST_IN_VAIN = 10  # searches in a row
_NEAREST = 0.5  # a design point nearer than this is of no rare event


def crossing(margin: Margin, direction: np.ndarray, farthest: float) -> float | None:
    """How far from the origin the event begins, along a unit vector."""
    low, high = 0.0, farthest
    for i in range(4):
        distances = np.linspace(low, high, 7)
        if not (failing := np.flatnonzero(margin(direction[:, None] * distances[1:]) < 0)).size:
            return high if i else None
        low, high = distances[failing[0] : failing[0] + 2]
    return high


def design_point(margin: Margin, start: np.ndarray) -> np.ndarray | None:
    """From a failing point, turn a ray towards the boundary's normal while that shortens it."""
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


class Tangents:
    """The design points found so far. Each explains the failing points beyond its tangent plane."""

    def __init__(self, margin: Margin, dimensions: int) -> None:
        self._margin, self._evaluations = margin, 0
        self.points = np.zeros((0, dimensions))

    def unexplained(self, z: np.ndarray, depth: float = 0.9) -> np.ndarray:
        squares = np.square(self.points).sum(axis=1)[:, None]
        return z[:, ~(self.points @ z > depth * squares).any(axis=0)]

    def explain(self, z: np.ndarray, evaluations: int) -> None:
        """Search from those that are unexplained, in their order."""
        z, in_vain, self._evaluations = self.unexplained(z), 0, 0
        while z.size and in_vain < _MOST_IN_VAIN and self._evaluations < evaluations:
            point, in_vain = design_point(self._counted, z[:, 0]), in_vain + 1
            if point is not None and self.unexplained(point[:, None], 0.97).size:
                self.points, in_vain = np.vstack([self.points, point]), 0
            z = self.unexplained(z[:, (z != z[:, :1]).any(axis=0)])

    def _counted(self, z: np.ndarray) -> np.ndarray:
        self._evaluations += z.shape[1]
        return self._margin(z)
