"""Tabulated distributions of one variable: some discrete lines, and then a density.

The density is a histogram, or is linear between its points. From a point x_k with the density p_k,
the slope m and the cumulative probability c_k, a uniform number u gives

    x = x_k + 2 d / (p_k + sqrt(p_k^2 + 2 m d)),    d = u - c_k.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.arrays import ratio
from mcpipe.transport.neutrons.files import Node, UnsupportedError
from mcpipe.transport.neutrons.functions import HISTOGRAM, LINEAR
from mcpipe.transport.neutrons.pool import flat, integer, integers, number, search

# A packed table has a header, its rows, and a guide table. For each of some equal slots of the
# uniform number, the guide gives the first line or interval in which that can lie.
_POINTS, _LINES, _IS_LINEAR, _GUIDE, _SLOTS, _HEADER = range(6)
_SLOTS_PER_POINT = 4
CUMULATIVE, VALUE, DENSITY, SLOPE, FURTHER = range(5)  # rows, each with a number for every point


class Table(NamedTuple):
    values: np.ndarray
    densities: np.ndarray  # or the probability, for a line
    cumulative: np.ndarray
    rule: int
    lines: int = 0

    def packed(self, *further: np.ndarray) -> np.ndarray:
        x, lines = self.values, self.lines
        if self.rule not in (HISTOGRAM, LINEAR) and lines < len(x):
            raise UnsupportedError(f"a distribution with the interpolation rule {self.rule}")
        masses, densities, slopes = self._pieces()
        if not masses.sum() > 0:  # as at a threshold, where all the values coincide
            masses, lines = np.ones(1), 1
        total, cumulative = masses.sum(), np.ones(len(x) + 1)
        cumulative[: len(masses)] = np.append(0, np.cumsum(masses[:-1])) / total
        rows = flat(cumulative, x, densities / total, slopes / total, *further)
        slots = _SLOTS_PER_POINT * len(x)
        guide = np.searchsorted(cumulative, np.arange(slots) / slots, side="right") - 1
        header = [len(x), lines, self.rule == LINEAR, _HEADER + len(rows), slots]
        return flat(integers(header), rows, integers(guide))

    def _pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The probability of each line and interval, and the density and its slope at each point.

        A file's densities need not add up to its cumulative probabilities. Those then decide, as in
        other codes, and the densities give only the shape within each interval.
        """
        p, c, lines = self.densities.clip(min=0), self.cumulative, self.lines
        widths, starts = np.diff(self.values[lines:]), p[lines:-1]
        ends = p[lines + 1 :] if self.rule == LINEAR else starts
        of_lines, of_intervals = p[:lines], (starts + ends) / 2 * widths
        if c.any():
            of_lines, of_intervals = np.diff(c[:lines], prepend=0), np.diff(c[lines:])
        tilts = ratio(ends - starts, ends + starts)
        means = ratio(of_intervals, widths).clip(min=0)
        densities, slopes = np.zeros((2, len(p)))
        densities[lines:-1], slopes[lines:-1] = (
            means * (1 - tilts),
            ratio(2 * means * tilts, widths),
        )
        return np.append(of_lines, of_intervals).clip(min=0), densities, slopes


def read_tables(dataset: Node, unit: float = 1.0) -> Iterator[tuple[Table, np.ndarray]]:
    """Yield each of the tables that a dataset holds side by side, with its rows after the third."""
    data, attributes = dataset[()], dataset.attrs
    starts = attributes["offsets"].astype(int)
    lines = attributes.get("n_discrete_lines", np.zeros(len(starts)))
    pieces = np.split(data, starts[1:], axis=1)
    for own, rule, count in zip(pieces, attributes["interpolation"], lines, strict=True):
        per_unit = np.where(np.arange(own.shape[1]) < count, 1, 1 / unit)
        yield Table(unit * own[0], per_unit * own[1], own[2], int(rule), int(count)), own[3:]


@inline_kernel
def place(pool: np.ndarray, table: int, row: int, k: int) -> int:
    """The offset of entry k in a row. The cumulative row has an extra last entry, which is 1."""
    return table + _HEADER + row * integer(pool, table + _POINTS) + (row > CUMULATIVE) + k


@inline_kernel
def entry(pool: np.ndarray, table: int, row: int, k: int) -> float:
    return number(pool, place(pool, table, row, k))


@inline_kernel
def sample(pool: np.ndarray, table: int, u: float) -> tuple[float, int]:
    """Sample a value, and return it with the index of its line or of the point before it."""
    slot = int(u * integer(pool, table + _SLOTS))
    k = integer(pool, table + integer(pool, table + _GUIDE) + slot)
    while entry(pool, table, CUMULATIVE, k + 1) <= u:
        k += 1
    x = entry(pool, table, VALUE, k)
    if is_line(pool, table, k):
        return x, k
    left, p = u - entry(pool, table, CUMULATIVE, k), entry(pool, table, DENSITY, k)
    root = math.sqrt(max(p * p + 2 * entry(pool, table, SLOPE, k) * left, 0.0))
    return min(x + 2 * left / (p + root + 1e-300), entry(pool, table, VALUE, k + 1)), k


@inline_kernel
def density(pool: np.ndarray, table: int, x: float) -> float:
    """The probability density at x, for a table that has no discrete lines."""
    count = integer(pool, table + _POINTS)
    k = search(pool, place(pool, table, VALUE, 0), count - 1, x)
    beyond = x - entry(pool, table, VALUE, k)
    if beyond < 0 or x > entry(pool, table, VALUE, count - 1):
        return 0.0
    return entry(pool, table, DENSITY, k) + beyond * entry(pool, table, SLOPE, k)


@inline_kernel
def is_line(pool: np.ndarray, table: int, k: int) -> bool:
    return k < integer(pool, table + _LINES)


@inline_kernel
def is_linear(pool: np.ndarray, table: int, k: int) -> bool:
    """Whether the density varies from this point to the next."""
    return integer(pool, table + _IS_LINEAR) > 0 and not is_line(pool, table, k)


@inline_kernel
def extent(pool: np.ndarray, table: int) -> tuple[float, float]:
    """The lowest and highest value of the table's continuous part."""
    last = integer(pool, table + _POINTS) - 1
    first = min(integer(pool, table + _LINES), last)
    return entry(pool, table, VALUE, first), entry(pool, table, VALUE, last)


@inline_kernel
def progress(pool: np.ndarray, table: int, k: int, u: float) -> float:
    """The share of the probability between point k and the next that lies below u."""
    below = entry(pool, table, CUMULATIVE, k)
    return (u - below) / (entry(pool, table, CUMULATIVE, k + 1) - below)
