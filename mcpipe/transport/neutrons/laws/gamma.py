"""Gamma variates of a whole or half shape s, with the density x^(s - 1) exp(-x)."""

import math

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import leaf_kernel
from mcpipe.transport.interactions.kinematics import MOST_TRIALS


@leaf_kernel
def gamma_variate(shape: float, limit: float, uniforms: np.ndarray) -> float:
    """A gamma variate below `limit`. A low limit would reject most, so it uses a power law."""
    x = 0.0
    for _ in range(MOST_TRIALS):
        if limit < shape:
            x = max(limit, 0.0) * draw(uniforms) ** (1 / shape)
            if draw(uniforms) < math.exp(-x):
                break
        else:  # a sum of exponential variates, and half the square of a normal one
            x = 0.0
            for _ in range(int(shape)):
                x -= math.log(draw(uniforms))
            if shape > int(shape):
                x -= math.log(draw(uniforms)) * math.cos(math.pi * draw(uniforms)) ** 2
            if x < limit:
                break
    return x
