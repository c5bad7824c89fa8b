"""A clinical trial with two arms, which is analysed by Student's t test."""

import numpy as np
from scipy import stats


def t_test(rng: np.random.Generator, n: int, size: int, effect: float = 0.5) -> dict:
    treated, control = rng.normal(effect, 1, (n, size)), rng.normal(0, 1, (n, size))
    return {"reject": stats.ttest_ind(treated, control, axis=1).pvalue < 0.05}
