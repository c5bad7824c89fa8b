"""Watt's fission spectrum, with parameters a(E) and b(E):

    p(E') ~ exp(-E' / a) sinh(sqrt(b E')),    for E' up to E - U.

It is Maxwell's spectrum of temperature a, seen from a fragment that has a^2 b / 4 per nucleon.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.kinematics import MOST_TRIALS
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node
from mcpipe.transport.neutrons.functions import Function, evaluate
from mcpipe.transport.neutrons.laws.gamma import gamma_variate
from mcpipe.transport.neutrons.pool import join, number, part
from mcpipe.transport.neutrons.records import EV


def read(group: Node) -> np.ndarray:
    a, b = Function.read(group["a"], EV), Function.read(group["b"], 1 / EV)
    return join([EV * group.attrs["u"]], a.packed(), b.packed())


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    most = energy - number(pool, part(pool, at, 0))
    a, b = evaluate(pool, part(pool, at, 1), energy), evaluate(pool, part(pool, at, 2), energy)
    fragment = a * a * b / 4
    for _ in range(MOST_TRIALS):
        own = a * gamma_variate(1.5, math.inf, uniforms)
        out.energy = own + fragment + 2 * (2 * draw(uniforms) - 1) * math.sqrt(own * fragment)
        if out.energy <= most:
            return
    out.energy = max(most, 0.0)
