"""What the tests of `events` share."""

import numpy as np


def invariant_mass(p):
    """The mass of a four-momentum, straight from E^2 - p^2, as an independent check."""
    return np.sqrt(np.maximum(p[0] ** 2 - (p[1:] ** 2).sum(axis=0), 0))
