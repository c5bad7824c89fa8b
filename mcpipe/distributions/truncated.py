"""Truncation of any scalar distribution to an interval."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, SerializationInfo, model_serializer

from mcpipe.distributions.base import Distribution
from mcpipe.errors import StudyError
from mcpipe.fields import Interval, validate
from mcpipe.generators.base import EPSILON

# Without exact tails, a CDF is good only to about 1e-10 or 1e-16, so this much must be left.
_LEAST_SHARE = 1e-7


class _Shares(NamedTuple):
    below: float
    inside: float
    above: float


class Truncated(Distribution):
    """Add `truncate` to the keys of any distribution of numbers to keep only the values between two
    bounds, as in `{kind: normal, truncate: [0, inf]}`.

    The distribution is then drawn by inversion, whatever its `method`.
    """

    whole: Distribution
    truncate: Interval = Field(
        description="`[low, high]`, in the variable's own units, and by default none; both bounds "
        "are included, and either may be infinite"
    )

    @model_serializer
    def _flat(self, info: SerializationInfo) -> dict[str, Any]:
        own = self.whole.model_dump(exclude_defaults=info.exclude_defaults, context=info.context)
        return own | {"truncate": [x if np.isfinite(x) else str(x) for x in self.truncate]}

    @property
    def searches_for_quantiles(self) -> bool:
        return self.whole.searches_for_quantiles

    @cached_property
    def shares(self) -> _Shares:
        """The probabilities below, inside and above the bounds.

        The one inside is computed from the nearer tail, which avoids cancellation.
        """
        low, high = np.clip(self.truncate, -1e300, 1e300)
        ends = np.array([np.nextafter(low, -np.inf), high])
        with np.errstate(all="ignore"):
            upto, beyond = self.whole.cdf(ends), self.whole.sf(ends)
        inside = upto[1] - upto[0] if upto[0] < 0.5 else beyond[0] - beyond[1]
        return _Shares(upto[0], inside, beyond[1])

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """The support. For a discrete distribution, its first and last values within the bounds."""
        least, most = self.whole.support
        low, high = max(self.truncate[0], least), min(self.truncate[1], most)
        if self.continuous:
            return low, high
        near = np.array([1e-7, 1 - 1e-7])  # further from the ends than the CDF's rounding
        first, last = self._inverse(near, 1 - near)
        ends = np.array([low, high])
        possible = ~np.isfinite(ends) | (self.whole.pdf(np.nan_to_num(ends)) > 0)
        return (low if possible[0] else first), (high if possible[1] else last)

    @property
    def support(self) -> tuple[float, float]:
        return self._ends

    def _inverse(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The quantiles at u. `q` is 1 - u, given separately for precision in the upper tail."""
        below, inside, above = self.shares
        u, q = below + u * inside, above + q * inside
        out, upper = np.empty(u.shape), q < u
        if upper.any():
            out[upper] = self.whole.isf(q[upper])
        if not upper.all():
            out[~upper] = self.whole.ppf(u[~upper])
        return out

    def ppf(self, u: np.ndarray) -> np.ndarray:
        u = np.asarray(u, float)
        return self._inverse(u, 1 - u).clip(*self.support)

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        if not self.whole.exact_tails:
            return super().from_normals(z)
        from scipy.special import ndtr

        z = z[0].clip(-30, 30)
        return self._inverse(ndtr(z), ndtr(-z)).clip(*self.support)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        inside = (self.truncate[0] <= x) & (x <= self.truncate[1])
        return np.where(inside, self.whole.pdf(x), 0) / self.shares.inside

    def cdf(self, x: np.ndarray) -> np.ndarray:
        below, inside, above = self.shares
        if below < 0.5:
            share = (self.whole.cdf(x) - below) / inside
        else:
            share = 1 - (self.whole.sf(x) - above) / inside
        return np.where(
            x < self.truncate[0], 0, np.where(x < self.truncate[1], share.clip(0, 1), 1)
        )

    @property
    def continuous(self) -> bool:
        return self.whole.continuous

    def atoms(self, most: int) -> np.ndarray | None:
        values = self.whole.atoms(50 * most)
        if values is None:
            return None
        values = values[self.pdf(values) > 1e-7]
        return values if len(values) <= most and self.pdf(values).sum() > 1 - 1e-5 else None

    @property
    def resolution(self) -> float:
        if self.whole.exact_tails:
            return 0.0 if np.isinf(self.truncate).all() else EPSILON
        return max(self.whole.resolution, EPSILON) / self.shares.inside

    @property
    def quantity(self) -> str:
        return self.whole.quantity


def truncated(whole: Distribution, bounds: Any) -> Truncated:
    if whole.vector:
        raise StudyError("is only for a distribution of numbers, not of vectors")
    found = Truncated(kind=whole.kind, whole=whole, truncate=validate(Interval, bounds))
    share = found.shares.inside
    if not share > (1e-100 if whole.exact_tails else _LEAST_SHARE):
        low, high = whole.ppf(np.array([0.001, 0.999]))
        raise StudyError(
            f"leaves {max(share, 0):.2g} of the distribution, which is too little to draw from; "
            f"most of it lies from {low:.4g} to {high:.4g}. The bounds are in the "
            "variable's own units"
        )
    return found
