"""Functions of the incident energy, interpolated by the rules of the ENDF format.

Between two points, y is constant (rule 1), linear in x (2), linear in log x (3), or has its
logarithm linear in x (4) or in log x (5). Beyond the ends, y keeps its last value.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.neutrons.files import Node, UnsupportedError, text
from mcpipe.transport.neutrons.pool import flat, integer, integers, number, search
from mcpipe.transport.neutrons.records import EV, HIGHEST_ENERGY

HISTOGRAM, LINEAR, LINEAR_LOG, LOG_LINEAR, LOG_LOG = range(1, 6)
_POINTS_OF_A_CURVE = 4001  # straight lines then follow a polynomial for nu to 1e-8


class Grid(NamedTuple):
    """Incident energies, with the rule of each interval."""

    energies: np.ndarray
    rules: np.ndarray

    @classmethod
    def of(cls, electronvolts: np.ndarray, ends: Node = (), rules: Node = ()) -> "Grid":
        """Each of the `rules` holds up to a point of `ends`, which counts from 1."""
        count = len(electronvolts)
        if count < 2:
            raise UnsupportedError("a table that has a single incident energy")
        if not len(rules):
            ends, rules = [count], [LINEAR]
        # The tens of a rule say how distributions are scaled, which is always to a unit base here.
        regions = np.searchsorted(np.asarray(ends)[:-1], np.arange(2, count + 1))
        each = np.asarray(rules, int)[regions] % 10
        if unknown := set(each.tolist()) - set(range(HISTOGRAM, LOG_LOG + 1)):
            raise UnsupportedError(f"the interpolation rule {min(unknown)}")
        return cls(EV * np.asarray(electronvolts, float), each)

    @classmethod
    def read(cls, dataset: Node) -> "Grid":
        return cls.of(dataset[()], *dataset.attrs.get("interpolation", ()))

    def packed(self) -> np.ndarray:
        return flat(integers([len(self.energies)]), self.energies, integers(self.rules))


class Function(NamedTuple):
    grid: Grid
    values: np.ndarray

    @classmethod
    def read(cls, dataset: Node, unit: float = 1.0) -> "Function":
        """`unit` converts its values."""
        kind, data = text(dataset), dataset[()]
        if kind == "Tabulated1D":
            ends, rules = dataset.attrs["breakpoints"], dataset.attrs["interpolation"]
            return cls(Grid.of(data[0], ends, rules), unit * data[1])
        if kind not in ("Polynomial", "constant"):
            raise UnsupportedError(f"a function of the kind `{kind}`")
        points = np.linspace(0, HIGHEST_ENERGY / EV, 2 if data.size < 3 else _POINTS_OF_A_CURVE)
        return cls(Grid.of(points), unit * np.polynomial.polynomial.polyval(points, data))

    def packed(self) -> np.ndarray:
        return flat(self.grid.packed(), self.values)

    def at(self, energies: np.ndarray) -> np.ndarray:
        found = np.empty(len(energies))
        _evaluate_all(self.packed(), np.ascontiguousarray(energies), found)
        return found


@inline_kernel
def locate(pool: np.ndarray, at: int, energy: float) -> tuple[int, float]:
    """The interval of a packed Grid, and how far along it the energy lies by its rule."""
    count = integer(pool, at)
    i = search(pool, at + 1, count - 1, energy)
    low, high = number(pool, at + 1 + i), number(pool, at + 2 + i)
    rule = integer(pool, at + 1 + count + i)
    if energy >= high:
        return i, 1.0
    if energy <= low or rule == HISTOGRAM:
        return i, 0.0
    if rule in (LINEAR_LOG, LOG_LOG) and low > 0:
        return i, math.log(energy / low) / math.log(high / low)
    return i, (energy - low) / (high - low)


@leaf_kernel
def evaluate(pool: np.ndarray, at: int, energy: float) -> float:
    """A packed Function."""
    i, fraction = locate(pool, at, energy)
    count = integer(pool, at)
    low, high = number(pool, at + 2 * count + i), number(pool, at + 2 * count + i + 1)
    if integer(pool, at + 1 + count + i) >= LOG_LINEAR and low > 0 and high > 0:
        return low * (high / low) ** fraction
    return low + fraction * (high - low)


@leaf_kernel
def _evaluate_all(packed: np.ndarray, energies: np.ndarray, found: np.ndarray) -> None:
    for i in range(energies.size):
        found[i] = evaluate(packed, np.int64(0), energies[i])
