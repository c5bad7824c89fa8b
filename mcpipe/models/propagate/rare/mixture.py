"""Gaussian mixtures, which serve as the proposal of importance sampling. Points are columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcpipe.models.base import Learned

_FEWEST = 8  # the effective sample size below which a component is not refitted
_PLENTY = 10  # the effective sample size, per dimension, above which a mean needs no shrinkage
_SHRINKAGE = 1.3
_MOST_AXES = 32
_MOST_DIMENSIONS = 200  # above this, no principal axes are sought
_NARROWEST = 1e-6
_SPARE_WIDTH = 1.1


@dataclass(frozen=True)
class Gaussian:
    """A normal density with standard deviations `widths` along a few orthonormal `axes`.

    In every direction perpendicular to those, its standard deviation is `bulk`.
    """

    mean: np.ndarray
    bulk: float
    axes: np.ndarray  # as rows
    widths: np.ndarray

    @classmethod
    def round(cls, mean: np.ndarray, width: float = 1.0) -> "Gaussian":
        return cls(mean, width, np.zeros((0, len(mean))), np.zeros(0))

    @classmethod
    def beyond(cls, point: np.ndarray) -> "Gaussian":
        """Approximates the standard normal beyond the tangent plane at this design point."""
        distance = float(np.linalg.norm(point))
        axis, depth = point / distance, 1 / np.hypot(distance, 1.5)
        return cls(point + depth * axis, 1.0, axis[None], np.array([_SPARE_WIDTH * depth]))

    @classmethod
    def cornered(cls, point: np.ndarray) -> "Gaussian":
        """Approximates the standard normal beyond a corner, in each nonzero coordinate."""
        axes = np.diag(np.sign(point))[point != 0]
        depths = 1 / np.hypot(point[point != 0], 1.5)
        return cls(point + depths @ axes, 1.0, axes, _SPARE_WIDTH * depths)

    def widened(self, degree: float) -> "Gaussian":
        """A copy whose widths below 1 move towards 1, which they reach at a `degree` of 1.

        It is then nowhere narrower than the standard normal, so its weights have no heavy tail.
        """
        bulk, widths = (np.maximum(w, w ** (1 - degree)) for w in (self.bulk, self.widths))
        return replace(self, bulk=float(bulk), widths=widths)

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        along = (self.widths - self.bulk)[:, None] * (self.axes @ z)
        return self.mean[:, None] + self.bulk * z + self.axes.T @ along

    def refitted(self, points: np.ndarray, weights: np.ndarray, effective: float) -> "Gaussian":
        """A copy fitted to weighted points with this `effective` sample size.

        Features that the points cannot tell from noise are left out of the fit.
        """
        if effective < _FEWEST:
            return self
        weights, dimensions = weights / weights.sum(), len(self.mean)
        mean, plenty = points @ weights, effective > _PLENTY * dimensions
        if not plenty:
            mean = self._shrunk(
                mean, np.square(points - mean[:, None]).sum(0) @ weights / effective
            )
        rest = (points - mean[:, None]) * np.sqrt(weights)
        axes, variances = np.zeros((0, dimensions)), np.zeros(0)
        # the direction of the mean is the likeliest to be narrow
        if mean @ mean > 1 and not plenty:
            axes = mean[None] / np.linalg.norm(mean)
            variances = np.square(axes @ rest).sum(axis=1)
            rest = rest - axes.T @ (axes @ rest)
        more_axes, more_variances = _principal_axes(rest, axes, effective)
        axes, variances = np.vstack([axes, more_axes]), np.append(variances, more_variances)
        across = dimensions - len(axes)
        bulk = (np.square(rest).sum() - more_variances.sum()) / across if across else 1.0
        widths = _SPARE_WIDTH * np.sqrt(np.maximum(variances, _NARROWEST**2))
        return Gaussian(mean, np.sqrt(max(bulk, _NARROWEST**2)), axes, widths)

    def _shrunk(self, mean: np.ndarray, noise: float) -> np.ndarray:
        """Shrink a noisy mean towards the direction of the present one (James-Stein shrinkage)."""
        on_line = self.mean * (self.mean @ mean) / max(self.mean @ self.mean, 1)
        step = mean - on_line
        return on_line + step * max(1 - _SHRINKAGE * noise / max(step @ step, 1e-300), 0)


def _principal_axes(
    rest: np.ndarray, taken: np.ndarray, effective: float
) -> tuple[np.ndarray, np.ndarray]:
    """The principal axes whose variance is outside the Marchenko-Pastur range of sampling noise.

    Returns the axes, which are perpendicular to those `taken`, and their variances.
    """
    count = len(rest) - len(taken)
    if not 1 < count <= _MOST_DIMENSIONS:
        return taken[:0], np.zeros(0)
    variances, vectors = np.linalg.eigh(rest @ rest.T - taken.T @ taken)
    variances, vectors = variances[len(taken) :].clip(min=_NARROWEST**2), vectors[:, len(taken) :]
    ratio = 1.2 * np.sqrt((count + 4) / effective)
    usual = np.median(variances) if ratio < 0.7 else variances.mean()
    odd = variances > usual * (1 + ratio) ** 2
    odd |= (ratio < 0.7) & (variances < usual * (1 - ratio) ** 2)
    chosen = np.argsort(-np.abs(np.log(variances / usual)) * odd)[: min(odd.sum(), _MOST_AXES)]
    return vectors.T[chosen], variances[chosen]


class Mixture:
    def __init__(self, parts: Sequence[Gaussian], shares: np.ndarray) -> None:
        self.parts, self.shares = parts, shares
        self._means = np.array([part.mean for part in parts])
        self._bulks = np.array([part.bulk for part in parts])
        self._axes = np.vstack([part.axes for part in parts])
        self._widths = np.concatenate([part.widths for part in parts])
        self._owners = np.repeat(np.arange(len(parts)), [len(part.widths) for part in parts])

    def from_draws(self, uniforms: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Draw from the mixture. Each uniform picks the component that transforms its normals."""
        which, points = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms), normals.copy()
        for i in np.unique(which).tolist():
            points[:, which == i] = self.parts[i].from_normals(normals[:, which == i])
        return points

    def log_ratios(self, z: np.ndarray) -> np.ndarray:
        """The log of each component's density over the standard normal's, with a row for each."""
        squares = np.square(z).sum(axis=0)
        rows = np.empty((len(self.parts), z.shape[1]))
        for row, part in zip(rows, self.parts, strict=True):
            offsets = z - part.mean[:, None]
            along = np.square(part.axes @ offsets)
            across = np.einsum("in,in->n", offsets, offsets) - along.sum(axis=0)
            volume = np.log(part.widths).sum() + (len(z) - len(along)) * np.log(part.bulk)
            row[:] = (squares - across / part.bulk**2 - part.widths**-2 @ along) / 2 - volume
        return rows

    def weights(self, z: np.ndarray) -> np.ndarray:
        """The importance weights: the standard normal's density over the mixture's."""
        logs = self.log_ratios(z)
        top = logs.max(axis=0)
        return np.exp(-top) / (self.shares @ np.exp(logs - top))

    def stored(self) -> Learned:
        return {
            "shares": self.shares,
            "means": self._means,
            "bulks": self._bulks,
            "axes": self._axes,
            "widths": self._widths,
            "owners": self._owners,
        }

    @classmethod
    def restored(cls, learned: Learned) -> "Mixture":
        owners, axes, widths = learned["owners"], learned["axes"], learned["widths"]
        parts = [
            Gaussian(mean, float(bulk), axes[owners == i], widths[owners == i])
            for i, (mean, bulk) in enumerate(zip(learned["means"], learned["bulks"], strict=True))
        ]
        return cls(parts, learned["shares"])
