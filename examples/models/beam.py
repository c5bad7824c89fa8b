"""A cantilever of rectangular section with a load at its tip. Inputs come as arrays."""

import numpy as np

Array = np.ndarray


def deflection(load: Array, length: float, modulus: Array, width: Array, depth: Array) -> Array:
    """In mm, from N, mm and MPa. Shear adds to the bending, as in Timoshenko's theory."""
    area, inertia = width * depth, width * depth**3 / 12
    bending = load * length**3 / (3 * modulus * inertia)
    shear = load * length / (5 / 6 * area * modulus / 2.6)
    return bending + shear


def margin(
    strength: Array, load: Array, length: float, width: Array, depth: Array, deflection: Array
) -> Array:
    """Negative if the root yields, or if the tip sinks by more than 1/35 of the length."""
    stress = 6 * load * length / (width * depth**2)
    return np.minimum(1 - stress / strength, 1 - 35 * deflection / length)
