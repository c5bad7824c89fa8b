"""A choice among alternatives, whose weights are functions of the incident energy.

A reaction chooses among its products by their yields, and a product among its laws by their
applicability.
"""

from collections.abc import Sequence

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.transport.neutrons.functions import Function, evaluate
from mcpipe.transport.neutrons.pool import integer, join, number, part

_SURE, _CONSTANT = range(2)  # the first part; each alternative then has a weight and its content


def pack(weights: Sequence[Function], contents: Sequence[np.ndarray]) -> np.ndarray:
    constant = all(np.ptp(weight.values) == 0 for weight in weights)
    total = sum(weight.values[0] for weight in weights) if constant else -1.0
    pairs = [(weight.packed(), content) for weight, content in zip(weights, contents, strict=True)]
    return join([_least_share(weights), total], *(each for pair in pairs for each in pair))


def _least_share(weights: Sequence[Function]) -> float:
    """A lower bound on the first alternative's probability. A draw below it needs no weights."""
    if len(weights) == 1:
        return 1.0
    most = sum(weight.values.max() for weight in weights[1:])
    least = weights[0].values.min()
    return float(least / (least + most)) if least > 0 else 0.0


@inline_kernel
def total_weight(pool: np.ndarray, at: int, energy: float) -> float:
    total = number(pool, part(pool, at, 0) + _CONSTANT)
    return total if total >= 0 else _sum_of_weights(pool, at, energy)


@inline_kernel
def choose(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray) -> int:
    """Choose an alternative at random, and return the offset of its content."""
    sure = number(pool, part(pool, at, 0) + _SURE)
    u = draw(uniforms) if sure < 1 else 0.0
    return part(pool, at, 2) if u < sure else _choose_by_weight(pool, at, energy, u)


@leaf_kernel
def _sum_of_weights(pool: np.ndarray, at: int, energy: float) -> float:
    total = 0.0
    for k in range(1, integer(pool, at), 2):
        total += evaluate(pool, part(pool, at, k), energy)
    return total


@leaf_kernel
def _choose_by_weight(pool: np.ndarray, at: int, energy: float, u: float) -> int:
    pick = u * _sum_of_weights(pool, at, energy)
    for k in range(1, integer(pool, at), 2):
        pick -= evaluate(pool, part(pool, at, k), energy)
        if pick < 0:
            return part(pool, at, k + 1)
    return part(pool, at, 2)
