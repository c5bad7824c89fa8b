"""Vectorised (SIMD) sines and cosines, accurate to two units in the last place.

NumPy's own implementation works on one value at a time.
"""

import math

import numpy as np

from mcpipe.kernels.compiled import kernel, widest_vectors

_LARGEST = 1e6  # up to here, multiples of the first two parts of pi / 2 are exact
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))


@kernel
def shifted_sine(x: np.ndarray, quarters: int, out: np.ndarray) -> bool:
    """Write sin(x + quarters * pi / 2) to `out`, and return True.

    If any x is too large or NaN, write nothing and return False.
    """
    widest_vectors()
    small = 0
    for i in range(x.size):
        small += abs(x[i]) < _LARGEST
    if small < x.size:
        return False
    for i in range(x.size):  # x may be `out` itself, which would keep the next loop scalar
        out[i] = x[i]
    for i in range(x.size):
        k = np.floor(out[i] * (2 / math.pi) + 0.5)
        r = out[i] - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2]
        square, sine, cosine = r * r, 0.0, 0.0
        for term in _SINE:
            sine = (sine + term) * square
        for term in _COSINE:
            cosine = (cosine + term) * square
        quadrant = np.int32(k) + quarters
        value = 1 + cosine if quadrant & 1 else r + r * sine
        out[i] = -value if quadrant & 2 else value
    return True
