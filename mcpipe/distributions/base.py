"""The interface of all distributions, and the field types that choose one by its `kind`."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, WrapValidator

from mcpipe.distributions.rejection import Rejection
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import Spec, fold, tagged
from mcpipe.generators.base import EPSILON, Stream
from mcpipe.generators.per_history import HistoryStreams

Function = Callable[[np.ndarray], np.ndarray]


class Distribution(Spec):
    """A distribution. Draws run along the last axis: (n,) for numbers, (size, n) for vectors."""

    # Whether `cdf` and `sf` keep their relative precision however far out in the tails.
    exact_tails: ClassVar[bool] = False

    kind: str

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        """Fill `out` by the chosen method, and return the number of trials that took."""
        if rejection := self.rejection(stream):
            return rejection.fill(out)
        n = out.shape[-1]
        u = stream.points(np.empty((self.uniforms, n))) if self.vector else stream.fill(out)[None]
        out[...] = self.from_uniforms(u)
        return n

    def rejection(self, stream: Stream) -> Rejection | None:
        """The rejection sampler, if this distribution is drawn by rejection under one envelope."""
        return None

    def sample(self, stream: Stream, n: int) -> np.ndarray:
        """Return n draws.

        Per-history streams use inversion where they can, so that each history takes a fixed count
        of random numbers.
        """
        if isinstance(stream, HistoryStreams):
            if self.exact and not self.searches_for_quantiles:
                return self.from_uniforms(stream.uniforms(self.uniforms, n))
            stream = stream.joint()
        out = np.empty((*self.vector, n))
        self.draw(stream, out)
        return out

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        """Transform each column of (uniforms, n) numbers into a draw, as a design's points need."""
        return self.ppf(u[0])

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        """Transform standard normals into draws. For a scalar, the map is non-decreasing."""
        from scipy.special import ndtr

        u = ndtr(z).clip(EPSILON, 1 - EPSILON)
        return self.from_uniforms(u) if self.vector else self.ppf(u[0])

    def from_normals_unordered(self, z: np.ndarray) -> np.ndarray:
        """Like `from_normals`, but free to reorder values so that rare ones lie in the tails.

        The search for a rare event looks for them there.
        """
        return self.from_normals(z)

    @property
    def resolution(self) -> float:
        """The absolute error of the tail probabilities that `from_normals` gives."""
        return EPSILON

    def pdf(self, x: np.ndarray) -> np.ndarray:
        """The density, or for a discrete distribution the probability."""
        raise NotImplementedError

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """P(X <= x); for a vector, of each component."""
        return np.array([self.marginal(i).cdf(row) for i, row in enumerate(x)])

    def sf(self, x: np.ndarray) -> np.ndarray:
        """P(X > x)."""
        return 1 - self.cdf(x)

    def isf(self, q: np.ndarray) -> np.ndarray:
        """The inverse of `sf`."""
        return self.ppf(1 - q)

    def mid_cdf(self, x: np.ndarray) -> np.ndarray:
        """The CDF, but halfway up the step at an atom."""
        return (self.cdf(x) + self.cdf(np.nextafter(x, -np.inf))) / 2

    def ppf(self, u: np.ndarray) -> np.ndarray:
        """The least x with cdf(x) >= u."""
        return bisect(self.cdf, u, *self.support)

    def marginal(self, component: int) -> "Distribution":
        """The distribution of one component of a draw."""
        return self

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def vector(self) -> tuple[int, ...]:
        """The shape of one draw."""
        return ()

    @property
    def uniforms(self) -> int:
        """The number of uniforms that `from_uniforms` takes for one draw."""
        return math.prod(self.vector)

    @property
    def continuous(self) -> bool:
        """Whether `pdf` is a density over the whole space."""
        return True

    def atoms(self, most: int) -> np.ndarray | None:
        """The values that a discrete distribution is likely to take, if at most that many."""
        return None

    @property
    def exact(self) -> bool:
        """Whether `draw` follows `pdf`, rather than an approximation to it."""
        return True

    @property
    def rejects(self) -> bool:
        """Whether `draw` uses rejection sampling."""
        return False

    @property
    def takes_fixed_count(self) -> bool:
        """Whether `draw` uses the same random numbers for a draw, whatever the parameters are."""
        return not self.rejects

    @property
    def quantity(self) -> str:
        """What is drawn, for the axis of a figure."""
        return "x"

    @property
    def searches_for_quantiles(self) -> bool:
        """Whether each quantile takes a search of its own, which is a thousand times slower."""
        return False

    @property
    def notes(self) -> list[str]:
        """Notes for the user about the sampling method, such as a tail that it cuts off."""
        return []


def bisect(rising: Function, targets: np.ndarray, low: float, high: float) -> np.ndarray:
    """The least double in [low, high] at which `rising` reaches each target."""

    def reorder(bits: np.ndarray) -> np.ndarray:
        """Convert a double's bits to an integer that sorts as the double does, or back again."""
        return bits ^ ((bits >> 63) & np.int64(2**63 - 1))

    ends = reorder(np.clip([low, high], -1e300, 1e300).view(np.int64))
    below, above = np.full(np.shape(targets), ends[0] - 1), np.full(np.shape(targets), ends[1])
    for _ in range(64):
        middle = (below >> 1) + (above >> 1) + ((below | above) & 1)
        with np.errstate(all="ignore"):
            reached = rising(reorder(middle).view(float)) >= targets
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return reorder(above).view(float)


DISTRIBUTIONS: dict[str, type[Distribution]] = {}  # filled by the registry; they can nest
_ALIASES = {
    "gaussian": "normal",
    "correlated_normal": "multivariate_normal",
    "unit_vector": "isotropic",
    "maxwell_jüttner": "maxwell_juttner",
}


def _lookup(kind: str) -> type[Distribution]:
    if (kind := _ALIASES.get(kind, kind)) in DISTRIBUTIONS and kind != "scipy":
        return DISTRIBUTIONS[kind]
    import scipy.stats

    families = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    names = [name for name, value in vars(scipy.stats).items() if isinstance(value, families)]
    if kind not in names:
        ours = [name for name in DISTRIBUTIONS if name != "scipy"]
        raise StudyError(f"unknown distribution {shown(kind)}; {suggest(kind, ours + names)}")
    return DISTRIBUTIONS["scipy"]


def _check_scalar(distribution: Distribution) -> Distribution:
    if distribution.vector:
        raise StudyError("must be a distribution of numbers, not of vectors")
    return distribution


def _with_truncation(value: Any, untruncated: Callable[[Any], Any]) -> Any:
    """Read a distribution, and apply the key `truncate`, which every kind accepts."""
    keys = value if isinstance(value, Mapping) else ()
    key = next((key for key in keys if fold(key) == "truncate"), None)
    if key is None:
        return untruncated(value)
    from mcpipe.distributions.truncated import truncated

    whole = untruncated({k: item for k, item in value.items() if k != key})
    with within("truncate"):
        return whole if value[key] is None else truncated(whole, value[key])


_CHOOSE, _DUMP = tagged("kind", _lookup, shorthand="constant")
AnyDistribution = Annotated[Distribution, _CHOOSE, WrapValidator(_with_truncation), _DUMP]
ScalarDistribution = Annotated[AnyDistribution, AfterValidator(_check_scalar)]
