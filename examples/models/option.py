"""A European call under geometric Brownian motion, by Euler's method. Spot and strike are 100."""

import numpy as np

RATE, VOLATILITY = 0.05, 0.2


def payoff(kicks: np.ndarray) -> np.ndarray:
    """Discounted, after one year. `kicks` has the Brownian increments, a row for each step."""
    end = 100 * np.prod(1 + RATE / len(kicks) + VOLATILITY * kicks, axis=0)
    return np.exp(-RATE) * np.maximum(end - 100, 0)


def correction(rng: np.random.Generator, n: int, level: int) -> dict:
    """The payoff with 2^level steps, less that with half as many along the same path."""
    kicks = rng.normal(0, 2 ** (-level / 2), (2**level, n))
    coarse = payoff(kicks[0::2] + kicks[1::2]) if level else 0
    return {"step": payoff(kicks) - coarse}
