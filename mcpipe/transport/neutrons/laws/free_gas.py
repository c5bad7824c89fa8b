"""Elastic scattering off a free nucleus of mass A, which moves as in a gas at the temperature kT.

A nucleus with the velocity w is met in proportion to its speed relative to the neutron's v:

    p(w) ~ |v - w| exp(-A w^2 / kT),

where a velocity is measured by the root of a neutron's energy. This takes the cross section to be
constant over those relative speeds. In the frame of the centre of mass, which moves at
(v + A w) / (A + 1), the neutron keeps its speed.

The nucleus is taken to be at rest above 400 kT. Hydrogen can stop a neutron altogether, and so
keeps its motion up to 40,000 kT.
"""

import math

import numpy as np

from mcpipe.generators.reservoir import draw, draw_triple
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.interactions.kinematics import MOST_TRIALS
from mcpipe.transport.kernel.rays import Vector, along
from mcpipe.transport.kernel.records import Numbers, Record
from mcpipe.transport.neutrons.records import ANY_WAY, FORWARDS

_AT_REST_ABOVE, _HYDROGEN_AT_REST_ABOVE = 400, 40_000  # kT


@inline_kernel
def sample(
    nucleus: Record, energy: float, direction: np.ndarray, numbers: Numbers, out: Record
) -> None:
    """Sample the nucleus's motion, and turn `direction` into that in the centre-of-mass frame."""
    mass, speed = nucleus.mass, math.sqrt(energy)
    share = 1 / (mass + 1)
    if energy > nucleus.kT * (_AT_REST_ABOVE if mass > 1 else _HYDROGEN_AT_REST_ABOVE):
        out.motion, out.energy = FORWARDS, energy * (1 - share) ** 2
        for k in range(3):
            out.frame[k] = share * speed * direction[k]
        return
    thermal = math.sqrt(nucleus.kT / mass)
    own, towards = _target(speed / thermal, direction, numbers)
    for k in range(3):
        out.frame[k] = share * (speed * direction[k] + mass * thermal * own * towards[k])
        direction[k] = speed * direction[k] - out.frame[k]
    out.motion, out.energy = ANY_WAY, along(direction, direction)
    scale = 1 / math.sqrt(out.energy)
    for k in range(3):
        direction[k] *= scale


@inline_kernel
def _target(y: float, direction: np.ndarray, numbers: Numbers) -> tuple[float, Vector]:
    """Sample the nucleus's speed x and direction. Both x and the neutron's y are in sqrt(kT / A).

    The relative speed is at most x + y. So the proposal for rejection sampling is (x + y) x^2
    exp(-x^2), which is a mixture of two gamma densities.
    """
    x, towards = 0.0, (0.0, 0.0, 1.0)
    for _ in range(MOST_TRIALS):
        weight = draw_triple(numbers.azimuths)[0] ** 2
        if draw(numbers.uniforms) * (2 + math.sqrt(math.pi) * y) < 2:
            weight = 1.0
        x = math.sqrt(draw(numbers.depths) + weight * draw(numbers.depths))
        towards = draw_triple(numbers.directions)
        relative_squared = x * x + y * y - 2 * x * y * along(towards, direction)
        if (draw(numbers.uniforms) * (x + y)) ** 2 < relative_squared:
            break
    return x, towards
