"""The evaporation spectrum, and Maxwell's fission spectrum, with a temperature theta(E):

    p(E') ~ E' exp(-E' / theta),    or    p(E') ~ sqrt(E') exp(-E' / theta),

for E' up to E - U.
"""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Record
from mcpipe.transport.neutrons.files import Node, text
from mcpipe.transport.neutrons.functions import Function, evaluate
from mcpipe.transport.neutrons.laws.gamma import gamma_variate
from mcpipe.transport.neutrons.pool import flat, number
from mcpipe.transport.neutrons.records import EV


def read(group: Node) -> np.ndarray:
    shape = 1.5 if text(group) == "maxwell" else 2.0
    return flat([shape, EV * group.attrs["u"]], Function.read(group["theta"], EV).packed())


@inline_kernel
def sample(pool: np.ndarray, at: int, energy: float, uniforms: np.ndarray, out: Record) -> None:
    theta, most = evaluate(pool, at + 2, energy), energy - number(pool, at + 1)
    out.energy = theta * gamma_variate(number(pool, at), most / theta, uniforms)
