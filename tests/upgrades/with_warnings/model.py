import numpy as np


def mixing(x):
    return 3 + x + x.mean()


def stuck(rng, n):
    return {"x": rng.normal(rng.choice([5, 15]), 1, n)}


def censored(rng, n):
    t = rng.exponential(10, n)
    return {"t": np.where(t < 30, t, np.nan)}
