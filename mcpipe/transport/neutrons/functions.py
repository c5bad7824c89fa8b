"""Functions of the incident energy, interpolated by the rules of the ENDF format.

Between two points, y is constant (rule 1), linear in x (2), linear in log x (3), or has its
logarithm linear in x (4) or in log x (5). Beyond the ends, y keeps its last value.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.kernel.records import bits_of, signed
from mcpipe.transport.neutrons.files import Node, UnsupportedError, text
from mcpipe.transport.neutrons.pool import flat, integer, integers, number
from mcpipe.transport.neutrons.records import EV, HIGHEST_ENERGY, LOWEST_ENERGY

HISTOGRAM, LINEAR, LINEAR_LOG, LOG_LINEAR, LOG_LOG = range(1, 6)
_SIZE, _COUNT, _SHIFT, _FIRST_SLOT, _LAST_SLOT, _HEADER = range(6)  # the header of a packed Grid
_SLOTS_PER_POINT = 16
_POINTS_OF_A_CURVE = 4001  # enough for linear interpolation to follow a polynomial for nu to 1e-8


class Grid(NamedTuple):
    """Incident energies, with the rule of each interval."""

    energies: np.ndarray
    rules: np.ndarray

    @classmethod
    def of(cls, electronvolts: np.ndarray, ends: Node = (), rules: Node = ()) -> "Grid":
        """A grid from ENDF's regions: each of the `rules` holds up to a point of `ends`, from 1."""
        count = len(electronvolts)
        if count < 2:
            raise UnsupportedError("a table that has a single incident energy")
        if not len(rules):
            ends, rules = [count], [LINEAR]
        # A rule's tens digit says how distributions are scaled. Unit-base scaling is always used.
        regions = np.searchsorted(np.asarray(ends)[:-1], np.arange(2, count + 1))
        each = np.asarray(rules, int)[regions] % 10
        if unknown := set(each.tolist()) - set(range(HISTOGRAM, LOG_LOG + 1)):
            raise UnsupportedError(f"the interpolation rule {min(unknown)}")
        return cls(EV * np.asarray(electronvolts, float), each)

    @classmethod
    def read(cls, dataset: Node) -> "Grid":
        return cls.of(dataset[()], *dataset.attrs.get("interpolation", ()))

    def packed(self) -> np.ndarray:
        """The grid for the kernel, with a guide whose slots are nearly equal in log energy."""
        energies, count = self.energies, len(self.energies)
        low, high = energies[[0, -1]].clip(LOWEST_ENERGY, HIGHEST_ENERGY).view(np.int64).tolist()
        shift = ((high - low) // (_SLOTS_PER_POINT * count)).bit_length()
        starts = (np.arange(low >> shift, (high >> shift) + 1) << shift).view(float)
        guide = (np.searchsorted(energies, starts, side="right") - 1).clip(0, count - 2)
        guide[0], size = 0, _HEADER + 2 * count - 1 + len(guide)
        header = integers([size, count, shift, low >> shift, len(guide) - 1])
        return flat(header, energies, integers(self.rules), integers(guide))


class Function(NamedTuple):
    grid: Grid
    values: np.ndarray

    @classmethod
    def read(cls, dataset: Node, unit: float = 1.0) -> "Function":
        """Read a function from a library, and multiply its values by `unit`."""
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
    count, bits = integer(pool, at + _COUNT), bits_of(energy)
    slot = (bits >> integer(pool, at + _SHIFT)) - integer(pool, at + _FIRST_SLOT)
    slot = min(max(slot, 0), integer(pool, at + _LAST_SLOT))
    i = integer(pool, at + _HEADER + 2 * count - 1 + slot)
    while energy_at(pool, at, i + 1) <= energy and i + 2 < count:
        i += 1
    low, high, rule = energy_at(pool, at, i), energy_at(pool, at, i + 1), _rule(pool, at, i)
    if energy >= high:
        return i, 1.0
    if energy <= low or rule == HISTOGRAM:
        return i, 0.0
    if rule in (LINEAR_LOG, LOG_LOG) and low > 0:
        return i, math.log(energy / low) / math.log(high / low)
    return i, (energy - low) / (high - low)


@inline_kernel
def energy_at(pool: np.ndarray, at: int, i: int) -> float:
    return number(pool, at + _HEADER + i)


@inline_kernel
def _rule(pool: np.ndarray, at: int, i: int) -> int:
    return integer(pool, at + _HEADER + integer(pool, at + _COUNT) + i)


@leaf_kernel
def evaluate(pool: np.ndarray, at: int, energy: float) -> float:
    """The value of a packed Function at this energy."""
    i, fraction = locate(pool, at, energy)
    values = at + integer(pool, at + _SIZE)
    low, high = number(pool, values + i), number(pool, values + i + 1)
    if _rule(pool, at, i) >= LOG_LINEAR and low > 0 and high > 0:
        return low * (high / low) ** fraction
    return low + fraction * (high - low)


@leaf_kernel
def _evaluate_all(packed: np.ndarray, energies: np.ndarray, found: np.ndarray) -> None:
    for i in range(energies.size):
        found[i] = evaluate(packed, signed(0), energies[i])
