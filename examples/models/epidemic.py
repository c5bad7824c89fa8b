"""Reed and Frost's epidemic: each case may infect each susceptible person, one week later."""

import numpy as np
import pandas as pd

WEEKS = pd.RangeIndex(1, 21, name="week")


def outbreak(rng: np.random.Generator, people: int, first_cases: int, r0: float) -> dict:
    susceptible, cases = people - first_cases, [first_cases]
    for _ in WEEKS[1:]:
        cases.append(rng.binomial(susceptible, 1 - np.exp(-r0 * cases[-1] / people)))
        susceptible -= cases[-1]
    major = sum(cases) > people / 10
    return {
        "cases": pd.Series(cases, WEEKS),
        "outcome": "major" if major else "minor",
        "peak_week": WEEKS[np.argmax(cases)] if major else None,
    }
