"""The first four moments of groups of scores, and the formulas that pool such groups."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_PIECE = 2**13  # the number of bins that are pooled at a time


class Moments(NamedTuple):
    """Moments of `n` scores, in a form that neither overflows nor underflows.

    With d = score - mean: std^2 = <d^2>, skewness = <d^3> / std^3, kurtosis = <d^4> / std^4.
    The last two are 0 where std is. In a stack, groups run along the first axis.
    """

    n: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray

    @classmethod
    def of_points(cls, n: np.ndarray, values: np.ndarray) -> "Moments":
        """Return the moments of groups in which all `n` scores have the same value."""
        zero = np.zeros(())
        return cls(n, values, zero, zero, zero)

    @classmethod
    def standardised(
        cls,
        n: np.ndarray,
        mean: np.ndarray,
        unit: np.ndarray,
        central: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> "Moments":
        """Return moments from the `central` ones <d^2>, <d^3> and <d^4>, with d in `unit`."""
        m2, m3, m4 = central
        safe = np.where(m2 > 0, m2, np.inf)
        std = unit * np.sqrt(np.maximum(m2, 0))
        return cls(n, mean, std, m3 / safe / np.sqrt(safe), m4 / safe / safe)

    @property
    def vov(self) -> np.ndarray:
        """Variance of the variance: sum d^4 / (sum d^2)^2 - 1/n."""
        return np.where(self.std > 0, np.maximum(self.kurtosis - 1, 0) / self.n, np.nan)

    def error(self, samples: np.ndarray | int) -> np.ndarray:
        """Return the standard error of a mean of that many independent samples; NaN for one."""
        return self.std / np.sqrt(np.where(np.greater(samples, 1), np.subtract(samples, 1), np.nan))


def along_first(n: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Reshape `n`, which has one number per group, to broadcast along the first axis of `like`."""
    return np.reshape(n, np.shape(n) + (1,) * (np.ndim(like) - np.ndim(n)))


def _in_pieces(work: Callable[..., Moments], axis: int, *parts: Moments) -> Moments:
    """Apply `work` to a few bins at a time, so that its temporaries fit in the CPU's cache.

    The axes from `axis` on are those of the bins.
    """
    shape = np.shape(parts[-1].mean)[axis:]
    size = int(np.prod(shape))
    if size <= _PIECE:
        return work(*parts)

    def flat(x: np.ndarray) -> np.ndarray:
        return x.reshape(*x.shape[:axis], size) if np.ndim(x) > axis else x

    def piece_of(part: Moments, piece: slice) -> Moments:
        return Moments(*(x[..., piece] if np.ndim(x) > axis else x for x in part))

    flats = [Moments(*map(flat, part)) for part in parts]
    whole = [np.empty(size) for _ in Moments._fields]
    for start in range(0, size, _PIECE):
        piece = slice(start, start + _PIECE)
        found = work(*(piece_of(part, piece) for part in flats))
        for row, values in zip(whole, found, strict=True):
            if np.ndim(values):  # `n` may be one number for all the bins
                row[piece] = values
    rows = zip(whole, found, strict=True)
    return Moments(*(row.reshape(shape) if np.ndim(last) else last for row, last in rows))


def pool(groups: Moments) -> Moments:
    """Return the moments of all the scores in a stack of groups, by centred sums."""
    return _in_pieces(_pool, 1, groups)


def _pool(groups: Moments) -> Moments:
    n = np.sum(groups.n, axis=0, dtype=float)
    weight = along_first(groups.n / n, groups.mean)
    d = groups.mean - groups.mean[0]
    shift = (weight * d).sum(axis=0)
    d -= shift
    unit = np.maximum(np.abs(d), groups.std).max(axis=0)
    unit = np.where(unit > 0, unit, 1.0)
    d /= unit
    terms = _power_terms(d, groups.std / unit if groups.std.ndim else groups.std, groups)
    m2, m3, m4 = ((weight * term).sum(axis=0) for term in terms)
    return Moments.standardised(n, groups.mean[0] + shift, unit, (m2, m3, m4))


def _power_terms(d: np.ndarray, s: np.ndarray, groups: Moments) -> list[np.ndarray]:
    """Each group's second to fourth moments about a point at distance d from its mean."""
    d2, s2 = d * d, s * s
    third = groups.skewness * s2 * s
    return [
        s2 + d2,
        third + d * (3 * s2 + d2),
        groups.kurtosis * s2 * s2 + 4 * third * d + d2 * (6 * s2 + d2),
    ]


def merge(a: Moments | None, b: Moments) -> Moments:
    """Return the moments of two sets of scores together."""
    return b if a is None else _in_pieces(_merge, 0, a, b)


def _merge(a: Moments, b: Moments) -> Moments:
    shape = np.shape(b.mean)
    n = np.stack(np.broadcast_arrays(a.n, b.n))
    stacks = [
        np.stack([np.broadcast_to(of_a, shape), np.broadcast_to(of_b, shape)])
        for of_a, of_b in zip(a[1:], b[1:], strict=True)
    ]
    return _pool(Moments(n, *stacks))


def running(groups: Moments) -> Moments:
    """Return a scalar tally's cumulative moments: of the first group, the first two, and so on."""
    n = np.cumsum(groups.n, dtype=float)
    n[n == 0] = np.nan  # every history has failed so far
    d = groups.mean - groups.mean[0]
    unit = np.asarray(np.maximum(np.abs(d), groups.std).max() or 1.0)
    d = d / unit
    terms = [d, *_power_terms(d, groups.std / unit, groups)]
    s1, s2, s3, s4 = (np.cumsum(groups.n * term) / n for term in terms)
    central = (
        s2 - s1**2,
        s3 - 3 * s1 * s2 + 2 * s1**3,
        s4 - 4 * s1 * s3 + 6 * s1**2 * s2 - 3 * s1**4,
    )
    return Moments.standardised(n, groups.mean[0] + s1 * unit, unit, central)
