"""Masses, speeds and momenta."""

import math
from typing import Any

import numpy as np

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import inline_kernel

# By kind, in MeV.
MASSES = np.array([0.0, ELECTRON_MASS, ELECTRON_MASS, 105.6583755, 938.27208816, 939.56542052])
FINE_STRUCTURE = 1 / 137.035999084
ELECTRON_RADIUS = 2.8179403262e-13  # cm
MOST_TRIALS = 10_000  # in rejection sampling; only a generator with a tiny period needs them all


@inline_kernel
def momentum(kind: int, energy: Any) -> Any:
    return np.sqrt(energy * (energy + 2 * MASSES[kind]))


@inline_kernel
def speed(kind: int, energy: Any) -> Any:
    """The speed as a fraction of the speed of light, beta."""
    return momentum(kind, energy) / (energy + MASSES[kind])


@inline_kernel
def boosted(cosine: float, beta: float) -> float:
    """Transform a photon's cosine from a frame that moves at beta to the laboratory."""
    return (cosine + beta) / (1 + beta * cosine)


@inline_kernel
def log_uniform(low: float, high: float, u: float) -> float:
    return low * math.exp(u * math.log(high / low))
