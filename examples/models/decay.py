"""A model of your own: does an unstable nucleus outlast a wait?"""

import numpy as np


def simulate(
    rng: np.random.Generator, n: int, half_life: float, wait: float
) -> dict[str, np.ndarray]:
    """Return each tally with one row for each of the n histories."""
    lifetime = rng.exponential(half_life / np.log(2), n)
    return {"survives": lifetime > wait}
