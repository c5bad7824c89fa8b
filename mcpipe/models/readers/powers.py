"""The means of a score's powers, which a program may write beside its mean."""

import re
from collections.abc import Mapping

import numpy as np

from mcpipe.statistics.tally import Spread

POWER = re.compile(r"(?P<tally>.+)\^(?P<power>[234])")
_SLACK = 1e-4  # the relative error allowed in a raw moment, for rounding when it was printed


@np.errstate(all="ignore")
def spread_of(name: str, mean: np.ndarray, powers: Mapping[int, np.ndarray]) -> Spread:
    """Convert raw moments to the standard deviation, skewness and kurtosis.

    Raises ValueError if no distribution has these moments.
    """
    if set(powers) not in ({2}, {2, 3, 4}):
        raise ValueError(f"give '{name}^2' alone, or with both '{name}^3' and '{name}^4'")
    for power, values in powers.items():
        if values.shape != mean.shape or not np.isfinite(values).all():
            raise ValueError(f"'{name}^{power}' must be finite, and have the shape of '{name}'")
    unit = np.where(powers[2] > 0, np.sqrt(powers[2]), 1)
    m = mean / unit
    variance = powers[2] / unit**2 - m**2
    impossible = variance < -_SLACK
    skewness, kurtosis = np.zeros((2, *mean.shape))
    if 4 in powers:
        third, fourth = powers[3] / unit**3, powers[4] / unit**4
        impossible |= fourth < (1 - _SLACK) * np.maximum(third**2, powers[2] > 0)
        # If the scores hardly vary, their higher central moments are lost to rounding.
        known = variance > _SLACK**0.5
        skewness = np.where(known, (third - 3 * m + 2 * m**3) / variance**1.5, 0)
        kurtosis = (fourth - 4 * m * third + 6 * m**2 - 3 * m**4) / variance**2
        kurtosis = np.where(known, np.maximum(kurtosis, 1 + skewness**2), 0)
    if impossible.any():
        raise ValueError(
            f"the moments of '{name}' are impossible for any set of scores; write each as the "
            "mean of that power over the histories, not as a sum or a variance"
        )
    return Spread(mean, unit * np.sqrt(np.maximum(variance, 0)), skewness, kurtosis)
