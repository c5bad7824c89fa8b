"""Histograms: the study's settings for bins, the automatic choice of bins, and counting."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.errors import StudyError, limits
from mcpipe.fields import Count, Folded, Number, Spec
from mcpipe.kernels.compiled import inline_kernel, kernel
from mcpipe.statistics.edges import as_decimals


class Bins(Spec):
    """A count (`40`), a list of edges (`[0, 1, 5]`) or a mapping (`{from: 0, to: 9, count: 3}`)."""

    start: Number | None = Field(None, alias="from", description="the lower edge of the first bin")
    to: Number | None = Field(None, description="the upper edge of the last bin")
    count: Count = Field(50, le=limits.BINS, description="the number of bins")
    scale: Annotated[Literal["linear", "log"], Folded] = Field(
        "linear", description="whether the edges are evenly spaced on a linear or a log scale"
    )
    edges: list[Number] | None = Field(
        None,
        min_length=2,
        description="all the edges, in rising order; this replaces the other keys",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Bins):
            return value
        return {"edges": list(value)} if isinstance(value, list | tuple) else {"count": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.edges and self.model_fields_set != {"edges"}:
            raise StudyError("give either edges, or from, to and count", "edges")
        if self.edges or None not in (self.start, self.to):
            self.make()
        return self

    def make(self, low: float | None = None, high: float | None = None) -> np.ndarray:
        """Return the edges. `low` and `high` are the defaults for `from` and `to`."""
        return as_decimals(self.computed(low, high))

    def computed(self, low: float | None = None, high: float | None = None) -> np.ndarray:
        """Return the edges before they are rounded to short decimals."""
        start = low if self.start is None else self.start
        end = high if self.to is None else self.to
        if self.edges:
            edges = np.array(self.edges)
        elif start is None or end is None:
            raise StudyError("needs `from` and `to`, or a list of edges")
        elif self.scale == "linear":
            edges = np.linspace(start, end, self.count + 1)
        elif min(start, end) > 0:
            edges = np.geomspace(start, end, self.count + 1)
        else:
            raise StudyError("logarithmic bins need `from` and `to` above 0")
        if not (np.diff(edges) > 0).all():
            raise StudyError(f"the edges must rise, but run from {edges[0]:.9g} to {edges[-1]:.9g}")
        return edges


def usual_range(
    ppf: Callable[[np.ndarray], np.ndarray], rare: float = 1e-4, bins: Bins | None = None
) -> tuple[float, float]:
    """Return round limits that show the bulk of a distribution, however long its tails are."""
    low, lower, upper, high = ppf(np.array([rare, 0.05, 0.95, 1 - rare]))
    if bins and bins.scale == "log":
        return float(f"{0.9 * low:.2g}"), float(f"{1.1 * high:.2g}")
    if upper > lower:
        low, high = max(low, lower - 2 * (upper - lower)), min(high, upper + 2 * (upper - lower))
    width = max(high - low, 1e-9 * abs(high)) if high > low else (abs(low) or 1.0)
    step = 10.0 ** math.floor(math.log10(width) - 1)
    first = math.floor(low / step + 1e-6)
    return first * step, max(math.ceil(high / step - 1e-6), first + 1) * step


def edges_for(
    ppf: Callable[[np.ndarray], np.ndarray], whole: bool, bins: Bins | None = None
) -> np.ndarray:
    """Return histogram edges for scores with the quantile function `ppf`.

    `whole` says whether the scores are whole numbers.
    """
    low, high = usual_range(ppf, 5e-4, bins)
    if bins is None and whole and high - low < 1e6:
        return whole_edges(low, high, 100)
    return (bins or Bins()).make(low, high)


def whole_edges(low: float, high: float, most: int) -> np.ndarray:
    """Return at most `most` bins with edges at half-integers, each with equally many integers."""
    low, high = math.floor(low), math.ceil(high)
    step = math.ceil((high - low + 1) / most)
    return low - 0.5 + step * np.arange(math.ceil((high - low + 1) / step) + 1)


def count_in(edges: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the counts in [edge, next edge). The last bin also includes its upper edge."""
    counts = np.zeros(len(edges) - 1, np.int64)
    _count(edges, np.ascontiguousarray(x), counts)
    return counts


def count_pairs(
    x_edges: np.ndarray, x: np.ndarray, y_edges: np.ndarray, y: np.ndarray
) -> np.ndarray:
    return np.histogram2d(x, y, (x_edges, y_edges))[0]


@inline_kernel
def bin_of(edges: np.ndarray, first: int, last: int, x: float) -> int:
    """Return the bin of x among edges[first : last + 1], or -1. Uniform bins need no search."""
    if not edges[first] <= x <= edges[last]:
        return -1
    count = last - first
    i = first + min(int((x - edges[first]) / (edges[last] - edges[first]) * count), count - 1)
    if not edges[i] <= x < edges[i + 1]:
        i = first
        while count > 1:
            half = count >> 1
            i += half * (edges[np.uint64(i + half)] <= x)
            count -= half
    return i - first


@kernel
def _count(edges: np.ndarray, x: np.ndarray, counts: np.ndarray) -> None:
    for i in range(x.size):
        found = bin_of(edges, 0, edges.size - 1, x[i])
        if found >= 0:
            counts[found] += 1


def chi_square(counts: np.ndarray, expected: np.ndarray) -> float:
    """Return the p-value of Pearson's test, pooling neighbours until each expects ten counts."""
    from scipy.special import chdtrc

    if counts[expected < 1e-9].sum() > 0:
        return 0.0
    if expected.min() >= 10:
        starts = list(range(len(expected) + 1))
    else:
        starts, gathered = [0], 0.0
        for i, amount in enumerate(expected.tolist(), start=1):
            gathered += amount
            if gathered >= 10:
                starts.append(i)
                gathered = 0.0
    if len(starts) < 3:
        return math.nan
    seen, wanted = (np.add.reduceat(values, starts[:-1]) for values in (counts, expected))
    return chdtrc(len(seen) - 1, ((seen - wanted) ** 2 / wanted).sum())
